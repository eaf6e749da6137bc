//! Cells: the times of all that a tenant has stored in one partition and shard.

use std::collections::BTreeMap;

use labeldex_format::block::records::Cell;

use super::Block;
use super::draft::Draft;
use super::rows::{self, CELLS};
use crate::error::Result;
use crate::model::TimeRange;

/// Follows the name of a tenant's share of a cell of shared blocks.
const SHARE: &[u8] = b"+";

/// The row of a cell, or of a share. They sort oldest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CellId<'a> {
    pub partition: u32,
    pub tenant: &'a str,
    pub shard: u32,
    pub is_share: bool,
}

impl<'a> CellId<'a> {
    pub fn decode(tenant: &'a str, name: &[u8]) -> Result<Self> {
        let (partition, shard, rest) = rows::split_cell_name(name)?;
        Ok(Self {
            partition,
            tenant,
            shard,
            is_share: rest == SHARE,
        })
    }

    /// Its space and name.
    pub fn place(&self) -> (Vec<u8>, Vec<u8>) {
        let share = if self.is_share { SHARE } else { b"" };
        let name = [&rows::cell_name(self.partition, self.shard), share].concat();
        (rows::space(CELLS, self.tenant), name)
    }
}

/// As in Pyroscope, an earliest time of 0 counts as none.
pub(super) fn hull(known: Option<Cell>, other: Cell) -> Cell {
    known.map_or(other, |known| Cell {
        min_time: match known.min_time {
            0 => other.min_time,
            least => least.min(other.min_time),
        },
        max_time: known.max_time.max(other.max_time),
    })
}

impl Draft<'_> {
    pub fn widen_cells(&mut self, block: &Block) -> Result<()> {
        let cell = |time: TimeRange| Cell {
            min_time: time.start,
            max_time: time.end,
        };
        let mut times = BTreeMap::from([(block.tenant(), cell(block.time()))]);
        if block.tenant().is_empty() {
            for dataset in block.datasets().filter(|own| !own.tenant().is_empty()) {
                let known = times.get(dataset.tenant()).copied();
                times.insert(dataset.tenant(), hull(known, cell(dataset.time())));
            }
        }
        let partition = rows::partition_of(block.id())?;
        for (tenant, added) in times {
            let id = CellId {
                partition,
                tenant,
                shard: block.shard(),
                is_share: tenant != block.tenant(),
            };
            let (space, name) = id.place();
            let known = self.get(&space, &name)?;
            let widened = hull(known, added);
            if known != Some(widened) {
                self.put(&space, &name, &widened);
            }
        }
        Ok(())
    }

    /// Whether the tenant has a cell of `shard` in `partition` or an earlier one.
    pub fn has_cell_until(&self, tenant: &str, shard: u32, partition: u32) -> Result<bool> {
        let mut cells = self.scan(&rows::space(CELLS, tenant), b"")?;
        while let Some((name, ())) = cells.advance(self)? {
            let cell = CellId::decode(tenant, &name)?;
            if cell.partition > partition {
                break;
            } else if cell.shard == shard && !cell.is_share {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

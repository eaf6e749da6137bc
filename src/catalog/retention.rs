//! Removes the cells that have passed their tenant's retention period.

use std::collections::{BTreeSet, HashSet};

use labeldex_format::block::records::{Cell, Tombstone};

use super::Catalog;
use super::cells::CellId;
use super::draft::Draft;
use super::postings::{Postings, Window};
use super::rows::{self, BLOCKS, CELLS, PARTITION, SETS, Scan};
use super::sets::Set;
use super::stored::Stored;
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

impl Catalog<'_> {
    /// Runs one pass of [retention](super::Options::retention), and returns how many cells it
    /// removed. A cell is all the blocks of one tenant and shard whose ids fall in one partition of
    /// six hours. It goes once both the partition and all its data are too old.
    ///
    /// A pass is [bounded](super::Options::cells_per_pass), so to catch up, repeat it until it gives 0.
    pub fn expire(self) -> Result<u64> {
        let (removed, owners) = self.change(|draft| draft.expire())?.unwrap_or_default();
        for owner in owners {
            self.change(|draft| draft.drop_unused_sets(&owner))?;
        }
        Ok(removed as u64)
    }
}

impl Draft<'_> {
    fn cut_off(&self, period: Option<i64>) -> Timestamp {
        period.map_or(Timestamp::MIN, |period| self.now.saturating_sub(period))
    }

    /// After this, no more blocks are expected in the partition.
    pub fn deadline(&self, partition: u32) -> Timestamp {
        ((i64::from(partition) + 1) * PARTITION).saturating_add(self.options.grace)
    }

    fn has_expired(&self, tenant: &str, partition: u32, max_time: Timestamp) -> bool {
        let own = self.options.tenant_retention.get(tenant).copied();
        self.deadline(partition).max(max_time) < self.cut_off(own.unwrap_or(self.options.retention))
    }

    /// Returns how many cells went, and the tenants that lost datasets.
    fn expire(&mut self) -> Result<(usize, BTreeSet<String>)> {
        let periods = self.options.tenant_retention.values();
        let cut_offs = periods.map(|&period| self.cut_off(period));
        let latest = cut_offs.fold(self.cut_off(self.options.retention), Timestamp::max);
        let mut cells = Vec::new();
        for tenant in rows::tenants(self.snapshot, CELLS)? {
            let mut scan = Scan::new(self.snapshot, &rows::space(CELLS, tenant), b"")?;
            while let Some((name, payload)) = scan.advance()? {
                let id = CellId::decode(tenant, name)?;
                if self.deadline(id.partition) >= latest {
                    break;
                }
                cells.push((id, rows::decode::<Cell>(payload)?.max_time));
            }
        }
        cells.sort_unstable();

        let (mut removed, mut owners) = (0, BTreeSet::new());
        // A cell's tombstone covers older partitions too, so it must wait for their cells.
        let mut kept = HashSet::new();
        for partition in cells.chunk_by(|a, b| a.0.partition == b.0.partition) {
            self.drop_spent_shares(partition)?;
            let own = || partition.iter().filter(|(cell, _)| !cell.is_share);
            let has_named = own().any(|(cell, _)| !cell.tenant.is_empty());
            for (cell, max_time) in own() {
                if removed == self.options.cells_per_pass {
                    return Ok((removed, owners));
                }
                let goes = !kept.contains(&(cell.tenant, cell.shard))
                    && match cell.tenant {
                        "" => !has_named && self.has_expired_for_all(cell)?,
                        tenant => self.has_expired(tenant, cell.partition, *max_time),
                    };
                if !goes {
                    kept.insert((cell.tenant, cell.shard));
                    continue;
                }
                self.remove_cell(cell, &mut owners)?;
                removed += 1;
                let shares = partition.iter().map(|(other, _)| other).filter(|other| {
                    cell.tenant.is_empty() && other.is_share && other.shard == cell.shard
                });
                for (space, name) in shares.chain([cell]).map(CellId::place) {
                    self.delete(&space, &name);
                }
            }
        }
        Ok((removed, owners))
    }

    /// Another tenant's period can keep a shared cell for long after compaction has emptied it. It
    /// must not go on counting for the tenants in whose eyes it has expired.
    fn drop_spent_shares(&mut self, partition: &[(CellId<'_>, Timestamp)]) -> Result<()> {
        for (cell, max_time) in partition.iter().filter(|(cell, _)| cell.is_share) {
            let prefix = rows::cell_name(cell.partition, cell.shard);
            if self.has_expired(cell.tenant, cell.partition, *max_time)
                && Scan::new(self.snapshot, BLOCKS, &prefix)?.peek().is_none()
            {
                let (space, name) = cell.place();
                self.delete(&space, &name);
            }
        }
        Ok(())
    }

    fn has_expired_for_all(&self, cell: &CellId<'_>) -> Result<bool> {
        let prefix = rows::cell_name(cell.partition, cell.shard);
        let mut blocks = Scan::new(self.snapshot, BLOCKS, &prefix)?;
        while let Some(entry) = blocks.advance()? {
            let block = Stored::decode("", entry)?;
            let mut datasets = block.datasets().peekable();
            if datasets.peek().is_none()
                && !self.has_expired("", cell.partition, block.header.max_time)
            {
                return Ok(false);
            }
            for dataset in datasets {
                let dataset = dataset?;
                if !self.has_expired(
                    block.string(dataset.tenant)?,
                    cell.partition,
                    dataset.max_time,
                ) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn remove_cell(&mut self, cell: &CellId<'_>, owners: &mut BTreeSet<String>) -> Result<()> {
        let (tenant, shard, partition) = (cell.tenant, cell.shard, cell.partition);
        let prefix = rows::cell_name(partition, shard);
        let mut blocks = Scan::new(self.snapshot, &rows::space(BLOCKS, tenant), &prefix)?;
        owners.insert(tenant.into());
        while let Some(entry) = blocks.advance()? {
            let block = Stored::decode(tenant, entry)?;
            owners.extend(block.owners()?.into_iter().map(String::from));
            self.set_block(tenant, shard, block.id, None)?;
        }
        self.dequeue(tenant, shard, |id| Ok(rows::partition_of(id)? == partition))?;
        self.bury(Tombstone {
            tenant: tenant.into(),
            shard,
            partition: Some(partition),
            ..Tombstone::default()
        })
    }

    fn drop_unused_sets(&mut self, owner: &str) -> Result<()> {
        let (time, tenants) = (TimeRange::ALL, None);
        let postings = Postings::new(self.snapshot, owner, Window { time, tenants })?;
        for part in &self.snapshot.parts {
            for row in rows::of_part(part, &rows::space(SETS, owner), b"")? {
                if !postings.has(Set::decode(part.table.payload(row)?)?.number)? {
                    self.changes.delete((part, row))?;
                }
            }
        }
        Ok(())
    }
}

//! Which tenants have blocks, over what time, and their deletion.

use std::collections::{BTreeMap, BTreeSet};

use labeldex_format::block::records::Tombstone;

use super::cells::{CellId, hull};
use super::draft::Draft;
use super::postings::Place;
use super::rows::{self, BLOCKS, CELLS, DATASETS, SETS, Scan, malformed};
use super::stored::Stored;
use super::writer::unfenced;
use super::{Catalog, check_tenant};
use crate::error::{Error, Result};
use crate::model::TimeRange;

/// How many blocks one step of a deletion changes. Writers get their turn between steps.
const BLOCKS_PER_STEP: usize = if cfg!(any(fuzzing, test)) { 4 } else { 4096 };
/// A worker has only seconds for a tombstone.
const BLOCKS_PER_TOMBSTONE: usize = 64;

impl Catalog<'_> {
    /// The tenants that have blocks, or datasets in shared blocks, sorted.
    pub fn tenants(self) -> Result<Vec<String>> {
        let snapshot = self.core.snapshot();
        let tenants = rows::tenants(&snapshot, CELLS)?.into_iter();
        let named = tenants.filter(|tenant| !tenant.is_empty());
        Ok(named.map(String::from).collect())
    }

    /// The span of a tenant's data, if it has any. Only retention narrows it.
    pub fn tenant_time(self, tenant: &str) -> Result<Option<TimeRange>> {
        let snapshot = self.core.snapshot();
        let (mut cells, mut all) = (
            Scan::new(&snapshot, &rows::space(CELLS, tenant), b"")?,
            None,
        );
        while let Some((_, payload)) = cells.advance()? {
            all = Some(hull(all, rows::decode(payload)?));
        }
        Ok(all.map(|all| TimeRange::new(all.min_time, all.max_time)))
    }

    /// Removes a tenant's blocks, and its datasets from shared blocks, and has workers delete the
    /// objects. Returns how many blocks it changed.
    ///
    /// A large tenant goes in several steps. After an error, call it again.
    pub fn delete_tenant(self, tenant: &str) -> Result<u64> {
        check_tenant(tenant)?;
        if tenant.is_empty() {
            return Err(Error::invalid("name the tenant to delete"));
        }
        let mut total = 0;
        loop {
            let changed = unfenced(self.change(|draft| draft.delete_tenant(tenant))?)?;
            total += changed as u64;
            if changed < BLOCKS_PER_STEP {
                return Ok(total);
            }
        }
    }
}

impl Draft<'_> {
    /// Takes one step, and returns how many blocks it changed. One that is not full is the last.
    fn delete_tenant(&mut self, tenant: &str) -> Result<usize> {
        let snapshot = self.snapshot;
        let (mut doomed, mut changed) = (BTreeMap::<_, Vec<String>>::new(), 0);
        let mut own = Scan::new(snapshot, &rows::space(BLOCKS, tenant), b"")?;
        while changed < BLOCKS_PER_STEP
            && let Some(entry) = own.advance()?
        {
            let block = Stored::decode(tenant, entry)?;
            let ids = doomed.entry((tenant, block.shard, block.header.level));
            ids.or_default().push(block.id.into());
            changed += 1;
        }

        let mut shared = BTreeSet::new();
        for part in &snapshot.parts {
            for row in rows::of_part(part, &rows::space(DATASETS, tenant), b"")? {
                if changed + shared.len() == BLOCKS_PER_STEP {
                    break;
                }
                let place = Place::read(part, row, tenant)?;
                shared.extend((place.tenant != tenant).then_some(place.block()));
            }
        }
        changed += shared.len();
        for (other, shard, id) in shared {
            let mut indexed = self.block(other, shard, id)?.ok_or_else(malformed)?;
            indexed.erase(tenant);
            if indexed.block.datasets().len() == 0 {
                let ids = doomed.entry((other, shard, indexed.block.level()));
                ids.or_default().push(id.into());
            } else {
                self.set_block(other, shard, id, Some(indexed))?;
            }
        }

        for ((owner, shard, level), ids) in doomed {
            let gone: BTreeSet<&str> = ids.iter().map(String::as_str).collect();
            self.dequeue(owner, shard, |id| Ok(gone.contains(id)))?;
            for ids in ids.chunks(BLOCKS_PER_TOMBSTONE) {
                self.bury(Tombstone {
                    name: format!("deleted-T{tenant}-S{shard}-L{level}-{}", ids[0]),
                    tenant: owner.into(),
                    shard,
                    level,
                    blocks: ids.into(),
                    ..Tombstone::default()
                })?;
            }
        }
        if changed < BLOCKS_PER_STEP {
            self.delete_cells(tenant)?;
        }
        Ok(changed)
    }

    fn delete_cells(&mut self, tenant: &str) -> Result<()> {
        let (space, mut last_partitions) = (rows::space(CELLS, tenant), BTreeMap::new());
        let mut cells = Scan::new(self.snapshot, &space, b"")?;
        while let Some((name, _)) = cells.advance()? {
            let cell = CellId::decode(tenant, name)?;
            if !cell.is_share && self.deadline(cell.partition) < self.now {
                last_partitions.insert(cell.shard, cell.partition);
            }
        }
        // Retention would have swept up the objects that failed jobs left behind.
        for (shard, partition) in last_partitions {
            self.bury(Tombstone {
                tenant: tenant.into(),
                shard,
                partition: Some(partition),
                ..Tombstone::default()
            })?;
        }
        for space in [space, rows::space(SETS, tenant)] {
            if self.snapshot.has_space(&space)? {
                self.changes.deleted_spaces.push(space);
            }
        }
        Ok(())
    }
}

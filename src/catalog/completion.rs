//! Replaces a job's sources by its outputs, unless that would bring back what has been removed.

use std::collections::BTreeMap;

use labeldex_format::block::records::{Job, Tombstone};

use super::draft::Draft;
use super::stored::Indexed;
use super::{Block, Compacted};
use crate::error::Result;

impl Draft<'_> {
    pub fn complete(&mut self, name: &str, job: Job, result: &Compacted) -> Result<()> {
        self.settle(job.tombstones);
        let (tenant, shard, outputs) = (&result.tenant, result.shard, &result.outputs);
        if result.sources.is_empty() || outputs.is_empty() {
            return Ok(());
        }
        let mut found = BTreeMap::new();
        for id in &result.sources {
            if !found.contains_key(id) {
                found.insert(id, self.block(tenant, shard, id)?);
            }
        }
        let sources: Vec<&Indexed> = found.values().flatten().collect();
        if sources.len() < found.len() {
            // The outputs hold data that has since expired or been deleted.
            (sources.iter()).try_for_each(|source| self.enqueue(&source.block))?;
            return self.discard(name, outputs.iter());
        }
        let (erased, kept): (Vec<_>, Vec<_>) =
            (outputs.iter().cloned()).partition(|output| was_erased(output.tenant(), &sources));
        for output in &kept {
            // Its object is to be deleted, so the sources must stay.
            if self.is_retired(output.tenant(), output.shard(), output.id())? {
                return self.discard(name, outputs.iter());
            }
        }
        self.bury(Tombstone {
            name: name.into(),
            tenant: tenant.clone(),
            shard,
            level: job.level,
            blocks: result.sources.clone(),
            ..Tombstone::default()
        })?;
        self.add(&kept)?;
        self.discard(name, erased.iter())
    }

    /// Has the objects of outputs deleted, but for any that the catalog holds.
    fn discard<'b>(&mut self, name: &str, outputs: impl Iterator<Item = &'b Block>) -> Result<()> {
        for output in outputs {
            let (tenant, shard, id) = (output.tenant(), output.shard(), output.id());
            if self.block(tenant, shard, id)?.is_none() {
                self.bury(Tombstone {
                    name: name.into(),
                    tenant: tenant.into(),
                    shard,
                    level: output.level(),
                    blocks: vec![id.into()],
                    ..Tombstone::default()
                })?;
            }
        }
        Ok(())
    }
}

/// Whether all that the sources' objects hold of `tenant` is from before its deletion.
fn was_erased(tenant: &str, sources: &[&Indexed]) -> bool {
    let mut datasets = sources.iter().flat_map(|source| source.block.datasets());
    let mut erased = sources.iter().flat_map(|source| &source.erased);
    erased.any(|erased| erased == tenant) && datasets.all(|dataset| dataset.tenant() != tenant)
}

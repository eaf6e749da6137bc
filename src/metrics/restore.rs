//! Takes in definitions that were kept elsewhere, with the ids that they had there.

use super::write::Origin;
use super::{Arrival, Batch, Definition, Metrics, UnixSeconds};
use crate::error::Result;

impl Metrics<'_> {
    /// Adds definitions with their ids and last updates as they are, and returns how many were
    /// new. A known one is updated as by [`add_or_update`](Self::add_or_update).
    pub fn restore(self, definitions: &[Definition]) -> Result<u64> {
        self.add_definitions(definitions, Origin::Copy)
    }

    /// Adds definitions to the archive, each with the time of its archiving.
    pub fn restore_archived(self, archived: &[(Definition, UnixSeconds)]) -> Result<()> {
        let archived = archived.iter().map(|(definition, at)| (definition, *at));
        self.commit_archive(&self.engine.snapshot(), archived, Vec::new())
    }

    pub(super) fn add_definitions(self, definitions: &[Definition], origin: Origin) -> Result<u64> {
        let mut batch = Batch::new();
        for definition in definitions {
            definition.as_data(|data| data.check(false).map(|c| batch.push_checked(&c, false)))?;
        }
        self.count_new(&batch, origin)
    }

    /// Like [`add_or_update`](Self::add_or_update), for points after which no more are expected
    /// soon: a new definition keeps its exact time on disk. Returns how many were new.
    #[cfg(feature = "cli")]
    pub(crate) fn add_history(self, batch: &Batch) -> Result<u64> {
        self.count_new(batch, Origin::Copy)
    }

    fn count_new(self, batch: &Batch, origin: Origin) -> Result<u64> {
        let receipts = self.add_from(batch, origin)?;
        let created = (receipts.iter()).filter(|receipt| receipt.arrival == Arrival::Created);
        Ok(created.count() as u64)
    }
}

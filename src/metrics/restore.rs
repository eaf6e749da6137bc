//! Takes in definitions that were kept elsewhere, with the ids that they had there.

use super::write::Origin;
use super::{Arrival, Batch, Definition, Metrics, UnixSeconds};
use crate::error::Result;

/// How many held-back definitions are written at a time.
const STEP: usize = 16_384;

impl<'a> Metrics<'a> {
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

    /// Starts to load the rows of a store, none of which goes back to it.
    pub(crate) fn loader(self) -> Loader<'a> {
        Loader {
            metrics: self,
            now: self.now(),
            stale: Vec::new(),
            totals: Loaded::default(),
        }
    }

    fn add_definitions(self, definitions: &[Definition], origin: Origin) -> Result<u64> {
        let mut batch = Batch::new();
        for definition in definitions {
            definition.as_data(|data| data.check(false).map(|c| batch.push_checked(&c, false)))?;
        }
        self.count_new(&batch, origin)
    }

    /// Like [`add_or_update`](Self::add_or_update), for points after which no more are expected
    /// soon: a new definition keeps its exact time on disk. Returns how many were new.
    pub(crate) fn add_history(self, batch: &Batch) -> Result<u64> {
        self.count_new(batch, Origin::Copy)
    }

    fn count_new(self, batch: &Batch, origin: Origin) -> Result<u64> {
        let receipts = self.add_from(batch, origin)?;
        let created = (receipts.iter()).filter(|receipt| receipt.arrival == Arrival::Created);
        Ok(created.count() as u64)
    }
}

/// Loads a store's rows, in any order, by Metrictank's rules.
pub(crate) struct Loader<'a> {
    metrics: Metrics<'a>,
    now: i64,
    /// These load only if their series turns out to have a fresh definition.
    stale: Vec<Definition>,
    totals: Loaded,
}

/// What became of a store's rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Loaded {
    pub created: u64,
    /// Their ids were in the index already, and were left alone.
    pub known: u64,
    /// Their whole series were stale.
    pub stale: u64,
}

impl Loader<'_> {
    /// Writes a batch of rows. A last update is raised by the update interval, though not past
    /// the present, to cover the points that were never saved.
    pub fn add(&mut self, mut definitions: Vec<Definition>) -> Result<()> {
        let options = self.metrics.options();
        for definition in &mut definitions {
            let UnixSeconds(time) = &mut definition.last_update;
            *time = time.saturating_add(options.save_interval()).min(self.now);
        }
        if options.index_rules.shortest_max_stale().is_some() {
            self.stale.extend(definitions.extract_if(.., |definition| {
                let cut_off = (options.index_rules).cut_off(&definition.series_name(), self.now);
                cut_off.is_some_and(|cut_off| definition.last_update.0 < cut_off)
            }));
        }
        self.write(&definitions)
    }

    pub fn finish(mut self) -> Result<Loaded> {
        let (stale, mut wanted) = (std::mem::take(&mut self.stale), Vec::new());
        for definition in stale {
            let reader = self.metrics.reader(definition.id.org());
            match reader.rows_of_series(&definition.series_name())?.is_empty() {
                true => self.totals.stale += 1,
                false => wanted.push(definition),
            }
        }
        wanted.chunks(STEP).try_for_each(|step| self.write(step))?;
        Ok(self.totals)
    }

    fn write(&mut self, definitions: &[Definition]) -> Result<()> {
        let created = self.metrics.add_definitions(definitions, Origin::Store)?;
        self.totals.created += created;
        self.totals.known += definitions.len() as u64 - created;
        Ok(())
    }
}

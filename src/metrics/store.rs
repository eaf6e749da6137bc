//! What an outside store, such as Cassandra, asks of the index: to load its rows, and to read the
//! ones that are due a save.

use super::place::Finders;
use super::row::Decoder;
use super::write::Origin;
use super::{Definition, MetricId, Metrics, UnixSeconds};
use crate::error::Result;

/// How many held-back definitions are written at a time.
const STEP: usize = 16_384;

impl<'a> Metrics<'a> {
    /// Starts to load the rows of a store, none of which goes back to it.
    pub(crate) fn loader(self) -> Loader<'a> {
        Loader {
            metrics: self,
            now: self.now(),
            stale: Vec::new(),
            totals: Loaded::default(),
        }
    }

    /// The definition of each id, all from one snapshot.
    pub(crate) fn look_up(
        self,
        ids: impl IntoIterator<Item = MetricId>,
    ) -> Result<Vec<Option<Definition>>> {
        let (snapshot, now) = (self.engine.snapshot(), self.now());
        let (mut finders, mut decoder) = (Finders::new(&snapshot), Decoder::default());
        let definition = |id: MetricId| {
            let row = finders.of(id.org())?.by_id(id)?;
            (row.map(|row| self.definition(row, decoder.read(row)?, now))).transpose()
        };
        ids.into_iter().map(definition).collect()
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

//! Timed queries of an index that is too large for a reference, checked against the generator.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use labeldex::{DEFAULT_TENANT, Index, Reader, SeriesId, SeriesKey};

use crate::clock::clocked;
use crate::report::{Latency, median, quantile};
use crate::system::Filter;
use crate::workload::families::{Drawn, ONE_SERIES};
use crate::workload::library::find;
use crate::workload::query::{Found, Query, Want};
use crate::workload::{NAME_LABEL, Row, Rows, Workload};

/// How many of a pass's first answers are checked.
const CHECKED_ANSWERS: usize = 3;
/// The series this near to a query's own are its witnesses. They include the whole of its pod.
const NEIGHBOURS: u64 = 80;
/// How many of an answer's series are read back and tested.
const READ_BACK: usize = 16;
const MOST_QUERIES: usize = 5_000;
const OPENINGS: usize = 15;

/// What an index holds.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub workload: &'a dyn Workload,
    /// Each run of this many series has a tenant of its own. Otherwise all are the default's.
    pub tenant_size: Option<u64>,
}

/// The times and result sizes of one pass over a family.
#[derive(Default)]
pub struct Samples {
    microseconds: Vec<f64>,
    sizes: Vec<f64>,
    unchecked: Vec<(Drawn, Found<SeriesId>)>,
}

impl Samples {
    pub fn record(&mut self, drawn: Drawn, (found, seconds): (Found<SeriesId>, f64)) {
        self.microseconds.push(seconds * 1e6);
        self.sizes.push(found.size() as f64);
        if self.sizes.len() <= CHECKED_ANSWERS {
            self.unchecked.push((drawn, found));
        }
    }

    pub fn latency(&self) -> Option<Latency> {
        Latency::of(&self.microseconds)
    }

    pub fn latency_of_all(passes: &[Self]) -> Option<Latency> {
        let times = passes.iter().flat_map(|pass| &pass.microseconds);
        Latency::of(&times.copied().collect::<Vec<_>>())
    }

    pub fn median_size(&self) -> Option<f64> {
        quantile(self.sizes.clone(), 0.5)
    }
}

pub fn tenant_name(number: u64) -> String {
    format!("tenant-{number}")
}

impl Subject<'_> {
    /// The tenant of the series at `position`, and the positions of all its series.
    fn tenant(&self, position: u64) -> (String, Range<u64>) {
        match self.tenant_size {
            None => (DEFAULT_TENANT.to_owned(), 0..self.workload.size()),
            Some(size) => {
                let number = position / size;
                (tenant_name(number), number * size..(number + 1) * size)
            }
        }
    }

    /// Times one query, and nothing else.
    pub fn ask(&self, index: &Index, drawn: &Drawn) -> Result<(Found<SeriesId>, f64)> {
        let (tenant, _) = self.tenant(drawn.position);
        clocked(|| find(index, &tenant, &drawn.query))
            .with_context(|| format!("asking {}", drawn.query))
    }

    /// Checks the answers that `samples` has kept. It evicts caches, so it comes after a pass.
    pub fn verify(&self, index: &Index, samples: &mut Samples) -> Result<()> {
        (samples.unchecked.drain(..))
            .try_for_each(|(drawn, found)| self.check(index, &drawn, found))
    }

    /// Asks at least one query, and then more until `budget` is spent.
    pub fn sample(
        &self,
        index: &Index,
        draws: impl Iterator<Item = Drawn>,
        budget: Duration,
    ) -> Result<Samples> {
        let (start, mut samples) = (Instant::now(), Samples::default());
        for drawn in draws.take(MOST_QUERIES) {
            let answer = self.ask(index, &drawn)?;
            samples.record(drawn, answer);
            if start.elapsed() >= budget {
                break;
            }
        }
        self.verify(index, &mut samples)?;
        Ok(samples)
    }

    /// Opens `folder` and finds one series. Gives the index, and the milliseconds for both.
    pub fn open_and_ask(&self, folder: &Path, drawn: &Drawn) -> Result<(Index, f64)> {
        let (index, opening) = clocked(|| Index::open(folder))?;
        let (found, asking) = self.ask(&index, drawn)?;
        ensure!(found.size() == 1, "{} is not one series", drawn.query);
        self.check(&index, drawn, found)?;
        Ok((index, (opening + asking) * 1e3))
    }

    /// The median milliseconds from a clean close to a first answer.
    pub fn time_opening(&self, folder: &Path, seed: u64) -> Result<f64> {
        let mut times = Vec::new();
        for drawn in ONE_SERIES.draws(self.workload, seed).take(OPENINGS) {
            let (index, milliseconds) = self.open_and_ask(folder, &drawn)?;
            index.close()?;
            times.push(milliseconds);
        }
        median(times)
    }

    fn check(&self, index: &Index, drawn: &Drawn, found: Found<SeriesId>) -> Result<()> {
        let (tenant, held) = self.tenant(drawn.position);
        let first = held.start.max(drawn.position.saturating_sub(NEIGHBOURS));
        let mut witnesses = Rows::default();
        let near = first..held.end.min(drawn.position + NEIGHBOURS);
        self.workload.generate(near, &mut witnesses);
        check(&index.reader(&tenant), &drawn.query, found, &witnesses)
            .with_context(|| format!("the answer to {} is wrong", drawn.query))
    }
}

/// Checks that an answer accounts for each of `witnesses`, and that some of its series match.
fn check(reader: &Reader, query: &Query, found: Found<SeriesId>, witnesses: &Rows) -> Result<()> {
    let filter = Filter::new(query)?;
    let matches = |row: &Row<'_>| filter.accepts(|label| row.value(label));
    match found {
        Found::Count(count) => {
            let least = witnesses.iter().filter(matches).count() as u64;
            ensure!(count >= least, "it counts {count} of at least {least}");
        }
        Found::Strings(strings) => {
            ensure!(strings.is_sorted_by(|a, b| a < b), "it is not sorted");
            for row in witnesses.iter().filter(matches) {
                let due = match &query.want {
                    Want::LabelValues(label) => vec![row.value(label)],
                    _ => (row.labels().map(|(label, _)| label).chain([NAME_LABEL])).collect(),
                };
                for string in due.into_iter().filter(|string| !string.is_empty()) {
                    let place = strings.binary_search_by(|listed| listed.as_str().cmp(string));
                    ensure!(place.is_ok(), "it lacks {string}");
                }
            }
        }
        Found::Ids(mut ids) => {
            ids.sort_unstable();
            ensure!(ids.is_sorted_by(|a, b| a < b), "it repeats an id");
            let mut last = None;
            for &id in ids.iter().step_by(ids.len().div_ceil(READ_BACK).max(1)) {
                let key = reader
                    .series(id)?
                    .context("an id has no series")?
                    .into_key();
                let accepted = filter.accepts(|label| match label {
                    NAME_LABEL => key.name(),
                    _ => key.get(label).unwrap_or_default(),
                });
                ensure!(accepted, "it holds {key}");
                last = last.max(Some(key));
            }
            let cut_off = last.filter(|_| query.want == Want::First(ids.len()));
            for row in witnesses.iter() {
                let key = SeriesKey::new(row.name(), row.labels())?;
                let id = (reader.id_of(&key)?).with_context(|| format!("{key} is lost"))?;
                let is_due = matches(&row) && cut_off.as_ref().is_none_or(|last| key <= *last);
                let is_there = ids.binary_search(&id).is_ok();
                ensure!(is_there || !is_due, "it lacks {key}");
                ensure!(is_due || !is_there, "it holds {key}");
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::families::FAMILIES;
    use crate::workload::{self, library};

    #[test]
    fn an_empty_answer_fails_and_so_does_one_with_every_series() -> Result<()> {
        let fleet = workload::named("fleet", 3_100, 1).context("no fleet")?;
        let (index, mut batches) = (Index::in_memory()?, Vec::new());
        workload::fill_batches(&*fleet, 0..fleet.size(), &mut batches);
        library::write_all(&index, &batches)?;
        let subject = Subject {
            workload: &*fleet,
            tenant_size: None,
        };
        let everything = index.reader(DEFAULT_TENANT).all().ids()?;
        for family in &FAMILIES {
            let mut refused_empty = false;
            for drawn in family.draws(&*fleet, 1).take(6) {
                let (found, _) = subject.ask(&index, &drawn)?;
                let empty = match found {
                    Found::Ids(_) => Found::Ids(Vec::new()),
                    Found::Count(_) => Found::Count(0),
                    Found::Strings(_) => Found::Strings(Vec::new()),
                };
                subject.check(&index, &drawn, found)?;
                refused_empty |= subject.check(&index, &drawn, empty).is_err();
                if drawn.query.want == Want::Ids {
                    let all = Found::Ids(everything.clone());
                    assert!(subject.check(&index, &drawn, all).is_err());
                }
            }
            // These two exclude their own series, and in so small a fleet may match no other.
            let may_be_empty = ["not-equal", "not-regex"].contains(&family.name);
            assert!(refused_empty || may_be_empty, "{}", family.name);
        }
        Ok(())
    }
}

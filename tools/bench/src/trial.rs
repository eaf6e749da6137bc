//! One system taken through the phases once. Each trial has a process to itself, so that no
//! system inherits another's heap.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::plan::{Phase, Plan};
use crate::script::{QuerySet, query_sets};
use crate::site::Site;
use crate::system::{Address, Answer, Asked, Kind, System};
use crate::usage::{MemoryWatch, megabytes};
use crate::workload::families::ONE_SERIES;
use crate::workload::query::{Query, Want};
use crate::workload::{self, NAME_LABEL, Rows, Workload};

#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub plan: Plan,
    /// The plan's own, which its JSON leaves out.
    pub address: Address,
    pub site: Site,
    pub system: Kind,
    pub tools: PathBuf,
    pub data: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    NewSeriesPerSecond,
    KnownSeriesPerSecond,
    CompactSeconds,
    DiskBytesPerSeries,
    LoadedMegabytes,
    PeakMegabytes,
    ReopenMilliseconds,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Measured {
    pub figures: BTreeMap<Figure, f64>,
    pub families: BTreeMap<String, Asked>,
    /// How many series the index holds in the end. A server at a URL may hold others too.
    pub series: Option<u64>,
    /// The first answer after reopening.
    pub reopened: Option<Answer>,
}

impl Trial {
    pub fn run(mut self) -> Result<Measured> {
        self.plan.address = std::mem::take(&mut self.address);
        let workload = self.plan.workload(&self.tools)?;
        let sets = query_sets(&self.plan, &*workload)?;
        let labels = labels_met(&*workload, &sets);
        let mut system =
            (self.system).start(&self.plan, &self.site, &self.tools, &self.data, &labels)?;
        let mut measured = Measured {
            figures: match self.system {
                Kind::Url => self.load_remote(&mut *system, &*workload)?,
                _ => self.load(&mut *system, &*workload)?,
            },
            ..Measured::default()
        };
        for set in sets.iter().filter(|set| set.suits(self.system)) {
            let asked = system.ask_warm(set, self.plan.budget)?;
            measured.families.insert(set.name.clone(), asked);
            let start = Instant::now();
            while start.elapsed().as_secs() < self.plan.loop_seconds {
                system.rehearse(&set.queries)?;
            }
        }
        if self.system == Kind::Url {
            return Ok(measured);
        }
        let everything = Query {
            matchers: Vec::new(),
            want: Want::Count,
        };
        measured.series = Some(ask_one(&mut *system, everything)?.1.count);
        let disk = system.close_and_weigh(&self.data)? as f64 / workload.size() as f64;
        measured.figures.insert(Figure::DiskBytesPerSeries, disk);

        if self.plan.runs(Phase::Reopen) {
            let query = ONE_SERIES.queries(&*workload, self.plan.data.seed).next();
            let query = query.unwrap_or_else(|| {
                let mut rows = Rows::default();
                workload.generate(0..1, &mut rows);
                Query::for_series(rows.row(0))
            });
            let opening = system.open()?;
            let (asking, answer) = ask_one(&mut *system, query)?;
            let milliseconds = (opening + asking).as_secs_f64() * 1e3;
            measured
                .figures
                .insert(Figure::ReopenMilliseconds, milliseconds);
            measured.reopened = Some(answer);
            system.close()?;
        }
        Ok(measured)
    }

    /// Of a server at a URL, only its rates can be seen.
    fn load_remote(
        &self,
        system: &mut dyn System,
        workload: &dyn Workload,
    ) -> Result<BTreeMap<Figure, f64>> {
        let mut figures = BTreeMap::new();
        if self.plan.address.read_only {
            return Ok(figures);
        }
        let mut feed = Feed::new(workload, self.plan.pregenerate);
        figures.insert(Figure::NewSeriesPerSecond, feed.write_all(system)?);
        if self.plan.runs(Phase::Known) {
            figures.insert(Figure::KnownSeriesPerSecond, feed.write_all(system)?);
        }
        if self.plan.runs(Phase::Compact) {
            system.compact()?;
        }
        Ok(figures)
    }

    /// Runs the phases that write, watching memory throughout.
    fn load(
        &self,
        system: &mut dyn System,
        workload: &dyn Workload,
    ) -> Result<BTreeMap<Figure, f64>> {
        let mut figures = BTreeMap::new();
        let mut feed = Feed::new(workload, self.plan.pregenerate);
        let memory;
        if self.system.is_server() {
            system.open()?;
            memory = MemoryWatch::whole(system.process_id()?)?;
        } else {
            memory = MemoryWatch::growth(system.process_id()?)?;
            system.open()?;
        }
        figures.insert(Figure::NewSeriesPerSecond, feed.write_all(system)?);
        let loaded = memory.current()?;
        figures.insert(Figure::LoadedMegabytes, megabytes(loaded));
        if self.plan.runs(Phase::Known) && self.system.deduplicates() {
            figures.insert(Figure::KnownSeriesPerSecond, feed.write_all(system)?);
        }
        if self.plan.runs(Phase::Compact) {
            let seconds = system.compact()?.as_secs_f64();
            // A server merges when it chooses, so its time is mostly waiting.
            figures.extend((!self.system.is_server()).then_some((Figure::CompactSeconds, seconds)));
        }
        figures.insert(Figure::PeakMegabytes, megabytes(memory.peak()?.max(loaded)));
        Ok(figures)
    }
}

/// The labels of the series and of the queries, without the name.
fn labels_met<'a>(workload: &'a dyn Workload, sets: &'a [QuerySet]) -> Vec<&'a str> {
    let mut labels = BTreeSet::from_iter(workload.label_names());
    for query in sets.iter().flat_map(|set| &set.queries) {
        labels.extend(query.matchers.iter().map(|matcher| &*matcher.label));
        if let Want::LabelValues(label) = &query.want {
            labels.insert(label);
        }
    }
    labels.remove(NAME_LABEL);
    labels.into_iter().collect()
}

fn ask_one(system: &mut dyn System, query: Query) -> Result<(Duration, Answer)> {
    system
        .ask(&[query])?
        .pop()
        .context("the system gave no answer")
}

/// A workload generated ahead of the clock, in parts if it is too large to hold.
struct Feed<'a> {
    workload: &'a dyn Workload,
    part_size: u64,
    held: Range<u64>,
    batches: Vec<Rows>,
}

impl<'a> Feed<'a> {
    /// Generates the first part, so that its memory is in use before a watch begins.
    fn new(workload: &'a dyn Workload, part_size: u64) -> Self {
        let mut feed = Self {
            workload,
            part_size,
            held: 0..0,
            batches: Vec::new(),
        };
        feed.hold(0..part_size.min(workload.size()));
        feed
    }

    fn hold(&mut self, part: Range<u64>) {
        if part != self.held {
            workload::fill_batches(self.workload, part.clone(), &mut self.batches);
            self.held = part;
        }
    }

    /// Writes every series and flushes, and gives the series a second.
    fn write_all(&mut self, system: &mut dyn System) -> Result<f64> {
        let mut time = Duration::ZERO;
        for part in workload::split(0..self.workload.size(), self.part_size) {
            self.hold(part);
            time += system.write(&self.batches)?;
        }
        time += system.flush()?;
        Ok(self.workload.size() as f64 / time.as_secs_f64())
    }
}

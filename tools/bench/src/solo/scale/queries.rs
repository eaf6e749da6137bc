//! Each family's latency: warm, cold, and beside writes and merges. Every pass is bounded by time.

use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use labeldex::{DEFAULT_TENANT, Index};
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::clock::clocked;
use crate::folders::drop_from_cache;
use crate::plan::is_chosen;
use crate::report::{Latency, quantile};
use crate::solo::Stream;
use crate::solo::subject::{Samples, Subject};
use crate::usage::bytes_read_from_disk;
use crate::workload::SEEN_AT;
use crate::workload::families::{Drawn, FAMILIES};

const COLD_QUERIES: Range<usize> = 3..30;
/// A family has this many budgets to reach the least number of cold queries.
const COLD_BUDGETS: u32 = 20;
/// A slower family would take much of the short time beside the writes, and give few samples.
const SLOWEST_MIXED_MICROSECONDS: f64 = 20_000.0;
/// About what it takes to draw and record a query.
const OVERHEAD_MICROSECONDS: f64 = 10.0;
/// How long the mix of families runs on the idle index, as a multiple of one family's budget.
const IDLE_BUDGETS: u32 = 8;

#[derive(Default, Serialize, Deserialize)]
pub struct FamilyTimes {
    pub name: String,
    pub median_results: Option<f64>,
    /// Fresh parameters, after a warm-up with others.
    pub warm: Option<Latency>,
    /// The same queries again, so no page is touched for the first time.
    pub repeated: Option<Latency>,
    pub cold: Option<Latency>,
    /// The opening before a cold query, which may read ahead what the query needs.
    pub cold_opening: Option<Latency>,
    /// The median that both together read from the disk.
    pub cold_kilobytes: Option<f64>,
    /// In a mix of families, with nothing else going on.
    pub idle: Option<Latency>,
    /// In the same mix, beside writes and merges.
    pub busy: Option<Latency>,
}

/// What went on beside the queries.
#[derive(Serialize, Deserialize)]
pub struct Busy {
    pub series: u64,
    pub seconds: f64,
    pub merges: u64,
    /// The queries of all families together, before the writes and beside them.
    pub idle: Option<Latency>,
    pub busy: Option<Latency>,
}

struct Lane<'a> {
    /// Shared by all passes, so that each gets fresh parameters.
    draws: Box<dyn Iterator<Item = Drawn> + 'a>,
    times: FamilyTimes,
}

impl Lane<'_> {
    fn draw(&mut self) -> Result<Drawn> {
        self.draws.next().context("there is no query")
    }
}

pub struct Queries<'a> {
    subject: Subject<'a>,
    budget: Duration,
    looping: Duration,
    lanes: Vec<Lane<'a>>,
}

impl<'a> Queries<'a> {
    pub fn new(subject: Subject<'a>, plan: &Plan) -> Self {
        let chosen = FAMILIES
            .iter()
            .filter(|f| is_chosen(&plan.families, f.name));
        let lanes = chosen.map(|family| Lane {
            // Another seed than the openings', whose pages are touched already.
            draws: Box::new(family.draws(subject.workload, !plan.seed)),
            times: FamilyTimes {
                name: family.name.to_owned(),
                ..FamilyTimes::default()
            },
        });
        Self {
            subject,
            budget: Duration::from_secs_f64(plan.budget),
            looping: Duration::from_secs_f64(plan.loop_seconds),
            lanes: lanes.collect(),
        }
    }

    pub fn into_times(self) -> Vec<FamilyTimes> {
        self.lanes.into_iter().map(|lane| lane.times).collect()
    }

    pub fn warm(&mut self, index: &Index) -> Result<()> {
        let (subject, budget) = (self.subject, self.budget);
        let ask_for = |lane: &mut Lane<'_>, time| {
            let start = Instant::now();
            while start.elapsed() < time {
                subject.ask(index, &lane.draw()?)?;
            }
            anyhow::Ok(())
        };
        for lane in &mut self.lanes {
            ask_for(lane, budget / 2)?;
            let mut asked = Vec::new();
            let noted = lane.draws.by_ref().inspect(|d| asked.push(d.clone()));
            let fresh = subject.sample(index, noted, budget)?;
            let again = subject.sample(index, asked.into_iter(), budget / 2)?;
            lane.times.median_results = fresh.median_size();
            lane.times.warm = fresh.latency();
            lane.times.repeated = again.latency();
            ask_for(lane, self.looping)?;
        }
        Ok(())
    }

    /// Mapped pages cannot be dropped, so the index is closed and opened for every query.
    pub fn cold(&mut self, folder: &Path) -> Result<()> {
        drop_from_cache(folder)?;
        let mut passes = Vec::new();
        for lane in &mut self.lanes {
            let (start, mut samples) = (Instant::now(), Samples::default());
            let (mut openings, mut kilobytes) = (Vec::new(), Vec::new());
            let goes_on = |asked: usize| match asked {
                0 => true,
                _ if asked < COLD_QUERIES.start => start.elapsed() < self.budget * COLD_BUDGETS,
                _ => asked < COLD_QUERIES.end && start.elapsed() < self.budget,
            };
            while goes_on(kilobytes.len()) {
                let drawn = lane.draw()?;
                let before = bytes_read_from_disk()?;
                let (index, opening) = clocked(|| Index::open(folder))?;
                openings.push(opening * 1e6);
                let answer = self.subject.ask(&index, &drawn)?;
                kilobytes.push((bytes_read_from_disk()? - before) as f64 / 1e3);
                samples.record(drawn, answer);
                index.close()?;
                drop_from_cache(folder)?;
            }
            lane.times.cold = samples.latency();
            lane.times.cold_opening = Latency::of(&openings);
            lane.times.cold_kilobytes = quantile(kilobytes, 0.5);
            passes.push(samples);
        }
        // Checking reads far more than a query does, so it waits until the cache may fill.
        let index = Index::open(folder)?;
        (passes.iter_mut()).try_for_each(|samples| self.subject.verify(&index, samples))
    }

    /// Runs a mix of the families on the idle index, then while `extra` is written and merged.
    pub fn busy(&mut self, index: &Index, extra: Range<u64>) -> Result<Busy> {
        let (subject, budget) = (self.subject, self.budget);
        let mut lanes = Vec::new();
        for lane in &mut self.lanes {
            let warm_up = subject
                .sample(index, &mut lane.draws, budget / 4)?
                .latency();
            let usual = warm_up.map(|latency| latency.p50);
            let usual = usual.filter(|usual| *usual <= SLOWEST_MIXED_MICROSECONDS);
            lanes.extend(usual.map(|usual| (lane, usual + OVERHEAD_MICROSECONDS)));
        }
        let end = Instant::now() + budget * IDLE_BUDGETS;
        let idle = mix(subject, index, &mut lanes, || Instant::now() >= end)?;

        let write = || {
            let mut stream = Stream::new(subject.workload);
            let series = stream.write(index, DEFAULT_TENANT, extra, SEEN_AT)?;
            index.settle()?;
            anyhow::Ok(series)
        };
        let (busy, written) = thread::scope(|scope| {
            let writer = scope.spawn(|| clocked(write));
            let busy = mix(subject, index, &mut lanes, || writer.is_finished());
            (busy, writer.join())
        });
        let (series, seconds) = written.map_err(|_| anyhow!("the writer panicked"))??;
        let busy = busy?;
        for ((lane, _), (idle, busy)) in lanes.into_iter().zip(idle.iter().zip(&busy)) {
            (lane.times.idle, lane.times.busy) = (idle.latency(), busy.latency());
        }
        Ok(Busy {
            series,
            seconds,
            merges: index.status().merges,
            idle: Samples::latency_of_all(&idle),
            busy: Samples::latency_of_all(&busy),
        })
    }
}

/// Asks one query after another, giving each family a like share of the time by its usual cost.
/// Going by the time really taken would starve a family for each delay that it had met.
fn mix(
    subject: Subject<'_>,
    index: &Index,
    lanes: &mut [(&mut Lane<'_>, f64)],
    is_done: impl Fn() -> bool,
) -> Result<Vec<Samples>> {
    let mut samples: Vec<_> = lanes.iter().map(|_| Samples::default()).collect();
    let mut spent = vec![0f64; lanes.len()];
    while !is_done()
        && let Some(next) = (0..lanes.len()).min_by(|&a, &b| spent[a].total_cmp(&spent[b]))
    {
        let (lane, cost) = &mut lanes[next];
        let drawn = lane.draw()?;
        let answer = subject.ask(index, &drawn)?;
        samples[next].record(drawn, answer);
        spent[next] += *cost;
    }
    for samples in &mut samples {
        subject.verify(index, samples)?;
    }
    Ok(samples)
}

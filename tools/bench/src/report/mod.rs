//! Trials reduced to medians and ratios. The JSON output is this module's structs as they stand.

mod layout;
mod statistics;
mod table;
mod targets;
mod verdict;

pub use layout::{Table, applicable, cell, grouped, headed, printable, write_notes, write_tables};
pub use statistics::{Latency, geometric_mean, median, quantile};
pub use verdict::{Bound, Target, verdict};

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::plan::Plan;
use crate::script::QuerySet;
use crate::system::{Asked, Kind};
use crate::trial::{Figure, Measured};
use crate::usage::cores;

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub plan: Plan,
    pub cores: usize,
    pub figures: BTreeMap<Figure, Comparison>,
    pub families: Vec<FamilyReport>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

/// One figure on each system.
#[derive(Serialize, Deserialize)]
pub struct Comparison {
    pub values: BTreeMap<Kind, f64>,
    /// How many times better labeldex is than each other system.
    ratios: BTreeMap<Kind, f64>,
}

#[derive(Serialize, Deserialize)]
pub struct FamilyReport {
    pub name: String,
    median_results: f64,
    most_results: f64,
    pub microseconds: BTreeMap<Kind, Latency>,
    /// What each server answered to all its clients together.
    queries_per_second: BTreeMap<Kind, f64>,
    /// How many times faster labeldex's median is than each peer's, over the queries both answered.
    ratios: BTreeMap<Kind, f64>,
    /// The least of those.
    pub ratio: Option<f64>,
}

impl Report {
    pub fn new(plan: Plan, sets: &[QuerySet], trials: &[(Kind, Measured)]) -> Self {
        let mut figures = BTreeMap::new();
        for figure in trials
            .iter()
            .flat_map(|(_, measured)| measured.figures.keys())
        {
            let more_is_better = matches!(
                figure,
                Figure::NewSeriesPerSecond | Figure::KnownSeriesPerSecond
            );
            figures.entry(*figure).or_insert_with(|| {
                Comparison::new(trials, more_is_better, |m| m.figures.get(figure).copied())
            });
        }
        let families = sets.iter().map(|set| FamilyReport::new(&set.name, trials));
        let families: Vec<_> = families.collect();
        Self {
            cores: cores(),
            targets: match plan.has_targets() {
                true => targets::judge(&figures, &families),
                false => Vec::new(),
            },
            notes: notes(&plan, sets),
            plan,
            figures,
            families,
        }
    }

    /// The system that the peers are compared with.
    pub fn ours(&self) -> Option<Kind> {
        (OURS.into_iter()).find(|ours| self.plan.systems.contains(ours))
    }

    /// The geometric mean of the families' ratios to the best peer.
    pub fn mean_ratio(&self) -> Option<f64> {
        geometric_mean(&Vec::from_iter(
            self.families.iter().filter_map(|f| f.ratio),
        ))
    }
}

impl Comparison {
    fn new(
        trials: &[(Kind, Measured)],
        more_is_better: bool,
        value_of: impl Fn(&Measured) -> Option<f64>,
    ) -> Self {
        let mut rounds: BTreeMap<Kind, Vec<f64>> = BTreeMap::new();
        for (system, measured) in trials {
            rounds
                .entry(*system)
                .or_default()
                .extend(value_of(measured));
        }
        let values: BTreeMap<_, _> = rounds
            .into_iter()
            .filter_map(|(system, values)| Some((system, quantile(values, 0.5)?)))
            .collect();
        let ratios = values
            .iter()
            .filter(|(system, _)| system.is_peer())
            .filter_map(|(system, theirs)| {
                let ours = ours(&values)?;
                Some((
                    *system,
                    if more_is_better {
                        ours / theirs
                    } else {
                        theirs / ours
                    },
                ))
            })
            .filter(|(_, ratio)| ratio.is_finite())
            .collect();
        Self { values, ratios }
    }
}

/// What the peers are compared with. The first of these that ran counts.
const OURS: [Kind; 3] = [Kind::Labeldex, Kind::LabeldexProm, Kind::LabeldexInflux];
const LIBRARY_PEERS: [Kind; 2] = [Kind::Tsi1, Kind::Tantivy];
const SERVER_PEERS: [Kind; 3] = [Kind::Prometheus, Kind::VictoriaMetrics, Kind::Influxdb];

fn ours<T: Copy>(values: &BTreeMap<Kind, T>) -> Option<T> {
    OURS.iter().find_map(|system| values.get(system)).copied()
}

impl FamilyReport {
    fn new(name: &str, trials: &[(Kind, Measured)]) -> Self {
        let latency = |asked: &Asked, most| {
            let times = asked.timed.iter().take(most);
            Latency::of(&Vec::from_iter(
                times.map(|(time, _)| time.as_secs_f64() * 1e6),
            ))
        };
        let mut rounds: BTreeMap<Kind, Vec<Latency>> = BTreeMap::new();
        let mut counts = Vec::new();
        for (system, measured) in trials {
            let Some(asked) = measured.families.get(name) else {
                continue;
            };
            let latencies = rounds.entry(*system).or_default();
            latencies.extend(latency(asked, usize::MAX));
            if asked.timed.len() > counts.len() {
                counts = asked.timed.iter().map(|(_, a)| a.count as f64).collect();
            }
        }
        let microseconds: BTreeMap<_, _> = (rounds.iter())
            .filter_map(|(system, rounds)| Some((*system, Latency::across(rounds)?)))
            .collect();
        let ratios: BTreeMap<_, _> = (microseconds.iter())
            .filter_map(|(peer, theirs)| {
                let shared = ours(&microseconds)?.queries.min(theirs.queries);
                let median = |m: &Measured| Some(latency(m.families.get(name)?, shared)?.p50);
                let medians = Comparison::new(trials, false, median);
                Some((*peer, *medians.ratios.get(peer)?))
            })
            .collect();
        let rates = Comparison::new(trials, true, |m| m.families.get(name)?.per_second);
        Self {
            name: name.to_owned(),
            most_results: counts.iter().copied().fold(0.0, f64::max),
            median_results: quantile(counts, 0.5).unwrap_or(0.0),
            microseconds,
            queries_per_second: rates.values,
            ratio: ratios.values().copied().reduce(f64::min),
            ratios,
        }
    }
}

fn notes(plan: &Plan, sets: &[QuerySet]) -> Vec<String> {
    let has = |system| plan.systems.contains(&system);
    let has_only_some = |peers: &[Kind]| {
        (1..peers.len()).contains(&peers.iter().filter(|peer| has(**peer)).count())
    };
    applicable([
        (
            plan.systems.len() == 1,
            "One system ran, so its answers were compared with no other's.",
        ),
        (
            sets.iter().any(|set| set.is_fixed),
            "A fixed query is repeated as it stands, so a cache of results would flatter its system.",
        ),
        (
            plan.data.workload == "querier",
            "S stands for a suffix of 40 letters. Unlike in Prometheus's benchmark, all series share one name.",
        ),
        (
            has(Kind::Url),
            "The server at the URL ran one round, and its times include the network. With Prometheus's API it counts by listing series. Only the size of a limited answer is checked.",
        ),
        (
            plan.has_targets() && has_only_some(&LIBRARY_PEERS),
            "The query targets are set against the better of tsi1 and tantivy, and only one ran.",
        ),
        (
            plan.data.series > plan.pregenerate,
            "Series were generated in parts with the clock stopped, which gave background work free time.",
        ),
        (
            has(Kind::Tsi1),
            "tsi1 is Debian's version, older than upstream's. It has no full merge, and its last background compactions count as compaction.",
        ),
        (
            has(Kind::Tantivy),
            "tantivy neither de-duplicates nor logs, commits once, and answers with document numbers that a merge changes.",
        ),
        (
            plan.has_targets() && has_only_some(&SERVER_PEERS),
            "The targets are set against the best of three servers, and not all ran.",
        ),
        (
            SERVER_PEERS.into_iter().any(has),
            "The peers are Debian's versions, older than upstream's, and also store samples. Their disk figures leave the samples out.",
        ),
        (
            plan.systems.len() > 1,
            "A slow system answers only as many of a row's queries as it has time for. Each ratio is of medians over the queries that both sides answered.",
        ),
        (
            has(Kind::LabeldexProm),
            "Ratios are for labeldex-prom, which counts with /api/v1/explain.",
        ),
        (
            has(Kind::LabeldexInflux),
            "labeldex-influx is labeldex's server by line protocol and InfluxQL.",
        ),
        (
            has(Kind::Prometheus),
            "Prometheus ignores `limit`, so it is left out of first-ten. It counts with PromQL, and its disk figure is a snapshot's block index.",
        ),
        (
            has(Kind::VictoriaMetrics),
            "VictoriaMetrics does not promise which series a limit keeps, so only the size of its first-ten is checked.",
        ),
    ])
}

#[cfg(test)]
mod tests;

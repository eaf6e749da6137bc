//! Trials reduced to medians and ratios. The JSON output is this module's structs as they stand.

mod layout;
mod statistics;
mod table;
mod targets;
mod verdict;

pub use layout::{
    Table, applicable, cell, grouped, headed, write_notes, write_table, write_tables,
};
pub use statistics::{Latency, geometric_mean, quantile};
pub use verdict::{Bound, Target};

use std::collections::BTreeMap;

use serde::Serialize;

use crate::plan::Plan;
use crate::system::Kind;
use crate::trial::{Figure, Measured};

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    figures: BTreeMap<Figure, Comparison>,
    families: Vec<FamilyReport>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

/// One figure on each system.
#[derive(Serialize)]
struct Comparison {
    values: BTreeMap<Kind, f64>,
    /// How many times better labeldex is than each other system.
    ratios: BTreeMap<Kind, f64>,
}

#[derive(Serialize)]
struct FamilyReport {
    name: &'static str,
    /// How many queries each system answered in every round.
    queries: BTreeMap<Kind, usize>,
    median_results: f64,
    most_results: f64,
    median_microseconds: Comparison,
    p99_microseconds: Comparison,
    /// How many times faster labeldex's median is than the best peer's, over the queries both answered.
    ratio: Option<f64>,
}

impl Report {
    pub fn new(plan: Plan, trials: &[(Kind, Measured)]) -> Self {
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
        let families: Vec<_> = plan
            .families()
            .map(|f| FamilyReport::new(f.name, trials))
            .collect();
        Self {
            cores: crate::usage::cores(),
            targets: targets::judge(&figures, &families),
            notes: notes(&plan),
            plan,
            figures,
            families,
        }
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
            .collect();
        Self { values, ratios }
    }
}

/// What the peers are compared with. A run has at most one of these.
const OURS: [Kind; 2] = [Kind::Labeldex, Kind::LabeldexProm];
const LIBRARY_PEERS: [Kind; 2] = [Kind::Tsi1, Kind::Tantivy];
const SERVER_PEERS: [Kind; 3] = [Kind::Prometheus, Kind::VictoriaMetrics, Kind::Influxdb];

fn ours<T: Copy>(values: &BTreeMap<Kind, T>) -> Option<T> {
    OURS.iter().find_map(|system| values.get(system)).copied()
}

impl FamilyReport {
    fn new(name: &'static str, trials: &[(Kind, Measured)]) -> Self {
        let latency = |rank, most| {
            Comparison::new(trials, false, |measured| {
                let times = measured.families.get(name)?.iter().take(most);
                quantile(
                    times.map(|(time, _)| time.as_secs_f64() * 1e6).collect(),
                    rank,
                )
            })
        };
        let answers = trials
            .iter()
            .filter_map(|(_, measured)| measured.families.get(name))
            .max_by_key(|timed| timed.len());
        let counts: Vec<_> = answers
            .into_iter()
            .flatten()
            .map(|(_, a)| a.count as f64)
            .collect();
        let mut queries = BTreeMap::new();
        for (system, measured) in trials {
            if let Some(timed) = measured.families.get(name) {
                let fewest = queries.entry(*system).or_insert(usize::MAX);
                *fewest = timed.len().min(*fewest);
            }
        }
        let ratios: BTreeMap<_, _> = (queries.iter())
            .filter_map(|(peer, asked)| {
                let shared = ours(&queries)?.min(*asked);
                Some((*peer, *latency(0.5, shared).ratios.get(peer)?))
            })
            .collect();
        Self {
            name,
            queries,
            most_results: counts.iter().copied().fold(0.0, f64::max),
            median_results: quantile(counts, 0.5).unwrap_or(0.0),
            ratio: ratios.values().copied().reduce(f64::min),
            median_microseconds: Comparison {
                ratios,
                ..latency(0.5, usize::MAX)
            },
            p99_microseconds: latency(0.99, usize::MAX),
        }
    }
}

fn notes(plan: &Plan) -> Vec<String> {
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
            plan.data.workload != "fleet" || plan.data.series != 1_000_000,
            "The targets are set for a million fleet series.",
        ),
        (
            has_only_some(&LIBRARY_PEERS),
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
            has_only_some(&SERVER_PEERS),
            "The targets are set against the best of three servers, and not all ran.",
        ),
        (
            SERVER_PEERS.into_iter().any(has),
            "The peers are Debian's versions, older than upstream's, and also store samples. Their disk figures leave the samples out.",
        ),
        (
            plan.is_over_http(),
            "A server is asked a family's queries until its time is spent. Each ratio is of medians over the queries that both sides answered.",
        ),
        (
            has(Kind::LabeldexProm),
            "Ratios are for labeldex-prom, which counts with /api/v1/explain. labeldex-influx is the same server by line protocol and InfluxQL.",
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

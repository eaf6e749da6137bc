//! Trials reduced to medians and ratios. The JSON output is this module's structs as they stand.

mod table;
mod targets;

use std::collections::BTreeMap;

use serde::Serialize;

use crate::plan::Plan;
use crate::system::Kind;
use crate::trial::{Figure, Measured};
use targets::Target;

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    figures: BTreeMap<Figure, Comparison>,
    families: Vec<FamilyReport>,
    targets: Vec<Target>,
    notes: Vec<&'static str>,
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
    queries: usize,
    median_results: f64,
    most_results: f64,
    median_microseconds: Comparison,
    p99_microseconds: Comparison,
    /// How many times faster labeldex's median is than the better peer's.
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
            cores: std::thread::available_parallelism().map_or(1, usize::from),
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
            .filter(|(system, _)| PEERS.contains(system))
            .filter_map(|(system, theirs)| {
                let ours = values.get(&Kind::Labeldex)?;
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

const PEERS: [Kind; 2] = [Kind::Tsi1, Kind::Tantivy];

impl FamilyReport {
    fn new(name: &'static str, trials: &[(Kind, Measured)]) -> Self {
        let latency = |rank| {
            Comparison::new(trials, false, |measured| {
                let times = measured.families.get(name)?.iter();
                quantile(
                    times.map(|(time, _)| time.as_secs_f64() * 1e6).collect(),
                    rank,
                )
            })
        };
        let answers = trials
            .first()
            .and_then(|(_, measured)| measured.families.get(name));
        let counts: Vec<_> = answers
            .into_iter()
            .flatten()
            .map(|(_, a)| a.count as f64)
            .collect();
        let median_microseconds = latency(0.5);
        Self {
            name,
            queries: counts.len(),
            most_results: counts.iter().copied().fold(0.0, f64::max),
            median_results: quantile(counts, 0.5).unwrap_or(0.0),
            ratio: median_microseconds
                .ratios
                .values()
                .copied()
                .reduce(f64::min),
            median_microseconds,
            p99_microseconds: latency(0.99),
        }
    }
}

/// The quantile at `rank`, interpolated between the nearest two values.
fn quantile(mut values: Vec<f64>, rank: f64) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let position = values.len().checked_sub(1)? as f64 * rank;
    let (below, above) = (
        values[position.floor() as usize],
        values[position.ceil() as usize],
    );
    Some(below + (above - below) * position.fract())
}

fn notes(plan: &Plan) -> Vec<&'static str> {
    let has = |system| plan.systems.contains(&system);
    [
        (cfg!(debug_assertions), "This is a debug build: its times mean nothing."),
        (
            plan.systems.len() == 1,
            "One system ran, so its answers were compared with no other's.",
        ),
        (
            plan.data.workload != "fleet" || plan.data.series != 1_000_000,
            "The targets are set for a million fleet series.",
        ),
        (
            !PEERS.into_iter().all(has) && PEERS.into_iter().any(has),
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
    ]
    .into_iter()
    .filter_map(|(applies, note)| applies.then_some(note))
    .collect()
}

#[cfg(test)]
mod tests;

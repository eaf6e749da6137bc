//! The sizes side by side, then each size's queries.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::queries::FamilyTimes;
use super::targets::{self, LEAST_SAMPLES};
use super::{Outcome, Phase, Plan};
use crate::report::{
    Latency, Table, Target, applicable, cell, grouped, headed, write_notes, write_tables,
};
use crate::usage::{cores, megabytes};

#[derive(Serialize, Deserialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    sizes: Vec<Outcome>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

/// A row's title, and how to read its figure.
type Figure = (&'static str, fn(&Outcome) -> Option<f64>);

const FIGURES: [Figure; 19] = [
    ("new series a second, generator included", |o| {
        Some(o.rate())
    }),
    ("the same without the generator's time", |o| {
        Some(o.rate_without_generator())
    }),
    ("generator, ns a series", |o| {
        o.per_series(o.load.generator_seconds * 1e9)
    }),
    ("processor, µs a series", |o| {
        o.per_series(o.load.processor_seconds * 1e6)
    }),
    ("loading, s", |o| Some(o.load.seconds)),
    ("merging left after loading, s", |o| {
        Some(o.load.settle_seconds)
    }),
    ("full compaction, s", |o| o.probe.compact_seconds),
    ("bytes written, a series", |o| {
        o.per_series(o.load.bytes_written as f64)
    }),
    ("write amplification", |o| {
        Some(o.load.bytes_written as f64 / o.load.disk_bytes as f64)
    }),
    ("disk, MB", |o| Some(megabytes(o.probe.disk_bytes))),
    ("disk, bytes a series", |o| {
        o.per_series(o.probe.disk_bytes as f64)
    }),
    ("peak anonymous memory, loading and merging, MB", |o| {
        Some(o.load.peak_megabytes)
    }),
    ("peak anonymous memory afterwards, MB", |o| {
        Some(o.probe.peak_megabytes)
    }),
    ("clean open to first answer, ms", |o| {
        o.probe.open_milliseconds
    }),
    ("open after a kill to first answer, ms", |o| {
        Some(o.probe.kill.as_ref()?.open_milliseconds)
    }),
    ("log at the kill, MB", |o| {
        Some(o.probe.kill.as_ref()?.log_megabytes)
    }),
    ("series a second beside queries, merges included", |o| {
        (o.probe.busy.as_ref()).map(|busy| busy.series as f64 / busy.seconds)
    }),
    ("all families mixed, p99 when idle, µs", |o| {
        Some(o.probe.busy.as_ref()?.idle?.p99)
    }),
    ("the same beside writes and merges, µs", |o| {
        Some(o.probe.busy.as_ref()?.busy?.p99)
    }),
];

impl Outcome {
    fn per_series(&self, total: f64) -> Option<f64> {
        Some(total / self.size.series as f64)
    }

    fn query_table(&self) -> Table {
        let mut table = headed(&[
            &format!("{}, µs", self.size.title()),
            "Results",
            "warm p50 / p90 / p99 / max",
            "repeated p50",
            "cold p50",
            "its opening",
            "kB read by both",
            "idle p99",
            "busy p99",
            "busy n",
            "× idle",
        ]);
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| cell(None));
        let row = |family: &FamilyTimes| {
            vec![
                family.name.clone(),
                or_dash(family.median_results.map(|size| grouped(size as u64))),
                or_dash(family.warm.as_ref().map(Latency::to_string)),
                cell(family.repeated.map(|latency| latency.p50)),
                cell(family.cold.map(|latency| latency.p50)),
                cell(family.cold_opening.map(|latency| latency.p50)),
                cell(family.cold_kilobytes),
                cell(family.idle.map(|latency| latency.p99)),
                cell(family.busy.map(|latency| latency.p99)),
                or_dash(family.busy.map(|latency| grouped(latency.queries as u64))),
                cell(family.slowdown()),
            ]
        };
        let was_asked = |f: &&FamilyTimes| f.warm.or(f.cold).or(f.idle).is_some();
        table.extend(self.probe.families.iter().filter(was_asked).map(row));
        table
    }
}

impl Report {
    pub(super) fn new(plan: Plan, sizes: Vec<Outcome>) -> Self {
        let runs = |phase| plan.phases.contains(&phase);
        let mut families = sizes.iter().flat_map(|outcome| &outcome.probe.families);
        let mut kills = sizes.iter().flat_map(|outcome| &outcome.probe.kill);
        let busy = format!(
            "Idle and busy are one client asking a mix of the families without pause. The index grows meanwhile, which counts against busy. A family over 20 ms is left out, and a ratio needs {LEAST_SAMPLES} queries."
        );
        let notes = applicable([
            (
                true,
                "The writing thread generates each batch with the clock running. Ingest is judged on the worse of the two rates' ratios.",
            ),
            (
                true,
                "Write amplification is every byte written, the log's too, over the size once merges have finished.",
            ),
            (
                sizes.iter().any(|outcome| outcome.reused),
                "An index was kept from an earlier run, and its loading figures are that run's.",
            ),
            (
                runs(Phase::Warm),
                "Warm queries have fresh parameters, so they may map and verify a cached page for the first time. Repeated ones do not.",
            ),
            (runs(Phase::Busy), &busy),
            (
                kills.any(|kill| !kill.is_log_full),
                "A killed writer had too few series to fill its log.",
            ),
            (
                runs(Phase::Cold),
                "A cold query is the first after opening, with the index's files dropped from this machine's page cache. A virtual disk may still cache them.",
            ),
            (
                families.any(|family| family.cold_kilobytes == Some(0.0)),
                "Some cold queries read nothing from disk: the folder is in memory, or another process has its files mapped.",
            ),
        ]);
        Self {
            cores: cores(),
            targets: targets::judge(&sizes),
            plan,
            sizes,
            notes,
        }
    }

    /// A row with a cell for each size.
    fn row(&self, title: &str, of: impl Fn(&Outcome) -> String) -> Vec<String> {
        let cells = self.sizes.iter().map(of);
        [title.to_owned()].into_iter().chain(cells).collect()
    }

    fn figure_table(&self) -> Table {
        let mut table = vec![self.row("Figure", |outcome| outcome.size.title())];
        for (title, of) in FIGURES {
            if self.sizes.iter().any(|outcome| of(outcome).is_some()) {
                table.push(self.row(title, |outcome| cell(of(outcome))));
            }
        }
        table.push(self.row("segments", |outcome| grouped(outcome.probe.segments)));
        table
    }

    fn growth_table(&self) -> Table {
        let mut table = vec![self.row("Warm median µs (results)", |o| o.size.title())];
        let families = self.sizes.iter().take(1).flat_map(|o| &o.probe.families);
        for (at, family) in families.enumerate().filter(|(_, f)| f.warm.is_some()) {
            table.push(self.row(&family.name, |outcome| {
                let times = outcome.probe.families.get(at);
                match times.and_then(|times| times.warm.zip(times.median_results)) {
                    Some((warm, size)) => format!("{} ({})", cell(warm.p50), grouped(size as u64)),
                    None => cell(None),
                }
            }));
        }
        table
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match self.plan.compact {
            true => "compacted",
            false => "once its merges have finished",
        };
        let (seed, cores) = (self.plan.seed, self.cores);
        writeln!(
            f,
            "labeldex in process, queried {state}; seed {seed}; cores: {cores}."
        )?;
        let mut tables = vec![self.figure_table()];
        tables.extend((self.sizes.len() > 1).then(|| self.growth_table()));
        tables.extend(self.sizes.iter().map(Outcome::query_table));
        tables.push(Target::table(&self.targets));
        write_tables(f, &tables)?;
        write_notes(f, &self.notes)
    }
}

//! The sizes side by side.

use std::fmt;

use serde::Serialize;

use super::queries::FamilyTimes;
use super::targets::{self, LEAST_SAMPLES};
use super::{Outcome, Phase, Plan};
use crate::report::{
    Table, Target, applicable, cell, grouped, quantile, write_notes, write_tables,
};
use crate::usage::{cores, megabytes};

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    sizes: Vec<Outcome>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

/// A row's title, and how to read its figure.
type Figure = (&'static str, fn(&Outcome) -> Option<f64>);

const FIGURES: [Figure; 20] = [
    ("New series a second, generator included", |o| {
        Some(o.rate())
    }),
    ("The same without the generator's time", |o| {
        Some(o.rate_without_generator())
    }),
    ("Generator, ns a series", |o| {
        o.per_series(o.load.generator_seconds * 1e9)
    }),
    ("Processor, µs a series", |o| {
        o.per_series(o.load.processor_seconds * 1e6)
    }),
    ("Loading, s", |o| Some(o.load.seconds)),
    ("Merging left after loading, s", |o| {
        Some(o.load.settle_seconds)
    }),
    ("Full compaction, s", |o| o.probe.compact_seconds),
    ("Bytes written, a series", |o| {
        o.per_series(o.load.bytes_written as f64)
    }),
    ("Write amplification", |o| {
        Some(o.load.bytes_written as f64 / o.load.disk_bytes as f64)
    }),
    ("Disk, MB", |o| Some(megabytes(o.probe.disk_bytes))),
    ("Disk, bytes a series", |o| {
        o.per_series(o.probe.disk_bytes as f64)
    }),
    ("Peak anonymous memory, loading and merging, MB", |o| {
        Some(o.load.peak_megabytes)
    }),
    (
        "Peak anonymous memory afterwards, with the answers, MB",
        |o| Some(o.probe.peak_megabytes),
    ),
    ("Clean open to first answer, ms", |o| {
        o.probe.open_milliseconds
    }),
    ("Opening with nothing in the page cache, ms", |o| {
        let openings = o.probe.families.iter().filter_map(|f| f.cold_opening);
        quantile(openings.map(|opening| opening.p50 / 1e3).collect(), 0.5)
    }),
    ("Open after a kill to first answer, ms", |o| {
        Some(o.probe.kill.as_ref()?.open_milliseconds)
    }),
    ("Log at the kill, MB", |o| {
        Some(o.probe.kill.as_ref()?.log_megabytes)
    }),
    ("Series a second beside queries, merges included", |o| {
        (o.probe.busy.as_ref()).map(|busy| busy.series as f64 / busy.seconds)
    }),
    ("All families mixed, p99 when idle, µs", |o| {
        Some(o.probe.busy.as_ref()?.idle?.p99)
    }),
    ("The same beside writes and merges, µs", |o| {
        Some(o.probe.busy.as_ref()?.busy?.p99)
    }),
];

/// A table's title, and how to read a family's cell.
type Latencies = (&'static str, fn(&FamilyTimes) -> Option<String>);

const LATENCIES: [Latencies; 4] = [
    ("Warm, median µs (results)", |f| {
        let results = grouped(f.median_results? as u64);
        Some(format!("{} ({results})", cell(f.warm?.p50)))
    }),
    ("Warm, µs: p99; median when repeated (queries)", |f| {
        let [p99, repeated] = [f.warm?.p99, f.repeated?.p50].map(cell);
        Some(format!(
            "{p99}; {repeated} ({})",
            grouped(f.warm?.queries as u64)
        ))
    }),
    ("Cold, median ms (kB read)", |f| {
        Some(format!(
            "{} ({})",
            cell(f.cold?.p50 / 1e3),
            cell(f.cold_kilobytes)
        ))
    }),
    ("Beside writes and merges, p99 µs (times idle)", |f| {
        Some(format!("{} ({})", cell(f.busy?.p99), cell(f.slowdown())))
    }),
];

impl Outcome {
    fn per_series(&self, total: f64) -> Option<f64> {
        Some(total / self.size.series as f64)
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
        table.push(self.row("Segments", |outcome| grouped(outcome.probe.segments)));
        table
    }

    /// A row for each family that `of` has a cell for.
    fn family_table(&self, title: &str, of: fn(&FamilyTimes) -> Option<String>) -> Table {
        let mut table = vec![self.row(title, |outcome| outcome.size.title())];
        let families = self.sizes.iter().take(1).flat_map(|o| &o.probe.families);
        for (at, family) in families.enumerate() {
            let text = |outcome: &Outcome| of(outcome.probe.families.get(at)?);
            if self.sizes.iter().any(|outcome| text(outcome).is_some()) {
                table.push(self.row(&family.name, |o| text(o).unwrap_or_else(|| cell(None))));
            }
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
        tables.extend(LATENCIES.map(|(title, of)| self.family_table(title, of)));
        tables.push(Target::table(&self.targets));
        write_tables(f, &tables)?;
        write_notes(f, &self.notes)
    }
}

//! The tree's figures and targets, as Markdown tables.

use std::fmt;

use serde::Serialize;

use super::Plan;
use crate::report::{grouped, write_table};

/// Five times what Metrictank took over carbon, with a million names on two cores.
const LEAST_NEW_PER_SECOND: f64 = 5.0 * 66_000.0;
/// A fifth of its times for the first three families.
const MOST_MILLISECONDS: [f64; 3] = [0.7 / 5.0, 4.7 / 5.0, 23.0 / 5.0];
const MOST_BYTES_A_DEFINITION: f64 = 100.0;

#[derive(Serialize)]
pub struct Report {
    pub(super) plan: Plan,
    pub(super) names: u64,
    pub(super) cores: usize,
    pub(super) ingest: Ingest,
    /// labeldex's as ingested and once idle, then any peer's.
    pub(super) globs: Vec<Globs>,
}

#[derive(Serialize)]
pub struct Ingest {
    pub new_per_second: f64,
    pub known_per_second: f64,
    pub anonymous_bytes: u64,
    pub peak_anonymous_bytes: u64,
    pub disk_bytes: u64,
}

#[derive(Serialize)]
pub struct Globs {
    pub title: &'static str,
    pub families: Vec<Family>,
}

#[derive(Serialize)]
pub struct Family {
    pub name: &'static str,
    pub results: f64,
    pub median_milliseconds: f64,
}

fn verdict(target: impl fmt::Display, is_met: bool) -> String {
    format!("{target}: {}", if is_met { "met" } else { "MISSED" })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (names, seed, cores) = (grouped(self.names), self.plan.seed, self.cores);
        writeln!(
            f,
            "{names} names, seed {seed}. The server and its client share {cores} cores.\n"
        )?;
        let ingest = &self.ingest;
        let each = |bytes: u64| bytes as f64 / self.names as f64;
        let (rate, memory) = (ingest.new_per_second, each(ingest.anonymous_bytes));
        let rate_target = verdict(
            grouped(LEAST_NEW_PER_SECOND as u64),
            rate >= LEAST_NEW_PER_SECOND,
        );
        let memory_target = verdict(MOST_BYTES_A_DEFINITION, memory < MOST_BYTES_A_DEFINITION);
        let figures = [
            ("New names over carbon, a second", rate, rate_target),
            (
                "Known names over carbon, a second",
                ingest.known_per_second,
                String::new(),
            ),
            (
                "Anonymous memory once idle, B a name",
                memory,
                memory_target,
            ),
            (
                "Peak anonymous memory, MB",
                ingest.peak_anonymous_bytes as f64 / 1e6,
                String::new(),
            ),
            ("Disk, B a name", each(ingest.disk_bytes), String::new()),
        ];
        let mut table = vec![["Figure", "labeldex", "Target"].map(String::from).to_vec()];
        let row = |(name, value, target): (&str, f64, _)| {
            vec![name.into(), grouped(value.round() as u64), target]
        };
        table.extend(figures.map(row));
        write_table(f, &table)?;

        let titles = self.globs.iter().map(|globs| globs.title);
        let header = ["Expand, median ms", "Results"]
            .into_iter()
            .chain(titles)
            .chain(["Target"]);
        let mut table = vec![Vec::from_iter(header.map(String::from))];
        for (at, family) in self.globs[0].families.iter().enumerate() {
            let times = (self.globs.iter()).map(|globs| globs.families[at].median_milliseconds);
            let ours = times.clone().take(2).fold(0.0, f64::max);
            let target = |&most: &f64| verdict(format_args!("{most:.2}"), ours <= most);
            let mut row = vec![family.name.into(), grouped(family.results as u64)];
            row.extend(times.map(|time| format!("{time:.3}")));
            row.push(MOST_MILLISECONDS.get(at).map(target).unwrap_or_default());
            table.push(row);
        }
        writeln!(f)?;
        write_table(f, &table)
    }
}

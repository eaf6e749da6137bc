//! The tree's figures and targets, as Markdown tables.

use std::fmt;

use serde::Serialize;

use super::Plan;
use crate::report::{Bound, Target, applicable, cell, grouped, headed, write_notes, write_tables};
use crate::usage::megabytes;

/// Five times what Metrictank took over carbon, with a million names on two cores.
const LEAST_NEW_PER_SECOND: f64 = 5.0 * 66_000.0;
/// A fifth of its 0.7, 4.7 and 23 ms for 1, 500 and 4,000 results, as the first three families have.
const MOST_MILLISECONDS: [f64; 3] = [0.14, 0.94, 4.6];
const MOST_BYTES_A_DEFINITION: f64 = 100.0;

#[derive(Serialize)]
pub struct Report {
    pub(super) plan: Plan,
    pub(super) names: u64,
    pub(super) cores: usize,
    pub(super) ingest: Ingest,
    /// labeldex's as ingested and once idle, then any peer's.
    pub(super) globs: Vec<Globs>,
    pub(super) targets: Vec<Target>,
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

/// A glob is judged by the slower of labeldex's two states.
pub(super) fn targets(names: u64, ingest: &Ingest, ours: &[Globs]) -> Vec<Target> {
    let bytes_each = ingest.anonymous_bytes as f64 / names as f64;
    let mut targets = vec![
        Target::judge(
            "New names a second",
            Bound::AtLeast(LEAST_NEW_PER_SECOND),
            Some(ingest.new_per_second),
        ),
        Target::judge(
            "Anonymous memory, B a name",
            Bound::AtMost(MOST_BYTES_A_DEFINITION),
            Some(bytes_each),
        ),
    ];
    for (at, most) in MOST_MILLISECONDS.into_iter().enumerate() {
        let times = ours
            .iter()
            .map(|globs| globs.families[at].median_milliseconds);
        let name = format!("Expanding {}, ms", ours[0].families[at].name);
        targets.push(Target::judge(
            name,
            Bound::AtMost(most),
            times.reduce(f64::max),
        ));
    }
    targets.into_iter().flatten().collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (names, seed, cores) = (grouped(self.names), self.plan.seed, self.cores);
        writeln!(
            f,
            "{names} names, seed {seed}. The server and its client share {cores} cores."
        )?;
        let (ingest, each) = (&self.ingest, |bytes: u64| bytes as f64 / self.names as f64);
        let mut figures = headed(&["Figure", "labeldex"]);
        for (name, value) in [
            ("New names over carbon, a second", ingest.new_per_second),
            ("Known names over carbon, a second", ingest.known_per_second),
            (
                "Anonymous memory once idle, B a name",
                each(ingest.anonymous_bytes),
            ),
            (
                "Peak anonymous memory, MB",
                megabytes(ingest.peak_anonymous_bytes),
            ),
            ("Disk, B a name", each(ingest.disk_bytes)),
        ] {
            figures.push(vec![name.into(), cell(value)]);
        }
        let mut header = vec!["Expand, median ms", "Results"];
        header.extend(self.globs.iter().map(|globs| globs.title));
        let mut globs = headed(&header);
        for (at, family) in self.globs[0].families.iter().enumerate() {
            let mut row = vec![family.name.into(), grouped(family.results as u64)];
            row.extend((self.globs.iter()).map(|own| cell(own.families[at].median_milliseconds)));
            globs.push(row);
        }
        write_tables(f, &[figures, globs, Target::table(&self.targets)])?;
        let note = "The targets are set for a million names. A glob is judged by the slower of labeldex's two states.";
        write_notes(f, &applicable([(true, note)]))
    }
}

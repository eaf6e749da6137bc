//! The report as Markdown tables that also line up in a terminal.

use std::fmt;

use super::{
    FamilyReport, Latency, Report, Table, Target, cell, grouped, headed, write_notes, write_tables,
};
use crate::plan::Phase;
use crate::system::Kind;
use crate::trial::Figure;

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(
            f,
            "{}, {}{}; cores: {}; rounds: {}; budget: {} s. A ratio above 1 favours labeldex.",
            plan.data,
            match (plan.runs(Phase::Compact), plan.is_over_http()) {
                (true, true) => "queried once idle",
                (true, false) => "compacted",
                (false, _) => "as ingested",
            },
            match plan.is_over_http() {
                true => format!(
                    "; clients: {} writing, {} querying",
                    plan.clients, plan.query_clients
                ),
                false => String::new(),
            },
            self.cores,
            plan.rounds,
            plan.budget,
        )?;
        let mut tables = vec![self.figure_table(), self.query_table()];
        tables.push(
            self.family_table("µs: p50 / p90 / p99 / max (queries)", |family, system| {
                let latency: &Latency = family.microseconds.get(system)?;
                Some(format!("{latency} ({})", grouped(latency.queries as u64)))
            }),
        );
        if plan.query_clients > 1 {
            tables.push(self.family_table("Queries a second", |family, system| {
                Some(cell(*family.queries_per_second.get(system)?))
            }));
        }
        tables.push(Target::table(&self.targets));
        write_tables(f, &tables)?;
        write_notes(f, &self.notes)
    }
}

impl Report {
    /// The peers that ran beside labeldex.
    fn rivals(&self) -> Vec<Kind> {
        let systems = &self.plan.systems;
        (systems.iter().copied())
            .filter(|system| system.is_peer() && self.ours().is_some())
            .collect()
    }

    fn figure_table(&self) -> Table {
        let (systems, rivals) = (&self.plan.systems, self.rivals());
        let mut header = vec!["Figure".to_owned()];
        header.extend(systems.iter().map(Kind::to_string));
        header.extend(rivals.iter().map(|peer| format!("× {peer}")));
        let mut table = vec![header];
        for (figure, comparison) in &self.figures {
            let mut row = vec![title(*figure).to_owned()];
            row.extend(
                systems
                    .iter()
                    .map(|system| cell(comparison.values.get(system).copied())),
            );
            row.extend(
                rivals
                    .iter()
                    .map(|peer| cell(comparison.ratios.get(peer).copied())),
            );
            table.push(row);
        }
        table
    }

    /// A row for each family, and a column for each system.
    fn family_table(
        &self,
        title: &str,
        of: impl Fn(&FamilyReport, &Kind) -> Option<String>,
    ) -> Table {
        let systems = &self.plan.systems;
        let mut table = headed(&[title]);
        table[0].extend(systems.iter().map(Kind::to_string));
        table.extend(self.families.iter().map(|family| {
            let cells = systems.iter().map(|system| of(family, system));
            let cells = cells.map(|text| text.unwrap_or_else(|| cell(None)));
            [family.name.clone()].into_iter().chain(cells).collect()
        }));
        table
    }

    fn query_table(&self) -> Table {
        let mut table = self.family_table("Query, median µs", |family, system| {
            Some(cell(family.microseconds.get(system)?.p50))
        });
        let mean = self.mean_ratio();
        table[0].insert(1, "Results".to_owned());
        table[0].extend(mean.map(|_| "× best peer".to_owned()));
        for (row, family) in table[1..].iter_mut().zip(&self.families) {
            row.insert(1, grouped(family.median_results as u64));
            row.extend(mean.map(|_| cell(family.ratio)));
        }
        if mean.is_some() {
            let mut row = vec!["geometric mean".to_owned()];
            row.resize(table[0].len() - 1, String::new());
            row.push(cell(mean));
            table.push(row);
        }
        table
    }
}

fn title(figure: Figure) -> &'static str {
    match figure {
        Figure::NewSeriesPerSecond => "New series a second",
        Figure::KnownSeriesPerSecond => "Known series a second",
        Figure::CompactSeconds => "Merging as far as it goes, s",
        Figure::DiskBytesPerSeries => "Disk, bytes a series",
        Figure::LoadedMegabytes => "Anonymous memory after loading, MB",
        Figure::PeakMegabytes => "Anonymous memory at its peak, MB",
        Figure::ReopenMilliseconds => "Reopen to first answer, ms",
    }
}

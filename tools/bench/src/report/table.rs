//! The report as Markdown tables that also line up in a terminal.

use std::fmt;

use super::{OURS, Report, Table, Target, cell, grouped, write_notes, write_tables};
use crate::plan::Phase;
use crate::system::Kind;
use crate::trial::Figure;

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(
            f,
            "{} {} series, seed {}, {}{}; cores: {}; rounds: {}. A ratio above 1 favours labeldex.",
            grouped(plan.data.series),
            plan.data.workload,
            plan.data.seed,
            match (plan.runs(Phase::Compact), plan.is_over_http()) {
                (true, true) => "queried once idle",
                (true, false) => "compacted",
                (false, _) => "as ingested",
            },
            match plan.is_over_http() {
                true => format!("; writing clients: {}", plan.clients),
                false => String::new(),
            },
            self.cores,
            plan.rounds,
        )?;
        let targets = Target::table(&self.targets);
        write_tables(f, &[self.figure_table(), self.query_table(), targets])?;
        write_notes(f, &self.notes)
    }
}

impl Report {
    /// The peers that ran beside labeldex.
    fn rivals(&self) -> Vec<Kind> {
        let systems = &self.plan.systems;
        let ours_ran = OURS.iter().any(|ours| systems.contains(ours));
        (systems.iter().copied())
            .filter(|system| system.is_peer() && ours_ran)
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

    fn query_table(&self) -> Table {
        let systems = &self.plan.systems;
        let compared = !self.rivals().is_empty();
        // A server may answer too few queries for a 99th percentile.
        let shows_counts = self.plan.is_over_http();
        let beside = if shows_counts { "n" } else { "p99" };
        let mut header = vec!["Query, median µs".to_owned(), "Results".to_owned()];
        header.extend(
            systems
                .iter()
                .flat_map(|system| [system.to_string(), beside.to_owned()]),
        );
        header.extend(compared.then(|| "× best peer".to_owned()));
        let mut table = vec![header];
        for family in &self.families {
            let mut row = vec![
                family.name.to_owned(),
                grouped(family.median_results as u64),
            ];
            for system in systems {
                row.push(cell(family.median_microseconds.values.get(system).copied()));
                row.push(match family.queries.get(system) {
                    None => "left out".to_owned(),
                    Some(count) if shows_counts => grouped(*count as u64),
                    Some(_) => cell(family.p99_microseconds.values.get(system).copied()),
                });
            }
            row.extend(compared.then(|| cell(family.ratio)));
            table.push(row);
        }
        table
    }
}

fn title(figure: Figure) -> &'static str {
    match figure {
        Figure::NewSeriesPerSecond => "new series a second",
        Figure::KnownSeriesPerSecond => "known series a second",
        Figure::CompactSeconds => "compaction, s",
        Figure::DiskBytesPerSeries => "disk, bytes a series",
        Figure::LoadedMegabytes => "anonymous memory after loading, MB",
        Figure::PeakMegabytes => "anonymous memory at its peak, MB",
        Figure::ReopenMilliseconds => "reopen to first answer, ms",
    }
}

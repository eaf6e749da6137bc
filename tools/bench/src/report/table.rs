//! The report as Markdown tables that also line up in a terminal.

use std::fmt;

use super::targets::Bound;
use super::{OURS, Report};
use crate::plan::Phase;
use crate::system::Kind;
use crate::trial::Figure;

type Table = Vec<Vec<String>>;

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
        for table in [self.figure_table(), self.query_table(), self.target_table()] {
            if table.len() > 1 {
                writeln!(f)?;
                write_table(f, &table)?;
            }
        }
        writeln!(f)?;
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "- {note}"))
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
                    .map(|system| cell(comparison.values.get(system))),
            );
            row.extend(rivals.iter().map(|peer| cell(comparison.ratios.get(peer))));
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
                row.push(cell(family.median_microseconds.values.get(system)));
                row.push(match family.queries.get(system) {
                    None => "left out".to_owned(),
                    Some(count) if shows_counts => grouped(*count as u64),
                    Some(_) => cell(family.p99_microseconds.values.get(system)),
                });
            }
            row.extend(compared.then(|| cell(family.ratio.as_ref())));
            table.push(row);
        }
        table
    }

    fn target_table(&self) -> Table {
        let mut table = vec![
            ["Target", "Bound", "Measured", "Result"]
                .map(String::from)
                .to_vec(),
        ];
        for target in &self.targets {
            table.push(vec![
                target.name.to_owned(),
                match target.bound {
                    Bound::AtLeast(least) => format!("≥ {least}"),
                    Bound::AtMost(most) => format!("≤ {most}"),
                },
                cell(Some(&target.measured)),
                if target.met { "met" } else { "MISSED" }.to_owned(),
            ]);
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

fn cell(value: Option<&f64>) -> String {
    match value {
        None => "-".to_owned(),
        Some(value) if *value < 10.0 => format!("{value:.2}"),
        Some(value) if *value < 100.0 => format!("{value:.1}"),
        Some(value) if value.is_finite() => grouped(value.round() as u64),
        Some(_) => "-".to_owned(),
    }
}

pub fn grouped(number: u64) -> String {
    match number {
        0..1_000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1_000), number % 1_000),
    }
}

pub fn write_table(f: &mut fmt::Formatter<'_>, table: &Table) -> fmt::Result {
    let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..table[0].len()).filter_map(width).collect();
    for (number, row) in table.iter().enumerate() {
        write!(f, "| {:<1$} |", row[0], widths[0])?;
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            write!(f, " {cell:>width$} |")?;
        }
        if number == 0 {
            write!(f, "\n|-{}-|", "-".repeat(widths[0]))?;
            for width in &widths[1..] {
                write!(f, "-{}:|", "-".repeat(*width))?;
            }
        }
        writeln!(f)?;
    }
    Ok(())
}

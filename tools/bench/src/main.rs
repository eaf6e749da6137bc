//! `labeldex-bench`: labeldex beside other label indexes, on the same seeded series and queries.

mod child;
mod cluster;
mod net;
mod plan;
mod report;
mod run;
mod solo;
mod system;
mod tree;
mod trial;
mod usage;
mod workload;
#[cfg(test)]
mod workload_tests;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use serde::Serialize;

use plan::{Data, Plan};
use report::Report;
use workload::{BATCH_SIZE, Rows, text};

/// Measures labeldex beside other label indexes, and checks that their answers agree
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Load and query each system, and report figures, ratios and targets
    Run {
        #[command(flatten)]
        plan: Plan,
        /// The form of the report
        #[arg(long, default_value = "text")]
        output: Output,
    },
    /// Measure a cluster on loopback: writes, reads, failover and a new node's catch-up
    Cluster {
        #[command(flatten)]
        plan: cluster::Plan,
        /// The form of the report
        #[arg(long, default_value = "text")]
        output: Output,
    },
    /// Measure labeldex alone at several sizes: ingest, disk, memory, opening and latency
    Scale(Reported<solo::scale::Plan>),
    /// Measure labeldex with very many small tenants
    Tenants(Reported<solo::tenants::Plan>),
    /// Measure labeldex over rounds of new series and expiry
    Churn(Reported<solo::churn::Plan>),
    /// Compare labeldex with merely hashing its input and copying its answers
    Floor(Reported<solo::floor::Plan>),
    /// Measure Graphite names: carbon ingest, memory and globs
    Tree(Reported<tree::Plan>),
    /// Write a workload's series to standard output
    Generate {
        #[command(flatten)]
        data: Data,
        /// The form of the series
        #[arg(long, default_value = "exposition")]
        format: Format,
    },
    /// What the other commands start in each child process
    #[command(hide = true)]
    Child,
}

/// A measurement's own flags, and the form of its report.
#[derive(clap::Args)]
struct Reported<P: clap::Args> {
    #[command(flatten)]
    plan: P,
    /// The form of the report
    #[arg(long, default_value = "text")]
    output: Output,
}

impl Output {
    fn show(self, report: &(impl Display + Serialize)) -> Result<String> {
        Ok(match self {
            Self::Text => report.to_string(),
            Self::Json => serde_json::to_string_pretty(report)? + "\n",
        })
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Output {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Exposition,
    LineProtocol,
}

fn main() -> ExitCode {
    match execute(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let written = match command {
        Command::Run { plan, output } => {
            let trials = run::run(&plan)?;
            let report = Report::new(plan, &trials);
            match output {
                Output::Text => write!(out, "{report}"),
                Output::Json => writeln!(out, "{}", serde_json::to_string_pretty(&report)?),
            }
        }
        Command::Cluster { plan, output } => {
            let report = cluster::run(plan)?;
            match output {
                Output::Text => write!(out, "{report}"),
                Output::Json => writeln!(out, "{}", serde_json::to_string_pretty(&report)?),
            }
        }
        Command::Tree(Reported { plan, output }) => {
            out.write_all(output.show(&tree::run(plan)?)?.as_bytes())
        }
        Command::Generate { data, format } => generate(&*data.workload()?, format, &mut out),
        Command::Scale(Reported { plan, output }) => {
            out.write_all(output.show(&solo::scale::run(plan)?)?.as_bytes())
        }
        Command::Tenants(Reported { plan, output }) => {
            out.write_all(output.show(&solo::tenants::run(plan)?)?.as_bytes())
        }
        Command::Churn(Reported { plan, output }) => {
            out.write_all(output.show(&solo::churn::run(plan)?)?.as_bytes())
        }
        Command::Floor(Reported { plan, output }) => {
            out.write_all(output.show(&solo::floor::run(plan)?)?.as_bytes())
        }
        Command::Child => out.write_all(child::serve()?.as_bytes()),
    };
    match written.and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => Ok(other?),
    }
}

fn generate(
    workload: &dyn workload::Workload,
    format: Format,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut rows = Rows::default();
    for part in workload::split(0..workload.size(), BATCH_SIZE) {
        rows.clear();
        workload.generate(part, &mut rows);
        rows.iter().try_for_each(|row| match format {
            Format::Exposition => text::write_exposition(row, out),
            Format::LineProtocol => text::write_line_protocol(row, out),
        })?;
    }
    Ok(())
}

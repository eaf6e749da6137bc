//! `labeldex-bench`: labeldex beside other label indexes, on the same seeded series and queries.

mod all;
mod blocks;
mod chart;
mod child;
mod clock;
mod cluster;
mod explorer;
mod failures;
mod folders;
mod net;
mod own;
mod plan;
mod report;
mod run;
mod saved;
mod scenarios;
mod script;
mod site;
mod solo;
mod system;
mod threads;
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
use clap::{Arg, Parser, ValueEnum};
use serde::Serialize;

use failures::Failures;
use plan::{Data, Plan, QUERIER_SERIES};
use site::Site;
use workload::{BATCH_SIZE, Rows, text};

/// Measures labeldex beside other label indexes, and checks that their answers agree
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Run every published measurement, and write their JSON, tables and chart to a folder
    All(all::Plan),
    /// Compare systems on Kubernetes-like series
    #[command(mut_arg("workload", only("fleet")))]
    Fleet(Reported<Plan>),
    /// Compare systems on series that each have a value of their own
    #[command(mut_arg("workload", only("unique")))]
    Unique(Reported<Plan>),
    /// Compare systems on the series and cases of Prometheus's BenchmarkQuerier
    #[command(mut_arg("workload", only("querier")))]
    #[command(mut_arg("series", |series| series.default_value(QUERIER_SERIES)))]
    Querier(Reported<Plan>),
    /// Compare systems on series of your own, or on the --workload given
    Run(Reported<Plan>),
    /// Measure a cluster on loopback: writes, reads, failover and a new node's catch-up
    Cluster(Reported<cluster::Plan>),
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
    /// Measure the block catalog beside a scan of the same entries
    Blocks(Reported<blocks::Plan>),
    /// Measure labeldex in the cases where series indexes are known to stall or swell
    Scenarios(Reported<scenarios::Plan>),
    /// Measure the explorer's clicks in Chromium
    Explorer(Reported<explorer::Plan>),
    /// Print the tables of saved JSON, and draw its chart
    Render(saved::Render),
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
    /// The form of the report
    #[arg(long, default_value = "text")]
    output: Output,
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    plan: P,
}

impl<P: clap::Args> Reported<P> {
    fn run<R: Display + Serialize>(
        self,
        kind: &str,
        measure: fn(P, &Site, &mut Failures) -> Result<R>,
        failures: &mut Failures,
    ) -> Result<String> {
        let report = measure(self.plan, &self.site, failures)?;
        match self.output {
            Output::Text => Ok(report.to_string()),
            Output::Json => saved::to_json(kind, &report, failures),
        }
    }
}

/// Fixes `--workload` in the command that is named after one.
fn only(workload: &'static str) -> impl Fn(Arg) -> Arg {
    move |flag| (flag.default_value(workload).value_parser([workload])).hide(true)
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
    let failures = &mut Failures::default();
    let text = match command {
        Command::All(plan) => all::run(&plan, failures),
        Command::Fleet(it) | Command::Unique(it) | Command::Querier(it) | Command::Run(it) => {
            it.run("run", run::run, failures)
        }
        Command::Tree(it) => it.run("tree", tree::run, failures),
        Command::Blocks(it) => it.run("blocks", blocks::run, failures),
        Command::Cluster(it) => it.run("cluster", cluster::run, failures),
        Command::Scale(it) => it.run("scale", solo::scale::run, failures),
        Command::Tenants(it) => it.run("tenants", solo::tenants::run, failures),
        Command::Churn(it) => it.run("churn", solo::churn::run, failures),
        Command::Floor(it) => it.run("floor", solo::floor::run, failures),
        Command::Scenarios(it) => it.run("scenarios", scenarios::run, failures),
        Command::Explorer(it) => it.run("explorer", explorer::run, failures),
        Command::Render(render) => render.run(),
        Command::Child => child::serve(),
        Command::Generate { data, format } => {
            let workload = data.workload()?;
            return print(|out| generate(&*workload, format, out));
        }
    }?;
    print(|out| out.write_all(text.as_bytes()))?;
    failures.check()
}

fn print(write: impl FnOnce(&mut BufWriter<io::Stdout>) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout());
    match write(&mut out).and_then(|()| out.flush()) {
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

//! A cluster on loopback: its writes against one node's, its reads, a failover and a new node.

mod catch_up;
mod failover;
mod nodes;
mod report;
mod series;
mod speed;

use anyhow::Result;
use clap::value_parser;
use serde::Serialize;

use crate::failures::Failures;
use crate::plan::{Data, parse_count};
use crate::site::Site;
use crate::usage::cores;
pub use report::Report;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Part {
    /// Write the series to one node and to three, and read from each
    Speed,
    /// Kill the leader under load
    Failover,
    /// Add a fourth node
    CatchUp,
}

#[derive(clap::Args, Serialize)]
pub struct Plan {
    #[command(flatten)]
    #[serde(flatten)]
    data: Data,
    /// What to measure
    #[arg(long, value_delimiter = ',', default_value = "speed,failover,catch-up")]
    parts: Vec<Part>,
    /// How often to measure speed from empty folders; figures are medians of the rounds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// The series in one write
    #[arg(long, default_value = "10k", value_parser = parse_count)]
    batch: u64,
    /// How many connections write at once
    #[arg(long, default_value_t = 6, value_parser = value_parser!(u32).range(1..))]
    clients: u32,
    /// Timed reads of each kind, in the last round
    #[arg(long, default_value_t = 5000, value_parser = value_parser!(u32).range(1..))]
    reads: u32,
    /// How many leaders to kill
    #[arg(long, default_value_t = 15, value_parser = value_parser!(u32).range(1..))]
    kills: u32,
    /// How many series the cluster has when a node is added
    #[arg(long, default_value = "10m", value_parser = parse_count)]
    catch_up_series: u64,
}

pub fn run(plan: Plan, site: &Site, failures: &mut Failures) -> Result<Report> {
    let runs = |part| plan.parts.contains(&part).then_some(&plan);
    let speed =
        runs(Part::Speed).and_then(|plan| failures.pass("speed", speed::measure(plan, site)));
    let failover = runs(Part::Failover)
        .and_then(|plan| failures.pass("failover", failover::measure(plan, site)));
    let catch_up = runs(Part::CatchUp)
        .and_then(|plan| failures.pass("catch-up", catch_up::measure(plan, site)));
    Ok(Report {
        plan,
        cores: cores(),
        speed,
        failover,
        catch_up,
    })
}

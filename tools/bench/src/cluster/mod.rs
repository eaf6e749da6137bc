//! A cluster on loopback: its writes against one node's, its reads, a failover and a new node.

mod catch_up;
mod failover;
mod nodes;
mod report;
mod series;
mod speed;

use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;
use serde::Serialize;

use crate::plan::{Data, parse_count};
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
    /// Timed reads of each kind in a round
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u32).range(1..))]
    reads: u32,
    /// How many leaders to kill
    #[arg(long, default_value_t = 7, value_parser = value_parser!(u32).range(1..))]
    kills: u32,
    /// How many series the cluster has when a node is added
    #[arg(long, default_value = "10m", value_parser = parse_count)]
    catch_up_series: u64,
    /// The labeldex binary that serves [default: the one beside this program]
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    labeldex: Option<PathBuf>,
    /// Where the nodes' folders go while they exist [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    scratch: Option<PathBuf>,
}

pub fn run(plan: Plan) -> Result<Report> {
    let runs = |part| plan.parts.contains(&part).then_some(&plan);
    Ok(Report {
        cores: std::thread::available_parallelism()?.get(),
        speed: runs(Part::Speed).map(speed::measure).transpose()?,
        failover: runs(Part::Failover).map(failover::measure).transpose()?,
        catch_up: runs(Part::CatchUp).map(catch_up::measure).transpose()?,
        plan,
    })
}

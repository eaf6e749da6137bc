//! What a run is asked to do. The parent passes it to each trial as JSON.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::value_parser;
use serde::{Deserialize, Serialize};

use crate::report::grouped;
use crate::system::Kind;
use crate::workload::families::{FAMILIES, Family};
use crate::workload::query::Query;
use crate::workload::{self, Workload};

const SERVERS: &str = "labeldex-prom,labeldex-influx,prometheus,victoria-metrics,influxdb";

/// Which series.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Data {
    /// The shape of the series
    #[arg(long, default_value = "fleet", value_parser = workload::NAMES)]
    pub workload: String,
    /// How many series; `k` and `m` mean thousands and millions
    #[arg(long, default_value = "1m", value_parser = parse_count)]
    pub series: u64,
    /// Decides the series and the queries
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

impl Data {
    pub fn workload(&self) -> Result<Box<dyn Workload>> {
        workload::named(&self.workload, self.series, self.seed)
            .with_context(|| format!("there is no workload called {}", self.workload))
    }
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (series, seed) = (grouped(self.series), self.seed);
        write!(f, "{series} {} series, seed {seed}", self.workload)
    }
}

/// A step of a trial.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Write new series and flush; every run starts with this
    New,
    /// Write the same series again
    Known,
    /// Merge the index, or wait for a server to finish merging
    Compact,
    /// Ask each family's queries
    Queries,
    /// Close, open and answer one query
    Reopen,
}

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Plan {
    #[command(flatten)]
    #[serde(flatten)]
    pub data: Data,
    /// Run the servers, over HTTP: a short form of --systems and --phases
    #[arg(long)]
    #[serde(skip)]
    http: bool,
    /// The systems to run
    #[arg(long, value_delimiter = ',', default_value = "labeldex,tsi1,tantivy")]
    #[arg(default_value_if("http", "true", SERVERS))]
    pub systems: Vec<Kind>,
    /// The phases to run
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "new,known,compact,queries,reopen"
    )]
    #[arg(default_value_if("http", "true", "new,compact,queries,reopen"))]
    phases: Vec<Phase>,
    /// Query the index as it was ingested
    #[arg(long)]
    no_compact: bool,
    /// The query families to run [default: all]
    #[arg(long, value_delimiter = ',', value_parser = family_names())]
    families: Vec<String>,
    /// Timed queries in each family [default: 20 to 1,000, by the family's cost]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    queries: Option<u32>,
    /// How often to run each system from an empty folder; figures are medians of the rounds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub rounds: u32,
    /// For a profiler: after timing a family, repeat its queries for this many seconds
    #[arg(long = "loop", value_name = "SECONDS", default_value_t = 0)]
    pub loop_seconds: u64,
    /// The most series to generate ahead of the timed writes, at about 300 bytes each
    #[arg(long, default_value = "5m", value_parser = parse_count)]
    pub pregenerate: u64,
    /// The labeldex binary that serves [default: the one beside this program]
    #[arg(long, value_name = "FILE")]
    pub labeldex: Option<PathBuf>,
    /// How many connections write to a server at once
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..))]
    pub clients: u32,
    /// Stop asking a server a family's queries once they have taken this many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 2)]
    pub budget: u64,
    /// Where the indexes go while they exist [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    pub scratch: Option<PathBuf>,
}

impl Plan {
    pub fn is_over_http(&self) -> bool {
        self.systems.iter().any(|system| system.is_server())
    }

    pub fn runs(&self, phase: Phase) -> bool {
        self.phases.contains(&phase) && !(phase == Phase::Compact && self.no_compact)
    }

    /// The families to run, in their usual order.
    pub fn families(&self) -> impl Iterator<Item = &'static Family> {
        FAMILIES.iter().filter(move |family| {
            self.runs(Phase::Queries) && is_chosen(&self.families, family.name)
        })
    }

    /// A family's queries, and how many of the first only warm the system up.
    pub fn queries(&self, family: &Family, workload: &dyn Workload) -> (Vec<Query>, usize) {
        let timed = self
            .queries
            .map_or(family.usual_count, |count| count as usize);
        let warm_up = timed / 5;
        let queries = family
            .queries(workload, self.data.seed)
            .take(warm_up + timed);
        (queries.collect(), warm_up)
    }
}

/// Whether a list of names, which is empty for all, has this one.
pub fn is_chosen(chosen: &[String], name: &str) -> bool {
    chosen.is_empty() || chosen.iter().any(|one| one == name)
}

pub fn family_names() -> PossibleValuesParser {
    PossibleValuesParser::new(FAMILIES.iter().map(|family| family.name))
}

pub fn parse_count(text: &str) -> Result<u64, &'static str> {
    let (digits, scale) = match text.char_indices().last() {
        Some((at, 'k' | 'K')) => (&text[..at], 1_000),
        Some((at, 'm' | 'M')) => (&text[..at], 1_000_000),
        _ => (text, 1),
    };
    let count = digits
        .parse()
        .ok()
        .and_then(|count: u64| count.checked_mul(scale));
    count
        .filter(|count| *count > 0)
        .ok_or("expected a count above zero, such as 5000, 20k or 1m")
}

pub fn parse_seconds(text: &str) -> Result<f64, &'static str> {
    (text.parse().ok())
        .filter(|seconds| (0.0..=86_400.0).contains(seconds))
        .ok_or("expected seconds up to a day, such as 0.5 or 10")
}

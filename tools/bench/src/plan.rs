//! What a run is asked to do. The parent passes it to each trial as JSON.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::{ArgPredicate, PossibleValuesParser};
use clap::value_parser;
use serde::{Deserialize, Serialize};

use crate::own::series::OwnSeries;
use crate::report::grouped;
use crate::system::{Address, Kind};
use crate::workload::families::FAMILIES;
use crate::workload::{self, Workload};

const SERVERS: &str = "labeldex-prom,labeldex-influx,prometheus,victoria-metrics,influxdb";

/// The querier's full size, as a flag gives it.
pub const QUERIER_SERIES: &str = "5000010";

/// Which series.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct Data {
    /// The shape of the series
    #[arg(long, default_value = "fleet", value_parser = workload::NAMES)]
    pub workload: String,
    /// How many series; `k` and `m` mean thousands and millions. The querier has 5,000,010 by default
    #[arg(long, default_value = "1m", value_parser = parse_count)]
    #[arg(default_value_if("workload", "querier", QUERIER_SERIES))]
    pub series: u64,
    /// Decides the series and the queries
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

impl Data {
    pub fn fleet(series: u64, seed: u64) -> Self {
        Self {
            workload: "fleet".to_owned(),
            series,
            seed,
        }
    }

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
    /// Series of your own, in any format that `labeldex load` reads; may be repeated
    #[arg(long, value_name = "FILE", conflicts_with_all = ["workload", "series"])]
    pub input: Vec<PathBuf>,
    /// Queries of your own, one a line: SELECTOR, count(SELECTOR), first(SELECTOR, N),
    /// label_names(SELECTOR) or label_values(SELECTOR, LABEL)
    #[arg(long, value_name = "FILE", conflicts_with = "families")]
    #[serde(skip)]
    pub selectors: Option<PathBuf>,
    /// The lines of that file.
    #[arg(skip)]
    pub own_queries: Vec<String>,
    /// Run the servers, over HTTP: a short form of --systems and --phases
    #[arg(long)]
    #[serde(skip)]
    http: bool,
    /// The systems to run
    #[arg(long, value_delimiter = ',', default_value = "labeldex,tsi1,tantivy")]
    #[arg(default_value_if("http", "true", SERVERS))]
    #[arg(default_value_if("url", ArgPredicate::IsPresent, "labeldex-prom"))]
    pub systems: Vec<Kind>,
    /// The phases to run
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "new,known,compact,queries,reopen"
    )]
    #[arg(default_value_if("http", "true", "new,compact,queries,reopen"))]
    #[arg(default_value_if("url", ArgPredicate::IsPresent, "new,compact,queries"))]
    phases: Vec<Phase>,
    /// Query the index as it was ingested
    #[arg(long)]
    no_compact: bool,
    /// The query families to run [default: all]
    #[arg(long, value_delimiter = ',', value_parser = family_names())]
    pub families: Vec<String>,
    /// Timed queries in each family [default: 20 to 1,000, by the family's cost, or 10 of a fixed query]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    pub queries: Option<u32>,
    /// How often to run each system from an empty folder; figures are medians of the rounds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub rounds: u32,
    /// For a profiler: after timing a family, repeat its queries for this many seconds
    #[arg(long = "loop", value_name = "SECONDS", default_value_t = 0)]
    pub loop_seconds: u64,
    /// The most series to generate ahead of the timed writes, at about 300 bytes each
    #[arg(long, default_value = "6m", value_parser = parse_count)]
    pub pregenerate: u64,
    /// How many connections write to a server at once
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..))]
    pub clients: u32,
    /// How many connections query a server at once
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..=4096))]
    pub query_clients: u32,
    /// About how long to ask one system a family's queries, or a fixed query, at most
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse_seconds)]
    pub budget: f64,
    #[command(flatten)]
    #[serde(skip)]
    pub address: Address,
}

impl Plan {
    pub fn is_over_http(&self) -> bool {
        self.systems.iter().any(|system| system.is_server())
    }

    pub fn runs(&self, phase: Phase) -> bool {
        self.phases.contains(&phase) && !(phase == Phase::Compact && self.no_compact)
    }

    /// Whether this is the setting that the targets are for.
    pub fn has_targets(&self) -> bool {
        (self.data.workload == "fleet" && self.data.series == 1_000_000)
            && (self.own_queries.is_empty() && self.query_clients == 1)
            && !self.systems.contains(&Kind::Url)
    }

    /// The series. A user's own have been staged in `tools`.
    pub fn workload(&self, tools: &Path) -> Result<Box<dyn Workload>> {
        match self.input.is_empty() {
            true => self.data.workload(),
            false => Ok(Box::new(OwnSeries::read(tools)?)),
        }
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

//! The indexes under test, behind one trait.

mod answer;
mod budget;
mod labeldex;
mod naive;
mod server;
#[cfg(feature = "tantivy")]
mod tantivy;
mod tsi1;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::plan::Plan;
use crate::script::QuerySet;
use crate::site::Site;
use crate::usage::disk_bytes;
use crate::workload::Rows;
use crate::workload::query::{Query, Want};
pub use answer::{Answer, hash_series};
pub use naive::Filter;
pub use server::{Address, Api, Product};
use server::{Remote, Server};

/// A family's timed queries, or as many of the first as there was time for.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Asked {
    pub timed: Vec<(Duration, Answer)>,
    /// What a server answered to all its clients together.
    pub per_second: Option<f64>,
}

impl From<Vec<(Duration, Answer)>> for Asked {
    fn from(timed: Vec<(Duration, Answer)>) -> Self {
        let per_second = None;
        Self { timed, per_second }
    }
}

/// An index in a folder. Each step times itself, since only the system knows where the harness's
/// own work ends.
pub trait System {
    /// The process whose memory is the index's.
    fn process_id(&self) -> Result<u32> {
        Ok(std::process::id())
    }

    /// Opens the index, creating it if need be.
    fn open(&mut self) -> Result<Duration>;

    /// Writes each batch in turn.
    fn write(&mut self, batches: &[Rows]) -> Result<Duration>;

    /// Ends a run of writes, leaving them durable and searchable.
    fn flush(&mut self) -> Result<Duration>;

    /// Merges the index as far as the system can.
    fn compact(&mut self) -> Result<Duration>;

    /// Times each query from strings to a collected result, and only then digests the results.
    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>>;

    /// Warms the system up, then asks as many of the set's queries as fit in about `seconds`.
    fn ask_warm(&mut self, set: &QuerySet, seconds: f64) -> Result<Asked> {
        budget::ask_within(set, seconds, |queries| self.ask(queries)).map(Asked::from)
    }

    /// Runs queries for a profiler to watch, with as little else as the system can manage.
    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        self.ask(queries).map(drop)
    }

    /// Closes the index cleanly.
    fn close(&mut self) -> Result<()>;

    /// Closes the index, and gives the bytes that it takes in `folder`.
    fn close_and_weigh(&mut self, folder: &Path) -> Result<u64> {
        self.close()?;
        disk_bytes(folder)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// The labeldex library
    Labeldex,
    /// InfluxDB's index, through a Go driver that is built on demand
    Tsi1,
    /// tantivy, if the `tantivy` feature is on
    Tantivy,
    /// A scan of every series: a reference for answers in small runs
    Naive,
    /// `labeldex serve`, by remote write and Prometheus's routes
    LabeldexProm,
    /// `labeldex serve`, by line protocol and InfluxQL
    LabeldexInflux,
    /// The Prometheus server in $PEER_PROGRAMS
    Prometheus,
    /// The VictoriaMetrics server in $PEER_PROGRAMS
    VictoriaMetrics,
    /// The InfluxDB server in $PEER_PROGRAMS
    Influxdb,
    /// The server at --url
    Url,
}

impl Kind {
    /// Whether writing a known series again leaves one copy of it.
    pub fn deduplicates(self) -> bool {
        !matches!(self, Self::Tantivy | Self::Naive)
    }

    pub fn is_server(self) -> bool {
        self.product().is_some() || self == Self::Url
    }

    pub fn is_peer(self) -> bool {
        !matches!(
            self,
            Self::Labeldex | Self::LabeldexProm | Self::LabeldexInflux | Self::Naive
        )
    }

    /// Whether the system's API can ask for this. Prometheus 2.42 ignores `limit`.
    pub fn can_answer(self, want: &Want) -> bool {
        !(self == Self::Prometheus && matches!(want, Want::First(_)))
    }

    /// Whether a limit keeps the first series in key order, and not just any.
    pub fn limits_in_order(self) -> bool {
        !matches!(self, Self::VictoriaMetrics | Self::Url)
    }

    fn product(self) -> Option<Product> {
        match self {
            Self::Labeldex | Self::Tsi1 | Self::Tantivy | Self::Naive | Self::Url => None,
            Self::LabeldexProm => Some(Product::LabeldexAsPrometheus),
            Self::LabeldexInflux => Some(Product::LabeldexAsInflux),
            Self::Prometheus => Some(Product::Prometheus),
            Self::VictoriaMetrics => Some(Product::VictoriaMetrics),
            Self::Influxdb => Some(Product::InfluxDb),
        }
    }

    /// Builds what the system needs into `tools`, or says why it cannot run.
    pub fn prepare(self, plan: &Plan, site: &Site, tools: &Path) -> Result<()> {
        match self {
            Self::Url => plan.address.probe(),
            Self::Tsi1 => tsi1::build_driver(tools),
            Self::Tantivy if !cfg!(feature = "tantivy") => Err(tantivy_is_missing()),
            _ => self
                .product()
                .map_or(Ok(()), |server| server.program(site).map(drop)),
        }
    }

    /// The system, not yet open, with its index in `data`. It will meet only these `labels`.
    pub fn start(
        self,
        plan: &Plan,
        site: &Site,
        tools: &Path,
        data: &Path,
        labels: &[&str],
    ) -> Result<Box<dyn System>> {
        Ok(match self {
            Self::Labeldex => Box::new(labeldex::Labeldex::new(data)),
            Self::Tsi1 => Box::new(tsi1::Tsi1::start(tools, data)?),
            #[cfg(feature = "tantivy")]
            Self::Tantivy => Box::new(tantivy::Tantivy::new(data, labels)),
            #[cfg(not(feature = "tantivy"))]
            Self::Tantivy => return Err(tantivy_is_missing()),
            Self::Naive => Box::new(naive::Naive::new(labels)),
            Self::Url => Box::new(Remote::new(plan)?),
            _ => Box::new(Server::new(
                self.product().context("this is no server")?,
                plan,
                site,
                data,
            )?),
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

fn tantivy_is_missing() -> anyhow::Error {
    anyhow::anyhow!(
        "this build has no tantivy: add `--features tantivy`, or leave it out of --systems"
    )
}

//! The indexes under test, behind one trait.

mod answer;
mod labeldex;
mod naive;
#[cfg(feature = "tantivy")]
mod tantivy;
mod tsi1;

use std::fmt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::workload::query::Query;
use crate::workload::{Rows, Workload};
pub use answer::Answer;

/// An index in a folder. Each step times itself, since only the system knows where the harness's
/// own work ends.
pub trait System {
    /// The process whose memory is the index's.
    fn process_id(&self) -> u32 {
        std::process::id()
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

    /// Runs queries for a profiler to watch, with as little else as the system can manage.
    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        self.ask(queries).map(drop)
    }

    /// Closes the index cleanly.
    fn close(&mut self) -> Result<()>;
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// The labeldex library
    Labeldex,
    /// InfluxDB's index, through a Go driver that is built on demand
    Tsi1,
    /// tantivy, if the `tantivy` feature is on
    Tantivy,
    /// A scan of every series: a reference for answers in small runs
    Naive,
}

impl Kind {
    /// Whether writing a known series again leaves one copy of it.
    pub fn deduplicates(self) -> bool {
        matches!(self, Self::Labeldex | Self::Tsi1)
    }

    /// Builds what the system needs into `tools`, or says why it cannot run.
    pub fn prepare(self, tools: &Path) -> Result<()> {
        match self {
            Self::Tsi1 => tsi1::build_driver(tools),
            Self::Tantivy if !cfg!(feature = "tantivy") => Err(tantivy_is_missing()),
            _ => Ok(()),
        }
    }

    /// The system, not yet open, with its index in `data`.
    pub fn start(
        self,
        tools: &Path,
        data: &Path,
        workload: &dyn Workload,
    ) -> Result<Box<dyn System>> {
        Ok(match self {
            Self::Labeldex => Box::new(labeldex::Labeldex::new(data)),
            Self::Tsi1 => Box::new(tsi1::Tsi1::start(tools, data)?),
            #[cfg(feature = "tantivy")]
            Self::Tantivy => Box::new(tantivy::Tantivy::new(data, &workload.label_names())),
            #[cfg(not(feature = "tantivy"))]
            Self::Tantivy => return Err(tantivy_is_missing()),
            Self::Naive => Box::new(naive::Naive::new(workload.label_names())),
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

fn tantivy_is_missing() -> anyhow::Error {
    anyhow::anyhow!(
        "this build has no tantivy: add `--features tantivy`, or leave it out of --systems"
    )
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed())
}

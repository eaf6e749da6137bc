//! `labeldex import`: one module for each kind of source, and what they share.

mod progress;
mod series;

use clap::Subcommand;

use super::failure::Outcome;

#[derive(Subcommand)]
pub(super) enum Import {
    /// The series in the data folder of InfluxDB 1.x or 2.x, with a tenant for each database
    Influxdb(series::InfluxDb),
    /// The series in the blocks of Prometheus, Thanos or Mimir
    Prometheus(series::Prometheus),
}

impl Import {
    pub(super) fn run(self) -> Outcome {
        match self {
            Self::Influxdb(source) => source.run(),
            Self::Prometheus(source) => source.run(),
        }
    }
}

//! `labeldex import`: one module for each kind of source, and what they share.

mod definitions;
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
    /// Metrictank's definitions and meta records in Cassandra or ScyllaDB
    Cassandra(Box<definitions::Cassandra>),
    /// Metrictank's definitions and meta records in Bigtable
    Bigtable(Box<definitions::Bigtable>),
    /// Metrictank's definitions in a CSV file that cqlsh exported
    #[command(visible_alias = "csv")]
    Cqlsh(definitions::Cqlsh),
}

impl Import {
    pub(super) fn run(self) -> Outcome {
        match self {
            Self::Influxdb(source) => source.run(),
            Self::Prometheus(source) => source.run(),
            Self::Cassandra(source) => source.run(),
            Self::Bigtable(source) => source.run(),
            Self::Cqlsh(source) => source.run(),
        }
    }
}

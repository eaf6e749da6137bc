//! Metric definitions in Metrictank's own tables: in Cassandra, in Bigtable, or in a CSV export.
//!
//! Both drivers are a [`Store`]. An import reads one through an [`Intake`], and a server keeps one
//! in step with a mirror.

#[cfg(feature = "bigtable")]
mod bigtable;
#[cfg(feature = "cassandra")]
mod cassandra;
mod config;
pub(crate) mod cqlsh;
#[cfg(any(feature = "cassandra", feature = "bigtable"))]
mod driver;
#[cfg(all(feature = "server", any(fuzzing, test)))]
pub(crate) mod fuzz;
mod intake;
#[cfg(feature = "server")]
pub(crate) mod mirror;
mod records;
mod row;
mod settings;
mod store;

pub(crate) use self::config::{Config, Place};
pub(crate) use self::intake::Intake;
pub(crate) use self::records::{batches_in_force, read_batches, read_records};
pub(crate) use self::row::Row;
pub(crate) use self::settings::{BigtableSettings, CassandraSettings, StoreSettings};
pub(crate) use self::store::{Part, Store};

/// The wall clock, in the seconds of the tables.
fn now() -> i64 {
    crate::metrics::UnixSeconds::now().0
}

//! `labeldex import cassandra`, `bigtable` and `cqlsh`: Metrictank's definitions.

mod csv;
mod sink;
mod tables;

pub(super) use self::csv::Cqlsh;
pub(super) use self::tables::{Bigtable, Cassandra};

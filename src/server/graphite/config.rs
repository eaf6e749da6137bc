//! The settings of the Graphite side, once they are checked and their files are read.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::metrics;

pub(in crate::server) struct Config {
    pub options: metrics::Options,
    pub carbon_listen: Option<SocketAddr>,
    pub carbon_org: u32,
    pub carbon_partition: i32,
    pub requires_org: bool,
    /// Empty, and set to treat tags and partitions as every write does.
    pub blank_batch: metrics::Batch,
    pub allows_any_origin: bool,
    /// The most leaves or series in one answer.
    pub most_series: usize,
    pub prune_interval: Duration,
    /// The file of index rules, if it was named and is not there.
    pub missing_rules: Option<PathBuf>,
}

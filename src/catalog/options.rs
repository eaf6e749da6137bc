//! What can be set about compaction and retention.

use std::collections::BTreeMap;
use std::time::Duration;

/// Settings for the catalog, given to [`Options::catalog`](crate::Options::catalog). None is stored.
/// The defaults are Pyroscope's, where it has the setting.
///
/// ```
/// use std::time::Duration;
///
/// let catalog = labeldex::catalog::Options::new()
///     .retention(Some(Duration::from_secs(7 * 86_400)))
///     .tenant_retention("archive", None);
/// let index = labeldex::Options::new().catalog(catalog).in_memory()?;
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    // Lengths of time are in milliseconds.
    pub(super) lease: i64,
    pub(super) max_failures: u32,
    pub(super) max_jobs: u64,
    pub(super) deletion_delay: i64,
    pub(super) retired_id_memory: i64,
    pub(super) retention: Option<i64>,
    pub(super) tenant_retention: BTreeMap<String, Option<i64>>,
    pub(super) grace: i64,
    pub(super) cells_per_pass: usize,
}

pub(super) const HOUR: i64 = 3_600_000;

fn millis(length: Duration) -> i64 {
    length.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Default for Options {
    fn default() -> Self {
        Self {
            lease: 15_000,
            max_failures: 3,
            max_jobs: 10_000,
            deletion_delay: HOUR / 4,
            retired_id_memory: 7 * 24 * HOUR,
            retention: Some(31 * 24 * HOUR),
            tenant_retention: BTreeMap::new(),
            grace: 6 * HOUR,
            cells_per_pass: 32,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long a job stays a worker's without a report: 15 seconds by default.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.lease = millis(lease);
        self
    }

    /// How often a job is taken over from a silent worker: 3 times by default. `None` is no limit.
    pub fn max_failures(mut self, count: Option<u32>) -> Self {
        self.max_failures = count.unwrap_or(u32::MAX);
        self
    }

    /// How many jobs may exist: 10,000 by default. `None` is no limit.
    pub fn max_jobs(mut self, count: Option<u64>) -> Self {
        self.max_jobs = count.unwrap_or(u64::MAX);
        self
    }

    /// How long a removed block's object is left to running queries: 15 minutes by default.
    pub fn deletion_delay(mut self, delay: Duration) -> Self {
        self.deletion_delay = millis(delay);
        self
    }

    /// How long after its object's deletion a block's id is still [refused](super::Added::retired):
    /// 7 days by default. A writer that repeats a call later than this brings the block back.
    pub fn retired_id_memory(mut self, period: Duration) -> Self {
        self.retired_id_memory = millis(period);
        self
    }

    /// How long [`expire`](super::Catalog::expire) keeps blocks: 31 days by default. `None` is for
    /// ever.
    pub fn retention(mut self, period: Option<Duration>) -> Self {
        self.retention = period.map(millis);
        self
    }

    /// The same for one tenant.
    pub fn tenant_retention(mut self, tenant: &str, period: Option<Duration>) -> Self {
        (self.tenant_retention).insert(tenant.into(), period.map(millis));
        self
    }

    /// What is added to a partition's end before it is judged: 6 hours by default.
    pub fn retention_grace(mut self, grace: Duration) -> Self {
        self.grace = millis(grace);
        self
    }

    /// How many cells one call of [`expire`](super::Catalog::expire) removes: 32 by default, and
    /// at least 1.
    pub fn cells_per_pass(mut self, count: usize) -> Self {
        self.cells_per_pass = count.max(1);
        self
    }
}

//! The settings of the model.

use std::time::Duration;

use super::{Aggregations, IndexRules, Schemas, UnixSeconds};

const DEFAULT_UPDATE_INTERVAL: i64 = 3 * 60 * 60;

/// Settings for metric definitions, given to [`Options::metrics`](crate::Options::metrics). None
/// is stored.
///
/// ```
/// use labeldex::metrics;
///
/// let rules = "[temporary]\npattern = ^tmp\nmax-stale = 7d".parse()?;
/// let options = metrics::Options::new().index_rules(rules).public_org(Some(99));
/// let index = labeldex::Options::new().metrics(options).in_memory()?;
/// let pruned = index.metrics().prune(metrics::UnixSeconds::now())?;
/// assert!(pruned.is_empty());
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    update_interval: Option<i64>,
    pub(crate) public_org: Option<u32>,
    pub(crate) tag_support: bool,
    pub(crate) meta_tag_support: bool,
    pub(crate) index_rules: IndexRules,
    pub(crate) schemas: Schemas,
    pub(crate) aggregations: Aggregations,
    pub(crate) clock: fn() -> UnixSeconds,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            update_interval: None,
            public_org: None,
            tag_support: true,
            meta_tag_support: false,
            index_rules: IndexRules::default(),
            schemas: Schemas::default(),
            aggregations: Aggregations::default(),
            clock: UnixSeconds::now,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How often a live metric is saved: three hours by default, and at least a second. What is
    /// saved is a time up to this far ahead of its last point, so the points between cost no write.
    /// Unless it is set, that time is also at most a tenth of the shortest `max-stale` ahead.
    pub fn update_interval(mut self, interval: Duration) -> Self {
        self.update_interval = Some(interval.as_secs().clamp(1, u32::MAX.into()) as i64);
        self
    }

    /// An org whose tree and list every org sees beneath its own. There is none by default.
    pub fn public_org(mut self, org: Option<u32>) -> Self {
        self.public_org = org.filter(|&org| org != 0);
        self
    }

    /// On by default. When off, tag operations find nothing, and a tagged series is a leaf of the
    /// tree under its series name.
    pub fn tag_support(mut self, tag_support: bool) -> Self {
        self.tag_support = tag_support;
        self
    }

    /// Whether queries see [meta tags](super::MetaRecord). Off by default.
    pub fn meta_tag_support(mut self, meta_tag_support: bool) -> Self {
        self.meta_tag_support = meta_tag_support;
        self
    }

    /// When to [prune](super::Metrics::prune). By default, never.
    pub fn index_rules(mut self, rules: IndexRules) -> Self {
        self.index_rules = rules;
        self
    }

    /// The source of schema ids, and of the interval of a metric that comes without one.
    pub fn schemas(mut self, schemas: Schemas) -> Self {
        self.schemas = schemas;
        self
    }

    /// The source of aggregation ids.
    pub fn aggregations(mut self, aggregations: Aggregations) -> Self {
        self.aggregations = aggregations;
        self
    }

    /// The seconds after which a save is due, and so by which a stored last update may lag.
    pub(crate) fn save_interval(&self) -> i64 {
        self.update_interval.unwrap_or(DEFAULT_UPDATE_INTERVAL)
    }

    /// The seconds to a multiple of which a last update is rounded up on disk.
    pub(super) fn rounding_step(&self) -> i64 {
        let tenth = (self.index_rules.shortest_max_stale()).map_or(i64::MAX, |stale| stale / 10);
        (self.update_interval).unwrap_or(tenth.clamp(1, DEFAULT_UPDATE_INTERVAL))
    }
}

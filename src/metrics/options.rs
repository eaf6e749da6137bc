//! The settings of the model.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::{Aggregations, IndexRules, Schemas};

const DEFAULT_UPDATE_INTERVAL: i64 = 3 * 60 * 60;

/// Settings for metric definitions, given to [`Options::metrics`](crate::Options::metrics). None
/// is stored.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    update_interval: Option<i64>,
    pub(crate) public_org: Option<u32>,
    pub(crate) tag_support: bool,
    pub(crate) meta_tags: bool,
    pub(crate) index_rules: IndexRules,
    pub(crate) schemas: Schemas,
    pub(crate) aggregations: Aggregations,
    pub(crate) clock: fn() -> i64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            update_interval: None,
            public_org: None,
            tag_support: true,
            meta_tags: false,
            index_rules: IndexRules::default(),
            schemas: Schemas::default(),
            aggregations: Aggregations::default(),
            clock: || {
                let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
                since_epoch.map_or(0, |elapsed| elapsed.as_secs() as i64)
            },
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

    /// An org whose tree and list every org sees beneath its own. 0, the default, is none.
    pub fn public_org(mut self, org: u32) -> Self {
        self.public_org = Some(org).filter(|&org| org != 0);
        self
    }

    /// On by default. When off, tag operations find nothing, and a tagged series is a leaf of the
    /// tree under its series name.
    pub fn tag_support(mut self, tag_support: bool) -> Self {
        self.tag_support = tag_support;
        self
    }

    /// Whether queries see [meta tags](super::MetaRecord). Off by default.
    pub fn meta_tags(mut self, meta_tags: bool) -> Self {
        self.meta_tags = meta_tags;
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

    /// The seconds after which a save is due.
    pub(super) fn save_interval(&self) -> i64 {
        self.update_interval.unwrap_or(DEFAULT_UPDATE_INTERVAL)
    }

    /// The seconds to a multiple of which a last update is rounded up on disk.
    pub(super) fn rounding_step(&self) -> i64 {
        let tenth = (self.index_rules.shortest_max_stale()).map_or(i64::MAX, |stale| stale / 10);
        (self.update_interval).unwrap_or(tenth.clamp(1, DEFAULT_UPDATE_INTERVAL))
    }
}

//! Metric definitions, as Metrictank keeps them for Graphite: a tree of names, and tags.
//!
//! Start at [`Index::metrics`](crate::Index::metrics). Times here are [`UnixSeconds`].
//!
//! ```
//! use std::time::Duration;
//!
//! use labeldex::metrics::{Batch, MetricData, TagQuery, UnixSeconds};
//!
//! let index = labeldex::Index::in_memory()?;
//! let (org, interval, now) = (1, Duration::from_secs(10), UnixSeconds::now());
//! let mut batch = Batch::new();
//! batch.push(&MetricData::new(org, "web.a1.cpu", interval, now))?;
//! batch.push(&MetricData::new(org, "web.b1.cpu", interval, now))?;
//! batch.push(&MetricData::new(org, "disk", interval, now).tags(&["dc=east"]))?;
//! index.metrics().add_or_update(&batch)?;
//!
//! let reader = index.metrics().reader(org);
//! assert_eq!(reader.expand(&"web.{a,c}*".parse()?)?, ["web.a1"]);
//! let east = reader.find_by_tag(&TagQuery::new(["dc=~ea"])?)?;
//! assert_eq!(east[0].path, "disk;dc=east");
//! # Ok::<(), labeldex::Error>(())
//! ```

mod batch;
mod data;
mod definition;
mod expression;
mod glob;
mod id;
mod invalid;
mod meta;
mod names;
#[cfg(feature = "server")]
mod notes;
mod options;
mod outbox;
mod partitioning;
mod place;
mod prune;
mod reader;
mod recent;
mod remove;
mod restore;
mod row;
mod rules;
#[cfg(any(test, feature = "cli"))]
mod store;
mod tags;
#[cfg(test)]
mod tests;
mod time;
mod tree;
mod write;

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

pub use self::batch::Batch;
#[cfg(feature = "cli")]
pub(crate) use self::batch::check_series;
pub use self::data::MetricData;
pub use self::definition::{Definition, MetricType};
pub use self::expression::TagQuery;
pub use self::glob::Glob;
pub use self::id::MetricId;
pub use self::invalid::Invalid;
pub use self::meta::MetaRecord;
#[cfg(feature = "server")]
pub(crate) use self::notes::Shelf;
pub use self::options::Options;
pub(crate) use self::outbox::{Outbox, WhenFull};
pub use self::partitioning::Partitioning;
pub use self::reader::{Metric, Node, Reader};
#[cfg(any(test, feature = "server"))]
pub(crate) use self::remove::{Removal, Which};
#[cfg(feature = "server")]
pub(crate) use self::rules::seconds as parse_seconds;
pub use self::rules::{Aggregations, IndexRules, Schemas};
#[cfg(feature = "cli")]
pub(crate) use self::store::{Loaded, Loader};
pub use self::tags::Terms;
pub use self::time::UnixSeconds;
#[cfg(feature = "server")]
pub(crate) use self::tree::Match;
pub(crate) use self::tree::Most;
pub use self::write::{Arrival, Point, Receipt};
use crate::engine::Engine;

/// The org of senders and readers that name none.
pub const DEFAULT_ORG: u32 = 1;

/// What an open index holds for this model beside its rows. None of it outlives the process.
#[derive(Default)]
pub(crate) struct State {
    options: Options,
    recent: recent::Recent,
    head_names: names::HeadNames,
    meta_records: meta::Cache,
    outbox: OnceLock<Arc<dyn Outbox>>,
    /// Held while rows are marked as doomed.
    pruning: Mutex<()>,
    /// Writes that were overtaken near an org's limit take turns, so that each gets through.
    last_room: Mutex<()>,
    /// Counts the commits that removed rows, so that a write knows when to look again.
    removals: AtomicU64,
}

impl State {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }
}

/// The metric definitions of an [`Index`](crate::Index), in all orgs.
///
/// Every change is atomic and on disk when it returns, except that pruning goes in steps.
#[derive(Clone, Copy)]
pub struct Metrics<'a> {
    engine: &'a Engine,
    state: &'a State,
}

impl<'a> Metrics<'a> {
    pub(crate) fn new(engine: &'a Engine, state: &'a State) -> Self {
        Self { engine, state }
    }

    pub(crate) fn options(self) -> &'a Options {
        &self.state.options
    }

    /// Sends every later change to `outbox` too.
    #[cfg(any(test, feature = "server"))]
    pub(crate) fn attach_outbox(self, outbox: Arc<dyn Outbox>) -> crate::Result<()> {
        (self.state.outbox.set(outbox))
            .map_err(|_| crate::Error::invalid("the index already has a store"))
    }

    fn outbox(self) -> Option<&'a dyn Outbox> {
        self.state.outbox.get().map(|outbox| &**outbox)
    }

    /// The wall clock.
    fn now(self) -> i64 {
        (self.options().clock)().0
    }
}

impl fmt::Debug for Metrics<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metrics").finish_non_exhaustive()
    }
}

//! The block catalog: which stored objects hold which tenants' datasets, under which labels, and
//! the compaction and retention of those objects. It does what Pyroscope's metastore does.
//!
//! ```
//! use labeldex::catalog::{Block, NewDataset};
//! use labeldex::{Index, TimeRange};
//!
//! let index = Index::in_memory()?;
//! let time = TimeRange::new(1_772_344_801_000, 1_772_344_805_000);
//! let cart = NewDataset::new("shop", "cart", time).label_set([("service_name", "cart")]);
//! let block = Block::builder("01KJKZPXQ80000000000000001", time).dataset(cart).build()?;
//! index.catalog().add_block(&block)?;
//!
//! let selector = r#"{service_name=~"c.*"}"#.parse()?;
//! let query = index.catalog().select(["shop"], &selector).during(time);
//! assert_eq!(query.blocks(&[])?[0].id(), block.id());
//! assert_eq!(query.labels(&["service_name"])?, [["cart"]]);
//! # Ok::<(), labeldex::Error>(())
//! ```
//!
//! The catalog touches no object. Its user writes them, runs workers that [poll](Catalog::poll)
//! for jobs, and calls [`Catalog::expire`] now and then.

mod assemble;
mod block;
mod builder;
mod cells;
mod completion;
mod draft;
mod limits;
mod options;
mod postings;
mod query;
mod queue;
mod retention;
mod rows;
mod schedule;
mod sets;
mod shape;
mod stored;
mod tenants;
#[cfg(test)]
mod tests;
mod tombstones;
mod work;
mod writer;

use std::fmt;

pub use self::block::{Block, Dataset};
pub use self::builder::{BlockBuilder, NewDataset};
use self::limits::check_tenant;
#[cfg(feature = "cli")]
pub(crate) use self::limits::{MAX_DATASETS, MAX_ITEMS, MAX_SETS};
pub use self::options::Options;
pub use self::query::BlockQuery;
#[cfg(feature = "server")]
pub(crate) use self::rows::PARTITION;
#[cfg(feature = "server")]
pub(crate) use self::shape::Shape;
pub use self::work::{Assignment, Compacted, Job, Poll, Tombstone};
pub use self::writer::Added;
pub(crate) use self::writer::Shared;
use crate::engine::Core;
use crate::model::{self, Timestamp};

/// The catalog of an [`Index`](crate::Index). Every change is atomic, and on disk when it returns.
///
/// A block is identified by its tenant, its shard and its id. The empty tenant is that of blocks
/// which several tenants share.
#[derive(Clone, Copy)]
pub struct Catalog<'a> {
    core: &'a Core,
    shared: &'a Shared,
    clock: Option<Timestamp>,
    /// Changes are ignored unless they are committed in this term.
    term: Option<u64>,
}

impl<'a> Catalog<'a> {
    pub(crate) fn new(core: &'a Core, shared: &'a Shared) -> Self {
        Self {
            core,
            shared,
            clock: None,
            term: None,
        }
    }

    /// The same catalog, taking `now` for the time in place of the system's clock.
    #[must_use]
    pub fn at(self, now: Timestamp) -> Self {
        let clock = Some(now);
        Self { clock, ..self }
    }

    pub(crate) fn in_term(self, term: Option<u64>) -> Self {
        Self { term, ..self }
    }

    fn now(self) -> Timestamp {
        self.clock.unwrap_or_else(model::now)
    }
}

impl fmt::Debug for Catalog<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catalog").finish_non_exhaustive()
    }
}

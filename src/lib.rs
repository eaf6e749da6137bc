//! An index that answers "which series carry these labels?", for more series than fit in memory.
//! It stores no samples: it gives each series a stable id, and finds ids by labels.
//!
//! ```
//! use labeldex::{Batch, Index, Selector};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! let index = Index::open(&folder)?;
//!
//! let now = 1_700_000_000_000;
//! let mut batch = Batch::new();
//! batch.push("http_requests_total", [("job", "api"), ("status", "200")], now)?;
//! batch.push("http_requests_total", [("job", "api"), ("status", "503")], now)?;
//! let written = index.get_or_create("shop", &batch)?; // on disk when it returns
//!
//! let reader = index.reader("shop"); // a snapshot
//! let errors: Selector = r#"http_requests_total{status=~"5.."}"#.parse()?;
//! assert_eq!(reader.select(&errors).ids()?, [written.ids()[1]]);
//!
//! assert_eq!(index.delete("shop", &errors)?, 1);
//! assert_eq!(index.reader("shop").all().count()?, 1);
//! # Ok::<(), labeldex::Error>(())
//! ```
//!
//! Start at [`Index`] for writes and at [`Query`] for reads. The same index can hold Graphite's
//! [`metrics`] and a [`catalog`] of blocks. The API is synchronous. With
//! `default-features = false` the crate is this library alone; `docs/embedding.md` is its guide.

#![warn(missing_debug_implementations)]
#![cfg_attr(fuzzing, allow(unused, reason = "the command is left out"))]

#[cfg(feature = "server")]
mod bucket;
pub mod catalog;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "server")]
mod cluster;
mod engine;
mod error;
#[cfg(all(feature = "server", any(fuzzing, test)))]
pub mod fuzz;
#[cfg(feature = "cli")]
mod import;
mod index;
pub mod metrics;
mod model;
mod query;
mod series;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "cli")]
mod stores;
mod syntax;

#[cfg(all(feature = "cli", not(fuzzing)))]
#[doc(hidden)]
pub use cli::run_command;
pub use engine::Status;
pub use error::{Error, ErrorKind, Result};
pub use index::{Index, Options, Written};
pub use model::{
    Batch, DEFAULT_TENANT, NAME_LABEL, Series, SeriesId, SeriesKey, TimeRange, Timestamp,
};
pub use query::{Cardinality, Explanation, IdIter, SeriesIter, Sketch};
pub use query::{MatchOp, Matcher, Selector, TextFilter};
pub use series::{Query, Reader};
pub use syntax::SelectorError;

/// Runs the README's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

/// Runs the guide's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Embedding;

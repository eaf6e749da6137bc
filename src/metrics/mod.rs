//! Metric definitions, as Metrictank keeps them for Graphite: a tree of names, and tags.

#![allow(dead_code, unused_imports, reason = "the model is being built")]

mod definition;
mod id;
mod store;

pub use self::definition::{Definition, Invalid, MetricData, MetricType};
pub use self::id::MetricId;
pub(crate) use self::store::{Store, WhenFull};

//! An index that answers "which series carry these labels?".

mod error;
mod model;
mod query;
mod syntax;

pub use error::{Error, ErrorKind, Result};
pub use model::{
    Batch, DEFAULT_TENANT, NAME_LABEL, Series, SeriesId, SeriesKey, TimeRange, Timestamp,
};
pub use query::{MatchOp, Matcher, Selector, TextFilter};
pub use syntax::SelectorError;

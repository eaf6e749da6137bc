//! Selectors, the analysis of their patterns, and their evaluation over one snapshot.

mod arrival;
mod cardinality;
mod explain;
mod head_source;
mod id_iter;
mod listing;
mod number_set;
mod pattern;
mod plan;
mod segment_source;
mod selection;
mod selector;
mod sketch;
mod source;
mod stream;
mod text_filter;
mod value_search;
mod work;

pub use cardinality::Cardinality;
pub use explain::Explanation;
pub use id_iter::IdIter;
pub(crate) use pattern::{Access, Pattern, PatternError};
pub(crate) use selection::Selection;
pub(crate) use selector::Expr;
pub use selector::{MatchOp, Matcher, Selector};
pub use sketch::Sketch;
pub(crate) use sketch::Sketched;
pub use stream::SeriesIter;
pub use text_filter::TextFilter;
pub(crate) use work::{Bounds, Work};

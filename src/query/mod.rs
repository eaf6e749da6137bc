//! Selectors, the analysis of their patterns, and their evaluation over one snapshot.

mod arrival;
mod cardinality;
mod explain;
#[cfg(feature = "server")]
mod first_seen;
#[cfg(feature = "server")]
mod growth;
mod head_order;
mod head_source;
mod id_iter;
mod listing;
#[cfg(feature = "server")]
mod newest;
mod number_set;
mod pattern;
#[cfg(feature = "server")]
mod placement;
mod plan;
mod ranking;
mod required_terms;
mod segment_source;
mod selection;
mod selector;
mod sketch;
mod source;
mod stream;
mod term_counts;
mod text_filter;
mod value_counts;
mod value_scan;
mod value_search;
mod work;

pub use cardinality::Cardinality;
pub use explain::Explanation;
#[cfg(feature = "server")]
pub(crate) use first_seen::Timeline;
#[cfg(feature = "server")]
pub(crate) use growth::{Growth, Share, Shares};
pub use id_iter::IdIter;
#[cfg(feature = "server")]
pub(crate) use newest::Newest;
pub(crate) use pattern::{Access, Pattern, PatternError};
#[cfg(feature = "server")]
pub(crate) use placement::Placement;
pub(crate) use selection::Selection;
pub(crate) use selector::Expr;
pub use selector::{MatchOp, Matcher, Selector};
pub use sketch::Sketch;
pub(crate) use sketch::Sketched;
pub use stream::SeriesIter;
pub use text_filter::TextFilter;
pub(crate) use work::{Bounds, Work};

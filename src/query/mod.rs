//! Selectors, the analysis of their patterns, and their evaluation over one snapshot.

mod pattern;
mod selector;
mod text_filter;

pub(crate) use pattern::{Access, Pattern, PatternError};
pub(crate) use selector::Expr;
pub use selector::{MatchOp, Matcher, Selector};
pub use text_filter::TextFilter;

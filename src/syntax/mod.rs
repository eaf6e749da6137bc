//! Parsers of the text that people and other systems write.

#[cfg(feature = "cli")]
pub(crate) mod block;
#[cfg(feature = "cli")]
pub(crate) mod export;
#[cfg(feature = "server")]
pub(crate) mod graphite;
#[cfg(feature = "server")]
pub(crate) mod influxql;
#[cfg(feature = "cli")]
pub(crate) mod ingest;
#[cfg(feature = "cli")]
pub(crate) mod json;
#[cfg(feature = "cli")]
pub(crate) mod json_values;
#[cfg(feature = "server")]
pub(crate) mod pem;
mod regex_budget;
mod selector;
#[cfg(feature = "cli")]
pub(crate) mod time;

pub use selector::SelectorError;
#[cfg(feature = "server")]
pub(crate) use selector::parse_prometheus;

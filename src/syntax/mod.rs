//! Parsers of the text that people and other systems write.

#[cfg(feature = "cli")]
pub(crate) mod ingest;
#[cfg(feature = "cli")]
pub(crate) mod time;

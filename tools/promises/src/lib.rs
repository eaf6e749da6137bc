//! Checks labeldex's interfaces against the lists in `tests/promises`.
//!
//! Each list is made by a test named `promised_*`, which lives where it can see the interface.
//! A line is one promise, so that a new promise never changes an old line.

mod flags;
#[cfg(test)]
mod library;
mod list;

pub use self::flags::flags;
pub use self::list::check;

/// The workspace's folder.
const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

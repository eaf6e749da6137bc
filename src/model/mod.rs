//! Plain values: ids, keys, batches and times.

mod batch;
mod series;
#[cfg(feature = "cli")]
mod text;
mod time;

pub use batch::Batch;
pub(crate) use labeldex_format::is_unprintable;
pub use series::{Series, SeriesId, SeriesKey};
pub(crate) use series::{is_bare_name, write_quoted};
#[cfg(feature = "cli")]
pub(crate) use text::printable_lines;
pub(crate) use time::now;
pub use time::{TimeRange, Timestamp};

/// The label that holds a series' name in selectors and in flat label sets.
pub const NAME_LABEL: &str = "__name__";

/// The tenant that the command and the server use when none is named.
pub const DEFAULT_TENANT: &str = "default";

/// In every model.
pub(crate) const MAX_TENANT_BYTES: usize = 255;

//! Why a point or a definition is refused.

use std::fmt;

use crate::error::{Error, ErrorKind};

/// Why a [`MetricData`](super::MetricData) is refused. The first five print as Metrictank's
/// messages, and are checked in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Invalid {
    /// The org is 0.
    Org,
    /// The interval is 0.
    Interval,
    /// The name is empty, or only dots.
    Name,
    /// The type is not a [`MetricType`](super::MetricType).
    Type,
    /// A tag is malformed, or a record that was sent holds text that is not UTF-8.
    Input,
    /// The interval is not a whole number of seconds from 1 to 2147483646.
    IntervalRange,
    /// A point's time is not from 1 to 2147483646.
    Time,
    /// There are over 4,000 tags, or over a million bytes in the name, the unit and the tags.
    Size,
}

impl Invalid {
    /// The cause in a few words.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Org => "org-id cannot be 0",
            Self::Interval => "interval cannot be 0",
            Self::Name => "name cannot be empty",
            Self::Type => "invalid mtype",
            Self::Input => "invalid input",
            Self::IntervalRange => "interval must be from 1 to 2147483646 whole seconds",
            Self::Time => "time must be from 1 to 2147483646",
            Self::Size => "over the limit of 4000 tags or 1000000 bytes",
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl std::error::Error for Invalid {}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        let kind = match invalid {
            Invalid::Size => ErrorKind::LimitExceeded,
            _ => ErrorKind::InvalidInput,
        };
        Self::new(kind, invalid.as_str())
    }
}

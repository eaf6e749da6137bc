//! The model's instants.

use std::fmt;

use crate::model::{self, Timestamp};

/// Whole seconds since the Unix epoch, as Graphite counts time. Series and blocks count
/// [milliseconds](Timestamp), which this type keeps apart.
///
/// ```
/// use labeldex::metrics::UnixSeconds;
///
/// let time = UnixSeconds::from_millis(1_700_000_000_999);
/// assert_eq!(time, UnixSeconds(1_700_000_000));
/// assert_eq!(time.as_millis(), 1_700_000_000_000);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnixSeconds(pub i64);

impl UnixSeconds {
    /// The wall clock.
    pub fn now() -> Self {
        Self::from_millis(model::now())
    }

    /// The second in which `time` lies.
    pub const fn from_millis(time: Timestamp) -> Self {
        Self(time.div_euclid(1000))
    }

    /// The start of this second.
    pub const fn as_millis(self) -> Timestamp {
        self.0.saturating_mul(1000)
    }
}

impl fmt::Display for UnixSeconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Whether Metrictank takes this as a point's time, or as an interval.
pub(super) fn is_in_range(seconds: i64) -> bool {
    (1..i64::from(i32::MAX)).contains(&seconds)
}

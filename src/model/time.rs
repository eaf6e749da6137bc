//! Instants and inclusive ranges of them.

use std::time::SystemTime;

/// Milliseconds since the Unix epoch.
pub type Timestamp = i64;

/// The time by the system's clock, or 0 if that is set before the epoch.
pub(crate) fn now() -> Timestamp {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as Timestamp
}

/// A span of time that includes both its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TimeRange {
    pub(crate) start: Timestamp,
    pub(crate) end: Timestamp,
}

impl TimeRange {
    /// All of time.
    pub const ALL: Self = Self::new(Timestamp::MIN, Timestamp::MAX);

    /// The range from `start` to `end`. If it ends before it starts, no series is in it.
    pub const fn new(start: Timestamp, end: Timestamp) -> Self {
        Self { start, end }
    }

    /// The first instant.
    pub const fn start(self) -> Timestamp {
        self.start
    }

    /// The last instant.
    pub const fn end(self) -> Timestamp {
        self.end
    }

    /// The smallest range that holds both.
    pub(crate) fn hull(self, other: Self) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    /// Moves each end outward to a multiple of `step`, or to the end of time.
    pub(crate) fn rounded_outward(self, step: i64) -> Self {
        let past = self.end.rem_euclid(step);
        Self::new(
            self.start.saturating_sub(self.start.rem_euclid(step)),
            self.end
                .saturating_add(if past == 0 { 0 } else { step - past }),
        )
    }
}

impl From<Timestamp> for TimeRange {
    fn from(instant: Timestamp) -> Self {
        Self::new(instant, instant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_narrows() {
        let rounded = |start, end| TimeRange::new(start, end).rounded_outward(10);
        assert_eq!(rounded(11, 19), TimeRange::new(10, 20));
        assert_eq!(rounded(10, 20), TimeRange::new(10, 20));
        assert_eq!(rounded(-11, -1), TimeRange::new(-20, 0));
        assert_eq!(TimeRange::ALL.rounded_outward(10), TimeRange::ALL);
    }
}

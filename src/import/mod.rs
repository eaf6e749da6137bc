//! Readers of other systems' indexes.

mod fields;
mod file;
pub(crate) mod influxdb;
pub(crate) mod prometheus;
mod sink;
#[cfg(test)]
mod testing;

pub(crate) use self::sink::{Event, Sink};
use crate::model::TimeRange;

fn overlap(one: TimeRange, other: TimeRange) -> bool {
    one.start <= other.end && other.start <= one.end
}

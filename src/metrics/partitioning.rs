//! How Metrictank's producers choose a metric's partition.

use std::num::NonZeroU16;
use std::str::FromStr;

use xxhash_rust::xxh64::xxh64;

use super::data::Checked;
use crate::error::{Error, Result};

/// What a partition is chosen by. It parses from Metrictank's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Partitioning {
    /// `byOrg`
    Org,
    /// `bySeries`: the name without tags.
    Name,
    /// `bySeriesWithTags`: the series name, by a consistent hash.
    Series,
    /// `bySeriesWithTagsFnv`: the series name.
    SeriesFnv,
}

impl FromStr for Partitioning {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "byOrg" => Ok(Self::Org),
            "bySeries" => Ok(Self::Name),
            "bySeriesWithTags" => Ok(Self::Series),
            "bySeriesWithTagsFnv" => Ok(Self::SeriesFnv),
            _ => Err(Error::invalid(
                "a partition scheme is byOrg, bySeries, bySeriesWithTags or bySeriesWithTagsFnv",
            )),
        }
    }
}

impl Partitioning {
    pub(super) fn choose(self, metric: &Checked<'_>, count: NonZeroU16) -> i32 {
        let count = i32::from(count.get());
        let by_fnv = |bytes: &[u8]| (fnv1a(bytes) as i32 % count).abs();
        match self {
            Self::Org => by_fnv(&metric.id.org().to_le_bytes()),
            Self::Name => by_fnv(metric.name.as_bytes()),
            Self::Series => jump(xxh64(metric.series_name().as_bytes(), 0), count),
            Self::SeriesFnv => by_fnv(metric.series_name().as_bytes()),
        }
    }
}

fn fnv1a(bytes: &[u8]) -> u32 {
    let step = |hash: u32, &byte: &u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    bytes.iter().fold(0x811c_9dc5, step)
}

/// Lamping and Veach's jump consistent hash.
fn jump(mut key: u64, count: i32) -> i32 {
    let (mut bucket, mut next) = (0, 0);
    while next < i64::from(count) {
        bucket = next;
        key = key.wrapping_mul(2_862_933_555_777_941_757).wrapping_add(1);
        next = ((bucket + 1) as f64 * ((1u64 << 31) as f64 / ((key >> 33) + 1) as f64)) as i64;
    }
    bucket as i32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::MetricData;

    #[test]
    fn the_hashes_give_their_published_values() {
        assert_eq!((fnv1a(b"a"), fnv1a(b"foobar")), (0xe40c_292c, 0xbf9c_f968));
        let buckets = [(1, 1), (42, 57), (0xdead_10cc, 666), (256, 1024)];
        assert_eq!(
            buckets.map(|(key, count)| jump(key, count)),
            [0, 43, 361, 520]
        );
    }

    #[test]
    fn each_scheme_hashes_its_own_part() {
        let metric = MetricData::raw(7, "a", 1, 1)
            .tags(&["z=1", "k=v"])
            .check(true)
            .unwrap();
        let choose = |scheme: &str| {
            let scheme: Partitioning = scheme.parse().unwrap();
            scheme.choose(&metric, NonZeroU16::new(1000).unwrap())
        };
        // As an `i32` the hash of `a` is -468,965,076.
        assert_eq!(choose("bySeries"), 76);
        assert_eq!(choose("byOrg"), 74);
        assert_eq!(choose("bySeriesWithTagsFnv"), 502);
        assert_eq!(
            choose("bySeriesWithTags"),
            jump(xxh64(b"a;k=v;z=1", 0), 1000)
        );
    }
}

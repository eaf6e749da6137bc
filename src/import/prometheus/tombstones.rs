//! A block's `tombstones` file: the times that were deleted from each series.

use std::path::Path;

use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::{SourceFile, damaged, unknown};
use crate::model::TimeRange;

const MAGIC: [u8; 4] = [0x01, 0x30, 0xba, 0x30];
const HEADER_BYTES: u64 = 5;

#[derive(Default)]
pub(super) struct Tombstones {
    /// Sorted by series, then by start. Those of one series neither overlap nor touch.
    intervals: Vec<(u64, TimeRange)>,
    /// How many belong to series that have been passed.
    passed: usize,
}

/// The deleted times of one series.
#[derive(Clone, Copy)]
pub(super) struct Deleted<'a>(&'a [(u64, TimeRange)]);

impl Tombstones {
    /// `stated` is how many `meta.json` counts. With none, the file need not exist.
    pub(super) fn read(block: &Path, stated: u64) -> Result<Self> {
        let path = block.join("tombstones");
        if stated == 0 && matches!(path.try_exists(), Ok(false)) {
            return Ok(Self::default());
        }
        let file = SourceFile::open(&path)?;
        file.expect_magic(&MAGIC, "a tombstones file")?;
        if let [version @ (0 | 2..)] = file.read_array(4)? {
            return Err(unknown(&path, format!("its version is {version}, not 1")));
        }
        let bytes = file.read(HEADER_BYTES, file.len() - HEADER_BYTES)?;
        let body = (bytes.split_last_chunk())
            .filter(|(body, sum)| crc32c::crc32c(body) == u32::from_be_bytes(**sum));
        let (body, _) = body.ok_or_else(|| damaged(&path, "its checksum is wrong"))?;
        let mut intervals =
            parse(Fields(body)).ok_or_else(|| damaged(&path, "an entry is cut short"))?;
        intervals.retain(|(_, interval)| interval.start <= interval.end);
        intervals.sort_unstable_by_key(|&(series, interval)| (series, interval.start));
        intervals.dedup_by(|later, earlier| {
            let joins = later.0 == earlier.0 && later.1.start <= earlier.1.end.saturating_add(1);
            if joins {
                earlier.1 = earlier.1.hull(later.1);
            }
            joins
        });
        Ok(Self {
            intervals,
            passed: 0,
        })
    }

    /// Series must be asked for in ascending order.
    #[inline]
    pub(super) fn of(&mut self, series: u64) -> Deleted<'_> {
        let rest = self.intervals[self.passed..].iter();
        self.passed += rest.take_while(|other| other.0 < series).count();
        let rest = &self.intervals[self.passed..];
        Deleted(&rest[..rest.iter().take_while(|own| own.0 == series).count()])
    }
}

fn parse(mut fields: Fields<'_>) -> Option<Vec<(u64, TimeRange)>> {
    let mut intervals = Vec::new();
    while !fields.0.is_empty() {
        let series = fields.varint()?;
        intervals.push((series, TimeRange::new(fields.signed()?, fields.signed()?)));
    }
    Some(intervals)
}

impl Deleted<'_> {
    /// From the first to the last instant of `chunk` that is not deleted.
    #[inline]
    pub(super) fn trim(self, mut chunk: TimeRange) -> Option<TimeRange> {
        if let Some(deleted) = self.around(chunk.start) {
            chunk.start = deleted.end.checked_add(1)?;
        }
        if let Some(deleted) = self.around(chunk.end) {
            chunk.end = deleted.start.checked_sub(1)?;
        }
        (chunk.start <= chunk.end).then_some(chunk)
    }

    #[inline]
    fn around(self, instant: i64) -> Option<TimeRange> {
        let &(_, next) = self.0.get(self.0.partition_point(|i| i.1.end < instant))?;
        (next.start <= instant).then_some(next)
    }
}

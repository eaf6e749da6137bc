//! Finds a key that is live in two segments. Each is sorted, so one pass over them all is enough.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use roaring::RoaringBitmap;

use crate::segment::{KeyReader, Segment};
use crate::{Damage, FileName};

/// The live rows of a sound segment, in order.
pub(super) struct LiveRows<'a> {
    name: FileName,
    segment: Segment<'a>,
    deleted: &'a RoaringBitmap,
    keys: KeyReader<'a>,
    later_spaces: Range<u32>,
    space: &'a [u8],
    rows: Range<u32>,
}

impl<'a> LiveRows<'a> {
    pub fn new(name: FileName, segment: Segment<'a>, deleted: &'a RoaringBitmap) -> Self {
        Self {
            name,
            segment,
            deleted,
            keys: segment.keys(),
            later_spaces: 0..segment.space_count(),
            space: &[],
            rows: 0..0,
        }
    }

    /// The next row. Its space and the strings of its key replace `strings`.
    fn advance(&mut self, strings: &mut Vec<&'a [u8]>) -> Result<Option<u32>, Damage> {
        loop {
            if let Some(row) = self.rows.find(|&row| !self.deleted.contains(row)) {
                strings.clear();
                strings.push(self.space);
                (self.keys).read(row, |label, value| strings.extend([label, value]))?;
                return Ok(Some(row));
            }
            let Some(space) = self.later_spaces.next() else {
                return Ok(None);
            };
            self.space = self.segment.space_name(space)?;
            self.rows = self.segment.space(space)?.rows;
        }
    }
}

/// Fails at the first such key. It is the manifest's fault, for listing those files together.
pub(super) fn check(mut segments: Vec<LiveRows<'_>>) -> Result<(), Damage> {
    let mut fronts = BinaryHeap::new();
    for (at, segment) in segments.iter_mut().enumerate() {
        let mut key = Vec::new();
        fronts.extend(
            segment
                .advance(&mut key)?
                .map(|row| Reverse((key, at, row))),
        );
    }
    while let Some(Reverse((mut key, at, row))) = fronts.pop()
        && let Some(Reverse((next_key, other, other_row))) = fronts.peek()
    {
        if key == *next_key {
            let (name, other) = (segments[at].name, segments[*other].name);
            let cause = format!(
                "row {row} of {name} and row {other_row} of {other} are both live, and have one key"
            );
            return Err(Damage::new(&FileName::Manifest.to_string(), 0, cause));
        }
        fronts.extend(
            segments[at]
                .advance(&mut key)?
                .map(|row| Reverse((key, at, row))),
        );
    }
    Ok(())
}

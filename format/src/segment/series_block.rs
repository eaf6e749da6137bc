//! Reads the series block: each row's key, id, times and payload.

use std::ops::{Range, RangeInclusive};

use super::{BLOCK_ROWS, Ints, Part, Result, RowBlock, Segment, Space, Term};
use crate::Sketch;
use crate::bits::PADDING;
use crate::patch::Edge;

/// Times are stored with their sign bit flipped, so that they sort as unsigned integers.
pub(super) fn stored_time(time: i64) -> u64 {
    time as u64 ^ 1 << 63
}

fn time_of(stored: u64) -> i64 {
    (stored ^ 1 << 63) as i64
}

fn part_of(edge: Edge) -> Part {
    match edge {
        Edge::First => Part::FirstSeen,
        Edge::Last => Part::LastSeen,
    }
}

impl<'a> Segment<'a> {
    /// The number of rows in all spaces.
    #[inline]
    pub fn row_count(self) -> u32 {
        self.entry(Part::Ids).count as u32
    }

    /// The block that holds `row`.
    #[inline]
    pub fn block_of(self, row: u32) -> Result<RowBlock<'a>> {
        let block = row / BLOCK_ROWS;
        let rows = self
            .row_count()
            .saturating_sub(block * BLOCK_ROWS)
            .min(BLOCK_ROWS);
        let bytes = self.padded_string(Part::RowBlocks, block, PADDING)?;
        RowBlock::decode(self, bytes, rows).ok_or_else(|| self.malformed(Part::RowBlocks))
    }

    /// The terms of `row`, in key order.
    #[inline(always)]
    pub fn terms(self, row: u32) -> Result<impl Iterator<Item = Term> + 'a> {
        self.block_of(row)?.terms(row)
    }

    /// Starts loading the id of `row` and its block's header into the processor's cache.
    #[inline]
    pub fn prefetch_row(self, row: u32) -> Result<()> {
        let block = self.int(Part::RowBlockOffsets, row / BLOCK_ROWS)? as usize;
        self.prefetch(self.entry(Part::RowBlocks).offset.wrapping_add(block));
        self.prefetch_int(Part::Ids, row);
        Ok(())
    }

    /// The id of `row`.
    #[inline]
    pub fn id(self, row: u32) -> Result<u64> {
        self.int(Part::Ids, row)
    }

    /// The ids of `rows`.
    #[inline]
    pub fn ids(self, rows: Range<u32>) -> Result<Ints<'a>> {
        self.ints(Part::Ids, rows.start, rows.len() as u32)
    }

    /// The lowest and highest id.
    pub fn id_bounds(self) -> RangeInclusive<u64> {
        self.entry(Part::Ids).min..=self.entry(Part::Ids).max
    }

    /// When `row` was first or last seen.
    #[inline]
    pub fn seen(self, edge: Edge, row: u32) -> Result<i64> {
        self.int(part_of(edge), row).map(time_of)
    }

    /// The earliest and latest time that any row has at `edge`.
    #[inline]
    pub fn seen_bounds(self, edge: Edge) -> RangeInclusive<i64> {
        let entry = self.entry(part_of(edge));
        time_of(entry.min)..=time_of(entry.max)
    }

    /// The payload of `row`.
    #[inline]
    pub fn payload(self, row: u32) -> Result<&'a [u8]> {
        if self.entry(Part::Payloads).len == 0 {
            return Ok(&[]);
        }
        self.string(Part::Payloads, row)
    }

    /// The sketch of a space's key hashes, if it has enough rows to store one.
    pub fn series_sketch(self, space: &Space) -> Result<Option<Sketch>> {
        self.sketch(Part::SeriesSketches, space)
    }
}

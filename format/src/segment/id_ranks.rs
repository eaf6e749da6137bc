//! From an id to its row: the ids' ranks, and the row at each rank.

use std::io::{self, Write};
use std::ops::RangeInclusive;

use super::columns::IntsWriter;
use super::writer::PartWriter;
use super::{Part, Result, Segment, Spill, partition_point};

/// With a wider span of ids than this for each row, a bit for each id costs too much.
const MOST_IDS_PER_ROW: u64 = 16;

fn is_gapless(ids: &RangeInclusive<u64>, rows: u32) -> bool {
    ids.end().wrapping_sub(*ids.start()).wrapping_add(1) == u64::from(rows)
}

/// Whether a segment with these ids finds an id's rank without a search.
pub(super) fn are_direct(ids: &RangeInclusive<u64>, rows: u32) -> bool {
    ids.end().wrapping_sub(*ids.start()) / MOST_IDS_PER_ROW < u64::from(rows)
}

impl Segment<'_> {
    /// The row whose id has `rank` lower ones in this segment.
    #[inline]
    pub fn row_by_id_rank(self, rank: u32) -> Result<u32> {
        match self.int(Part::RowsById, rank)? {
            row if row < self.row_count().into() => Ok(row as u32),
            _ => Err(self.malformed(Part::RowsById)),
        }
    }

    /// The id that has `rank` lower ones in this segment.
    #[inline]
    pub fn id_by_rank(self, rank: u32) -> Result<u64> {
        if is_gapless(&self.id_bounds(), self.row_count()) {
            return Ok(self.id_bounds().start().wrapping_add(rank.into()));
        }
        self.id(self.row_by_id_rank(rank)?)
    }

    /// The row with this id.
    #[inline]
    pub fn row_with_id(self, id: u64) -> Result<Option<u32>> {
        let rank = self.rank_of_id(id)?;
        rank.map(|rank| self.row_by_id_rank(rank)).transpose()
    }

    /// How many ids are marked as existing, if the segment has such marks.
    pub(crate) fn ids_in_words(self) -> Result<Option<u64>> {
        let words = self.entry(Part::IdWords).count as u32;
        let marks = (0..words).map(|at| Ok(u64::from(self.int(Part::IdWords, at)?.count_ones())));
        (words > 0).then(|| marks.sum()).transpose()
    }

    #[inline]
    pub(super) fn rank_of_id(self, id: u64) -> Result<Option<u32>> {
        let (ids, rows) = (self.id_bounds(), self.row_count());
        if rows == 0 || !ids.contains(&id) {
            return Ok(None);
        }
        let offset = id - ids.start();
        if is_gapless(&ids, rows) {
            return Ok(Some(offset as u32));
        }
        if !are_direct(&ids, rows) {
            let rank = partition_point(0..rows - 1, |rank| Ok(self.id_by_rank(rank)? < id))?;
            return Ok((self.id_by_rank(rank)? == id).then_some(rank));
        }
        let (at, bit) = ((offset / 64) as u32, 1 << (offset % 64));
        let word = self.int(Part::IdWords, at)?;
        let before = self.int(Part::IdWordRanks, at)? as u32;
        Ok((word & bit != 0).then(|| before.wrapping_add((word & (bit - 1)).count_ones())))
    }
}

/// Takes the rows in the order of their ids.
pub(super) struct RanksWriter<S> {
    rows: IntsWriter<S>,
    words: IntsWriter<S>,
    word_ranks: IntsWriter<S>,
    /// The word after those written.
    open_word: u64,
}

impl<S: Spill> RanksWriter<S> {
    pub fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            rows: IntsWriter::new(new_spill()),
            words: IntsWriter::new(new_spill()),
            word_ranks: IntsWriter::new(new_spill()),
            open_word: 0,
        }
    }

    /// `ids` and `rows` describe the whole segment.
    #[inline]
    pub fn push(
        &mut self,
        (row, id): (u32, u64),
        ids: &RangeInclusive<u64>,
        rows: u32,
    ) -> io::Result<()> {
        if !ids.contains(&id) {
            return Err(io::Error::other("no row has an id that is given a rank"));
        }
        if !is_gapless(ids, rows) && are_direct(ids, rows) {
            let offset = id - ids.start();
            while (self.words.len() as u64) < offset / 64 {
                self.end_word()?;
            }
            self.open_word |= 1 << (offset % 64);
        }
        self.rows.push(row.into())
    }

    fn end_word(&mut self) -> io::Result<()> {
        let word = std::mem::take(&mut self.open_word);
        let before = self.rows.len() as u64 - u64::from(word.count_ones());
        self.word_ranks.push(before)?;
        self.words.push(word)
    }

    pub fn finish(mut self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        if self.open_word != 0 {
            self.end_word()?;
        }
        out.ints(Part::RowsById, self.rows)?;
        out.ints(Part::IdWords, self.words)?;
        out.ints(Part::IdWordRanks, self.word_ranks)
    }
}

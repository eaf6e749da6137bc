//! A second kind of postings, over ids.
//!
//! Series arrive target by target, so the ids of a pod or a node form a few runs, though their
//! rows are scattered over all names. Such runs cost little to keep, and answer a query without a
//! name directly. A term whose ids are scattered too has none. One with few rows keeps only its
//! runs, since the rows of consecutive ids are listed side by side.

use std::io::{self, Write};
use std::ops::Range;

use super::columns::StringsWriter;
use super::writer::PartWriter;
use super::{MAX_ROWS, Part, Result, RowSink, Segment, Spill, postings};
use crate::bits::PADDING;

/// Runs are kept if they are this long on average.
const SHORTEST_MEAN_RUN: u64 = 4;
/// Runs stand in for postings if they are this long on average, each costing a cache miss,
const SHORTEST_MEAN_RUN_AS_POSTINGS: u64 = 8;
/// and hold at most this many ids, since a reader cannot skip to the rows that it wants.
const MOST_IDS_AS_POSTINGS: u64 = 512;
/// Bounds the writer's memory.
const MAX_RUNS: u64 = 1 << 18;

impl Segment<'_> {
    /// Whether the ids of `term` are stored as runs.
    #[inline]
    pub fn has_id_runs(self, term: u32) -> Result<bool> {
        Ok(!self.bounds(Part::IdRunOffsets, term)?.is_empty())
    }

    /// Gives `sink` the ids of a term that [has runs](Self::has_id_runs), as offsets from the
    /// segment's lowest id, if the offsets lie in `span`.
    #[inline]
    pub fn read_id_runs(self, term: u32, span: &Range<u32>, sink: &mut impl RowSink) -> Result<()> {
        let padded = self.padded_string(Part::IdRuns, term, PADDING)?;
        postings::decode(padded, span, sink).ok_or_else(|| self.malformed(Part::IdRuns))
    }

    #[inline]
    pub(super) fn read_rows_of_id_runs(
        self,
        term: u32,
        span: &Range<u32>,
        sink: &mut impl RowSink,
    ) -> Result<()> {
        if sink.takes_any_order() {
            return self.visit_rows_of_id_runs(term, span, |row| sink.row(row));
        }
        let mut rows = Vec::new();
        self.visit_rows_of_id_runs(term, span, |row| rows.push(row))?;
        rows.sort_unstable();
        rows.into_iter().for_each(|row| sink.row(row));
        Ok(())
    }

    #[inline]
    fn visit_rows_of_id_runs(
        self,
        term: u32,
        span: &Range<u32>,
        mut visit: impl FnMut(u32),
    ) -> Result<()> {
        let wanted = u64::from(span.start)..u64::from(span.end.min(self.row_count()));
        let mut runs = EachRun {
            outcome: Ok(()),
            visit: |offsets: Range<u32>| {
                let id = self.id_bounds().start().wrapping_add(offsets.start.into());
                let first = (self.rank_of_id(id)?).ok_or_else(|| self.malformed(Part::IdRuns))?;
                let len = offsets.len() as u32;
                let rows = self.ints(Part::RowsById, first, len)?;
                rows.visit_within(first..first + len, &wanted, |row| visit(row as u32));
                Ok(())
            },
        };
        self.read_id_runs(term, &(0..MAX_ROWS), &mut runs)?;
        runs.outcome
    }
}

/// Visits runs until a visit fails.
struct EachRun<F> {
    visit: F,
    outcome: Result<()>,
}

impl<F: FnMut(Range<u32>) -> Result<()>> RowSink for EachRun<F> {
    #[inline]
    fn row(&mut self, offset: u32) {
        self.run(offset..offset + 1);
    }

    #[inline]
    fn run(&mut self, offsets: Range<u32>) {
        if self.outcome.is_ok() {
            self.outcome = (self.visit)(offsets);
        }
    }
}

/// Gathers one term's id runs, and gives up once they are too many to be worth keeping.
#[derive(Debug, Default)]
pub struct IdRuns {
    runs: Vec<Range<u32>>,
    most: usize,
}

impl IdRuns {
    /// The most runs that a term with this many ids keeps.
    pub fn most_for(ids: u64) -> u64 {
        (ids / SHORTEST_MEAN_RUN).min(MAX_RUNS)
    }

    /// The number of ids, if the runs can stand in for the term's postings.
    pub(super) fn len_as_postings(&self) -> Option<u64> {
        let len = self.runs.iter().map(|run| run.len() as u64).sum();
        let fewest = SHORTEST_MEAN_RUN_AS_POSTINGS * self.runs.len().max(1) as u64;
        (fewest..=MOST_IDS_AS_POSTINGS)
            .contains(&len)
            .then_some(len)
    }

    /// Starts on a term with about this many ids, and says whether it can have runs at all.
    pub fn restart(&mut self, ids: u64) -> bool {
        self.runs.clear();
        self.most = Self::most_for(ids) as usize;
        self.most > 0
    }

    /// Adds `len` ids from `offset` above the segment's lowest. Returns false once given up.
    #[inline]
    pub fn push(&mut self, offset: u64, len: u64) -> bool {
        let (count, end) = (self.runs.len(), offset.saturating_add(len));
        let fits = end <= MAX_ROWS.into() && len > 0;
        match self.runs.last_mut() {
            Some(last) if fits && offset == last.end.into() => last.end = end as u32,
            Some(last) if offset < last.end.into() => return self.restart(0),
            _ if fits && count < self.most => self.runs.push(offset as u32..end as u32),
            _ => return self.restart(0),
        }
        true
    }
}

/// Takes the id runs of each term, in term order.
pub(super) struct IdRunsWriter<S> {
    lists: StringsWriter<S>,
    buffer: Vec<u8>,
}

impl<S: Spill> IdRunsWriter<S> {
    pub(super) fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            lists: StringsWriter::new(new_spill),
            buffer: Vec::new(),
        }
    }

    /// Adds the next term's runs, which may be none.
    pub fn push(&mut self, runs: &IdRuns) -> io::Result<()> {
        self.buffer.clear();
        postings::encode_runs(&mut self.buffer, &runs.runs)?;
        self.lists.push(&self.buffer)
    }

    pub(super) fn finish(self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        out.strings(Part::IdRuns, self.lists)
    }
}

//! Checks a segment's postings against its keys.
//!
//! Both hold the same pairs of a term and a row, in different orders. Sums of the pairs' hashes
//! compare them in one pass over each. Only if the sums differ is the faulty pair searched for.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::segment::{Checked, Checker};
use crate::segment::{MAX_ROWS, Part, RowSink};

#[inline]
fn hash(term: u32, number: u64) -> u64 {
    xxh3_64_with_seed(&number.to_le_bytes(), term.into())
}

/// The sum of some hashes, in whatever order.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Sum(u64);

impl Sum {
    #[inline]
    fn add(&mut self, hash: u64) {
        self.0 = self.0.wrapping_add(hash);
    }
}

/// Wider than any segment, so that a row past the last is seen too.
const EVERY_ROW: Range<u32> = 0..MAX_ROWS;

/// Passes on rows for as long as they ascend and stay below `end`.
struct Ascending<F> {
    next: u32,
    end: u32,
    is_broken: bool,
    visit: F,
}

impl<F: FnMut(u32)> Ascending<F> {
    fn below(end: u32, visit: F) -> Self {
        Self {
            next: 0,
            end,
            is_broken: false,
            visit,
        }
    }
}

impl<F: FnMut(u32)> RowSink for Ascending<F> {
    #[inline]
    fn row(&mut self, row: u32) {
        self.run(row..row.saturating_add(1));
    }

    #[inline]
    fn run(&mut self, rows: Range<u32>) {
        self.is_broken |= rows.start < self.next || rows.end > self.end;
        if !self.is_broken {
            self.next = rows.end;
            rows.for_each(&mut self.visit);
        }
    }
}

impl Checker<'_> {
    pub(super) fn postings(self) -> Checked {
        let segment = self.segment;
        let [mut in_keys, mut in_postings, mut carried, mut counted] = [Sum::default(); 4];
        let mut terms = Vec::new();
        for row in 0..segment.row_count() {
            self.terms_of(row, &mut terms)?;
            (terms.iter()).for_each(|term| in_keys.add(hash(term.number, row.into())));
            (terms.chunk_by(|a, b| a.label == b.label))
                .for_each(|same| carried.add(hash(same[0].label, 0)));
        }
        for term in 0..segment.term_count() {
            let mut count = 0;
            self.visit_rows(term, &EVERY_ROW, |row| {
                in_postings.add(hash(term, row.into()));
                count += 1;
            })?;
            let stated = self.read(Part::PostingTotals, segment.postings_len(term..term + 1))?;
            if count != stated || count == 0 {
                let cause = format!("term {term} has {count} rows, and a total of {stated}");
                return self.fail(Part::Postings, cause);
            }
        }
        if in_keys != in_postings {
            return self.find_missing_pair();
        }
        for label in 0..segment.label_count() {
            let label = self.read(Part::LabelRowCounts, segment.label(label))?;
            counted.add(hash(label.number, 0).wrapping_mul(label.row_count.into()));
        }
        if carried != counted {
            let cause = "the counts are not those of the rows' labels";
            return self.fail(Part::LabelRowCounts, cause);
        }
        (0..segment.term_count()).try_for_each(|term| self.id_runs(term))
    }

    fn visit_rows(self, term: u32, span: &Range<u32>, visit: impl FnMut(u32)) -> Checked {
        let mut rows = Ascending::below(self.segment.row_count(), visit);
        let read = self.segment.read_postings(term, span, &mut rows);
        self.read(Part::Postings, read)?;
        if rows.is_broken {
            let cause = format!("the rows of term {term} are out of order or range");
            return self.fail(Part::Postings, cause);
        }
        Ok(())
    }

    #[cold]
    fn find_missing_pair(self) -> Checked {
        let mut terms = Vec::new();
        for row in 0..self.segment.row_count() {
            self.terms_of(row, &mut terms)?;
            for term in terms.iter().map(|term| term.number) {
                let mut is_listed = false;
                self.visit_rows(term, &(row..row + 1), |_| is_listed = true)?;
                if !is_listed {
                    let cause = format!("row {row} has term {term}, whose postings lack it");
                    return self.fail(Part::Postings, cause);
                }
            }
        }
        self.fail(Part::Postings, "a term lists a row that does not have it")
    }

    fn id_runs(self, term: u32) -> Checked {
        let segment = self.segment;
        if !self.read(Part::IdRuns, segment.has_id_runs(term))? {
            return Ok(());
        }
        let [mut of_rows, mut of_runs] = [Sum::default(); 2];
        // An id that cannot be read is reported with the ids.
        self.visit_rows(term, &EVERY_ROW, |row| {
            of_rows.add(hash(term, segment.id(row).unwrap_or(0)));
        })?;
        let (lowest, highest) = segment.id_bounds().into_inner();
        let last = highest.saturating_sub(lowest).min(MAX_ROWS.into()) as u32;
        let mut offsets = Ascending::below(last + 1, |offset| {
            of_runs.add(hash(term, lowest.wrapping_add(offset.into())));
        });
        let read = segment.read_id_runs(term, &EVERY_ROW, &mut offsets);
        self.read(Part::IdRuns, read)?;
        if offsets.is_broken || of_rows != of_runs {
            let cause = format!("the ids of term {term} are not those of its rows");
            return self.fail(Part::IdRuns, cause);
        }
        Ok(())
    }
}

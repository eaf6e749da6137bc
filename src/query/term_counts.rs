//! Counts the terms of some rows of one part, for several labels in one pass.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::iter::Peekable;
use std::vec;

use labeldex_format::segment::RowSink;

use super::number_set::{Bits, NumberSet};
use super::source::{Label, Source};
use super::work::Work;
use crate::engine::share_work;
use crate::error::Result;

/// This many rows stay in the processor's cache while one label after another is read from them.
const STRETCH: u32 = 4096;
/// From this many rows on, a second thread counts half of the labels.
const ROWS_FOR_TWO_THREADS: u32 = if cfg!(test) { 500 } else { 200_000 };

/// Labels by their stored names.
pub(super) type Labels<'n> = BTreeMap<&'n [u8], Label>;

/// The counts of each of some labels. They take at most four bytes for each term.
pub(super) struct Tallies<'n>(BTreeMap<&'n [u8], Tally>);

impl<'n> Tallies<'n> {
    pub fn of(
        source: &dyn Source,
        labels: &Labels<'n>,
        rows: &NumberSet,
        work: &Work,
    ) -> Result<Self> {
        let tally = |(name, label): (&&'n [u8], &Label)| (*name, Tally::new(label, rows.len()));
        if rows.len() < ROWS_FOR_TWO_THREADS || labels.len() < 2 {
            let mut all = Self(labels.iter().map(tally).collect());
            all.count(source, rows, work)?;
            return Ok(all);
        }
        // Common labels with many values are the slow ones, so those are dealt out first.
        let mut labels = Vec::from_iter(labels);
        labels
            .sort_by_key(|(_, label)| Reverse((label.row_count.checked_ilog2(), label.term_count)));
        let half = |first| labels.iter().copied().skip(first).step_by(2).map(tally);
        let [mut own, mut other] = [0, 1].map(|first| Self(half(first).collect()));
        let bounds = work.bounds();
        share_work([&mut own, &mut other].into_iter(), 2, |half| {
            half.count(source, rows, &Work::new(bounds))
        })?;
        own.0.append(&mut other.0);
        Ok(own)
    }

    fn count(&mut self, source: &dyn Source, rows: &NumberSet, work: &Work) -> Result<()> {
        if self.0.len() <= 1 || !source.is_sorted() {
            return (self.0.values_mut()).try_for_each(|tally| tally.add(source, rows, work));
        }
        visit_stretches(rows, |rows| {
            for name in source.labels_of(&rows, work)? {
                if let Some(tally) = self.0.get_mut(name) {
                    tally.add(source, &rows, work)?;
                }
            }
            Ok(())
        })
    }

    /// Hands over one label's counts.
    pub fn take(&mut self, name: &[u8]) -> TermCounts {
        let listed = self.0.remove(name).map(Tally::into_list);
        TermCounts(listed.unwrap_or_default().into_iter().peekable())
    }
}

/// Calls `visit` with the rows of each stretch that has any.
fn visit_stretches(rows: &NumberSet, mut visit: impl FnMut(NumberSet) -> Result<()>) -> Result<()> {
    let mut open = None::<(u32, Bits)>;
    rows.try_words(|first, word| {
        let start = first / STRETCH * STRETCH;
        if let Some((_, full)) = open.take_if(|(own, _)| *own != start) {
            visit(full.into_set())?;
        }
        let empty = || (start, Bits::over(&(start..start + STRETCH)));
        open.get_or_insert_with(empty).1.word(first, word);
        Ok(())
    })?;
    open.map_or(Ok(()), |(_, last)| visit(last.into_set()))
}

struct Tally {
    label: Label,
    counts: Counts,
}

enum Counts {
    /// One for each of the label's terms.
    Dense(Vec<u32>),
    /// Terms with counts, in any order and with repeats, where rows are fewer than terms.
    Listed(Vec<(u32, u32)>),
}

impl Tally {
    fn new(label: &Label, rows: u32) -> Self {
        let counts = match label.terms.len() {
            terms if terms <= 2 * rows as usize => Counts::Dense(vec![0; terms]),
            _ => Counts::Listed(Vec::new()),
        };
        let label = label.clone();
        Self { label, counts }
    }

    fn add(&mut self, source: &dyn Source, rows: &NumberSet, work: &Work) -> Result<()> {
        let first = self.label.terms.start;
        let add: &mut dyn FnMut(u32, u32) = match &mut self.counts {
            Counts::Dense(counts) => &mut move |term, rows| {
                if let Some(count) = counts.get_mut(term.wrapping_sub(first) as usize) {
                    *count += rows;
                }
            },
            Counts::Listed(listed) => &mut move |term, rows| listed.push((term, rows)),
        };
        source.visit_terms(&self.label, rows, add, work)
    }

    fn into_list(self) -> Vec<(u32, u32)> {
        match self.counts {
            Counts::Dense(counts) => (self.label.terms.zip(counts))
                .filter(|&(_, count)| count > 0)
                .collect(),
            Counts::Listed(mut listed) => {
                listed.sort_unstable();
                listed.dedup_by(|later, kept| {
                    kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
                    later.0 == kept.0
                });
                listed
            }
        }
    }
}

/// The terms that have rows in ascending order, each with its number of them.
pub(super) struct TermCounts(Peekable<vec::IntoIter<(u32, u32)>>);

impl TermCounts {
    #[inline]
    pub fn next_term(&mut self) -> Option<u32> {
        self.0.peek().map(|&(term, _)| term)
    }

    /// The count of `term`. Ask for terms in ascending order, and leave out none that has rows.
    #[inline]
    pub fn take(&mut self, term: u32) -> u64 {
        let listed = self.0.next_if(|listed| listed.0 == term);
        listed.map_or(0, |(_, count)| count.into())
    }
}

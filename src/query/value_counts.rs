//! Counts the rows that have each value of a label, among a selection and subsets of it.

use std::iter::Peekable;
use std::vec;

use super::listing::public_labels;
use super::number_set::NumberSet;
use super::plan::stored_label;
use super::selection::{PartQuery, Selection};
use super::source::{Label, Source};
use super::work::Work;
use crate::engine::KWay;
use crate::error::Result;

/// A part's query and the rows that it matches.
pub(super) struct Matched<'a> {
    pub query: PartQuery<'a>,
    pub rows: NumberSet,
}

impl<'a> Selection<'a> {
    /// The parts that have matches, in the order of their ids.
    pub(super) fn matched(self, work: &Work) -> Result<Vec<Matched<'a>>> {
        let mut parts = Vec::new();
        for query in self.parts(None, work) {
            let mut query = query?;
            let rows = query.all_rows(work)?;
            parts.extend((!rows.is_empty()).then_some(Matched { query, rows }));
        }
        Ok(parts)
    }
}

/// A value's number of matches, and its number in each subset of them.
pub(super) type Counts<const N: usize> = (u64, [u64; N]);

/// Values in ascending order.
type Stream<'s, 'a, const N: usize> = Box<dyn Iterator<Item = Result<(&'a [u8], Counts<N>)>> + 's>;

/// The matches in one part, with `N` subsets of them.
pub(super) struct PartCounter<'a, const N: usize> {
    matched: Matched<'a>,
    /// The space's other rows, if it is less work to take those from the stored totals.
    unmatched: Option<NumberSet>,
    subsets: [Subset; N],
}

/// Kept as whichever is smaller: its own rows, or the other matches.
struct Subset {
    rows: NumberSet,
    is_complement: bool,
}

/// The rest of `whole`, if that is less than `some`.
fn smaller_complement(whole: &NumberSet, some: &NumberSet) -> Option<NumberSet> {
    if some.len() == whole.len() {
        return Some(NumberSet::EMPTY);
    }
    (some.len() > whole.len() / 2).then(|| whole.clone().subtract(some))
}

impl<'a, const N: usize> PartCounter<'a, N> {
    pub fn new(matched: Matched<'a>, subsets: [NumberSet; N]) -> Self {
        let (source, all) = (&matched.query.source, &matched.rows);
        let stored = source.is_sorted().then(|| NumberSet::Range(source.rows()));
        let subset = |rows| {
            let complement = smaller_complement(all, &rows);
            Subset {
                is_complement: complement.is_some(),
                rows: complement.unwrap_or(rows),
            }
        };
        Self {
            unmatched: stored.and_then(|stored| smaller_complement(&stored, all)),
            subsets: subsets.map(subset),
            matched,
        }
    }

    fn value_counts<'s>(&'s self, label: &Label, work: &Work) -> Result<Stream<'s, 'a, N>> {
        let source = &*self.matched.query.source;
        let mut subsets = Vec::with_capacity(N);
        for subset in &self.subsets {
            let counts = TermCounts::of(source, label, &subset.rows, work)?;
            subsets.push((counts, subset.is_complement));
        }
        let mut complete = move |term: u32, all: u64| {
            let in_subset = |at: usize| match &mut subsets[at] {
                (counts, true) => all.saturating_sub(counts.take(term)),
                (counts, false) => counts.take(term),
            };
            Ok((source.value(term)?, (all, std::array::from_fn(in_subset))))
        };
        if let Some(unmatched) = &self.unmatched {
            let mut unmatched = TermCounts::of(source, label, unmatched, work)?;
            let count = move |term: u32| {
                let stored = source.postings_len(&NumberSet::Range(term..term + 1));
                match stored.map(|stored| stored.saturating_sub(unmatched.take(term))) {
                    Ok(0) => None,
                    all => Some(all.and_then(|all| complete(term, all))),
                }
            };
            return Ok(Box::new(label.terms.clone().filter_map(count)));
        }
        let matches = TermCounts::of(source, label, &self.matched.rows, work)?.0;
        let counts = matches.map(move |(term, all)| complete(term, all.into()));
        if source.is_sorted() {
            return Ok(Box::new(counts));
        }
        let mut counts: Vec<_> = counts.collect::<Result<_>>()?;
        counts.sort_unstable();
        Ok(Box::new(counts.into_iter().map(Ok)))
    }
}

/// The matches in all parts.
pub(super) struct Counter<'a, const N: usize>(pub Vec<PartCounter<'a, N>>);

impl<'a> Counter<'a, 0> {
    pub fn of(selection: Selection<'a>, work: &Work) -> Result<Self> {
        let parts = selection.matched(work)?.into_iter();
        Ok(Self(parts.map(|part| PartCounter::new(part, [])).collect()))
    }
}

impl<'a, const N: usize> Counter<'a, N> {
    pub fn rows(&self) -> u64 {
        let lengths = self.0.iter().map(|part| u64::from(part.matched.rows.len()));
        lengths.sum()
    }

    /// The matches' label names, sorted, with `__name__`.
    pub fn labels(&self, work: &Work) -> Result<Vec<&'a [u8]>> {
        let mut labels = Vec::new();
        for PartCounter { matched, .. } in &self.0 {
            labels.extend(public_labels(&*matched.query.source, &matched.rows, work)?);
        }
        labels.sort_unstable();
        labels.dedup();
        Ok(labels)
    }

    /// Calls `visit` with each value of `label` in ascending order, and its counts.
    pub fn visit_values(
        &self,
        label: &str,
        work: &Work,
        mut visit: impl FnMut(&'a [u8], Counts<N>),
    ) -> Result<()> {
        let mut streams = Vec::new();
        for part in &self.0 {
            let label = stored_label(label).map(|label| part.matched.query.source.label(label));
            if let Some(label) = label.transpose()?.flatten() {
                streams.push(part.value_counts(&label, work)?);
            }
        }
        let mut values = KWay::new(streams)?;
        while let Some(value) = values.next_key()? {
            work.spend(4)?;
            let mut sum = (0, [0; N]);
            for (_, (all, subsets)) in values.group() {
                sum = (sum.0 + all, std::array::from_fn(|n| sum.1[n] + subsets[n]));
            }
            if !value.is_empty() {
                visit(value, sum);
            }
        }
        Ok(())
    }
}

/// The terms of some rows in ascending order, each with its number of rows.
struct TermCounts(Peekable<vec::IntoIter<(u32, u32)>>);

impl TermCounts {
    fn of(source: &dyn Source, label: &Label, rows: &NumberSet, work: &Work) -> Result<Self> {
        let mut listed = Vec::new();
        if label.terms.len() <= 2 * rows.len() as usize {
            let mut counts = vec![0; label.terms.len()];
            let mut add = |term: u32, rows| {
                if let Some(count) = counts.get_mut(term.wrapping_sub(label.terms.start) as usize) {
                    *count += rows;
                }
            };
            source.visit_terms(label, rows, &mut add, work)?;
            listed.extend((label.terms.clone().zip(counts)).filter(|&(_, count)| count > 0));
        } else {
            let mut add = |term, rows| listed.push((term, rows));
            source.visit_terms(label, rows, &mut add, work)?;
            listed.sort_unstable();
            listed.dedup_by(|later, kept| {
                kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
                later.0 == kept.0
            });
        }
        Ok(Self(listed.into_iter().peekable()))
    }

    /// The count of `term`. Ask for terms in ascending order, and leave out none that has rows.
    #[inline]
    fn take(&mut self, term: u32) -> u64 {
        let listed = self.0.next_if(|listed| listed.0 == term);
        listed.map_or(0, |(_, count)| count.into())
    }
}

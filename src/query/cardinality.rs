//! Exact counts of a selection's series, names, labels and pairs, and the largest of each.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::listing::{public_labels, text};
use super::number_set::NumberSet;
use super::plan::stored_label;
use super::selection::{PartQuery, Selection};
use super::source::{Label, Source};
use super::work::Work;
use crate::engine::KWay;
use crate::error::Result;
use crate::model::NAME_LABEL;

/// Where a set of series gets its cardinality. Names count as values of the label `__name__`.
/// Each list has its largest entry first, and equal ones in the order of their text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cardinality {
    /// The number of series.
    pub series: u64,
    /// The number of distinct names.
    pub names: u64,
    /// The number of distinct label names.
    pub labels: u64,
    /// The number of distinct pairs of a label name and a value.
    pub pairs: u64,
    /// Names, by their series.
    pub top_names: Vec<(String, u64)>,
    /// Label names, by their distinct values.
    pub top_labels: Vec<(String, u64)>,
    /// Label names, by the total length of their distinct values.
    pub top_labels_by_bytes: Vec<(String, u64)>,
    /// Pairs, written `name=value`, by their series.
    pub top_pairs: Vec<(String, u64)>,
}

/// Values in ascending order, each with its number of rows.
type Counts<'s, 'a> = Box<dyn Iterator<Item = Result<(&'a [u8], u64)>> + 's>;

/// Each part's query and matches.
struct Matches<'a>(Vec<(PartQuery<'a>, NumberSet)>);

impl<'a> Matches<'a> {
    fn of(selection: Selection<'a>, work: &Work) -> Result<Self> {
        let mut parts = Vec::new();
        for query in selection.parts(None, work) {
            let mut query = query?;
            let rows = query.all_rows(work)?;
            parts.extend((!rows.is_empty()).then_some((query, rows)));
        }
        Ok(Self(parts))
    }

    /// Calls `visit` with each value of `label` in ascending order, and its number of rows.
    fn visit_values(
        &self,
        label: &str,
        work: &Work,
        mut visit: impl FnMut(&'a [u8], u64),
    ) -> Result<()> {
        let mut streams = Vec::new();
        for (query, rows) in &self.0 {
            let label = stored_label(label).map(|label| query.source.label(label));
            if let Some(label) = label.transpose()?.flatten() {
                streams.push(value_counts(&*query.source, &label, rows, work)?);
            }
        }
        let mut values = KWay::new(streams)?;
        while let Some(value) = values.next_key()? {
            work.spend(4)?;
            if !value.is_empty() {
                visit(value, values.group().iter().map(|(_, rows)| rows).sum());
            }
        }
        Ok(())
    }
}

impl Selection<'_> {
    /// Keeps `top` entries of each list. Memory follows that, not the number of values.
    pub(crate) fn cardinality(self, top: usize) -> Result<Cardinality> {
        let work = Work::new(self.bounds);
        let matches = Matches::of(self, &work)?;
        let mut result = Cardinality::default();
        let mut labels = Vec::new();
        for (query, rows) in &matches.0 {
            result.series += u64::from(rows.len());
            labels.extend(public_labels(&*query.source, rows, &work)?);
        }
        labels.sort_unstable();
        labels.dedup();
        result.labels = labels.len() as u64;
        let [mut names, mut by_values, mut by_bytes, mut pairs] = [(); 4].map(|()| Top::new(top));
        for label in labels {
            let label_text = text(label)?;
            let is_name = label_text == NAME_LABEL;
            let (mut values, mut bytes) = (0, 0);
            matches.visit_values(&label_text, &work, |value, rows| {
                values += 1;
                bytes += value.len() as u64;
                pairs.offer(rows, [label, b"=", value]);
                if is_name {
                    names.offer(rows, [value]);
                }
            })?;
            by_values.offer(values, [label]);
            by_bytes.offer(bytes, [label]);
            result.pairs += values;
            result.names += if is_name { values } else { 0 };
        }
        result.top_names = names.finish()?;
        result.top_labels = by_values.finish()?;
        result.top_labels_by_bytes = by_bytes.finish()?;
        result.top_pairs = pairs.finish()?;
        Ok(result)
    }

    /// The number of distinct values of `label`.
    pub(crate) fn count_values(self, label: &str) -> Result<u64> {
        let (work, mut count) = (Work::new(self.bounds), 0);
        Matches::of(self, &work)?.visit_values(label, &work, |_, _| count += 1)?;
        Ok(count)
    }
}

fn value_counts<'s, 'a: 's>(
    source: &'s dyn Source<'a>,
    label: &Label,
    rows: &NumberSet,
    work: &Work,
) -> Result<Counts<'s, 'a>> {
    if source.is_sorted() && rows.len() as usize > source.rows().len() / 2 {
        // Most rows are selected, so it is less work to take the others from the stored totals.
        let others = NumberSet::Range(source.rows());
        let others = if rows.len() == others.len() {
            NumberSet::EMPTY
        } else {
            others.subtract(rows)
        };
        let mut others = term_counts(source, label, &others, work)?
            .into_iter()
            .peekable();
        let count = move |term: u32| {
            let total = source.postings_len(&NumberSet::Range(term..term + 1))?;
            let other = others
                .next_if(|other| other.0 == term)
                .map_or(0, |other| other.1);
            Ok((source.value(term)?, total.saturating_sub(other.into())))
        };
        return Ok(Box::new(
            label
                .terms
                .clone()
                .map(count)
                .filter(|item| !matches!(item, Ok((_, 0)))),
        ));
    }
    let counts = term_counts(source, label, rows, work)?.into_iter();
    let counts = counts.map(|(term, count)| Ok((source.value(term)?, u64::from(count))));
    if source.is_sorted() {
        return Ok(Box::new(counts));
    }
    let mut counts: Vec<_> = counts.collect::<Result<_>>()?;
    counts.sort_unstable();
    Ok(Box::new(counts.into_iter().map(Ok)))
}

/// The terms of `rows` in ascending order, each with its number of rows.
fn term_counts(
    source: &dyn Source,
    label: &Label,
    rows: &NumberSet,
    work: &Work,
) -> Result<Vec<(u32, u32)>> {
    if label.terms.len() <= 2 * rows.len() as usize {
        let mut counts = vec![0; label.terms.len()];
        let mut add = |term: u32, rows| {
            if let Some(count) = counts.get_mut(term.wrapping_sub(label.terms.start) as usize) {
                *count += rows;
            }
        };
        source.visit_terms(label, rows, &mut add, work)?;
        return Ok(label
            .terms
            .clone()
            .zip(counts)
            .filter(|&(_, count)| count > 0)
            .collect());
    }
    let mut counts = Vec::new();
    source.visit_terms(
        label,
        rows,
        &mut |term, rows| counts.push((term, rows)),
        work,
    )?;
    counts.sort_unstable();
    counts.dedup_by(|later, kept| {
        kept.1 += if later.0 == kept.0 { later.1 } else { 0 };
        later.0 == kept.0
    });
    Ok(counts)
}

/// The entries with the greatest counts. The worst of them is on top of the heap.
struct Top {
    size: usize,
    entries: BinaryHeap<(Reverse<u64>, Vec<u8>)>,
}

impl Top {
    fn new(size: usize) -> Self {
        let entries = BinaryHeap::new();
        Self { size, entries }
    }

    #[inline]
    fn offer<const N: usize>(&mut self, count: u64, pieces: [&[u8]; N]) {
        if self.entries.len() < self.size {
            self.entries.push((Reverse(count), pieces.concat()));
        } else if let Some(mut worst) = self.entries.peek_mut() {
            let by_text = || worst.1.iter().cmp(pieces.iter().copied().flatten());
            if count.cmp(&worst.0.0).then_with(by_text).is_gt() {
                *worst = (Reverse(count), pieces.concat());
            }
        }
    }

    fn finish(self) -> Result<Vec<(String, u64)>> {
        let entries = self.entries.into_sorted_vec().into_iter();
        entries
            .map(|(count, name)| Ok((text(&name)?, count.0)))
            .collect()
    }
}

//! Exact counts of a selection's series, names, labels and pairs, and the largest of each.

use super::ranking::Ranking;
use super::selection::Selection;
use super::value_counts::Counter;
use super::work::Work;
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

impl Selection<'_> {
    /// Keeps `top` entries of each list. Memory follows that, not the number of values.
    pub(crate) fn cardinality(self, top: usize) -> Result<Cardinality> {
        let work = Work::new(self.bounds);
        let counter = Counter::of(self, &work)?;
        let labels = counter.labels(&work)?;
        let mut result = Cardinality {
            series: counter.rows(),
            labels: labels.len() as u64,
            ..Cardinality::default()
        };
        let [mut names, mut by_values, mut by_bytes, mut pairs] = [top; 4].map(Ranking::new);
        counter.visit_labels(&labels, &work, |label, its_values| {
            let (is_name, label) = (label == NAME_LABEL, label.as_bytes());
            let (mut values, mut bytes) = (0, 0);
            its_values.visit(&work, |value, [rows]| {
                values += 1;
                bytes += value.len() as u64;
                pairs.offer(rows, [label, b"=", value], ());
                if is_name {
                    names.offer(rows, [value], ());
                }
            })?;
            by_values.offer(values, [label], ());
            by_bytes.offer(bytes, [label], ());
            result.pairs += values;
            result.names += if is_name { values } else { 0 };
            Ok(())
        })?;
        result.top_names = names.into_counts()?;
        result.top_labels = by_values.into_counts()?;
        result.top_labels_by_bytes = by_bytes.into_counts()?;
        result.top_pairs = pairs.into_counts()?;
        Ok(result)
    }

    /// The number of distinct values of `label`.
    pub(crate) fn count_values(self, label: &str) -> Result<u64> {
        let (work, mut count) = (Work::new(self.bounds), 0);
        Counter::of(self, &work)?.visit_labels(&[label.into()], &work, |_, values| {
            values.visit(&work, |_, _| count += 1)
        })?;
        Ok(count)
    }
}

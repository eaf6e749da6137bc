//! What a query did, step by step.

use std::fmt;

use super::TextFilter;
use super::selection::Selection;
use super::work::Work;
use crate::error::Result;

/// A query's plan and the work that it did. Print it for people; its wording may change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// How many series, or values, it found.
    pub results: u64,
    /// A line for each segment or head, and below it, indented, each step taken there.
    pub steps: Vec<String>,
    /// Values looked up in a dictionary or tested against a pattern.
    pub values_tested: u64,
    /// Bytes of values searched for a literal, to find those worth testing.
    pub value_bytes_searched: u64,
    /// Rows whose own labels or times were read.
    pub rows_tested: u64,
    /// Lists of postings read, in whole or in part.
    pub postings_read: u64,
}

impl Selection<'_> {
    pub(crate) fn explain(self) -> Result<Explanation> {
        let work = Work::explained(self.bounds);
        Ok(Explanation::new(self.ids_with(&work)?.len(), &work))
    }

    pub(crate) fn explain_values(self, label: &str, filter: &TextFilter) -> Result<Explanation> {
        let work = Work::explained(self.bounds);
        Ok(Explanation::new(
            self.label_values_with(label, filter, &work)?.len(),
            &work,
        ))
    }
}

impl Explanation {
    fn new(results: usize, work: &Work) -> Self {
        Self {
            results: results as u64,
            steps: work.take_steps(),
            values_tested: work.values_tested.get(),
            value_bytes_searched: work.value_bytes_searched.get(),
            rows_tested: work.rows_tested.get(),
            postings_read: work.postings_read.get(),
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.steps
            .iter()
            .try_for_each(|step| writeln!(f, "{step}"))?;
        write!(
            f,
            "results: {}, postings read: {}, rows tested: {}, values tested: {}, \
             value bytes searched: {}",
            self.results,
            self.postings_read,
            self.rows_tested,
            self.values_tested,
            self.value_bytes_searched,
        )
    }
}

//! What queries ask of one space of one table, so that they are written once for heads and
//! segments. Costs are rough nanoseconds, and only ever choose between right answers.

use std::ops::Range;

use labeldex_format::segment;

use super::number_set::NumberSet;
use super::work::Work;
use super::{Pattern, TextFilter};
use crate::error::Result;

#[derive(Clone, Debug)]
pub(super) struct Label {
    pub number: u32,
    /// A range that holds its terms' numbers.
    pub terms: Range<u32>,
    /// Exact in a segment; estimates in a head.
    pub term_count: u32,
    pub row_count: u32,
    /// Whether it is the label of the rows' names.
    pub is_name: bool,
}

impl Label {
    /// A segment's label, as the segment gave it.
    #[inline]
    pub fn in_segment(&self) -> segment::Label {
        segment::Label {
            number: self.number,
            terms: self.terms.clone(),
            row_count: self.row_count,
        }
    }
}

/// Which terms count.
#[derive(Clone, Copy)]
pub(super) enum TermTest<'t> {
    In(&'t NumberSet),
    /// Those for whose values the pattern gives this answer.
    Matches(&'t Pattern, bool),
}

pub(super) type Terms<'s> = Box<dyn Iterator<Item = Result<u32>> + 's>;

pub(super) trait Source<'a>: Sync {
    /// Whether rows and terms are numbered in sorted order, [`rows`](Self::rows) has no other
    /// space's rows, and counts are exact.
    fn is_sorted(&self) -> bool;
    /// A range that holds the space's rows.
    fn rows(&self) -> Range<u32>;
    /// Those of `rows` that are of the space, and whose keys are greater than `after`.
    fn own_rows(&self, rows: NumberSet, after: Option<&[u8]>) -> Result<NumberSet>;
    /// A row number before which no key is greater than `after`.
    fn first_row_after(&self, after: &[u8]) -> Result<u32>;
    fn push_ids(&self, rows: &NumberSet, ids: &mut Vec<u64>, work: &Work) -> Result<()>;

    fn label(&self, name: &[u8]) -> Result<Option<Label>>;
    /// The names of the labels that `rows` carry, in any order.
    fn labels_of(&self, rows: &NumberSet, work: &Work) -> Result<Vec<&'a [u8]>>;
    fn value(&self, term: u32) -> Result<&'a [u8]>;

    /// The cost of [`terms_where`](Self::terms_where).
    fn search_cost(&self, label: &Label, pattern: &Pattern) -> u64;
    /// The terms for whose values `pattern` gives `answer`.
    fn terms_where(
        &self,
        label: &Label,
        pattern: &Pattern,
        answer: bool,
        work: &Work,
    ) -> Result<NumberSet>;
    /// The terms that pass `filter` in the order of their values, and at most how many they are.
    fn sorted_terms<'s>(
        &'s self,
        label: &Label,
        filter: &'s TextFilter,
        work: &'s Work,
    ) -> Result<(Terms<'s>, u32)>;

    /// The total length of the postings of `terms`.
    fn postings_len(&self, terms: &NumberSet) -> Result<u64>;
    /// The cost of reading `len` postings of this many terms for the rows in `span`.
    fn postings_cost(&self, label: &Label, terms: u32, len: u64, span: &Range<u32>) -> u64;
    /// The rows in `span` that have one of `terms`, whose postings are `len` long.
    fn postings(
        &self,
        label: &Label,
        terms: (&NumberSet, u64),
        span: &Range<u32>,
        work: &Work,
    ) -> Result<NumberSet>;
    /// Whether one of `rows`, which lie in `span`, has `term`.
    fn occurs_in(&self, term: u32, rows: &NumberSet, span: &Range<u32>) -> Result<bool>;

    /// The cost of reading one label's terms from `rows`.
    fn column_cost(&self, rows: &NumberSet) -> u64;
    /// Those of `rows` that have a term that passes `test`, or those that have none.
    fn test_rows(
        &self,
        label: &Label,
        rows: &NumberSet,
        test: TermTest<'_>,
        keep_passing: bool,
        work: &Work,
    ) -> Result<NumberSet>;
    /// Calls `visit` with terms of `rows` and counts, which for each term add up to its rows.
    fn visit_terms(
        &self,
        label: &Label,
        rows: &NumberSet,
        visit: &mut dyn FnMut(u32, u32),
        work: &Work,
    ) -> Result<()>;
}

//! The label names and values of a selection's rows.

use labeldex_format::key;
use labeldex_format::segment::RowSink;

use super::TextFilter;
use super::number_set::{Bits, List, NumberSet, prefers_bits};
use super::plan::stored_label;
use super::selection::Selection;
use super::source::{Label, Source};
use super::work::Work;
use crate::error::{Error, ErrorKind, Result};
use crate::model::NAME_LABEL;

impl Selection<'_> {
    /// Sorted. The limit applies to the names.
    pub(crate) fn label_names(self, filter: &TextFilter) -> Result<Vec<String>> {
        let work = Work::new(self.bounds);
        let mut names = Vec::new();
        for query in self.parts(None, &work) {
            let mut query = query?;
            let rows = query.all_rows(&work)?;
            names.extend(public_labels(&*query.source, &rows, &work)?);
        }
        let mut passing = Vec::with_capacity(names.len());
        for name in names {
            work.count_test(filter.pattern(), name)?;
            passing.extend(passes(filter, name).then_some(name));
        }
        self.finish_list(passing)
    }

    /// Sorted. The limit applies to the values.
    pub(crate) fn label_values(self, label: &str, filter: &TextFilter) -> Result<Vec<String>> {
        self.label_values_with(label, filter, &Work::new(self.bounds))
    }

    pub(super) fn label_values_with(
        self,
        label: &str,
        filter: &TextFilter,
        work: &Work,
    ) -> Result<Vec<String>> {
        let mut values = Vec::new();
        for query in self.parts(None, work) {
            let mut query = query?;
            let label = stored_label(label).map(|label| query.source.label(label));
            if let Some(label) = label.transpose()?.flatten() {
                let search = ValueSearch {
                    rows: &query.all_rows(work)?,
                    source: &*query.source,
                    label,
                    filter,
                    limit: self.limit.unwrap_or(usize::MAX),
                    work,
                };
                values.extend(search.first_values()?);
            }
        }
        self.finish_list(values)
    }

    fn finish_list(self, mut list: Vec<&[u8]>) -> Result<Vec<String>> {
        // The stable sort finds the parts' sorted runs and only merges them.
        list.sort();
        list.dedup();
        list.into_iter()
            .take(self.limit.unwrap_or(usize::MAX))
            .map(text)
            .collect()
    }
}

pub(super) fn text(stored: &[u8]) -> Result<String> {
    let text = std::str::from_utf8(stored).map(str::to_owned);
    text.map_err(|_| Error::new(ErrorKind::Damaged, "a stored label is not UTF-8"))
}

fn passes(filter: &TextFilter, text: &[u8]) -> bool {
    !text.is_empty()
        && filter
            .resume_after()
            .is_none_or(|after| text > after.as_bytes())
        && filter.pattern().matches(text)
}

/// The labels of `rows` as users know them: with `__name__`, if any row has a name.
pub(super) fn public_labels<'a>(
    source: &dyn Source<'a>,
    rows: &NumberSet,
    work: &Work,
) -> Result<Vec<&'a [u8]>> {
    let Some(name_label) = source.label(key::NAME_LABEL)?.filter(|_| !rows.is_empty()) else {
        return Ok(Vec::new());
    };
    let mut labels = source.labels_of(rows, work)?;
    labels.retain(|label| *label != key::NAME_LABEL);
    let empty = super::Pattern::literal("");
    let nameless = source.terms_where(&name_label, &empty, true, work)?;
    let has_names = nameless.is_empty() || {
        let terms = (&nameless, source.postings_len(&nameless)?);
        let nameless_rows = source.postings(&name_label, terms, &rows.span(), work)?;
        nameless_rows.intersect(rows.clone()).len() < rows.len()
    };
    labels.extend(has_names.then_some(NAME_LABEL.as_bytes()));
    Ok(labels)
}

/// The values of one label among some rows of one part.
struct ValueSearch<'s, 'a> {
    source: &'s dyn Source<'a>,
    rows: &'s NumberSet,
    label: Label,
    filter: &'s TextFilter,
    limit: usize,
    work: &'s Work<'s>,
}

impl<'a> ValueSearch<'_, 'a> {
    /// The least values, up to the limit.
    fn first_values(&self) -> Result<Vec<&'a [u8]>> {
        let rows_cost = self.source.column_cost(self.rows);
        if self.rows.is_empty() {
            return Ok(Vec::new());
        }
        if rows_cost < self.source.search_cost(&self.label, self.filter.pattern()) {
            return self.read_rows();
        }
        let (terms, most) = self
            .source
            .sorted_terms(&self.label, self.filter, self.work)?;
        if rows_cost < self.dictionary_cost(most) {
            return self.read_rows();
        }
        let (mut values, span) = (Vec::new(), self.rows.span());
        for term in terms {
            if values.len() == self.limit {
                break;
            }
            let term = term?;
            self.work.add(&self.work.postings_read, 1)?;
            if self.source.occurs_in(term, self.rows, &span)? {
                values.extend(Some(self.source.value(term)?).filter(|value| !value.is_empty()));
            }
        }
        Ok(values)
    }

    /// The cost of looking for the rows in the postings of up to this many terms.
    fn dictionary_cost(&self, terms: u32) -> u64 {
        let all_rows = self.source.rows().len() as u64;
        if u64::from(self.rows.len()) == all_rows {
            return 0;
        }
        let rows_per_term = u64::from(self.label.row_count / self.label.term_count.max(1)).max(1);
        // Rows cluster by value, so suppose that a term's rows are all selected or all not.
        let terms_per_hit = all_rows / u64::from(self.rows.len());
        let visited = u64::from(terms).min((self.limit as u64).saturating_mul(terms_per_hit));
        let per_row = if matches!(self.rows, NumberSet::Sparse(_)) {
            12
        } else {
            2
        };
        let missed = visited - visited / terms_per_hit.max(1);
        40 * visited + per_row * (missed * rows_per_term + visited * rows_per_term.min(64))
    }

    fn read_rows(&self) -> Result<Vec<&'a [u8]>> {
        let (source, label) = (self.source, &self.label);
        let terms = if prefers_bits(self.rows.len().into(), &label.terms, false) {
            let mut bits = Bits::over(&label.terms);
            source.visit_terms(label, self.rows, &mut |term, _| bits.row(term), self.work)?;
            bits.into_set()
        } else {
            let mut list = List::default();
            source.visit_terms(label, self.rows, &mut |term, _| list.row(term), self.work)?;
            list.into_set()
        };
        let mut values = Vec::new();
        for term in terms.into_numbers() {
            if source.is_sorted() && values.len() == self.limit {
                break;
            }
            let value = source.value(term)?;
            self.work.count_test(self.filter.pattern(), value)?;
            values.extend(Some(value).filter(|value| passes(self.filter, value)));
        }
        Ok(values)
    }
}

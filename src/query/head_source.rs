//! A space of a head, as queries see it.

use std::ops::Range;

use hashbrown::HashTable;
use labeldex_format::key;
use labeldex_format::segment::RowSink;

use super::number_set::{Bits, List, NumberSet, prefers_bits};
use super::source::{Label, Source, TermTest, Terms};
use super::work::Work;
use super::{Access, Pattern, TextFilter};
use crate::engine::head::Head;
use crate::engine::set_bits;
use crate::error::Result;

pub(super) struct HeadSource<'a> {
    pub head: &'a Head,
    pub space: u32,
}

impl<'a> HeadSource<'a> {
    #[inline]
    fn terms_of(&self, label: &Label, row: u32) -> impl Iterator<Item = u32> {
        // The name is the first term, and the only one of its label.
        let candidates = if label.is_name { 1 } else { usize::MAX };
        let terms = self.head.terms(row).take(candidates);
        terms.filter(|&term| self.head.parent(term) == label.number)
    }

    /// A function to call before reading each of `rows`, which starts loading later ones.
    #[inline]
    fn look_ahead(&self, rows: &NumberSet) -> impl FnMut() {
        let mut coming = match rows {
            NumberSet::Sparse(rows) => rows.iter(),
            _ => [].iter(),
        };
        move || {
            self.head.prefetch_in_order(coming.as_slice());
            coming.next();
        }
    }

    #[inline]
    fn each_row(&self, rows: &NumberSet, work: &Work, mut visit: impl FnMut(u32)) -> Result<()> {
        let mut look_ahead = self.look_ahead(rows);
        rows.try_for_each(|row| {
            look_ahead();
            visit(row);
            work.add(&work.rows_tested, 1)
        })
    }

    /// The terms that `pattern` matches, if it is a list of literals that can be looked up.
    fn look_up(&self, label: &Label, pattern: &Pattern) -> Option<NumberSet> {
        let term = |value: &[u8]| self.head.child(label.number, value);
        let terms = match pattern.access() {
            Access::Literal(value) => term(value).into_iter().collect(),
            Access::Literals(values) => values.iter().filter_map(|value| term(value)).collect(),
            _ => return None,
        };
        Some(List(terms).into_set())
    }

    /// Calls `visit` with each term's words of rows, newest first, until they end before `start`.
    #[inline]
    fn read_postings(
        &self,
        terms: &NumberSet,
        start: u32,
        work: &Work,
        mut visit: impl FnMut(u32, u64),
    ) -> Result<()> {
        terms.try_for_each(|term| {
            let words = self.head.words_with(term);
            (words.take_while(|&(first, _)| first + 64 > start))
                .for_each(|(first, rows)| visit(first, rows));
            work.add(&work.postings_read, 1)?;
            work.spend(self.head.count(term).into())
        })
    }
}

impl<'a> Source<'a> for HeadSource<'a> {
    fn is_sorted(&self) -> bool {
        false
    }

    fn rows(&self) -> Range<u32> {
        0..self.head.row_count()
    }

    fn own_rows(&self, mut rows: NumberSet, after: Option<&[u8]>) -> Result<NumberSet> {
        if after.is_none() && self.head.is_only_space(self.space) {
            return Ok(rows);
        }
        // A small tenant must not pay for the others' rows.
        if self.head.count(self.space) < rows.len() / 8 {
            rows = rows.intersect(List(self.head.rows_of_space(self.space).collect()).into_set());
        }
        let is_after = |row, after| self.head.strings(row).gt(key::terms(after));
        rows.retain(|row| {
            Ok(self.head.space_of(row) == self.space && after.is_none_or(|key| is_after(row, key)))
        })
    }

    fn first_row_after(&self, _after: &[u8]) -> Result<u32> {
        Ok(0)
    }

    fn push_ids(&self, rows: &NumberSet, ids: &mut Vec<u64>, work: &Work) -> Result<()> {
        rows.try_for_each(|row| {
            ids.push(self.head.id(row));
            Ok(())
        })?;
        work.spend(rows.len().into())
    }

    fn label(&self, name: &[u8]) -> Result<Option<Label>> {
        Ok(self.head.child(self.space, name).map(|number| Label {
            number,
            terms: 0..self.head.atom_count(),
            term_count: self.head.count(number),
            row_count: self.head.count(self.space),
            is_name: name == key::NAME_LABEL,
        }))
    }

    fn labels_of(&self, rows: &NumberSet, work: &Work) -> Result<Vec<&'a [u8]>> {
        let head = self.head;
        // Labels are few among the atoms, so a set over all of those would dwarf a small query.
        let mut labels = HashTable::<u32>::new();
        let mut note = |label: u32| {
            let hash = |label: &u32| u64::from(*label).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (labels.entry(hash(&label), |&known| known == label, hash)).or_insert(label);
        };
        if rows.len() > head.count(self.space) / 2 {
            let span = rows.span();
            for label in head.children(self.space) {
                for term in head.children(label) {
                    if self.occurs_in(term, rows, &span)? {
                        note(label);
                        break;
                    }
                }
            }
        } else {
            // Most rows have the labels of the row before them, in the same places.
            let mut latest = [u32::MAX; 32];
            self.each_row(rows, work, |row| {
                for (place, label) in head.terms(row).map(|term| head.parent(term)).enumerate() {
                    if std::mem::replace(&mut latest[place % 32], label) != label {
                        note(label);
                    }
                }
            })?;
        }
        Ok(labels.iter().map(|&label| head.text(label)).collect())
    }

    fn value(&self, term: u32) -> Result<&'a [u8]> {
        Ok(self.head.text(term))
    }

    fn search_cost(&self, label: &Label, pattern: &Pattern) -> u64 {
        match pattern.access() {
            Access::Literal(value) if !value.is_empty() => 30,
            Access::Literals(values) if !pattern.matches_empty() => 30 * values.len() as u64,
            _ => u64::from(label.term_count) * u64::from(10 + pattern.test_cost()),
        }
    }

    fn terms_where(
        &self,
        label: &Label,
        pattern: &Pattern,
        answer: bool,
        work: &Work,
    ) -> Result<NumberSet> {
        if answer && let Some(terms) = self.look_up(label, pattern) {
            return Ok(terms);
        }
        let mut terms = Vec::new();
        for term in self.head.children(label.number) {
            if work.matches(pattern, self.head.text(term))? == answer {
                terms.push(term);
            }
        }
        if prefers_bits(terms.len() as u64, &label.terms, true) {
            let mut bits = Bits::over(&label.terms);
            terms.into_iter().for_each(|term| bits.row(term));
            return Ok(bits.into_set());
        }
        terms.reverse();
        Ok(List(terms).into_set())
    }

    fn sorted_terms<'s>(
        &'s self,
        label: &Label,
        filter: &'s TextFilter,
        work: &'s Work,
    ) -> Result<(Terms<'s>, u32)> {
        let terms = self
            .terms_where(label, filter.pattern(), true, work)?
            .into_numbers();
        let after = filter.resume_after().map(str::as_bytes);
        let values = terms.map(|term| std::cmp::Reverse((self.head.text(term), term)));
        // A heap, because a limit may want only the first few.
        let mut heap: std::collections::BinaryHeap<_> =
            values.filter(|value| Some(value.0.0) > after).collect();
        let count = heap.len() as u32;
        Ok((
            Box::new(std::iter::from_fn(move || Some(Ok(heap.pop()?.0.1)))),
            count,
        ))
    }

    fn postings_len(&self, terms: &NumberSet) -> Result<u64> {
        let mut len = 0;
        terms.try_for_each(|term| {
            len += u64::from(self.head.count(term));
            Ok(())
        })?;
        Ok(len)
    }

    fn postings_cost(&self, _label: &Label, terms: u32, len: u64, _span: &Range<u32>) -> u64 {
        let (terms, words) = (u64::from(terms), u64::from(self.head.row_count() / 64));
        10 * terms + 4 * len.min(terms * words) + words / 2
    }

    fn postings(
        &self,
        _label: &Label,
        (terms, len): (&NumberSet, u64),
        span: &Range<u32>,
        work: &Work,
    ) -> Result<NumberSet> {
        if prefers_bits(len, span, terms.len() == 1) {
            let mut bits = Bits::over(span);
            self.read_postings(terms, span.start, work, |first, rows| {
                bits.word(first, rows)
            })?;
            bits.remove(0..span.start);
            bits.remove(span.end..u32::MAX);
            return Ok(bits.into_set());
        }
        let mut list = List(Vec::with_capacity(len as usize));
        self.read_postings(terms, span.start, work, |first, rows| {
            let older = list.0.len();
            (list.0).extend(set_bits(rows, first).filter(|row| span.contains(row)));
            list.0[older..].reverse();
        })?;
        list.0.reverse();
        Ok(list.into_set())
    }

    fn occurs_in(&self, term: u32, rows: &NumberSet, span: &Range<u32>) -> Result<bool> {
        let mut candidates = self
            .head
            .rows_with(term)
            .take_while(|&row| row >= span.start);
        // The list starts at the newest row, which may be far from a few old ones.
        let patience = 4 * rows.len() as usize;
        if (candidates.by_ref().take(patience)).any(|row| rows.contains(row)) {
            return Ok(true);
        }
        let has_term = |row| self.head.terms(row).any(|own| own == term);
        Ok(candidates.next().is_some() && rows.clone().into_numbers().any(has_term))
    }

    fn column_cost(&self, rows: &NumberSet) -> u64 {
        60 * u64::from(rows.len())
    }

    fn test_rows(
        &self,
        label: &Label,
        rows: &NumberSet,
        test: TermTest<'_>,
        keep_passing: bool,
        work: &Work,
    ) -> Result<NumberSet> {
        let passes = |term| match test {
            TermTest::In(terms) => Ok(terms.contains(term)),
            TermTest::Matches(pattern, answer) => work
                .matches(pattern, self.head.text(term))
                .map(|matches| matches == answer),
        };
        let only_term = match test {
            TermTest::In(terms) if terms.len() == 1 => Some(terms.span().start),
            _ => None,
        };
        let mut look_ahead = self.look_ahead(rows);
        rows.retain(|row| {
            look_ahead();
            work.add(&work.rows_tested, 1)?;
            if let Some(only) = only_term {
                return Ok(self.head.terms(row).any(|term| term == only) == keep_passing);
            }
            for term in self.terms_of(label, row) {
                if passes(term)? {
                    return Ok(keep_passing);
                }
            }
            Ok(!keep_passing)
        })
    }

    fn visit_terms(
        &self,
        label: &Label,
        rows: &NumberSet,
        visit: &mut dyn FnMut(u32, u32),
        work: &Work,
    ) -> Result<()> {
        self.each_row(rows, work, |row| {
            self.terms_of(label, row).for_each(|term| visit(term, 1));
        })
    }
}

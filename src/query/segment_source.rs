//! A space of a segment, as queries see it.

use std::ops::Range;

use labeldex_format::key;
use labeldex_format::segment::{BLOCK_ROWS, RowBlock, RowSink, Segment, Space, partition_point};

use super::number_set::{Bits, List, NumberSet, prefers_bits};
use super::source::{Label, Source, TermTest, Terms};
use super::work::Work;
use super::{Pattern, TextFilter, value_search};
use crate::engine::{Column, set_bits};
use crate::error::{Error, Result};

/// Terms with more rows than this are bitmaps, of which only the part in a span is read.
const LONG_POSTINGS: u64 = 512;

pub(super) struct SegmentSource<'a> {
    pub segment: Segment<'a>,
    pub space: Space,
}

impl<'a> SegmentSource<'a> {
    fn read_postings(
        &self,
        terms: &NumberSet,
        span: &Range<u32>,
        sink: &mut impl RowSink,
        work: &Work,
    ) -> Result<()> {
        terms.try_for_each(|term| {
            self.segment.read_postings(term, span, sink)?;
            work.add(&work.postings_read, 1)?;
            work.spend(16)
        })
    }

    /// The rows in `span` of consecutive names.
    fn rows_of_names(
        &self,
        label: &Label,
        names: &Range<u32>,
        span: &Range<u32>,
    ) -> Result<NumberSet> {
        let column = Column {
            segment: self.segment,
            space: self.space.clone(),
            label: label.in_segment(),
        };
        let rows = column.rows_of(names.clone())?;
        let start = rows.start.clamp(span.start, span.end);
        Ok(NumberSet::Range(start..rows.end.clamp(start, span.end)))
    }

    /// `verdict` says if all or none of a range of terms pass, when that is quick to know.
    #[inline]
    fn test_column(
        &self,
        (label, rows, keep_passing): (&Label, &NumberSet, bool),
        verdict: impl Fn(Range<u32>) -> Option<bool>,
        mut passes: impl FnMut(u32) -> Result<bool>,
        work: &Work,
    ) -> Result<NumberSet> {
        let mut blocks = Blocks::new(self.segment);
        rows.retain_words(|first, word| {
            let block = blocks.holding(first)?;
            let mut passing = 0;
            for column in block.columns_of(label.number) {
                let terms = column.term_bounds();
                match verdict(terms.start..terms.end.min(label.terms.end)) {
                    Some(false) => {}
                    Some(true) if !column.is_optional() => passing = word,
                    _ => block.visit_terms(column, (first, word), |row, term| {
                        passes(term).map(|passes| passing |= u64::from(passes) << (row % 64))
                    })?,
                }
            }
            work.add(&work.rows_tested, word.count_ones().into())?;
            Ok(if keep_passing {
                passing
            } else {
                word & !passing
            })
        })
    }
}

impl<'a> Source<'a> for SegmentSource<'a> {
    fn is_sorted(&self) -> bool {
        true
    }

    fn rows(&self) -> Range<u32> {
        self.space.rows.clone()
    }

    fn own_rows(&self, rows: NumberSet, _after: Option<&[u8]>) -> Result<NumberSet> {
        Ok(rows)
    }

    fn first_row_after(&self, after: &[u8]) -> Result<u32> {
        let (mut keys, mut terms) = (self.segment.keys(), Vec::new());
        partition_point(self.rows(), |row| {
            terms.clear();
            keys.read(row, |label, value| terms.push((label, value)))?;
            Ok::<_, Error>(terms.iter().copied().le(key::terms(after)))
        })
    }

    fn push_ids(&self, rows: &NumberSet, ids: &mut Vec<u64>, work: &Work) -> Result<()> {
        ids.reserve(rows.len() as usize);
        let span = rows.span();
        // Checking a page of ids costs about as much as reading two of them one by one.
        if (rows.len() as usize) < span.len() / 1024 {
            return rows.try_for_each(|row| {
                ids.push(self.segment.id(row)?);
                work.spend(1)
            });
        }
        let column = self.segment.ids(span)?;
        match rows {
            NumberSet::Range(rows) => ids.extend(rows.clone().map(|row| column.get(row))),
            NumberSet::Sparse(rows) => ids.extend(rows.iter().map(|&row| column.get(row))),
            NumberSet::Dense(..) => rows.try_words(|first, mut word| {
                // A known length lets the vector grow once for the word.
                ids.extend((0..word.count_ones()).map(|_| {
                    let row = first + word.trailing_zeros();
                    word &= word - 1;
                    column.get(row)
                }));
                Ok(())
            })?,
        }
        work.spend(rows.len().into())
    }

    fn label(&self, name: &[u8]) -> Result<Option<Label>> {
        Ok(self
            .segment
            .find_label(&self.space, name)?
            .map(|label| Label {
                number: label.number,
                term_count: label.terms.len() as u32,
                terms: label.terms,
                row_count: label.row_count,
                is_name: name == key::NAME_LABEL,
            }))
    }

    fn labels_of(&self, rows: &NumberSet, work: &Work) -> Result<Vec<&'a [u8]>> {
        let mut labels = NumberSet::Range(self.space.labels.clone());
        if rows.len() < self.space.rows.len() as u32 {
            let (mut found, mut blocks) =
                (Bits::over(&self.space.labels), Blocks::new(self.segment));
            rows.try_words(|first, word| {
                let block = blocks.holding(first)?;
                for column in block.columns() {
                    if !column.is_optional() {
                        found.row(column.label);
                    } else if !found.contains(column.label) {
                        block.visit_terms(column, (first, word), |_, _| {
                            found.row(column.label);
                            Ok::<_, Error>(())
                        })?;
                    }
                }
                work.add(&work.rows_tested, word.count_ones().into())
            })?;
            labels = found.into_set();
        }
        labels
            .into_numbers()
            .map(|label| Ok(self.segment.label_name(label)?))
            .collect()
    }

    #[inline]
    fn value(&self, term: u32) -> Result<&'a [u8]> {
        Ok(self.segment.value(term)?)
    }

    fn search_cost(&self, label: &Label, pattern: &Pattern) -> u64 {
        value_search::cost(self.segment, label, pattern)
    }

    fn terms_where(
        &self,
        label: &Label,
        pattern: &Pattern,
        answer: bool,
        work: &Work,
    ) -> Result<NumberSet> {
        let all = label.terms.clone();
        let matching = value_search::matching(self.segment, label, all.clone(), pattern, work)?;
        Ok(match matching {
            _ if answer => matching,
            NumberSet::Range(matching) if matching.start == all.start => {
                NumberSet::Range(matching.end..all.end)
            }
            _ => NumberSet::Range(all).subtract(&matching),
        })
    }

    fn sorted_terms<'s>(
        &'s self,
        label: &Label,
        filter: &'s TextFilter,
        work: &'s Work,
    ) -> Result<(Terms<'s>, u32)> {
        let mut rest = value_search::narrow(self.segment, label.terms.clone(), filter.pattern())?;
        if let Some(after) = filter.resume_after() {
            let is_done = |term| self.value(term).map(|value| value <= after.as_bytes());
            rest.start = partition_point(rest.clone(), is_done)?;
        }
        let (most, label) = (rest.len() as u32, label.clone());
        // Searched in growing pieces, so that a limit ends the search early.
        let (mut piece_len, mut piece) = (64u32, NumberSet::EMPTY.into_numbers());
        let terms = std::iter::from_fn(move || {
            loop {
                if let Some(term) = piece.next() {
                    return Some(Ok(term));
                } else if rest.is_empty() {
                    return None;
                }
                let among = rest.start..rest.end.min(rest.start.saturating_add(piece_len));
                (rest.start, piece_len) = (among.end, piece_len.saturating_mul(8).min(1 << 20));
                match value_search::matching(self.segment, &label, among, filter.pattern(), work) {
                    Ok(terms) => piece = terms.into_numbers(),
                    Err(error) => return Some(Err(error)),
                }
            }
        });
        Ok((Box::new(terms), most))
    }

    fn postings_len(&self, terms: &NumberSet) -> Result<u64> {
        if let NumberSet::Range(terms) = terms {
            return Ok(self.segment.postings_len(terms.clone())?);
        }
        let mut len = 0;
        terms.try_words(|first, mut word| {
            while word != 0 {
                let start = word.trailing_zeros();
                let run = (word >> start).trailing_ones();
                len += self
                    .segment
                    .postings_len(first + start..first + start + run)?;
                word &= u64::MAX.checked_shl(start + run).unwrap_or(0);
            }
            Ok(())
        })?;
        Ok(len)
    }

    fn postings_cost(&self, label: &Label, terms: u32, len: u64, span: &Range<u32>) -> u64 {
        let (terms, span, rows) = (
            u64::from(terms),
            span.len() as u64,
            self.space.rows.len() as u64,
        );
        let in_span = len.saturating_mul(span) / rows.max(1);
        if label.is_name {
            10 * terms + span / 256
        } else if len > LONG_POSTINGS * terms {
            // At worst a bitmap is read a word at a time.
            80 * terms + in_span.min(terms * span / 16)
        } else {
            45 * terms + 3 * len / 4 + in_span
        }
    }

    fn postings(
        &self,
        label: &Label,
        (terms, len): (&NumberSet, u64),
        span: &Range<u32>,
        work: &Work,
    ) -> Result<NumberSet> {
        if let (true, NumberSet::Range(names)) = (label.is_name, terms) {
            return self.rows_of_names(label, names, span);
        }
        let expected = len.saturating_mul(span.len() as u64) / self.space.rows.len().max(1) as u64;
        if prefers_bits(expected, span, terms.len() == 1 || label.is_name) {
            let mut bits = Bits::over(span);
            self.read_postings(terms, span, &mut bits, work)?;
            return Ok(bits.into_set());
        }
        let mut list = List(Vec::with_capacity(expected as usize + 16));
        self.read_postings(terms, span, &mut list, work)?;
        Ok(list.into_set())
    }

    fn occurs_in(&self, term: u32, rows: &NumberSet, span: &Range<u32>) -> Result<bool> {
        let other_rows = self.space.rows.len() as u64 - u64::from(rows.len());
        if other_rows == 0 || self.segment.postings_len(term..term + 1)? > other_rows {
            return Ok(true);
        }
        let mut search = Overlap { rows, found: false };
        self.segment.read_postings(term, span, &mut search)?;
        Ok(search.found)
    }

    fn column_cost(&self, rows: &NumberSet) -> u64 {
        let blocks = rows.len().min(rows.span().len() as u32 / BLOCK_ROWS + 1);
        60 * u64::from(blocks) + 3 * u64::from(rows.len()) / 2
    }

    fn test_rows(
        &self,
        label: &Label,
        rows: &NumberSet,
        test: TermTest<'_>,
        keep_passing: bool,
        work: &Work,
    ) -> Result<NumberSet> {
        let subject = (label, rows, keep_passing);
        let outside =
            |held: &Range<u32>, span: &Range<u32>| held.end <= span.start || span.end <= held.start;
        match test {
            TermTest::In(NumberSet::Range(terms)) => {
                let verdict = |held: Range<u32>| match outside(&held, terms) {
                    true => Some(false),
                    false => (terms.start <= held.start && held.end <= terms.end).then_some(true),
                };
                self.test_column(subject, verdict, |term| Ok(terms.contains(&term)), work)
            }
            TermTest::In(terms) => {
                let span = terms.span();
                let verdict = |held: Range<u32>| match held.len() {
                    1 => Some(terms.contains(held.start)),
                    _ => outside(&held, &span).then_some(false),
                };
                // Bits answer faster than a sorted list, once there are rows enough to pay for them.
                if matches!(terms, NumberSet::Sparse(_))
                    && rows.len() as usize > span.len() / 256 + 16
                {
                    let bits = terms.clone().into_bits();
                    return self.test_column(
                        subject,
                        verdict,
                        |term| Ok(bits.contains(term)),
                        work,
                    );
                }
                self.test_column(subject, verdict, |term| Ok(terms.contains(term)), work)
            }
            TermTest::Matches(pattern, answer) => {
                let mut latest = (u32::MAX, false);
                let passes = |term| {
                    if term != latest.0 {
                        latest = (term, work.matches(pattern, self.value(term)?)? == answer);
                    }
                    Ok(latest.1)
                };
                self.test_column(subject, |_| None, passes, work)
            }
        }
    }

    fn visit_terms(
        &self,
        label: &Label,
        rows: &NumberSet,
        visit: &mut dyn FnMut(u32, u32),
        work: &Work,
    ) -> Result<()> {
        let mut blocks = Blocks::new(self.segment);
        rows.try_words(|first, word| {
            let block = blocks.holding(first)?;
            for column in block.columns_of(label.number) {
                let held = column.term_bounds();
                if held.len() == 1 && !column.is_optional() {
                    visit(held.start, word.count_ones());
                } else {
                    block.visit_terms(column, (first, word), |_, term| {
                        visit(term, 1);
                        Ok::<_, Error>(())
                    })?;
                }
            }
            work.add(&work.rows_tested, word.count_ones().into())
        })
    }
}

/// Remembers the latest block, as the next rows are often in it too.
struct Blocks<'a> {
    segment: Segment<'a>,
    latest: Option<(u32, RowBlock<'a>)>,
}

impl<'a> Blocks<'a> {
    fn new(segment: Segment<'a>) -> Self {
        let latest = None;
        Self { segment, latest }
    }

    #[inline]
    fn holding(&mut self, row: u32) -> Result<RowBlock<'a>> {
        match self.latest {
            Some((number, block)) if number == row / BLOCK_ROWS => Ok(block),
            _ => Ok(self
                .latest
                .insert((row / BLOCK_ROWS, self.segment.block_of(row)?))
                .1),
        }
    }
}

struct Overlap<'r> {
    rows: &'r NumberSet,
    found: bool,
}

impl RowSink for Overlap<'_> {
    #[inline]
    fn takes_any_order(&self) -> bool {
        true
    }

    #[inline]
    fn row(&mut self, row: u32) {
        self.found = self.found || self.rows.contains(row);
    }

    #[inline]
    fn run(&mut self, mut rows: Range<u32>) {
        self.found = self.found || rows.any(|row| self.rows.contains(row));
    }

    #[inline]
    fn word(&mut self, first: u32, bits: u64) {
        self.found = self.found || set_bits(bits, first).any(|row| self.rows.contains(row));
    }

    fn is_satisfied(&self) -> bool {
        self.found
    }
}

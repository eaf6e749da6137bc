//! The series of the line being parsed, held as positions in that line.

use std::cmp::Ordering;

use super::scan::{Cause, excerpt};
use crate::model::{Batch, Timestamp};

/// A string in the line, or in the row's own buffer if it had escapes.
///
/// Positions fit in 32 bits because over-long lines are refused before they are parsed.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
    unescaped: bool,
}

impl Span {
    #[inline]
    pub(super) fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
            unescaped: false,
        }
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.start == self.end
    }

    #[inline(always)]
    fn text<'a>(self, line: &'a str, unescaped: &'a str) -> &'a str {
        let source = if self.unescaped { unescaped } else { line };
        &source[self.start as usize..self.end as usize]
    }
}

/// Scratch space that one parser reuses for every line.
#[derive(Default)]
pub(super) struct Row {
    pub(super) name: Span,
    pub(super) time: Option<Timestamp>,
    labels: Vec<(Span, Span)>,
    unescaped: String,
}

impl Row {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.name = Span::default();
        self.time = None;
        self.labels.clear();
        self.unescaped.clear();
    }

    #[inline]
    pub(super) fn text<'a>(&'a self, line: &'a str, span: Span) -> &'a str {
        span.text(line, &self.unescaped)
    }

    /// Keeps the string that `unescape` appends.
    pub(super) fn keep(
        &mut self,
        unescape: impl FnOnce(&mut String) -> Result<(), Cause>,
    ) -> Result<Span, Cause> {
        let start = self.unescaped.len();
        unescape(&mut self.unescaped)?;
        Ok(Span {
            unescaped: true,
            ..Span::new(start, self.unescaped.len())
        })
    }

    #[inline]
    pub(super) fn add_label(&mut self, name: Span, value: Span) -> Result<(), Cause> {
        if name.is_empty() {
            return Err("a label name is empty".into());
        }
        if self.labels.len() == Batch::MAX_LABELS {
            return Err(format!("the series has over {} labels", Batch::MAX_LABELS).into());
        }
        self.labels.push((name, value));
        Ok(())
    }

    /// Sorts the labels, which spares [`Batch::push`] its slow path. Fails with a repeated name.
    #[inline]
    pub(super) fn sort<'a>(&'a mut self, line: &'a str) -> Result<(), &'a str> {
        let Self {
            labels, unescaped, ..
        } = self;
        let name = |label: &(Span, Span)| label.0.text(line, unescaped);
        let order = |left: &(Span, Span), right: &(Span, Span)| compare(name(left), name(right));
        if labels.is_sorted_by(|left, right| order(left, right).is_lt()) {
            return Ok(());
        }
        labels.sort_unstable_by(order);
        match labels
            .windows(2)
            .find(|two| order(&two[0], &two[1]).is_eq())
        {
            Some(two) => Err(name(&two[0])),
            None => Ok(()),
        }
    }

    /// The labels that have a value.
    #[inline]
    pub(super) fn labels<'a>(&'a self, line: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.labels
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(move |&(name, value)| (self.text(line, name), self.text(line, value)))
    }
}

#[cold]
pub(super) fn repeated_label(name: &str) -> Cause {
    format!("label {} is given twice", excerpt(name)).into()
}

/// Names nearly always differ in their first byte, which saves a call to `memcmp`.
#[inline(always)]
fn compare(left: &str, right: &str) -> Ordering {
    let first = |name: &str| name.bytes().next();
    first(left).cmp(&first(right)).then_with(|| left.cmp(right))
}

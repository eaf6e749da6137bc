//! The series of the line being parsed, held as positions in that line.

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

    /// The first eight bytes, padded with zeros, as a number that sorts as they do.
    #[inline(always)]
    fn rank(self, line: &str, unescaped: &str) -> u64 {
        let source = if self.unescaped { unescaped } else { line };
        let rest = &source.as_bytes()[self.start as usize..];
        let word = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
        let padding = u64::MAX.unbounded_shr(8 * (self.end - self.start));
        u64::from_be_bytes(word) & !padding
    }
}

struct Label {
    /// The name's first eight bytes, which settle nearly every comparison. Set by `sort`.
    rank: u64,
    name: Span,
    value: Span,
}

/// Scratch space that one parser reuses for every line.
#[derive(Default)]
pub(super) struct Row {
    pub(super) name: Span,
    pub(super) time: Option<Timestamp>,
    labels: Vec<Label>,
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
        self.labels.push(Label {
            rank: 0,
            name,
            value,
        });
        Ok(())
    }

    /// Sorts the labels, which spares [`Batch::push`] its slow path. Fails with a repeated name.
    #[inline]
    pub(super) fn sort<'a>(&'a mut self, line: &'a str) -> Result<(), &'a str> {
        let Self {
            labels, unescaped, ..
        } = self;
        let mut ascending = true;
        let mut previous = 0;
        for label in labels.iter_mut() {
            label.rank = label.name.rank(line, unescaped);
            ascending &= std::mem::replace(&mut previous, label.rank) < label.rank;
        }
        if ascending {
            return Ok(());
        }
        let name = |label: &Label| label.name.text(line, unescaped);
        labels.sort_unstable_by(|a, b| a.rank.cmp(&b.rank).then_with(|| name(a).cmp(name(b))));
        let same = |[a, b]: &&[Label; 2]| a.rank == b.rank && name(a) == name(b);
        labels
            .array_windows()
            .find(same)
            .map_or(Ok(()), |[label, _]| Err(name(label)))
    }

    /// The labels that have a value.
    #[inline]
    pub(super) fn labels<'a>(&'a self, line: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.labels
            .iter()
            .filter(|label| !label.value.is_empty())
            .map(move |label| (self.text(line, label.name), self.text(line, label.value)))
    }
}

#[cold]
pub(super) fn repeated_label(name: &str) -> Cause {
    format!("label {} is given twice", excerpt(name)).into()
}

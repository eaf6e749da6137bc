//! Generated series, held as plain strings in one buffer.

use super::NAME_LABEL;

/// A run of series.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rows {
    text: String,
    /// Where each name, label name and value ends in `text`.
    string_ends: Vec<u32>,
    /// Where each series ends in `string_ends`.
    row_ends: Vec<u32>,
}

impl Rows {
    /// Appends a series whose labels are sorted by name.
    pub fn push(&mut self, name: &str, labels: &[(&str, &str)]) {
        debug_assert!(labels.is_sorted_by(|a, b| a.0 < b.0));
        self.push_string(name);
        for (label, value) in labels {
            self.push_string(label);
            self.push_string(value);
        }
        self.row_ends.push(self.string_ends.len() as u32);
    }

    fn push_string(&mut self, string: &str) {
        self.text.push_str(string);
        let end = u32::try_from(self.text.len()).expect("a batch is far smaller than 4 GiB");
        self.string_ends.push(end);
    }

    /// Forgets the series and keeps the memory.
    pub fn clear(&mut self) {
        self.text.clear();
        self.string_ends.clear();
        self.row_ends.clear();
    }

    /// Every series' [text](Row::text), end to end.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The series at `position`.
    #[inline]
    pub fn row(&self, position: usize) -> Row<'_> {
        let end_before =
            |ends: &[u32], at: usize| at.checked_sub(1).map_or(0, |p| ends[p] as usize);
        let first = end_before(&self.row_ends, position);
        Row {
            text: &self.text,
            start: end_before(&self.string_ends, first),
            ends: &self.string_ends[first..self.row_ends[position] as usize],
        }
    }

    /// The series in order of arrival.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.row_ends.len()).map(|position| self.row(position))
    }
}

/// One series of a [`Rows`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    text: &'a str,
    start: usize,
    ends: &'a [u32],
}

impl<'a> Row<'a> {
    /// The metric name.
    #[inline]
    pub fn name(self) -> &'a str {
        &self.text[self.start..self.ends[0] as usize]
    }

    /// The name, label names and values, with nothing between them.
    #[inline]
    pub fn text(self) -> &'a str {
        &self.text[self.start..self.ends[self.ends.len() - 1] as usize]
    }

    /// The labels other than the name, sorted.
    #[inline]
    pub fn labels(self) -> impl ExactSizeIterator<Item = (&'a str, &'a str)> {
        self.ends.windows(3).step_by(2).map(move |ends| {
            let pair = &self.text[ends[0] as usize..ends[2] as usize];
            pair.split_at((ends[1] - ends[0]) as usize)
        })
    }

    /// The value of `label`, which is empty if the series lacks it.
    pub fn value(self, label: &str) -> &'a str {
        if label == NAME_LABEL {
            return self.name();
        }
        let found = self.labels().find(|(name, _)| *name == label);
        found.map_or("", |(_, value)| value)
    }
}

//! One label of one space in one part, for models that find rows without planning a query.

use std::ops::Range;

use labeldex_format::segment::{Label, RowSink, Segment, Space, partition_point};

use super::head::{Head, ROOT};
use super::table::{Part, Table};
use crate::error::Result;

pub(crate) enum Dictionary<'a> {
    Segment(Column<'a>),
    /// With the atom of the label.
    Head(&'a Head, u32),
}

/// A segment's dictionary, whose terms are in the order of their values.
pub(crate) struct Column<'a> {
    pub segment: Segment<'a>,
    pub space: Space,
    pub label: Label,
}

impl<'a> Dictionary<'a> {
    pub fn of(part: &'a Part, space: &[u8], label: &[u8]) -> Result<Option<Self>> {
        Ok(match &part.table {
            Table::Segment(file) => Column::of(file.read(), space, label)?.map(Self::Segment),
            Table::Head(head) => (head.child(ROOT, space))
                .and_then(|space| head.child(space, label))
                .map(|label| Self::Head(head, label)),
        })
    }

    /// Calls `visit` with the rows that have `value`, deleted ones too.
    #[inline]
    pub fn visit_rows(&self, value: &[u8], visit: impl FnMut(u32)) -> Result<()> {
        match self {
            Self::Segment(column) => {
                if let Some(term) = column.segment.find_term(&column.label, value)? {
                    (column.segment).read_postings(term, &column.space.rows, &mut Sink(visit))?;
                }
            }
            Self::Head(head, label) => {
                let term = head.child(*label, value).into_iter();
                term.flat_map(|term| head.rows_with(term)).for_each(visit);
            }
        }
        Ok(())
    }
}

impl<'a> Column<'a> {
    pub fn of(segment: Segment<'a>, space: &[u8], label: &[u8]) -> Result<Option<Self>> {
        let Some(space) = segment.find_space(space)? else {
            return Ok(None);
        };
        let label = segment.find_label(&space, label)?;
        Ok(label.map(|label| Self {
            segment,
            space,
            label,
        }))
    }

    /// The first of `terms` whose value is not `is_before`.
    pub fn seek(&self, terms: Range<u32>, is_before: impl Fn(&[u8]) -> bool) -> Result<u32> {
        partition_point(terms, |term| Ok(is_before(self.segment.value(term)?)))
    }

    /// For the label of names: the first row whose name is `term` or a later one.
    #[inline]
    pub fn first_row(&self, term: u32) -> Result<u32> {
        let before = self.segment.postings_len(self.label.terms.start..term)?;
        let rows = &self.space.rows;
        Ok(rows.start + before.min(rows.len() as u64) as u32)
    }

    /// For the label of names: the rows of consecutive names, which are consecutive too.
    #[inline]
    pub fn rows_of(&self, names: Range<u32>) -> Result<Range<u32>> {
        Ok(self.first_row(names.start)?..self.first_row(names.end)?)
    }
}

struct Sink<F>(F);

impl<F: FnMut(u32)> RowSink for Sink<F> {
    fn row(&mut self, row: u32) {
        self.0(row);
    }
}

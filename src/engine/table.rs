//! A place where rows live, a segment or a head, and such a place with its patch.

use std::ops::Range;
use std::sync::Arc;

use labeldex_format::key;
use labeldex_format::patch::Edge;
use labeldex_format::segment::KeyReader;
use roaring::{RoaringBitmap, RoaringTreemap};

use super::head::{Head, ROOT};
use super::patch::Patch;
use super::seen::reach;
use super::segment_file::SegmentFile;
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

#[derive(Clone)]
pub(crate) enum Table {
    Segment(Arc<SegmentFile>),
    Head(Arc<Head>),
}

impl Table {
    /// A range that holds this table's ids and no other's.
    pub(crate) fn ids(&self) -> Range<u64> {
        match self {
            Self::Segment(file) => {
                let (lowest, highest) = file.read().id_bounds().into_inner();
                lowest..highest.saturating_add(1)
            }
            Self::Head(head) => head.ids(),
        }
    }

    pub(crate) fn row_count(&self) -> u32 {
        match self {
            Self::Segment(file) => file.read().row_count(),
            Self::Head(head) => head.row_count(),
        }
    }

    #[inline]
    pub(crate) fn id(&self, row: u32) -> Result<u64> {
        match self {
            Self::Segment(file) => Ok(file.read().id(row)?),
            Self::Head(head) => Ok(head.id(row)),
        }
    }

    #[inline]
    pub(crate) fn row_with_id(&self, id: u64) -> Result<Option<u32>> {
        match self {
            Self::Segment(file) => Ok(file.read().row_with_id(id)?),
            Self::Head(head) => Ok(head.ids().contains(&id).then(|| (id - head.id(0)) as u32)),
        }
    }

    /// Calls `found` with each of `ids` that is here, and its row.
    pub(super) fn find_ids(
        &self,
        ids: &RoaringTreemap,
        mut found: impl FnMut(u64, u32) -> Result<()>,
    ) -> Result<()> {
        let here = self.ids();
        let mut ids = ids.iter();
        ids.advance_to(here.start);
        for id in ids.take_while(|&id| id < here.end) {
            if let Some(row) = self.row_with_id(id)? {
                found(id, row)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn stored_seen(&self, edge: Edge, row: u32) -> Result<Timestamp> {
        match (self, edge) {
            (Self::Segment(file), _) => Ok(file.read().seen(edge, row)?),
            (Self::Head(head), Edge::First) => Ok(head.seen(row).start),
            (Self::Head(head), Edge::Last) => Ok(head.seen(row).end),
        }
    }

    #[inline]
    pub(crate) fn payload(&self, row: u32) -> Result<&[u8]> {
        match self {
            Self::Segment(file) => Ok(file.read().payload(row)?),
            Self::Head(head) => Ok(head.payload(row)),
        }
    }

    /// A reader of keys. Keep it for as many rows as there are to read.
    pub(crate) fn keys(&self) -> Keys<'_> {
        match self {
            Self::Segment(file) => Keys::Segment(Box::new(file.read().keys())),
            Self::Head(head) => Keys::Head(head),
        }
    }

    /// The rows of `space` with ids less than `below`, deleted ones too.
    pub(super) fn rows_of_space(&self, space: &[u8], below: u64) -> Result<RoaringBitmap> {
        let mut rows = RoaringBitmap::new();
        if below <= self.ids().start {
            return Ok(rows);
        }
        match self {
            Self::Segment(file) => {
                rows.insert_range(
                    file.read()
                        .find_space(space)?
                        .map_or(0..0, |space| space.rows),
                );
            }
            Self::Head(head) => {
                let Some(space) = head.child(ROOT, space) else {
                    return Ok(rows);
                };
                if head.is_only_space(space) {
                    rows.insert_range(0..head.row_count());
                } else {
                    let mut own: Vec<u32> = head.rows_of_space(space).collect();
                    own.sort_unstable();
                    rows.extend(own);
                }
            }
        }
        if below < self.ids().end {
            let later = |row| {
                self.id(row)
                    .map(|id| (id >= below).then_some(row))
                    .transpose()
            };
            rows -= rows
                .iter()
                .filter_map(later)
                .collect::<Result<RoaringBitmap>>()?;
        }
        Ok(rows)
    }
}

pub(crate) enum Keys<'a> {
    Segment(Box<KeyReader<'a>>),
    Head(&'a Head),
}

impl<'a> Keys<'a> {
    /// Calls `visit` with the label and value of each term of `row`, in key order.
    #[inline]
    pub(crate) fn read(
        &mut self,
        row: u32,
        mut visit: impl FnMut(&'a [u8], &'a [u8]),
    ) -> Result<()> {
        match self {
            Self::Segment(keys) => keys.read(row, visit)?,
            Self::Head(head) => head
                .strings(row)
                .for_each(|(label, value)| visit(label, value)),
        }
        Ok(())
    }

    /// Replaces `key` with the canonical key of `row`.
    #[inline]
    pub(crate) fn read_into(&mut self, row: u32, key: &mut Vec<u8>) -> Result<()> {
        key.clear();
        self.read(row, |label, value| key::push_term(key, label, value))
    }
}

/// A table as of one moment.
#[derive(Clone)]
pub(crate) struct Part {
    pub table: Table,
    pub patch: Arc<Patch>,
}

impl Part {
    pub(super) fn unpatched(table: Table) -> Self {
        let patch = Arc::default();
        Self { table, patch }
    }

    #[inline]
    pub(crate) fn is_live(&self, row: u32) -> bool {
        !self.patch.deleted.contains(row)
    }

    /// The times of `row`, which has this id.
    #[inline]
    pub(crate) fn seen(&self, row: u32, id: u64) -> Result<TimeRange> {
        let stored = |edge| self.table.stored_seen(edge, row);
        let stored = TimeRange::new(stored(Edge::First)?, stored(Edge::Last)?);
        Ok(self.patch.seen.widen(id, stored))
    }

    /// The rows, in no order, whose first-seen time may be earlier than the table says.
    #[cfg(feature = "server")]
    pub(crate) fn backfilled_rows(&self) -> Result<Vec<u32>> {
        let ids = self.patch.seen.moved(Edge::First);
        ids.filter_map(|id| self.table.row_with_id(id).transpose())
            .collect()
    }

    /// Whether `edge` of `row` is at `time` or beyond it.
    #[inline]
    pub(crate) fn reaches(&self, edge: Edge, row: u32, time: Timestamp) -> Result<bool> {
        let updates = &self.patch.seen;
        Ok(
            reach(edge, self.table.stored_seen(edge, row)?) >= reach(edge, time)
                || !updates.is_empty() && updates.reaches(edge, self.table.id(row)?, time),
        )
    }

    /// What [`reaches`](Self::reaches) gives for every row, if that is known without a look.
    #[inline]
    pub(crate) fn all_reach(&self, edge: Edge, time: Timestamp) -> Option<bool> {
        let wanted = reach(edge, time);
        let Table::Segment(file) = &self.table else {
            return (wanted == i64::MIN).then_some(true);
        };
        let (earliest, latest) = file.read().seen_bounds(edge).into_inner();
        match [earliest, latest].map(|time| reach(edge, time) >= wanted) {
            [true, true] => Some(true),
            [false, false] if self.patch.seen.is_empty() => Some(false),
            _ => None,
        }
    }

    /// The number of live rows in `space`.
    pub(super) fn count_space(&self, space: &[u8]) -> Result<u64> {
        let rows = self.table.rows_of_space(space, u64::MAX)?;
        Ok(rows.difference_len(&self.patch.deleted))
    }

    /// Calls `visit` with each space that has a live row here.
    pub(super) fn visit_spaces<'a>(&'a self, mut visit: impl FnMut(&'a [u8])) -> Result<()> {
        match &self.table {
            Table::Segment(file) => {
                let segment = file.read();
                for number in 0..segment.space_count() {
                    if !self
                        .patch
                        .deleted
                        .contains_range(segment.space(number)?.rows)
                    {
                        visit(segment.space_name(number)?);
                    }
                }
            }
            Table::Head(head) => {
                let mut visited = vec![false; head.atom_count() as usize];
                for row in 0..head.row_count() {
                    let space = head.space_of(row);
                    if !visited[space as usize] && self.is_live(row) {
                        visited[space as usize] = true;
                        visit(head.text(space));
                    }
                }
            }
        }
        Ok(())
    }
}

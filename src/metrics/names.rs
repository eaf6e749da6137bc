//! Sorted lists of one space's names, which are all there is to the tree.
//!
//! A segment's dictionary is such a list. A head has none, so its names are sorted when they are
//! first asked for, and the runs are kept for later queries.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::key;
use labeldex_format::segment::partition_point;
use parking_lot::Mutex;

use super::place::Place;
use super::row::{Row, Space};
use crate::engine::head::Head;
use crate::engine::{Column, Dictionary, Part, Snapshot, Table};
use crate::error::Result;

/// Names in ascending order, each at a position. In a head's run a name may repeat.
pub(super) struct Names<'a> {
    pub part: &'a Part,
    pub space: Space,
    list: List<'a>,
}

enum List<'a> {
    /// A position is a term, and the rows of consecutive terms are consecutive.
    Segment(Column<'a>),
    Head(&'a Head, Arc<[NamedRow]>),
}

/// The atom of a live row's name, and the row.
type NamedRow = (u32, u32);

impl<'a> Names<'a> {
    pub fn positions(&self) -> Range<u32> {
        match &self.list {
            List::Segment(names) => names.label.terms.clone(),
            List::Head(_, run) => 0..run.len() as u32,
        }
    }

    #[inline]
    pub fn name(&self, position: u32) -> Result<&'a [u8]> {
        match &self.list {
            List::Segment(names) => Ok(names.segment.value(position)?),
            List::Head(head, run) => Ok(head.text(run[position as usize].0)),
        }
    }

    pub fn may_repeat(&self) -> bool {
        matches!(self.list, List::Head(..))
    }

    /// Where the rows of the name at `position` start in a segment. In a head, `position`.
    #[inline]
    fn row_start(&self, position: u32) -> Result<u32> {
        match &self.list {
            List::Segment(names) => names.first_row(position),
            List::Head(..) => Ok(position),
        }
    }

    /// The first of `positions` that has a live row, or their end. It jumps over deleted runs.
    #[inline]
    pub fn first_live(&self, positions: Range<u32>) -> Result<u32> {
        let deleted = &self.part.patch.deleted;
        if deleted.is_empty() || self.may_repeat() || positions.is_empty() {
            return Ok(positions.start);
        }
        let first = self.row_start(positions.start)?;
        if !deleted.contains(first) {
            return Ok(positions.start);
        }
        let end = self.row_start(positions.end)?;
        let run = deleted.range(first..end.max(first)).next_range();
        let live = run.map_or(end, |run| run.end() + 1);
        partition_point(positions, |at| Ok(self.row_start(at + 1)? <= live))
    }

    /// The live rows of the names at `positions`.
    pub fn rows(&self, positions: Range<u32>) -> Result<impl Iterator<Item = Row<'a>>> {
        let numbers = self.row_start(positions.start)?..self.row_start(positions.end)?;
        let numbers = numbers.map(|at| match &self.list {
            List::Segment(_) => at,
            List::Head(_, run) => run[at as usize].1,
        });
        let live = numbers.filter(|&number| self.part.is_live(number));
        Ok(live.map(|number| Row::of(self.space)((self.part, number))))
    }
}

/// The sorted runs of each head, by its first id, and space.
#[derive(Default)]
pub(super) struct HeadNames(Mutex<BTreeMap<(u64, Space), SharedRuns>>);

type SharedRuns = Arc<Mutex<Runs>>;

/// A head's live rows of one space. Each run is at least twice as long as the next.
#[derive(Clone, Default)]
struct Runs {
    /// With the row before which all of the run's rows lie.
    runs: Vec<(Arc<[NamedRow]>, u32)>,
    /// How many rows the head had, and how many of them were deleted. Both only grow.
    rows: u32,
    deleted: u64,
}

impl HeadNames {
    /// Lists that hold each live row of `space` once.
    pub fn lists<'a>(&self, snapshot: &'a Snapshot, space: Space) -> Result<Vec<Names<'a>>> {
        let is_head = |part: &&Part| matches!(part.table, Table::Head(_));
        let oldest = snapshot.parts.iter().find(is_head);
        let oldest = oldest.map_or(0, |part| part.table.ids().start);
        let mut heads = self.0.lock();
        while let Some(flushed) = heads.first_entry().filter(|head| head.key().0 < oldest) {
            flushed.remove();
        }
        drop(heads);

        let mut lists = Vec::new();
        for place in Place::all(snapshot, space, key::NAME_LABEL)? {
            let part = place.part;
            let mut add = |list| lists.push(Names { part, space, list });
            match place.dictionary {
                Dictionary::Segment(names) => add(List::Segment(names)),
                Dictionary::Head(head, label) => {
                    let runs = self.runs(part, head, label, space).runs;
                    (runs.into_iter()).for_each(|(run, _)| add(List::Head(head, run)));
                }
            }
        }
        Ok(lists)
    }

    fn runs(&self, part: &Part, head: &Head, label: u32, space: Space) -> Runs {
        let key = (head.ids().start, space);
        let shared = self.0.lock().entry(key).or_default().clone();
        let mut shared = shared.lock();
        let (rows, deleted) = (head.row_count(), part.patch.deleted.len());
        if rows >= shared.rows && deleted >= shared.deleted {
            shared.catch_up(part, head, label);
            return shared.clone();
        }
        // A later snapshot has been here. Its older runs still serve, unless they lack rows.
        let mut own = shared.clone();
        drop(shared);
        (own.runs).retain(|&(_, end)| end <= rows && deleted >= own.deleted);
        own.rows = own.runs.last().map_or(0, |&(_, end)| end);
        own.catch_up(part, head, label);
        own
    }
}

impl Runs {
    /// `label` is the atom of the space's names.
    fn catch_up(&mut self, part: &Part, head: &Head, label: u32) {
        let deleted = part.patch.deleted.len();
        if std::mem::replace(&mut self.deleted, deleted) != deleted {
            for (run, _) in &mut self.runs {
                let live = run.iter().filter(|&&(_, row)| part.is_live(row));
                *run = live.copied().collect();
            }
        }
        let (space, end) = (head.parent(label), head.row_count());
        let new = (std::mem::replace(&mut self.rows, end)..end)
            .filter(|&row| head.space_of(row) == space && part.is_live(row));
        let mut run: Vec<NamedRow> =
            (new.filter_map(|row| Some((head.terms(row).next()?, row)))).collect();
        if run.is_empty() {
            return;
        }
        while let Some((older, _)) = self.runs.pop_if(|(older, _)| older.len() < 2 * run.len()) {
            run.extend_from_slice(&older);
        }
        // The stable sort finds the runs that are sorted already.
        run.sort_by(|a, b| head.text(a.0).cmp(head.text(b.0)));
        self.runs.push((run.into(), end));
    }
}

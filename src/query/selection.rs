//! A question about one space of a snapshot, and its answer as ids or a count.
//!
//! A live row is in exactly one part, so each part is asked alone and nothing is de-duplicated.

use std::ops::Range;

use labeldex_format::patch::Edge;

use super::Selector;
use super::arrival::{self, MatchedIds};
use super::head_order::least_rows;
use super::head_source::HeadSource;
use super::number_set::NumberSet;
use super::plan::Plan;
use super::required_terms::RequiredTerms;
use super::segment_source::SegmentSource;
use super::source::Source;
use super::stream::RowStream;
use super::work::{Bounds, Work};
use crate::engine::head::ROOT;
use crate::engine::{Part, Snapshot, Table};
use crate::error::Result;
use crate::model::{SeriesKey, TimeRange, Timestamp};

#[derive(Clone, Copy)]
pub(crate) struct Selection<'a> {
    pub snapshot: &'a Snapshot,
    pub space: &'a [u8],
    pub selector: &'a Selector,
    pub time: TimeRange,
    pub not_seen_since: Option<Timestamp>,
    pub after: Option<&'a SeriesKey>,
    pub limit: Option<usize>,
    pub bounds: Bounds<'a>,
}

/// Under a larger limit, a head's first few names seldom have enough rows.
const MOST_TO_LEAD: usize = 1024;

/// An edge, a time, and whether a row's edge must reach it or must not.
type TimeCondition = (Edge, Timestamp, bool);

/// A selection applied to one part.
pub(super) struct PartQuery<'a> {
    pub part: &'a Part,
    pub source: Box<dyn Source<'a> + 'a>,
    plan: Plan<'a>,
    /// The conditions that the part's own bounds do not settle.
    times: Vec<TimeCondition>,
    after: Option<Vec<u8>>,
    /// The rows not yet looked at.
    rest: Range<u32>,
    /// How many rows to look at next.
    window: u32,
    lead: Lead,
}

/// A head's rows are in no order, so under a limit its first window is the rows of its least names.
enum Lead {
    None,
    Due(NumberSet),
    Given(NumberSet),
}

impl<'a> Selection<'a> {
    /// Every match of `selector`, at any time and without bounds.
    #[inline]
    pub(crate) fn new(snapshot: &'a Snapshot, space: &'a [u8], selector: &'a Selector) -> Self {
        Self {
            snapshot,
            space,
            selector,
            time: TimeRange::ALL,
            not_seen_since: None,
            after: None,
            limit: None,
            bounds: Bounds::default(),
        }
    }

    /// The query of each part that can have matches. `wanted` is how many rows are likely needed.
    pub(super) fn parts(
        self,
        wanted: Option<usize>,
        work: &Work,
    ) -> impl Iterator<Item = Result<PartQuery<'a>>> {
        let parts = &self.snapshot.parts;
        // A lone segment most likely has the terms, so its filter would only add cache misses.
        let required = match parts.get(1).map(|part| &part.table) {
            Some(Table::Segment(_)) => RequiredTerms::of(self.selector.expr(), self.space),
            _ => RequiredTerms::default(),
        };
        let queries = (parts.iter())
            .filter_map(move |part| self.query_of(part, &required, wanted, work).transpose());
        self.selector
            .check()
            .and(work.check())
            .err()
            .map(Err)
            .into_iter()
            .chain(queries)
    }

    fn query_of(
        self,
        part: &'a Part,
        required: &RequiredTerms,
        wanted: Option<usize>,
        work: &Work,
    ) -> Result<Option<PartQuery<'a>>> {
        let source: Box<dyn Source> = match &part.table {
            Table::Segment(file) => {
                let segment = file.read();
                if !required.may_be_in(segment)? {
                    let ulid = file.listing().ulid;
                    work.note(|| format!("segment {ulid}: ruled out by its filter of terms"));
                    return Ok(None);
                }
                let Some(space) = segment.find_space(self.space)? else {
                    return Ok(None);
                };
                Box::new(SegmentSource { segment, space })
            }
            Table::Head(head) => match head.child(ROOT, self.space) {
                Some(space) => Box::new(HeadSource { head, space }),
                None => return Ok(None),
            },
        };
        let mut query = PartQuery {
            part,
            plan: Plan::new(self.selector.expr(), &*source)?,
            times: Vec::new(),
            after: self.after.map(SeriesKey::to_bytes),
            rest: source.rows(),
            window: u32::MAX,
            lead: Lead::None,
            source,
        };
        let mut out_of_time = self.time.end < self.time.start;
        for (edge, time, wanted) in self.time_conditions() {
            match part.all_reach(edge, time) {
                Some(all) => out_of_time |= all != wanted,
                None => query.times.push((edge, time, wanted)),
            }
        }
        if out_of_time || query.plan.constant() == Some(false) {
            let reason = if out_of_time {
                "its times"
            } else {
                "its labels"
            };
            work.note(|| format!("{}: ruled out by {reason}", query.describe()));
            return Ok(None);
        }
        if let Some(after) = &query.after {
            query.rest.start = query.source.first_row_after(after)?;
        }
        match (&part.table, wanted) {
            (Table::Segment(_), Some(wanted)) => {
                let wanted = u32::try_from(wanted).unwrap_or(u32::MAX);
                query.window = wanted.saturating_mul(4).max(256);
            }
            (Table::Head(head), Some(wanted @ ..=MOST_TO_LEAD)) if query.after.is_none() => {
                let space = head.child(ROOT, self.space);
                let rows = space.map(|space| least_rows(head, space, 2 * wanted));
                query.lead = (rows.filter(|rows| !rows.is_empty())).map_or(Lead::None, Lead::Due);
            }
            _ => {}
        }
        Ok(Some(query))
    }

    fn time_conditions(self) -> impl Iterator<Item = TimeCondition> {
        // A row overlaps a range if each of its edges reaches the range's far end.
        let overlap = [
            (Edge::First, self.time.end, true),
            (Edge::Last, self.time.start, true),
        ];
        let overlap = (self.time != TimeRange::ALL)
            .then_some(overlap)
            .into_iter()
            .flatten();
        overlap.chain(self.not_seen_since.map(|time| (Edge::Last, time, false)))
    }

    pub(crate) fn ids(self) -> Result<Vec<u64>> {
        self.ids_with(&Work::new(self.bounds))
    }

    pub(super) fn ids_with(self, work: &Work) -> Result<Vec<u64>> {
        let mut ids = Vec::new();
        if self.limit.is_some() {
            let mut rows = RowStream::new(self, work)?;
            while let Some(cursor) = rows.advance(work)? {
                ids.push(cursor.id()?);
            }
            return Ok(ids);
        }
        for query in self.parts(None, work) {
            let mut query = query?;
            if let Some(runs) = query.id_runs(work)? {
                runs.push_ids(&mut ids);
            } else {
                let rows = query.all_rows(work)?;
                query.source.push_ids(&rows, &mut ids, work)?;
            }
        }
        Ok(ids)
    }

    /// Calls `visit` with every match, part by part. Only within a segment is that key order.
    pub(crate) fn visit_rows(
        self,
        mut visit: impl FnMut(&'a Part, u32) -> Result<()>,
    ) -> Result<()> {
        let work = Work::new(self.bounds);
        for query in self.parts(None, &work) {
            let mut query = query?;
            let part = query.part;
            query.all_rows(&work)?.try_for_each(|row| {
                work.spend(1)?;
                visit(part, row)
            })?;
        }
        Ok(())
    }

    /// Calls `visit` with the matches' ids, some at a time.
    pub(super) fn visit_ids(self, mut visit: impl FnMut(Vec<u64>)) -> Result<()> {
        /// Bounds the ids held at once.
        const PIECE: u32 = 1 << 20;
        let work = Work::new(self.bounds);
        for query in self.parts(None, &work) {
            let mut query = query?;
            let rows = query.all_rows(&work)?;
            let span = rows.span();
            for start in span.clone().step_by(PIECE as usize) {
                let piece = NumberSet::Range(start..span.end.min(start + PIECE));
                let mut ids = Vec::new();
                query
                    .source
                    .push_ids(&rows.clone().intersect(piece), &mut ids, &work)?;
                visit(ids);
            }
        }
        Ok(())
    }

    #[cfg(feature = "server")]
    pub(crate) fn seen(self) -> Result<Option<TimeRange>> {
        let mut all = None::<TimeRange>;
        self.visit_rows(|part, row| {
            let seen = part.seen(row, part.table.id(row)?)?;
            all = Some(all.map_or(seen, |all| all.hull(seen)));
            Ok(())
        })?;
        Ok(all)
    }

    pub(crate) fn count(self) -> Result<u64> {
        let work = Work::new(self.bounds);
        let most = self.limit.map_or(u64::MAX, |limit| limit as u64);
        let mut count = 0;
        for query in self.parts(self.limit, &work) {
            let mut query = query?;
            if self.limit.is_none()
                && let Some(known) = query.count_without_rows(&work)?
            {
                count += known;
                continue;
            }
            while count < most
                && let Some(rows) = query.next_rows(&work)?
            {
                count += u64::from(rows.len());
            }
        }
        Ok(count.min(most))
    }
}

impl PartQuery<'_> {
    /// Whether the selector alone decides.
    fn is_unfiltered(&self) -> bool {
        self.after.is_none() && self.part.patch.deleted.is_empty() && self.times.is_empty()
    }

    /// The matches as runs of ids, if they can be had without visiting rows.
    fn id_runs(&mut self, work: &Work) -> Result<Option<MatchedIds>> {
        let Table::Segment(file) = &self.part.table else {
            return Ok(None);
        };
        if !self.is_unfiltered() {
            return Ok(None);
        }
        arrival::matching_ids(&mut self.plan, file, &*self.source, work)
    }

    fn count_without_rows(&mut self, work: &Work) -> Result<Option<u64>> {
        if self.is_unfiltered()
            && let Some(count) = self.plan.count_of_all(&*self.source, work)?
        {
            return Ok(Some(count));
        }
        Ok(self.id_runs(work)?.map(|runs| runs.len()))
    }

    fn describe(&self) -> String {
        match &self.part.table {
            Table::Segment(file) => format!("segment {}", file.listing().ulid),
            Table::Head(_) => "head".to_owned(),
        }
    }

    /// Every match. The query must have been made with no number of rows wanted.
    pub fn all_rows(&mut self, work: &Work) -> Result<NumberSet> {
        Ok(self.next_rows(work)?.unwrap_or(NumberSet::EMPTY))
    }

    /// The matches in the next window of rows. Windows grow, so a small limit ends the work early
    /// and a selective query repeats its fixed costs only a few times.
    pub fn next_rows(&mut self, work: &Work) -> Result<Option<NumberSet>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        work.note(|| format!("{}, from row {}:", self.describe(), self.rest.start));
        if self.window < self.rest.len() as u32 {
            self.rest = self.plan.narrow(self.rest.clone(), &*self.source, work)?;
        }
        let given = match std::mem::replace(&mut self.lead, Lead::None) {
            Lead::Due(rows) => {
                self.lead = Lead::Given(rows.clone());
                return self.matches_among(rows, work).map(Some);
            }
            Lead::Given(rows) => rows,
            Lead::None => NumberSet::EMPTY,
        };
        let end = self
            .rest
            .end
            .min(self.rest.start.saturating_add(self.window));
        let window = NumberSet::Range(std::mem::replace(&mut self.rest.start, end)..end);
        self.window = self.window.saturating_mul(8);
        Ok(Some(self.matches_among(window, work)?.subtract(&given)))
    }

    fn matches_among(&mut self, window: NumberSet, work: &Work) -> Result<NumberSet> {
        let rows = self.plan.apply(window, &*self.source, work)?;
        let mut rows =
            self.without_deleted(self.source.own_rows(rows, self.after.as_deref())?, work);
        for &(edge, time, wanted) in &self.times {
            let before = rows.len();
            rows = rows.retain(|row| {
                work.add(&work.rows_tested, 1)?;
                Ok(self.part.reaches(edge, row, time)? == wanted)
            })?;
            work.note(|| format!("  time: {before} -> {} rows", rows.len()));
        }
        Ok(rows)
    }

    fn without_deleted(&self, rows: NumberSet, work: &Work) -> NumberSet {
        let deleted = &self.part.patch.deleted;
        if deleted.is_empty() || rows.is_empty() {
            return rows;
        }
        let before = rows.len();
        let live = match rows {
            NumberSet::Sparse(mut rows) => {
                rows.retain(|&row| !deleted.contains(row));
                NumberSet::Sparse(rows)
            }
            _ if deleted.range_cardinality(rows.span()) == 0 => rows,
            _ => {
                let mut deleted = deleted.range(rows.span());
                let runs = std::iter::from_fn(|| deleted.next_range());
                rows.without(runs.map(|run| *run.start()..run.end() + 1))
            }
        };
        work.note(|| format!("  tombstones: {before} -> {} rows", live.len()));
        live
    }
}

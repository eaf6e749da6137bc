//! When a selection's series were first seen, and a histogram of that.

use labeldex_format::patch::Edge;

use super::number_set::List;
use super::selection::Selection;
use super::value_counts::Matched;
use super::work::Work;
use crate::engine::{Table, set_bits};
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

const MOST_STEPS: i64 = 96;
const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
#[rustfmt::skip]
const ROUND_STEPS: [i64; 16] = [
    SECOND, 5 * SECOND, 15 * SECOND, MINUTE, 5 * MINUTE, 15 * MINUTE, 30 * MINUTE,
    HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 28 * DAY,
];

/// How many series were first seen in each of some equal steps of time.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Timeline {
    /// Where the first step starts: a multiple of `step`, or the start of time.
    pub start: Timestamp,
    pub step: i64,
    /// It ends with the last step that has series.
    pub counts: Vec<u64>,
    /// The series from before `start`.
    pub earlier: u64,
}

impl Selection<'_> {
    /// Covers the time from `since`, or else from the first series. A step is a multiple of
    /// `least_step`, since times that were rounded to that would fill other steps unevenly.
    pub(crate) fn timeline(self, since: Option<Timestamp>, least_step: i64) -> Result<Timeline> {
        let work = Work::new(self.bounds);
        let parts = self.matched(&work)?;
        let mut span = TimeRange::new(Timestamp::MAX, Timestamp::MIN);
        for part in &parts {
            part.visit_first_seen(&work, |time, _, _| span = span.hull(time.into()))?;
        }
        let span = TimeRange::new(since.unwrap_or(span.start), span.end);
        let step = step_for(span, least_step.max(1));
        let first = span.start.div_euclid(step);
        let mut timeline = Timeline {
            start: first.saturating_mul(step),
            step,
            counts: vec![0; MOST_STEPS as usize],
            earlier: 0,
        };
        for part in &parts {
            part.visit_first_seen(&work, |time, _, rows| {
                let at = usize::try_from(time.div_euclid(step).saturating_sub(first));
                let count = at.ok().and_then(|at| timeline.counts.get_mut(at));
                *count.unwrap_or(&mut timeline.earlier) += u64::from(rows.count_ones());
            })?;
        }
        let last = timeline.counts.iter().rposition(|&count| count > 0);
        timeline.counts.truncate(last.map_or(0, |last| last + 1));
        Ok(timeline)
    }
}

/// A step that covers `span` in few enough. It is a round length, unless that is far longer.
fn step_for(span: TimeRange, least: i64) -> i64 {
    let fits = |&step: &i64| {
        let [first, last] = [span.start, span.end].map(|time| time.div_euclid(step));
        last.saturating_sub(first) < MOST_STEPS
    };
    let mut doubled = std::iter::successors(Some(least), |step| step.checked_mul(2));
    let plain = doubled.find(fits).unwrap_or(i64::MAX);
    let suits = |step: &i64| step % least == 0 && step / 4 < plain && fits(step);
    ROUND_STEPS.into_iter().find(suits).unwrap_or(plain)
}

impl Matched<'_> {
    /// Calls `visit` with a first-seen time and rows that have it, until all are covered. The
    /// rows are given as a multiple of 64 and a bit for each row from there.
    #[inline]
    pub(super) fn visit_first_seen(
        &self,
        work: &Work,
        mut visit: impl FnMut(Timestamp, u32, u64),
    ) -> Result<()> {
        let part = self.query.part;
        // Looking for a row's time updates costs many times more than reading its stored time.
        let updated = match &part.table {
            Table::Head(_) => self.rows.clone(),
            Table::Segment(file) => {
                let segment = file.read();
                let updated = List(part.backfilled_rows()?).into_set();
                let (earliest, latest) = segment.seen_bounds(Edge::First).into_inner();
                let as_stored = self.rows.clone().subtract(&updated);
                as_stored.try_words(|first, word| {
                    if earliest == latest {
                        visit(earliest, first, word);
                    } else {
                        for row in set_bits(word, first) {
                            visit(segment.seen(Edge::First, row)?, first, 1 << (row % 64));
                        }
                    }
                    work.spend(64)
                })?;
                updated.intersect(self.rows.clone())
            }
        };
        updated.try_for_each(|row| {
            let seen = part.seen(row, part.table.id(row)?)?;
            visit(seen.start, row / 64 * 64, 1 << (row % 64));
            work.spend(4)
        })
    }
}

//! Answers a selector without a name from a segment's id runs, never visiting a row.
//!
//! The rows of a pod or a node are scattered over all names, so reading their ids costs a cache
//! miss each. Their ids are a few runs.

use std::ops::Range;

use labeldex_format::segment::{MAX_ROWS, RowSink};

use super::plan::{Plan, Step};
use super::source::Source;
use super::work::Work;
use crate::engine::SegmentFile;
use crate::error::Result;

/// A dearer search of the dictionary may be avoidable, by testing the rows that others leave.
const CHEAP_SEARCH: u64 = 4_000;
const MOST_TERMS: u32 = 256;

pub(super) struct MatchedIds {
    lowest_id: u64,
    runs: Runs,
}

impl MatchedIds {
    pub fn len(&self) -> u64 {
        self.runs.len()
    }

    pub fn push_ids(&self, ids: &mut Vec<u64>) {
        ids.reserve(self.len() as usize);
        for run in &self.runs.0 {
            ids.extend(
                run.clone()
                    .map(|offset| self.lowest_id.wrapping_add(offset.into())),
            );
        }
    }
}

/// None if the plan is not a conjunction of matchers whose terms all have id runs.
pub(super) fn matching_ids(
    plan: &mut Plan<'_>,
    file: &SegmentFile,
    source: &dyn Source,
    work: &Work,
) -> Result<Option<MatchedIds>> {
    let members = match plan {
        Plan::And(members) => &mut members[..],
        single => std::slice::from_mut(single),
    };
    let suits = |plan: &Plan| matches!(plan, Plan::Match(step) if !step.label.is_name && step.search_cost <= CHEAP_SEARCH);
    let starts_from_terms =
        matches!(members.first(), Some(Plan::Match(step)) if step.keeps_holders);
    if !starts_from_terms || !members.iter().all(suits) {
        return Ok(None);
    }
    let segment = file.read();
    for step in steps(members) {
        let (terms, _) = step.search(source, work)?;
        let mut all_have_runs = terms.len() <= MOST_TERMS;
        if all_have_runs {
            terms.try_for_each(|term| {
                all_have_runs = all_have_runs && segment.has_id_runs(term)?;
                Ok(())
            })?;
        }
        if !all_have_runs {
            return Ok(None);
        }
    }
    work.note(|| format!("segment {}:", file.listing().ulid));
    let mut matched: Option<Runs> = None;
    for step in steps(members) {
        let span = matched.as_ref().map_or(0..MAX_ROWS, Runs::span);
        let (terms, len) = step.search(source, work)?;
        let mut holders = Runs(Vec::with_capacity((*len as usize / 32).min(4096) + 1));
        terms.try_for_each(|term| {
            segment.read_id_runs(term, &span, &mut holders)?;
            work.add(&work.postings_read, 1)
        })?;
        work.spend(holders.0.len() as u64)?;
        if terms.len() > 1 {
            holders.unite();
        }
        let runs = match matched {
            Some(earlier) => earlier.filter(&holders, step.keeps_holders),
            None => holders,
        };
        work.note(|| format!("  {}: {} ids by id runs", step.matcher, runs.len()));
        matched = Some(runs);
    }
    let lowest_id = *segment.id_bounds().start();
    Ok(matched.map(|runs| MatchedIds { lowest_id, runs }))
}

fn steps<'p, 'q>(members: &'p mut [Plan<'q>]) -> impl Iterator<Item = &'p mut Step<'q>> {
    members.iter_mut().filter_map(|member| match member {
        Plan::Match(step) => Some(step),
        _ => None,
    })
}

/// Offsets from the segment's lowest id, ascending.
struct Runs(Vec<Range<u32>>);

impl RowSink for Runs {
    #[inline]
    fn row(&mut self, offset: u32) {
        self.0.push(offset..offset + 1);
    }

    #[inline]
    fn run(&mut self, offsets: Range<u32>) {
        self.0.push(offsets);
    }
}

impl Runs {
    fn len(&self) -> u64 {
        self.0.iter().map(|run| run.len() as u64).sum()
    }

    fn span(&self) -> Range<u32> {
        self.0
            .first()
            .zip(self.0.last())
            .map_or(0..0, |(first, last)| first.start..last.end)
    }

    /// Sorts the runs of several terms, and joins those that touch.
    fn unite(&mut self) {
        self.0.sort_by_key(|run| run.start);
        self.0.dedup_by(|later, kept| {
            let touches = later.start <= kept.end;
            kept.end = if touches {
                kept.end.max(later.end)
            } else {
                kept.end
            };
            touches
        });
    }

    /// The offsets that are also in `others`, or those that are not.
    fn filter(&self, others: &Self, keep_shared: bool) -> Self {
        let (mut kept, mut others) = (Vec::with_capacity(self.0.len()), &others.0[..]);
        for run in &self.0 {
            others = &others[others
                .iter()
                .take_while(|other| other.end <= run.start)
                .count()..];
            let mut start = run.start;
            for other in others.iter().take_while(|other| other.start < run.end) {
                let shared = other.start.max(run.start)..other.end.min(run.end);
                let before = std::mem::replace(&mut start, shared.end)..shared.start;
                kept.extend(
                    Some(if keep_shared { shared } else { before }).filter(|r| !r.is_empty()),
                );
            }
            kept.extend(Some(start..run.end).filter(|rest| !keep_shared && !rest.is_empty()));
        }
        Self(kept)
    }
}

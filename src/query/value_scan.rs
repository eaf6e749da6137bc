//! Tests a range of a segment's values against a pattern, reading as few of them as it can.

use std::ops::Range;

use labeldex_format::segment::{GramFilters, Part, RowSink, Segment, partition_point};

use super::Pattern;
use super::number_set::List;
use super::source::Label;
use super::work::Work;
use crate::error::{Error, Result};

/// How many values are searched between two checks for cancellation.
const VALUES_PER_PIECE: u32 = 4096;
/// The cost per value of a SIMD search for a literal.
const PREFILTER_COST: u64 = 2;
/// The cost of asking gram filters at all, and about how many times cheaper they make a search.
const FILTER_COST: u64 = 2000;
const FILTER_GAIN: u64 = 16;
/// Fewer of a label's values than this are searched sooner than a filter is asked.
const FEWEST_TO_FILTER: usize = 1024;
/// Bounds the text that is read around each stretch that passes a filter.
const LONGEST_NEEDLE: usize = 256;

type Needles<'p> = Vec<&'p [u8]>;

/// The cost of scanning all the values of `label`.
pub(super) fn cost(segment: Segment<'_>, label: &Label, pattern: &Pattern) -> u64 {
    let values = u64::from(label.term_count);
    if !pattern.has_prefilter() {
        return values * u64::from(4 + pattern.test_cost());
    }
    let unfiltered = values * PREFILTER_COST;
    // Damage is left for the scan to report.
    match filters_for(segment, label, pattern) {
        Ok(Some(_)) => unfiltered.min(FILTER_COST + unfiltered / FILTER_GAIN),
        _ => unfiltered,
    }
}

/// The label's filters and what to ask them, if they can narrow a search for `pattern`.
fn filters_for<'a, 'p>(
    segment: Segment<'a>,
    label: &Label,
    pattern: &'p Pattern,
) -> Result<Option<(GramFilters<'a>, Needles<'p>)>> {
    let suits =
        |text: &&[u8]| (GramFilters::SHORTEST_NEEDLE..=LONGEST_NEEDLE).contains(&text.len());
    Ok(segment.gram_filters(label.number)?.and_then(|filters| {
        let needles = pattern.needles()?;
        needles.iter().all(suits).then_some((filters, needles))
    }))
}

/// Adds to `found` those of `terms`, some of the terms of `label`, that match.
pub(super) fn scan(
    segment: Segment<'_>,
    label: &Label,
    mut terms: Range<u32>,
    pattern: &Pattern,
    found: &mut List,
    work: &Work,
) -> Result<()> {
    let is_worth_filtering = terms.len() >= FEWEST_TO_FILTER.min(label.terms.len());
    let filters = is_worth_filtering.then(|| filters_for(segment, label, pattern));
    let Some((filters, needles)) = filters.transpose()?.flatten() else {
        return scan_all(segment, terms, pattern, found, work);
    };
    // The empty name, which sorts first, has no text for a filter to know.
    if pattern.matches_empty()
        && let Some(first) = terms.next()
    {
        scan_all(segment, first..first + 1, pattern, found, work)?;
    }
    // A letter may be spelled with up to three bytes.
    let reach = 3 * needles.iter().map(|needle| needle.len()).max().unwrap_or(0) as u64;
    let all = segment.value_extent(terms.clone())?;
    filters.visit_candidates(all.clone(), &needles, |stretch| {
        let around =
            all.start.max(stretch.start.saturating_sub(reach))..all.end.min(stretch.end + reach);
        // Most stretches pass a filter by chance. Their text says so sooner than their terms do.
        let text = segment.value_text(around)?;
        let first_hit = pattern.next_candidate(text, 0);
        let searched = first_hit.unwrap_or(text.len());
        work.add(&work.value_bytes_searched, searched as u64)?;
        if first_hit.is_some() {
            let holders = terms_at(segment, terms.clone(), &stretch)?;
            terms.start = holders.end;
            scan_all(segment, holders, pattern, found, work)?;
        }
        Ok::<_, Error>(())
    })
}

/// Those of `terms` whose values overlap `stretch`.
fn terms_at(segment: Segment<'_>, terms: Range<u32>, stretch: &Range<u64>) -> Result<Range<u32>> {
    let extent = |term| segment.value_extent(term..term + 1);
    let ends_before = |term| extent(term).map(|value| value.end <= stretch.start);
    let start = partition_point(terms.clone(), ends_before)?;
    // A value has at least a byte, but for the empty name.
    let most = u32::try_from(stretch.end - stretch.start + 1).unwrap_or(u32::MAX);
    let near = start..terms.end.min(start.saturating_add(most));
    let starts_within = |term| extent(term).map(|value| value.start < stretch.end);
    Ok(start..partition_point(near, starts_within)?)
}

/// Tests the values of `terms`. They lie end to end, so a literal is searched for in all at once.
fn scan_all(
    segment: Segment<'_>,
    terms: Range<u32>,
    pattern: &Pattern,
    found: &mut List,
    work: &Work,
) -> Result<()> {
    for start in terms.clone().step_by(VALUES_PER_PIECE as usize) {
        let piece = start..terms.end.min(start.saturating_add(VALUES_PER_PIECE));
        let (text, offsets) = segment.values(piece.clone())?;
        let base = offsets.get(piece.start);
        let start_of = |term| offsets.get(term).wrapping_sub(base) as usize;
        let mut term = piece.start;
        while term < piece.end {
            // The empty name holds no literal, so it is never skipped by searching for one.
            if pattern.has_prefilter() && start_of(term) < start_of(term + 1) {
                let from = start_of(term).min(text.len());
                let Some(hit) = pattern.next_candidate(text, from) else {
                    break;
                };
                term = holder(term..piece.end, |term| start_of(term + 1) <= hit);
                if term == piece.end {
                    break;
                }
            }
            let value = text.get(start_of(term)..start_of(term + 1));
            let value = value.ok_or_else(|| segment.malformed(Part::ValueOffsets))?;
            if work.matches(pattern, value)? {
                found.row(term);
            }
            term += 1;
        }
        if pattern.has_prefilter() {
            work.add(&work.value_bytes_searched, text.len() as u64)?;
        }
    }
    Ok(())
}

/// The first of `terms` that does not end before a hit, which is usually near.
#[inline]
fn holder(terms: Range<u32>, ends_before: impl Fn(u32) -> bool) -> u32 {
    let (mut low, mut reach) = (terms.start, 1);
    while low + reach <= terms.end && ends_before(low + reach - 1) {
        (low, reach) = (low + reach, reach * 4);
    }
    let near = low..terms.end.min(low + reach - 1);
    let Ok(term) = partition_point::<std::convert::Infallible>(near, |term| Ok(ends_before(term)));
    term
}

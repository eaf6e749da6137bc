//! Finds the values of a segment's label that match a pattern, by the cheapest means it allows.

use std::ops::Range;

use labeldex_format::segment::{RowSink, Segment};

use super::number_set::{Bits, List, NumberSet, prefers_bits};
use super::source::Label;
use super::value_scan::{self, scan};
use super::work::Work;
use super::{Access, Pattern};
use crate::error::{Error, Result};

const LOOKUP_COST: u64 = 120;
const PREFIX_COST: u64 = 300;

pub(super) fn cost(segment: Segment<'_>, label: &Label, pattern: &Pattern) -> u64 {
    let scan = || value_scan::cost(segment, label, pattern);
    match pattern.access() {
        Access::NonEmpty => 0,
        Access::Literal(_) => LOOKUP_COST,
        Access::Literals(literals) => LOOKUP_COST * literals.len() as u64,
        Access::Prefixes { prefixes, exact } => {
            PREFIX_COST * prefixes.len() as u64 + if exact { 0 } else { scan() / 16 }
        }
        Access::Scan => scan(),
    }
}

/// Those of `among`, some of the terms of `label`, that match.
pub(super) fn matching(
    segment: Segment<'_>,
    label: &Label,
    among: Range<u32>,
    pattern: &Pattern,
    work: &Work,
) -> Result<NumberSet> {
    let look_up = |value: &[u8]| {
        work.add(&work.values_tested, 1)?;
        Ok::<_, Error>(
            segment
                .find_term(&label.in_segment(), value)?
                .filter(|term| among.contains(term)),
        )
    };
    let mut found = List::default();
    match pattern.access() {
        Access::NonEmpty => {
            // Only a name can be empty, and it sorts first.
            let skips = label.is_name
                && !among.is_empty()
                && !pattern.matches_empty()
                && segment.value(among.start)?.is_empty();
            return Ok(NumberSet::Range(among.start + u32::from(skips)..among.end));
        }
        Access::Literal(value) => {
            return Ok(NumberSet::Range(
                look_up(value)?.map_or(0..0, |term| term..term + 1),
            ));
        }
        Access::Literals(values) => {
            for value in values {
                found.0.extend(look_up(value)?);
            }
        }
        Access::Prefixes { prefixes, exact } => {
            let (mut ranges, mut rest) = (Vec::new(), among.clone());
            for prefix in prefixes {
                work.add(&work.values_tested, 1)?;
                let terms = segment.terms_with_prefix(rest.clone(), prefix)?;
                rest.start = terms.end;
                if exact {
                    ranges.push(NumberSet::Range(terms));
                } else {
                    scan(segment, label, terms, pattern, &mut found, work)?;
                }
            }
            if exact {
                return Ok(NumberSet::union(ranges));
            }
        }
        Access::Scan => scan(segment, label, among.clone(), pattern, &mut found, work)?,
    }
    if prefers_bits(found.0.len() as u64, &among, true) {
        let mut bits = Bits::over(&among);
        found.0.into_iter().for_each(|term| bits.row(term));
        return Ok(bits.into_set());
    }
    Ok(found.into_set())
}

/// A range of `terms` outside which nothing matches.
pub(super) fn narrow(
    segment: Segment<'_>,
    terms: Range<u32>,
    pattern: &Pattern,
) -> Result<Range<u32>> {
    let ends = match pattern.access() {
        Access::Literal(value) => Some((value, value)),
        Access::Literals(prefixes) | Access::Prefixes { prefixes, .. } => prefixes
            .first()
            .zip(prefixes.last())
            .map(|(first, last)| (&**first, &**last)),
        Access::NonEmpty | Access::Scan => return Ok(terms),
    };
    let Some((first, last)) = ends else {
        return Ok(0..0);
    };
    let start = segment.terms_with_prefix(terms.clone(), first)?.start;
    Ok(start..segment.terms_with_prefix(start..terms.end, last)?.end)
}

//! A selector's plan for one table: the order of its matchers, and how each narrows the rows.
//!
//! Matchers are ordered by estimates. How each is applied is decided only when its turn comes,
//! from the rows actually left: by its postings, by the rows' term numbers, or by their values.

use std::ops::Range;

use labeldex_format::key;

use super::number_set::NumberSet;
use super::source::{Label, Source, TermTest};
use super::work::Work;
use super::{Access, Expr, Matcher};
use crate::error::Result;
use crate::model::NAME_LABEL;

pub(super) enum Plan<'q> {
    Match(Step<'q>),
    /// Cheapest first. With no members, it keeps every row.
    And(Vec<Plan<'q>>),
    /// With no members, it keeps none.
    Or(Vec<Plan<'q>>),
}

/// A missing label counts as an empty value. So the terms that decide a matcher are those for
/// which the pattern answers otherwise than for the empty value, and it either keeps the rows
/// that have one of them or drops those rows.
pub(super) struct Step<'q> {
    pub matcher: &'q Matcher,
    pub label: Label,
    pub keeps_holders: bool,
    pub search_cost: u64,
    /// The estimated cost of going first, with that of handling the rows that it leaves.
    rank: u64,
    /// The deciding terms and their postings' length, once the dictionary has been searched.
    deciding: Option<(NumberSet, u64)>,
    /// What testing rows' own values has cost so far.
    spent: u64,
}

/// The name under which the engine keeps `label`, if a row can have it.
pub(super) fn stored_label(label: &str) -> Option<&[u8]> {
    match label {
        "" => None,
        NAME_LABEL => Some(key::NAME_LABEL),
        _ => Some(label.as_bytes()),
    }
}

impl<'q> Plan<'q> {
    const ALL: Self = Self::And(Vec::new());
    const NONE: Self = Self::Or(Vec::new());

    pub fn new(expr: &'q Expr, source: &dyn Source<'_>) -> Result<Self> {
        let (members, is_and) = match expr {
            Expr::Match(matcher) => return Self::of_matcher(matcher, source),
            Expr::And(members) => (members, true),
            Expr::Or(members) => (members, false),
        };
        let mut plans = Vec::with_capacity(members.len());
        for member in members {
            let plan = Self::new(member, source)?;
            match plan.constant() {
                Some(keeps) if keeps != is_and => return Ok(plan),
                Some(_) => {}
                None => plans.push(plan),
            }
        }
        if plans.len() == 1 {
            return Ok(plans.remove(0));
        }
        plans.sort_unstable_by_key(Self::rank);
        Ok(if is_and {
            Self::And(plans)
        } else {
            Self::Or(plans)
        })
    }

    fn of_matcher(matcher: &'q Matcher, source: &dyn Source<'_>) -> Result<Self> {
        let pattern = matcher.pattern();
        let keeps_holders = pattern.matches_empty() == matcher.is_negated();
        let constant = |holds: bool| {
            Ok(if holds == keeps_holders {
                Self::ALL
            } else {
                Self::NONE
            })
        };
        if matches!(pattern.access(), Access::NonEmpty) && pattern.matches_empty() {
            return constant(false);
        }
        let label = stored_label(matcher.name()).map(|name| source.label(name));
        let Some(label) = label.transpose()?.flatten() else {
            return constant(false);
        };
        let rows = source.rows().len() as u64;
        let all_decide = matches!(pattern.access(), Access::NonEmpty | Access::Literal([]));
        if all_decide && source.is_sorted() && !label.is_name && u64::from(label.row_count) == rows
        {
            return constant(true);
        }
        let holders = u64::from(label.row_count);
        let per_value = holders / u64::from(label.term_count.max(1));
        let expected = match pattern.access() {
            _ if !keeps_holders => rows,
            _ if pattern.matches_empty() => holders,
            // It costs next to nothing, and narrows the span that every later step reads.
            Access::Literal(_) if label.is_name && source.is_sorted() => 0,
            Access::Literal(_) => per_value,
            Access::Literals(values) => holders.min(per_value * values.len() as u64),
            Access::Prefixes { .. } => holders / 16,
            Access::Scan => holders / 8,
            Access::NonEmpty => holders,
        };
        let search_cost = source.search_cost(&label, pattern);
        let mut step = Step {
            matcher,
            label,
            keeps_holders,
            search_cost,
            rank: search_cost + 4 * expected,
            deciding: None,
            spent: 0,
        };
        // A head's look-up is cheap, and walking a popular term's list in it is not.
        if !source.is_sorted()
            && keeps_holders
            && matches!(pattern.access(), Access::Literal([_, ..]))
        {
            step.rank = match step.search(source, &Work::default())? {
                (terms, _) if terms.is_empty() => return Ok(Self::NONE),
                (_, len) => 4 * len,
            };
        }
        Ok(Self::Match(step))
    }

    /// Whether it keeps every row or none, if it does either.
    pub fn constant(&self) -> Option<bool> {
        match self {
            Self::And(members) if members.is_empty() => Some(true),
            Self::Or(members) if members.is_empty() => Some(false),
            _ => None,
        }
    }

    fn rank(&self) -> u64 {
        match self {
            Self::Match(step) => step.rank,
            Self::And(members) => members.first().map_or(0, Self::rank),
            Self::Or(members) => members.iter().map(Self::rank).fold(0, u64::saturating_add),
        }
    }

    /// Those of `rows` that match.
    pub fn apply(
        &mut self,
        rows: NumberSet,
        source: &dyn Source,
        work: &Work,
    ) -> Result<NumberSet> {
        match self {
            _ if rows.is_empty() => Ok(rows),
            Self::Match(step) => step.apply(rows, source, work),
            Self::And(members) => Self::apply_all(members, rows, source, work),
            Self::Or(members) => Self::apply_any(members, rows, source, work),
        }
    }

    fn apply_all(
        members: &mut [Self],
        mut rows: NumberSet,
        source: &dyn Source,
        work: &Work,
    ) -> Result<NumberSet> {
        /// From this cost of the next step on, the order is worth a few look-ups.
        const HIGH_STAKE: u64 = 1 << 16;
        let mut is_reordered = false;
        for at in 0..members.len() {
            let stake = members[at].rank().min(4 * u64::from(rows.len()));
            if !is_reordered && stake >= HIGH_STAKE && at + 1 < members.len() {
                Self::order_by_facts(&mut members[at..], stake / 16, source, work)?;
                is_reordered = true;
            }
            rows = members[at].apply(rows, source, work)?;
        }
        Ok(rows)
    }

    /// Ranks by their real rows the matchers whose searches fit in `budget`, as a guess from a
    /// label's average can be far out.
    fn order_by_facts(
        members: &mut [Self],
        mut budget: u64,
        source: &dyn Source,
        work: &Work,
    ) -> Result<()> {
        for member in &mut *members {
            if let Self::Match(step) = member
                && step.keeps_holders
                && let Some(left) = budget.checked_sub(step.search_cost)
            {
                step.rank = 4 * step.search(source, work)?.1;
                budget = left;
            }
        }
        members.sort_unstable_by_key(Self::rank);
        Ok(())
    }

    fn apply_any(
        members: &mut [Self],
        rows: NumberSet,
        source: &dyn Source,
        work: &Work,
    ) -> Result<NumberSet> {
        /// For more members than this, copying many rows for each costs more than it spares them.
        const FEW_MEMBERS: usize = 16;
        const FEW_ROWS: u32 = if cfg!(test) { 16 } else { 4096 };
        let span = rows.span();
        let (given, restriction) = if members.len() > FEW_MEMBERS && rows.len() > FEW_ROWS {
            (NumberSet::Range(span.clone()), Some(rows))
        } else {
            (rows, None)
        };
        // Uniting costs a pass over the span, so results are held until they are as large as one.
        let (mut results, mut held) = (Vec::new(), 0);
        for member in members {
            let result = member.apply(given.clone(), source, work)?;
            held += result.len() as usize;
            results.extend((!result.is_empty()).then_some(result));
            if results.len() >= FEW_MEMBERS && held >= span.len() / 32 {
                (results, held) = (vec![NumberSet::union(results)], 0);
            }
        }
        let kept = NumberSet::union(results);
        Ok(restriction.into_iter().fold(kept, NumberSet::intersect))
    }

    /// The part of `span` that can hold matches, when the plan starts from a single name.
    pub fn narrow(
        &mut self,
        span: Range<u32>,
        source: &dyn Source,
        work: &Work,
    ) -> Result<Range<u32>> {
        match self {
            Self::And(members) if !members.is_empty() => members[0].narrow(span, source, work),
            Self::Match(step) if step.label.is_name && step.rank == step.search_cost => {
                Ok(step.apply(NumberSet::Range(span), source, work)?.span())
            }
            _ => Ok(span),
        }
    }

    /// How many of all the space's rows match, if the stored lengths of postings tell.
    pub fn count_of_all(&mut self, source: &dyn Source, work: &Work) -> Result<Option<u64>> {
        let Self::Match(step) = self else {
            return Ok(None);
        };
        let terms = NumberSet::Range(step.label.terms.clone());
        // Rows that repeat the label would be counted twice.
        if !source.is_sorted() || source.postings_len(&terms)? != u64::from(step.label.row_count) {
            return Ok(None);
        }
        let holders = step.search(source, work)?.1;
        let rows = source.rows().len() as u64;
        Ok(Some(if step.keeps_holders {
            holders
        } else {
            rows.saturating_sub(holders)
        }))
    }
}

impl Step<'_> {
    /// The deciding terms, and their postings' length.
    pub fn search(&mut self, source: &dyn Source, work: &Work) -> Result<&(NumberSet, u64)> {
        Ok(match &mut self.deciding {
            Some(deciding) => deciding,
            unknown => {
                let pattern = self.matcher.pattern();
                let terms =
                    source.terms_where(&self.label, pattern, !pattern.matches_empty(), work)?;
                let len = if terms.is_empty() {
                    0
                } else {
                    source.postings_len(&terms)?
                };
                unknown.insert((terms, len))
            }
        })
    }

    fn apply(&mut self, rows: NumberSet, source: &dyn Source, work: &Work) -> Result<NumberSet> {
        let before = rows.len();
        let (rows, method) = self.choose_and_apply(rows, source, work)?;
        work.note(|| {
            let values = self.deciding.as_ref().map_or(String::new(), |(terms, _)| {
                format!(", {} of {} values", terms.len(), self.label.term_count)
            });
            format!(
                "  {}: {before} -> {} rows by {method}{values}",
                self.matcher,
                rows.len()
            )
        });
        Ok(rows)
    }

    fn choose_and_apply(
        &mut self,
        rows: NumberSet,
        source: &dyn Source,
        work: &Work,
    ) -> Result<(NumberSet, &'static str)> {
        let (label, keep) = (self.label.clone(), self.keeps_holders);
        let column_cost = source.column_cost(&rows);
        if self.deciding.is_none() {
            // Values are tested row by row until that has cost as much as searching would have.
            let pattern = self.matcher.pattern();
            self.spent += u64::from(rows.len()) * u64::from(20 + pattern.test_cost());
            // A head's rows are scattered, so reaching them costs more than testing them.
            let reaching = if source.is_sorted() { 0 } else { column_cost };
            if self.spent + reaching < self.search_cost {
                self.spent += column_cost;
                let test = TermTest::Matches(pattern, !pattern.matches_empty());
                return Ok((
                    source.test_rows(&label, &rows, test, keep, work)?,
                    "their values",
                ));
            }
        }
        let (terms, len) = self.search(source, work)?;
        if terms.is_empty() {
            return Ok((if keep { NumberSet::EMPTY } else { rows }, "the dictionary"));
        }
        let span = rows.span();
        let is_name_range =
            label.is_name && source.is_sorted() && matches!(terms, NumberSet::Range(_));
        if !is_name_range && column_cost < source.postings_cost(&label, terms.len(), *len, &span) {
            let kept = source.test_rows(&label, &rows, TermTest::In(terms), keep, work)?;
            return Ok((kept, "their terms"));
        }
        let holders = source.postings(&label, (terms, *len), &span, work)?;
        let kept = if keep {
            rows.intersect(holders)
        } else {
            rows.subtract(&holders)
        };
        Ok((
            kept,
            if is_name_range {
                "the names' range"
            } else {
                "postings"
            },
        ))
    }
}

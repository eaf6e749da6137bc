//! The measurements that a `SHOW` statement is about, and the tags of each.

use std::collections::{BTreeMap, BTreeSet};

use super::show::Scope;
use crate::model::{NAME_LABEL, SeriesKey};
use crate::query::{Expr, Matcher, Selector, TextFilter};
use crate::series::Query;
use crate::server::failure::Outcome;
use crate::syntax::influxql::{Keys, Subject};

/// About this many series can be read in the time that it takes to query one measurement.
const SERIES_PER_QUERY: u64 = 16;
/// Querying a measurement costs the whole condition again, even if it has no series.
const MOST_NAMES_QUERIED_BLIND: usize = 16;

/// The selected series of one measurement.
pub(super) enum Members<'a> {
    Indexed(Query<'a>),
    Read(&'a Tally),
}

/// What reading a measurement's series found, as far as the statement needs it.
#[derive(Default)]
pub(super) struct Tally {
    series: u64,
    tags: BTreeMap<String, BTreeSet<String>>,
    values: usize,
}

impl Tally {
    fn add(&mut self, series: &SeriesKey, subject: &Subject) {
        self.series += 1;
        for (key, value) in series.labels() {
            let value = match subject {
                Subject::TagValues(keys) if keys.contains(key) => Some(value),
                Subject::TagValues(_) => continue,
                Subject::TagKeys => None,
                Subject::Measurements | Subject::Series => return,
            };
            let values = match self.tags.get_mut(key) {
                Some(values) => values,
                None => self.tags.entry(key.to_owned()).or_default(),
            };
            if let Some(value) = value.filter(|value| !values.contains(*value)) {
                values.insert(value.to_owned());
                self.values += 1;
            }
        }
    }
}

impl Members<'_> {
    pub fn series(&self) -> Outcome<u64> {
        match self {
            Self::Indexed(query) => Ok(query.count()?),
            Self::Read(tally) => Ok(tally.series),
        }
    }

    /// Sorted.
    pub fn keys(&self) -> Outcome<Vec<String>> {
        let mut keys = match self {
            Self::Indexed(query) => query.label_names(&TextFilter::any())?,
            Self::Read(tally) => tally.tags.keys().cloned().collect(),
        };
        keys.retain(|key| key != NAME_LABEL);
        Ok(keys)
    }

    /// Those of `wanted` that may have values here, sorted.
    pub fn keys_among(&self, wanted: &Keys) -> Outcome<Vec<String>> {
        /// Asking for so few keys' values is faster than finding out which exist.
        const FEW: usize = 4;
        match wanted {
            Keys::Listed(keys) if keys.len() <= FEW => Ok(keys.clone()),
            _ => Ok((self.keys()?.into_iter().filter(|key| wanted.contains(key))).collect()),
        }
    }

    /// The first values of a key, sorted.
    pub fn values(&self, key: &str, limit: usize) -> Outcome<Vec<String>> {
        match self {
            Self::Indexed(query) => Ok(query.limit(limit).label_values(key, &TextFilter::any())?),
            Self::Read(tally) => {
                let values = tally.tags.get(key).into_iter().flatten();
                Ok(values.take(limit).cloned().collect())
            }
        }
    }

    pub fn count_values(&self, key: &str) -> Outcome<u64> {
        match self {
            Self::Indexed(query) => Ok(query.count_values(key)?),
            Self::Read(tally) => Ok(tally.tags.get(key).map_or(0, |values| values.len() as u64)),
        }
    }
}

impl Scope<'_> {
    /// Visits in order each measurement that has a selected series, and perhaps some others.
    ///
    /// Large measurements are queried one by one; many small ones are read in one pass. Either
    /// way the work grows no faster than the number of series.
    pub(super) fn each_measurement(
        &self,
        mut visit: impl FnMut(&str, Members<'_>) -> Outcome,
    ) -> Outcome {
        let found;
        let names = match &self.show.names {
            Some(names) if names.len() <= MOST_NAMES_QUERIED_BLIND => names,
            _ => {
                let selector = self.selector();
                let query = self.query(&selector);
                let most = (query.count()? / SERIES_PER_QUERY) as usize;
                found = query.limit(most + 1).names(&TextFilter::any())?;
                if found.len() > most {
                    return self.read_measurements(query, visit);
                }
                &found
            }
        };
        for name in names {
            visit(name, Members::Indexed(self.query(&self.within(name))))?;
        }
        Ok(())
    }

    fn within(&self, measurement: &str) -> Selector {
        Selector::from(Matcher::equal(NAME_LABEL, measurement)).and(self.show.condition.clone())
    }

    fn read_measurements(
        &self,
        query: Query<'_>,
        mut visit: impl FnMut(&str, Members<'_>) -> Outcome,
    ) -> Outcome {
        let mut stream = query.series()?;
        let mut next = stream.advance()?;
        while let Some(first) = next {
            let (name, mut tally) = (first.key().name().to_owned(), Tally::default());
            while let Some(series) = next.filter(|series| series.key().name() == name) {
                if tally.values < self.too_many() {
                    tally.add(series.key(), &self.show.subject);
                }
                next = stream.advance()?;
            }
            if tally.values < self.too_many() {
                visit(&name, Members::Read(&tally))?;
            } else {
                // The tally stopped short, to bound its memory.
                visit(&name, Members::Indexed(self.query(&self.within(&name))))?;
            }
        }
        Ok(())
    }

    /// The first names that `SHOW MEASUREMENTS` lists. Its condition tests measurements and not
    /// series: different series may satisfy its parts, and `!=` means that the measurement has
    /// the key but never with that value.
    pub(super) fn measurement_names(&self, limit: usize) -> Outcome<Vec<String>> {
        let condition = self.show.condition.expr();
        if !means_the_same_for_series(condition) {
            return Ok(self
                .names_where(condition)?
                .into_iter()
                .take(limit)
                .collect());
        }
        let selector = self.selector();
        Ok(self
            .query(&selector)
            .limit(limit)
            .names(&TextFilter::any())?)
    }

    fn names_where(&self, condition: &Expr) -> Outcome<BTreeSet<String>> {
        match condition {
            Expr::Match(matcher) if matcher.name() == NAME_LABEL => {
                self.names_with(matcher.clone())
            }
            Expr::Match(matcher) => {
                let has_key = Selector::from(Matcher::not_equal(matcher.name(), ""));
                let matching = self.names_with(has_key.clone().and(matcher.affirmed()))?;
                match matcher.is_negated() {
                    true => Ok(&self.names_with(has_key)? - &matching),
                    false => Ok(matching),
                }
            }
            Expr::And(members) => {
                let mut sets = members.iter().map(|member| self.names_where(member));
                let first = sets
                    .next()
                    .unwrap_or_else(|| self.names_with(Selector::all()))?;
                sets.try_fold(first, |names, more| Ok(&names & &more?))
            }
            Expr::Or(members) => members
                .iter()
                .try_fold(BTreeSet::new(), |mut names, member| {
                    names.extend(self.names_where(member)?);
                    self.check_held(names.len()).map(|()| names)
                }),
        }
    }

    fn names_with(&self, test: impl Into<Selector>) -> Outcome<BTreeSet<String>> {
        let selector = self.show.sources.clone().and(test);
        let query = self.query(&selector).limit(self.too_many());
        let names = query.names(&TextFilter::any())?;
        self.check_held(names.len())?;
        Ok(BTreeSet::from_iter(names))
    }
}

/// Whether a measurement passes `condition` exactly when one of its series does.
fn means_the_same_for_series(condition: &Expr) -> bool {
    match condition {
        Expr::Match(matcher) => {
            let needs_a_value = !matcher.is_negated() && !matcher.pattern().matches_empty();
            needs_a_value || matcher.name() == NAME_LABEL
        }
        Expr::And(members) => members.is_empty(),
        Expr::Or(members) => members.iter().all(means_the_same_for_series),
    }
}

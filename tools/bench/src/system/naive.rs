//! The reference for answers: every series in a list, and every query a scan of it.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use regex_automata::meta::Regex;

use super::System;
use super::answer::{Answer, ask_each, hash_series};
use crate::clock::timed;
use crate::workload::query::{Found, Matcher, Query, Want};
use crate::workload::{NAME_LABEL, Row, Rows};

/// A query's matchers, ready to test one series at a time.
pub struct Filter<'a>(Vec<(&'a Matcher, Option<Regex>)>);

impl<'a> Filter<'a> {
    pub fn new(query: &'a Query) -> Result<Self> {
        let compile = |matcher: &'a Matcher| {
            let anchored = || Regex::new(&format!("^(?s:{})$", matcher.value)).map_err(Box::new);
            let regex = matcher.operator.is_regex().then(anchored).transpose()?;
            Ok((matcher, regex))
        };
        let matchers = query.matchers.iter().map(compile);
        matchers.collect::<Result<_>>().map(Self)
    }

    /// Whether the series with these values matches.
    pub fn accepts<'v>(&self, value_of: impl Fn(&str) -> &'v str) -> bool {
        self.0.iter().all(|(matcher, regex)| {
            let value = value_of(&matcher.label);
            let matches = (regex.as_ref()).map_or(value == matcher.value, |r| r.is_match(value));
            matches != matcher.operator.is_negated()
        })
    }
}

pub struct Naive {
    label_names: Vec<String>,
    batches: Vec<Rows>,
}

impl Naive {
    pub fn new(labels: &[&str]) -> Self {
        let labels = labels.iter().chain(&[NAME_LABEL]);
        Self {
            label_names: labels.map(|&label| label.to_owned()).collect(),
            batches: Vec::new(),
        }
    }

    fn find(&self, query: &Query) -> Result<Found<Row<'_>>> {
        let filter = Filter::new(query)?;
        let rows = self.batches.iter().flat_map(Rows::iter);
        let mut rows: Vec<_> = (rows.filter(|row| filter.accepts(|l| row.value(l)))).collect();
        Ok(match &query.want {
            Want::Ids => Found::Ids(rows),
            Want::First(limit) => {
                rows.sort_by(|a, b| {
                    a.name()
                        .cmp(b.name())
                        .then_with(|| a.labels().cmp(b.labels()))
                });
                rows.truncate(*limit);
                Found::Ids(rows)
            }
            Want::Count => Found::Count(rows.len() as u64),
            Want::LabelValues(label) => sorted(rows.iter().map(|row| row.value(label))),
            Want::LabelNames => {
                let in_use = |label: &&str| rows.iter().any(|row| !row.value(label).is_empty());
                sorted(self.label_names.iter().map(String::as_str).filter(in_use))
            }
        })
    }
}

fn sorted<'a, Id>(strings: impl Iterator<Item = &'a str>) -> Found<Id> {
    let distinct: BTreeSet<_> = strings.filter(|string| !string.is_empty()).collect();
    Found::Strings(distinct.into_iter().map(str::to_owned).collect())
}

impl System for Naive {
    fn open(&mut self) -> Result<Duration> {
        Ok(Duration::ZERO)
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        timed(|| {
            self.batches.extend_from_slice(batches);
            Ok(())
        })
    }

    fn flush(&mut self) -> Result<Duration> {
        Ok(Duration::ZERO)
    }

    fn compact(&mut self) -> Result<Duration> {
        Ok(Duration::ZERO)
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        ask_each(
            queries,
            |query| self.find(query),
            |row| Ok(hash_series(row.name(), row.labels())),
        )
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

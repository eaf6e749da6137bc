//! Tag queries, listings and autocompletion. They see the reader's own org alone.

mod selectors;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use self::selectors::{Selectors, own_tag};
use super::batch::split_series;
use super::definition::{NAME_TAG, split_tag};
use super::expression::start_anchored;
use super::row::{self, Contents, Decoder, Fields, PLAIN_NAME, Row, Space};
use super::{MetaRecord, MetricData, Node, Reader, TagQuery, place};
use crate::error::Result;
use crate::model::NAME_LABEL;
use crate::query::{Matcher, Pattern, Selector, TextFilter};

/// How a query's definitions spread over the values of some keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// How many definitions match.
    pub total: u64,
    /// For each key that was asked for, how many of them have each value.
    pub counts: BTreeMap<String, BTreeMap<String, u64>>,
}

/// Counts one more of `value`.
fn count(counts: &mut BTreeMap<String, u64>, value: &str) {
    match counts.get_mut(value) {
        Some(count) => *count += 1,
        None => drop(counts.insert(value.into(), 1)),
    }
}

/// A definition's own values of `key`.
fn values_of<'a>(fields: &Fields<'a>, key: &str) -> impl Iterator<Item = &'a str> {
    let name = (key == NAME_TAG).then(|| row::plain_name(fields.name));
    let tags = fields.tags.iter().filter(move |tag| tag.0 == key);
    tags.map(|tag| tag.1).chain(name)
}

/// Other text names no tag, and might name a label of the model's own.
fn is_key(text: &str) -> bool {
    !text.is_empty() && !text.contains(';')
}

fn is_timed(query: Option<&TagQuery>) -> bool {
    query.is_some_and(|query| query.from > 0 || query.to > 0)
}

impl Reader<'_> {
    /// A node for each series that has a matching definition, sorted by series name.
    pub fn find_by_tag(&self, query: &TagQuery) -> Result<Vec<Node>> {
        self.first_nodes(query, usize::MAX)
    }

    /// The first `most` of [`find_by_tag`](Self::find_by_tag).
    pub(crate) fn first_nodes(&self, query: &TagQuery, most: usize) -> Result<Vec<Node>> {
        let records = self.records_in_effect()?;
        let series = self.first_series(query, most, |node: &mut Node, row, fields| {
            if node.metrics.is_empty() {
                let matching = records.iter().filter(|r| r.query.holds_for(fields));
                let tags: BTreeSet<_> = matching.flat_map(MetaRecord::meta_tags).collect();
                node.meta_tags = tags.into_iter().map(String::from).collect();
            }
            node.metrics.push(self.metric(row, fields)?);
            node.metrics.sort_by_key(|metric| metric.definition.id);
            Ok(())
        })?;
        let node = |(path, node)| Node { path, ..node };
        Ok(series.into_iter().map(node).collect())
    }

    /// The first `most` matching series names, each with its last update if that is wanted.
    pub(crate) fn first_names(
        &self,
        query: &TagQuery,
        most: usize,
        with_times: bool,
    ) -> Result<BTreeMap<String, i64>> {
        self.first_series(query, most, |latest: &mut i64, row, _| {
            if with_times {
                *latest = (self.metrics.last_update(row, self.now)?.reported).max(*latest);
            }
            Ok(())
        })
    }

    fn first_series<T: Default>(
        &self,
        query: &TagQuery,
        most: usize,
        mut add: impl FnMut(&mut T, Row<'_>, &Fields<'_>) -> Result<()>,
    ) -> Result<BTreeMap<String, T>> {
        let (mut series, mut buffer) = (BTreeMap::<String, T>::new(), String::new());
        let selector = self.selectors()?.of(Some(query))?;
        self.visit_fields(&selector, Some(query), |row, fields| {
            let name = fields.series_name(&mut buffer);
            let is_beyond = |(last, _): (&String, _)| name > last.as_str();
            if series.len() < most || !series.last_key_value().is_none_or(is_beyond) {
                add(series.entry(name.into()).or_default(), row, fields)?;
            }
            if series.len() > most {
                series.pop_last();
            }
            Ok(())
        })?;
        Ok(series)
    }

    /// Counts the matching definitions, in all and by their own values of `keys`. The key `name`
    /// counts names as they are.
    pub fn terms<K: AsRef<str>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        query: &TagQuery,
    ) -> Result<Terms> {
        let blank = |key: K| (key.as_ref().to_owned(), BTreeMap::new());
        let mut terms = Terms {
            total: 0,
            counts: keys.into_iter().map(blank).collect(),
        };
        let selector = self.selectors()?.of(Some(query))?;
        self.visit_fields(&selector, Some(query), |_, fields| {
            terms.total += 1;
            for &(key, value) in fields.tags.iter().chain([&(NAME_TAG, fields.name)]) {
                if let Some(counts) = terms.counts.get_mut(key).filter(|_| is_key(key)) {
                    count(counts, value);
                }
            }
            Ok(())
        })?;
        Ok(terms)
    }

    /// The keys of all tags, sorted. The start of each must match the regex `filter`.
    pub fn tags(&self, filter: &str) -> Result<Vec<String>> {
        self.keys_where(&start_anchored(filter)?, None, usize::MAX)
    }

    /// How many definitions have each value of `key` whose start matches the regex `filter`.
    pub fn tag_details(&self, key: &str, filter: &str) -> Result<BTreeMap<String, u64>> {
        let (filter, mut counts) = (start_anchored(filter)?, BTreeMap::new());
        if !is_key(key) {
            return Ok(counts);
        }
        let holders = match filter.matches_empty() {
            true => own_tag(key, &Pattern::literal(""), true),
            false => own_tag(key, &filter, false),
        };
        self.visit_fields(&holders, None, |_, fields| {
            let values = values_of(fields, key).filter(|value| filter.matches(value.as_bytes()));
            values.for_each(|value| count(&mut counts, value));
            Ok(())
        })?;
        let selectors = self.selectors()?;
        for value in meta_values(&selectors, key, &filter) {
            let gaining = selectors.gaining(key, |other| other == value, false)?;
            if let count @ 1.. = self.count(&gaining, None, None)? {
                *counts.entry(value.into()).or_default() += count;
            }
        }
        Ok(counts)
    }

    /// The first `limit` keys that start with `prefix`, among the definitions that match `query`
    /// or among all. With a query, `name` is offered even if nothing matches.
    pub fn complete_tags(
        &self,
        prefix: &str,
        query: Option<&TagQuery>,
        limit: usize,
    ) -> Result<Vec<String>> {
        self.keys_where(&Pattern::prefix(prefix), query, limit)
    }

    /// The first `limit` values of `key` that start with `prefix`, among the definitions that
    /// match `query` or among all.
    pub fn complete_values(
        &self,
        key: &str,
        prefix: &str,
        query: Option<&TagQuery>,
        limit: usize,
    ) -> Result<Vec<String>> {
        if !is_key(key) {
            return Ok(Vec::new());
        }
        let selectors = self.selectors()?;
        let selector = selectors.of(query)?;
        let mut values = self.own_values(key, prefix, (&selector, query), limit)?;
        for value in meta_values(&selectors, key, &Pattern::prefix(prefix)) {
            let gaining = selectors.gaining(key, |other| other == value, false)?;
            if self.count(&gaining.and(selector.clone()), query, Some(1))? > 0 {
                values.insert(value.into());
            }
        }
        Ok(values.into_iter().take(limit).collect())
    }

    fn keys_where(
        &self,
        filter: &Pattern,
        query: Option<&TagQuery>,
        limit: usize,
    ) -> Result<Vec<String>> {
        let selectors = self.selectors()?;
        let selector = selectors.of(query)?;
        let mut keys = self.own_keys(&selector, query)?;
        if query.is_some() && self.metrics.options().tag_support {
            keys.insert(NAME_TAG.into());
        }
        let passes = |key: &str| filter.matches(key.as_bytes());
        keys.retain(|key| passes(key));
        let pairs = selectors.records.iter().flat_map(MetaRecord::pairs);
        for key in BTreeSet::from_iter(pairs.map(|(key, _)| key).filter(|key| passes(key))) {
            let gaining = selectors.gaining(key, |_| true, false)?;
            if self.count(&gaining.and(selector.clone()), query, Some(1))? > 0 {
                keys.insert(key.into());
            }
        }
        Ok(keys.into_iter().take(limit).collect())
    }

    fn own_keys(&self, selector: &Selector, times: Option<&TagQuery>) -> Result<BTreeSet<String>> {
        let mut keys = BTreeSet::new();
        if is_timed(times) {
            self.visit_fields(selector, times, |_, fields| {
                let own = fields.tags.iter().map(|tag| tag.0).chain([NAME_TAG]);
                keys.extend(own.filter(|key| is_key(key)).map(String::from));
                Ok(())
            })?;
            return Ok(keys);
        }
        for space in self.tag_spaces() {
            let space = space.name();
            for label in (self.select(&space, selector)).label_names(&TextFilter::any())? {
                keys.extend(match label.as_str() {
                    NAME_LABEL => Some(NAME_TAG.into()),
                    label => row::key_of(label).map(String::from),
                });
            }
        }
        Ok(keys)
    }

    /// At least the first `limit`.
    fn own_values(
        &self,
        key: &str,
        prefix: &str,
        (selector, times): (&Selector, Option<&TagQuery>),
        limit: usize,
    ) -> Result<BTreeSet<String>> {
        let mut values = BTreeSet::new();
        if is_timed(times) {
            self.visit_fields(selector, times, |_, fields| {
                let own = values_of(fields, key).filter(|value| value.starts_with(prefix));
                values.extend(own.map(String::from));
                Ok(())
            })?;
            return Ok(values);
        }
        let sources = match key {
            NAME_TAG => vec![
                (
                    NAME_LABEL,
                    selector.clone().and(Matcher::equal(PLAIN_NAME, "")),
                ),
                (PLAIN_NAME, selector.clone()),
            ],
            _ => vec![(row::label_of(key), selector.clone())],
        };
        for space in self.tag_spaces().map(Space::name) {
            for (label, selector) in &sources {
                let mut selection = self.select(&space, selector);
                selection.limit = Some(limit);
                values.extend(selection.label_values(label, &TextFilter::prefix(prefix))?);
            }
        }
        Ok(values)
    }

    /// It may stop counting at `enough`.
    fn count(
        &self,
        selector: &Selector,
        times: Option<&TagQuery>,
        enough: Option<usize>,
    ) -> Result<u64> {
        let mut count = 0;
        if is_timed(times) {
            self.visit_matches(selector, times, |_| {
                count += 1;
                Ok(())
            })?;
            return Ok(count);
        }
        for space in self.tag_spaces().map(Space::name) {
            let mut selection = self.select(&space, selector);
            selection.limit = enough;
            count += selection.count()?;
        }
        Ok(count)
    }

    /// The rows whose own tags match.
    pub(super) fn rows_matching(&self, query: &TagQuery) -> Result<Vec<Row<'_>>> {
        let selector = Selectors::new(self, Arc::default()).of(Some(query))?;
        let mut rows = Vec::new();
        self.visit_matches(&selector, Some(query), |row| {
            rows.push(row);
            Ok(())
        })?;
        Ok(rows)
    }

    /// The rows of exactly this series, whose tags may be in any order.
    pub(super) fn rows_of_series(&self, series: &str) -> Result<Vec<Row<'_>>> {
        let (name, tags) = split_series(series);
        let wanted = MetricData::new(1, name, 1, 1).tags(&tags).check(false)?;
        if wanted.tags.is_empty() {
            return place::rows_named(&self.snapshot, self.org, &wanted.name);
        }
        let matchers = wanted.tags.iter().filter_map(|tag| split_tag(tag));
        let selector = matchers.fold(
            Selector::from(Matcher::equal(NAME_LABEL, &wanted.name)),
            |all, (key, value)| all.and(Matcher::equal(row::label_of(key), value)),
        );
        let series = wanted.series_name();
        let (mut rows, mut decoder, mut own) = (Vec::new(), Decoder::default(), String::new());
        self.visit_rows(Space::new(self.org, Contents::Tagged), &selector, |row| {
            rows.extend((decoder.read(row)?.series_name(&mut own) == series).then_some(row));
            Ok(())
        })?;
        Ok(rows)
    }

    fn selectors(&self) -> Result<Selectors<'_>> {
        Ok(Selectors::new(self, self.records_in_effect()?))
    }

    fn tag_spaces(&self) -> impl Iterator<Item = Space> {
        let spaces = Contents::DEFINITIONS.map(|contents| Space::new(self.org, contents));
        (spaces.into_iter()).filter(|_| self.metrics.options().tag_support)
    }

    /// Calls `visit` with the rows that match `selector` and were last updated within `times`.
    fn visit_matches<'s>(
        &'s self,
        selector: &Selector,
        times: Option<&TagQuery>,
        mut visit: impl FnMut(Row<'s>) -> Result<()>,
    ) -> Result<()> {
        let (from, to) = times.map_or((0, 0), |query| (query.from, query.to));
        for space in self.tag_spaces() {
            self.visit_rows(space, selector, |row| {
                let is_within = self.is_updated_since(row, from)?
                    && (to <= 0 || self.metrics.last_update(row, self.now)?.reported <= to);
                if is_within { visit(row) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    fn visit_fields(
        &self,
        selector: &Selector,
        times: Option<&TagQuery>,
        mut visit: impl FnMut(Row<'_>, &Fields<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut decoder = Decoder::default();
        self.visit_matches(selector, times, |row| visit(row, decoder.read(row)?))
    }
}

/// The values that records give to `key` and that pass `filter`.
fn meta_values<'s>(selectors: &'s Selectors, key: &str, filter: &Pattern) -> BTreeSet<&'s str> {
    let pairs = selectors.records.iter().flat_map(MetaRecord::pairs);
    let wanted = pairs.filter(|&(own, value)| own == key && filter.matches(value.as_bytes()));
    wanted.map(|(_, value)| value).collect()
}

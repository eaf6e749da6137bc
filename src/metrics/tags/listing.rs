//! The keys and values of tags, with those that meta records give.

use std::collections::{BTreeMap, BTreeSet};

use super::selectors::own_tag;
use super::{among_first, is_key};
use crate::error::Result;
use crate::metrics::definition::NAME_TAG;
use crate::metrics::expression::start_anchored;
use crate::metrics::row::{self, Fields, PLAIN_NAME, Space};
use crate::metrics::{Reader, TagQuery};
use crate::model::NAME_LABEL;
use crate::query::{Matcher, Pattern, Selector, TextFilter};

/// A definition's own values of `key`.
fn values_of<'a>(fields: &Fields<'a>, key: &str) -> impl Iterator<Item = &'a str> {
    (fields.tags_and_name()).filter_map(move |(own, value)| (own == key).then_some(value))
}

fn is_timed(query: Option<&TagQuery>) -> bool {
    query.is_some_and(|query| query.from > 0 || query.to.is_some())
}

impl Reader<'_> {
    /// The keys of all tags, sorted. The start of each must match the regex `filter`.
    pub fn tags(&self, filter: &str) -> Result<Vec<String>> {
        self.keys_where(&start_anchored(filter)?, None, usize::MAX)
    }

    /// How many definitions have each value of `key` whose start matches the regex `filter`.
    pub fn tag_details(&self, key: &str, filter: &str) -> Result<BTreeMap<String, u64>> {
        self.tag_details_up_to(key, filter, usize::MAX)
    }

    /// The first `most` of [`tag_details`](Self::tag_details).
    pub(crate) fn tag_details_up_to(
        &self,
        key: &str,
        filter: &str,
        most: usize,
    ) -> Result<BTreeMap<String, u64>> {
        let (filter, mut counts) = (start_anchored(filter)?, BTreeMap::<String, u64>::new());
        if !is_key(key) {
            return Ok(counts);
        }
        let mut add = |value: &str, more: u64| match counts.get_mut(value) {
            Some(count) => *count += more,
            None => among_first(&mut counts, most, value)
                .into_iter()
                .for_each(|count| *count = more),
        };
        let holders = match filter.matches_empty() {
            true => own_tag(key, &Pattern::literal(""), true),
            false => own_tag(key, &filter, false),
        };
        self.visit_fields(&holders, None, |_, fields| {
            let values = values_of(fields, key).filter(|value| filter.matches(value.as_bytes()));
            values.for_each(|value| add(value, 1));
            Ok(())
        })?;
        let selectors = self.selectors()?;
        for (value, givers) in selectors.records.values(key) {
            if filter.matches(value.as_bytes())
                && let count @ 1.. = self.count(&selectors.gaining(key, givers)?, None, None)?
            {
                add(value, count);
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
        let (given, mut room) = (selectors.records.values(key), limit);
        for (value, givers) in given.filter(|(value, _)| value.starts_with(prefix)) {
            if room == 0 {
                break;
            }
            let gaining = selectors.gaining(key, givers)?;
            if self.count(&gaining.and(selector.clone()), query, Some(1))? > 0 {
                values.insert(value.into());
                room -= 1;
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
        for key in selectors.records.keys().filter(|key| passes(key)) {
            let mut givers = selectors.records.values(key).map(|(_, givers)| givers);
            // The first value that anything gains is enough.
            while !keys.contains(key)
                && let Some(givers) = givers.next()
            {
                let gaining = selectors.gaining(key, givers)?;
                if self.count(&gaining.and(selector.clone()), query, Some(1))? > 0 {
                    keys.insert(key.into());
                }
            }
        }
        Ok(keys.into_iter().take(limit).collect())
    }

    pub(super) fn own_keys(
        &self,
        selector: &Selector,
        times: Option<&TagQuery>,
    ) -> Result<BTreeSet<String>> {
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
}

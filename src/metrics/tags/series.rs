//! The series and definitions that a tag query matches.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::selectors::Selectors;
use super::{among_first, is_key};
use crate::error::Result;
use crate::metrics::batch::split_series;
use crate::metrics::data::split_tag;
use crate::metrics::definition::NAME_TAG;
use crate::metrics::meta::Records;
use crate::metrics::row::{self, Contents, Decoder, Fields, Row, Space};
use crate::metrics::{MetricData, Node, Reader, TagQuery, place};
use crate::model::NAME_LABEL;
use crate::query::{Matcher, Selector};

/// How a query's definitions spread over the values of some keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// How many definitions match.
    pub total: u64,
    /// For each key that was asked for, how many of them have each value.
    pub counts: BTreeMap<String, BTreeMap<String, u64>>,
}

impl Reader<'_> {
    /// A node for each series that has a matching definition, sorted by series name.
    pub fn find_by_tag(&self, query: &TagQuery) -> Result<Vec<Node>> {
        self.first_nodes(query, usize::MAX, &*self.records_in_effect()?)
    }

    /// The first `most` of [`find_by_tag`](Self::find_by_tag), with the meta tags of `records`.
    pub(crate) fn first_nodes(
        &self,
        query: &TagQuery,
        most: usize,
        records: &Records,
    ) -> Result<Vec<Node>> {
        let work = self.work();
        let series = self.first_series(query, most, |node: &mut Node, row, fields| {
            if node.metrics.is_empty() {
                node.meta_tags = records.tags_for(fields, &work)?;
            }
            node.metrics.push(self.metric(row, fields)?);
            Ok(())
        })?;
        let node = |(path, mut node): (String, Node)| {
            node.metrics.sort_by_key(|metric| metric.definition.id);
            Node { path, ..node }
        };
        Ok(series.into_iter().map(node).collect())
    }

    /// The first `most` matching series names, each with its last update if that is wanted.
    #[cfg(any(test, feature = "cli"))]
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
        let (mut series, mut buffer) = (BTreeMap::new(), String::new());
        let selector = self.selectors()?.of(Some(query))?;
        self.visit_fields(&selector, Some(query), |row, fields| {
            let entry = among_first(&mut series, most, fields.series_name(&mut buffer));
            entry.map_or(Ok(()), |entry| add(entry, row, fields))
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
        self.terms_up_to(keys, query, usize::MAX)
    }

    /// Like [`terms`](Self::terms), but takes no further values once it has `room` of them.
    pub(crate) fn terms_up_to<K: AsRef<str>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        query: &TagQuery,
        mut room: usize,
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
                let Some(counts) = terms.counts.get_mut(key).filter(|_| is_key(key)) else {
                    continue;
                };
                if let Some(count) = counts.get_mut(value) {
                    *count += 1;
                } else if room > 0 {
                    room -= 1;
                    counts.insert(value.into(), 1);
                }
            }
            Ok(())
        })?;
        Ok(terms)
    }

    /// The rows whose own tags match.
    pub(in crate::metrics) fn rows_matching(&self, query: &TagQuery) -> Result<Vec<Row<'_>>> {
        let selector = Selectors::new(self, Arc::default()).of(Some(query))?;
        let mut rows = Vec::new();
        self.visit_matches(&selector, Some(query), |row| {
            rows.push(row);
            Ok(())
        })?;
        Ok(rows)
    }

    /// The rows of exactly this series, whose tags may be in any order.
    pub(in crate::metrics) fn rows_of_series(&self, series: &str) -> Result<Vec<Row<'_>>> {
        let (name, tags) = split_series(series);
        let wanted = MetricData::raw(1, name, 1, 1).tags(&tags).check(false)?;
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
}

//! labeldex through its public API, with default options.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use labeldex::{Batch, DEFAULT_TENANT, Index, Matcher, Selector, SeriesId, TextFilter};

use super::answer::{Answer, Found, ask_each, hash_series};
use super::{System, timed};
use crate::workload::query::{Operator, Query, Want};
use crate::workload::{Rows, SEEN_AT};

pub struct Labeldex {
    folder: PathBuf,
    index: Option<Index>,
}

impl Labeldex {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            index: None,
        }
    }

    fn index(&self) -> Result<&Index> {
        self.index.as_ref().context("the index is closed")
    }
}

impl System for Labeldex {
    fn open(&mut self) -> Result<Duration> {
        timed(|| {
            self.index = Some(Index::open(&self.folder)?);
            Ok(())
        })
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        let index = self.index()?;
        timed(|| {
            let mut batch = Batch::new();
            for rows in batches {
                batch.clear();
                for row in rows.iter() {
                    batch.push(row.name(), row.labels(), SEEN_AT)?;
                }
                index.get_or_create(DEFAULT_TENANT, &batch)?;
            }
            Ok(())
        })
    }

    fn flush(&mut self) -> Result<Duration> {
        timed(|| Ok(self.index()?.flush()?))
    }

    fn compact(&mut self) -> Result<Duration> {
        timed(|| Ok(self.index()?.compact()?))
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let index = self.index()?;
        ask_each(
            queries,
            |query| find(index, query),
            |id| {
                let series = index.reader(DEFAULT_TENANT).series(id)?;
                let series = series.context("a query gave an id that has no series")?;
                Ok(hash_series(series.key().name(), series.key().labels()))
            },
        )
    }

    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        let index = self.index()?;
        queries
            .iter()
            .try_for_each(|query| find(index, query).map(drop))
    }

    fn close(&mut self) -> Result<()> {
        Ok(self.index.take().map_or(Ok(()), Index::close)?)
    }
}

fn find(index: &Index, query: &Query) -> Result<Found<SeriesId>> {
    let mut selector = Selector::all();
    for matcher in &query.matchers {
        let (label, value) = (matcher.label.as_str(), matcher.value.as_str());
        selector = selector.and(match matcher.operator {
            Operator::Equal => Matcher::equal(label, value),
            Operator::NotEqual => Matcher::not_equal(label, value),
            Operator::Regex => Matcher::regex(label, value)?,
            Operator::NotRegex => Matcher::not_regex(label, value)?,
        });
    }
    let reader = index.reader(DEFAULT_TENANT);
    let selected = reader.select(&selector);
    Ok(match &query.want {
        Want::Ids => Found::Ids(selected.ids()?),
        Want::First(limit) => Found::Ids(selected.limit(*limit).ids()?),
        Want::Count => Found::Count(selected.count()?),
        Want::LabelValues(label) => {
            Found::Strings(selected.label_values(label, &TextFilter::any())?)
        }
        Want::LabelNames => Found::Strings(selected.label_names(&TextFilter::any())?),
    })
}

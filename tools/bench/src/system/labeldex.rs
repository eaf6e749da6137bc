//! labeldex through its public API, with default options.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use labeldex::{DEFAULT_TENANT, Index};

use super::System;
use super::answer::{Answer, ask_each, hash_series};
use crate::clock::timed;
use crate::workload::Rows;
use crate::workload::library::{find, write_all};
use crate::workload::query::Query;

pub struct Labeldex {
    folder: PathBuf,
    index: Option<Index>,
    /// By id, the hash of each series that an answer has held. A new index leaves no gaps in ids.
    hashes: Vec<Option<u64>>,
}

impl Labeldex {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            index: None,
            hashes: Vec::new(),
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
        timed(|| Ok(write_all(index, batches)?))
    }

    fn flush(&mut self) -> Result<Duration> {
        timed(|| Ok(self.index()?.flush()?))
    }

    fn compact(&mut self) -> Result<Duration> {
        timed(|| Ok(self.index()?.compact()?))
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let index = self.index.as_ref().context("the index is closed")?;
        let reader = index.reader(DEFAULT_TENANT);
        ask_each(
            queries,
            |query| Ok(find(index, DEFAULT_TENANT, query)?),
            |id| {
                let at = id as usize;
                self.hashes.resize(self.hashes.len().max(at + 1), None);
                if let Some(hash) = self.hashes[at] {
                    return Ok(hash);
                }
                let series = reader.series(id)?;
                let series = series.context("a query gave an id that has no series")?;
                let hash = hash_series(series.key().name(), series.key().labels());
                self.hashes[at] = Some(hash);
                Ok(hash)
            },
        )
    }

    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        let index = self.index()?;
        for query in queries {
            find(index, DEFAULT_TENANT, query)?;
        }
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        self.hashes.clear();
        Ok(self.index.take().map_or(Ok(()), Index::close)?)
    }
}

//! `labeldex blocks`: the block catalog for people.

mod add;
mod query;
#[cfg(feature = "server")]
mod reindex;

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::failure::{Failure, Outcome};
use super::output::{counted, grouped, note};
use crate::Index;
use crate::catalog::{Added, Block};

#[derive(Subcommand)]
pub(super) enum Blocks {
    /// Add blocks to an index's catalog, creating the index if need be
    Add(add::Add),
    /// Print the blocks and datasets that a selector matches
    Query(query::Query),
    /// List the distinct values of some labels
    Labels(query::Labels),
    /// Rebuild the catalog from the footers of a bucket's objects
    #[cfg(feature = "server")]
    Reindex(reindex::Reindex),
}

impl Blocks {
    pub(super) fn run(self) -> Outcome {
        match self {
            Self::Add(add) => add.run(),
            Self::Query(query) => query.run(),
            Self::Labels(labels) => labels.run(),
            #[cfg(feature = "server")]
            Self::Reindex(reindex) => reindex.run(),
        }
    }
}

#[derive(Args)]
struct Target {
    /// The index's folder, created if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Print at most this many blocks that cannot be read; the rest are counted
    #[arg(long, value_name = "N", default_value_t = 100)]
    report_limit: u64,
}

/// Adds blocks in batches, and reports those that cannot be read.
struct Loader<'a> {
    target: &'a Target,
    /// Opened with the first block, so that a mistyped name leaves no folder behind.
    index: Option<Index>,
    batch: Vec<Block>,
    batch_datasets: usize,
    total: Added,
    problems: u64,
}

impl<'a> Loader<'a> {
    const BATCH_DATASETS: usize = 50_000;

    fn new(target: &'a Target) -> Self {
        Self {
            target,
            index: None,
            batch: Vec::new(),
            batch_datasets: 0,
            total: Added::default(),
            problems: 0,
        }
    }

    fn push(&mut self, block: Block) -> Outcome {
        self.batch_datasets += 1 + block.datasets().len();
        self.batch.push(block);
        if self.batch_datasets >= Self::BATCH_DATASETS {
            self.write()?;
        }
        Ok(())
    }

    fn report(&mut self, problem: impl std::fmt::Display) {
        self.problems += 1;
        if self.problems <= self.target.report_limit {
            note(problem);
        }
    }

    fn write(&mut self) -> Outcome {
        if self.batch.is_empty() {
            return Ok(());
        }
        let index = match &self.index {
            Some(index) => index,
            None => self.index.insert(Index::open(&self.target.data)?),
        };
        let added = index.catalog().add_blocks(&self.batch)?;
        self.total.new += added.new;
        self.total.replaced += added.replaced;
        self.total.retired += added.retired;
        self.batch.clear();
        self.batch_datasets = 0;
        Ok(())
    }

    fn finish(mut self) -> Outcome {
        self.write()?;
        if let Some(index) = self.index {
            index.settle()?;
            index.close()?;
        }
        let mut summary = format!("added {}", counted(self.total.new, "new block"));
        for (count, what) in [
            (self.total.replaced, "known already"),
            (self.total.retired, "left out as compacted or deleted"),
            (self.problems, "could not be read"),
        ] {
            if count > 0 {
                summary = format!("{summary}; {} {what}", grouped(count));
            }
        }
        note(summary);
        match self.problems {
            0 => Ok(()),
            _ => Err(Failure::BadInput),
        }
    }
}

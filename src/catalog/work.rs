//! What a compaction worker and the catalog tell each other.

use labeldex_format::block::records;

use super::block::folder;
use super::rows::{self, PARTITION};
use super::{Block, check_tenant};
use crate::error::{Error, Result};
use crate::model::Timestamp;

/// A worker's reports on its jobs, and its request for more.
#[derive(Clone, Debug)]
#[must_use]
pub struct Poll {
    pub(super) capacity: usize,
    pub(super) reports: Vec<Report>,
}

#[derive(Clone, Debug)]
pub(super) struct Report {
    pub job: String,
    pub token: u64,
    /// `None` while the job is in progress.
    pub result: Option<Compacted>,
}

impl Poll {
    /// A poll by a worker that can take this many more jobs.
    pub fn new(capacity: usize) -> Self {
        let reports = Vec::new();
        Self { capacity, reports }
    }

    /// Asks to renew a lease.
    pub fn in_progress(self, job: &str, token: u64) -> Self {
        self.report(job, token, None)
    }

    /// Reports that a job is complete.
    pub fn completed(self, job: &str, token: u64, result: Compacted) -> Self {
        self.report(job, token, Some(result))
    }

    fn report(mut self, job: &str, token: u64, result: Option<Compacted>) -> Self {
        let job = job.into();
        self.reports.push(Report { job, token, result });
        self
    }
}

/// The result of a job. One without sources or without outputs replaces nothing.
#[derive(Clone, Debug)]
pub struct Compacted {
    pub(super) tenant: String,
    pub(super) shard: u32,
    pub(super) sources: Vec<String>,
    pub(super) outputs: Vec<Block>,
}

impl Compacted {
    /// `outputs` are to replace the blocks with the ids `sources`, of this tenant and shard.
    /// It suits a worker that found only some of its sources; [`Job::compacted`] is the usual way.
    ///
    /// Fails if an id is not a ULID, or if an output is also a source.
    pub fn new(
        tenant: &str,
        shard: u32,
        sources: impl IntoIterator<Item = impl AsRef<str>>,
        outputs: Vec<Block>,
    ) -> Result<Self> {
        check_tenant(tenant)?;
        let sources = Vec::from_iter(sources.into_iter().map(|id| id.as_ref().to_owned()));
        (sources.iter()).try_for_each(|id| rows::created_at(id).map(drop))?;
        let listed: std::collections::HashSet<_> = sources.iter().map(String::as_str).collect();
        let is_source = |new: &&Block| {
            (new.tenant(), new.shard()) == (tenant, shard) && listed.contains(new.id())
        };
        if let Some(output) = outputs.iter().find(is_source) {
            let message = format!("block {} cannot replace itself", output.id());
            return Err(Error::invalid(message));
        }
        Ok(Self {
            tenant: tenant.into(),
            shard,
            sources,
            outputs,
        })
    }
}

/// A worker's hold on a job. It must give up any job that a poll's answer leaves out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assignment {
    /// The job's name.
    pub name: String,
    /// What the worker's reports must carry. A worker that takes the job over gets a higher one.
    pub token: u64,
    /// After this, another worker may take the job over.
    pub lease_end: Timestamp,
    /// The job, unless this only renews a lease.
    pub job: Option<Job>,
}

/// Blocks to merge into one for each tenant, and objects to delete.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// The sources' tenant.
    pub tenant: String,
    /// Their shard.
    pub shard: u32,
    /// Their level.
    pub level: u32,
    /// Their ids. There are none if the job only deletes.
    pub sources: Vec<String>,
    /// What to delete.
    pub tombstones: Vec<Tombstone>,
}

/// Objects that no query can need any longer: those in its [`folder`](Self::folder) whose ids it
/// [`covers`](Self::covers). Deleting them must be safe to repeat.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tombstone {
    /// The name of the job that replaced the blocks, if one did.
    pub name: String,
    /// The blocks' tenant.
    pub tenant: String,
    /// Their shard.
    pub shard: u32,
    /// Their level.
    pub level: u32,
    /// Their ids.
    pub blocks: Vec<String>,
    /// Instead of ids: every block of the tenant and shard whose id holds a time before this.
    pub created_before: Option<Timestamp>,
}

impl Tombstone {
    /// The folder in the bucket that holds `ID/block.bin` for each of its blocks.
    pub fn folder(&self) -> String {
        let is_compacted = match self.created_before {
            Some(_) => !self.tenant.is_empty(),
            None => self.level > 0,
        };
        folder(is_compacted.then_some(&self.tenant), self.shard)
    }

    /// Whether the block of that folder with this id is to be deleted.
    pub fn covers(&self, id: &str) -> bool {
        match self.created_before {
            Some(end) => rows::created_at(id).is_ok_and(|time| time < end),
            None => self.blocks.iter().any(|own| own == id),
        }
    }
}

impl Job {
    /// The result in which `outputs` replace all the sources. With no outputs, the sources stay.
    pub fn compacted(&self, outputs: Vec<Block>) -> Result<Compacted> {
        Compacted::new(&self.tenant, self.shard, &self.sources, outputs)
    }

    pub(super) fn of(job: records::Job) -> Self {
        let tombstones = job.tombstones.into_iter().map(|own| Tombstone {
            name: own.name,
            tenant: own.tenant,
            shard: own.shard,
            level: own.level,
            blocks: own.blocks,
            created_before: own.partition.map(|last| (i64::from(last) + 1) * PARTITION),
        });
        Self {
            tenant: job.tenant,
            shard: job.shard,
            level: job.level,
            sources: job.sources,
            tombstones: tombstones.collect(),
        }
    }
}

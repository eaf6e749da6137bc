//! Jobs and their leases: what one poll does.
//!
//! Each job also has a row in the agenda, whose order lets a poll read only the jobs that it needs.

use std::collections::HashSet;

use labeldex_format::block::records;
use xxhash_rust::xxh64::xxh64;

use super::draft::Draft;
use super::rows::{AGENDA, JOBS, malformed, text};
use super::writer::unfenced;
use super::{Assignment, Catalog, Job, Poll};
use crate::error::Result;

// The parts of the agenda.
const WAITING: u8 = 0;
const LEASED: u8 = 1;
const PARKED: u8 = 2;
/// A part, then a level or a count of failures.
const AGENDA_PREFIX_LEN: usize = 5;

/// Jobs of higher levels are too slow to carry tombstones.
const LAST_LEVEL_WITH_TOMBSTONES: u8 = 1;
const TOMBSTONES_PER_JOB: usize = 2;
/// For a job that has nothing else to do.
const TOMBSTONES_PER_SWEEP: usize = 16;
/// How many old tombstones a poll forgets, besides those that make up for its own reports.
const FORGOTTEN_PER_POLL: usize = 16;

impl Catalog<'_> {
    /// Takes a worker's reports, assigns it jobs, and plans new ones for later polls. Returns its
    /// renewed leases, then its new jobs. A report with a stale token is ignored.
    ///
    /// When a job completes, its outputs replace its sources in one step.
    ///
    /// ```
    /// use labeldex::catalog::{Block, Poll};
    ///
    /// let index = labeldex::Index::in_memory()?;
    /// let segment = Block::builder("01KJKZPXQ80000000000000001", 0.into()).build()?;
    /// let now = segment.created_at();
    /// index.catalog().at(now).add_block(&segment)?;
    ///
    /// let catalog = index.catalog().at(now + 60_000);
    /// assert!(catalog.poll(&Poll::new(1))?.is_empty()); // plans a job
    /// let held = catalog.poll(&Poll::new(1))?.remove(0);
    /// let job = held.job.expect("not a renewal");
    ///
    /// // Here a worker deletes what `job.tombstones` cover, and merges the sources' objects.
    /// let merged = Block::builder("01KJKZPXQ80000000000000002", 0.into()).tenant("shop");
    /// let result = job.compacted(vec![merged.level(1).build()?])?;
    /// catalog.poll(&Poll::new(0).completed(&held.name, held.token, result))?;
    /// assert!(catalog.get("", 0, &[segment.id()])?.is_empty());
    /// # Ok::<(), labeldex::Error>(())
    /// ```
    pub fn poll(self, poll: &Poll) -> Result<Vec<Assignment>> {
        unfenced(self.poll_in_term(poll)?)
    }

    /// `None` if the term has changed, so that nothing was done.
    pub(crate) fn poll_in_term(self, poll: &Poll) -> Result<Option<Vec<Assignment>>> {
        self.change(|draft| draft.poll(poll))
    }
}

fn agenda_name(name: &str, job: &records::Job) -> Vec<u8> {
    let (part, rank) = match job.lease_end {
        _ if job.is_parked => (PARKED, job.failures),
        Some(_) => (LEASED, job.level),
        None => (WAITING, job.level),
    };
    [&[part][..], &rank.to_be_bytes(), name.as_bytes()].concat()
}

/// A job and its name.
type Named = (String, records::Job);

impl Draft<'_> {
    fn poll(&mut self, poll: &Poll) -> Result<Vec<Assignment>> {
        let (mut assignments, mut capacity) = (Vec::new(), poll.capacity);
        let mut renewed = HashSet::new();
        for report in &poll.reports {
            let job = self.get::<records::Job>(JOBS, report.job.as_bytes())?;
            let Some(job) = job.filter(|job| report.token >= job.token) else {
                capacity = capacity.saturating_add(1);
                continue;
            };
            self.remove_job(&report.job, &job);
            match &report.result {
                Some(result) => {
                    renewed.remove(&report.job);
                    self.complete(&report.job, job, result)?;
                }
                None => {
                    let renewal = self.lease(report.job.clone(), job);
                    if renewed.insert(&report.job) {
                        let job = None;
                        assignments.push(Assignment { job, ..renewal });
                    }
                }
            }
        }
        assignments.retain(|renewal| renewed.contains(&renewal.name));

        for (name, mut job) in self.assignable(capacity)? {
            self.remove_job(&name, &job);
            job.failures = job.failures.saturating_add(job.lease_end.is_some().into());
            job.token = self.token();
            job.tombstones = self.hold_back_unsafe(job.tombstones)?;
            assignments.push(self.lease(name, job));
        }
        self.seal_old_batches()?;
        self.plan_jobs(capacity)?;
        self.forget(FORGOTTEN_PER_POLL + TOMBSTONES_PER_JOB * poll.reports.len())?;
        Ok(assignments)
    }

    /// Every change takes a row id, and those only grow.
    fn token(&self) -> u64 {
        self.snapshot.next_id
    }

    fn insert_job(&mut self, name: &str, job: &records::Job) {
        self.put(JOBS, name.as_bytes(), job);
        self.put(AGENDA, &agenda_name(name, job), &());
        self.counters.jobs += 1;
    }

    fn remove_job(&mut self, name: &str, job: &records::Job) {
        self.delete(JOBS, name.as_bytes());
        self.delete(AGENDA, &agenda_name(name, job));
        self.counters.jobs = self.counters.jobs.saturating_sub(1);
    }

    fn lease(&mut self, name: String, mut job: records::Job) -> Assignment {
        let lease_end = self.now.saturating_add(self.options.lease);
        (job.lease_end, job.is_parked) = (Some(lease_end), false);
        self.insert_job(&name, &job);
        Assignment {
            name,
            token: job.token,
            lease_end,
            job: Some(Job::of(job)),
        }
    }

    /// The first jobs of a part of the agenda, while `is_wanted` holds and up to `most`.
    fn agenda(
        &self,
        part: u8,
        most: usize,
        is_wanted: impl Fn(&records::Job) -> bool,
    ) -> Result<Vec<Named>> {
        let (mut entries, mut jobs) = (self.scan(AGENDA, &[part])?, Vec::new());
        while jobs.len() < most
            && let Some((entry, ())) = entries.advance(self)?
        {
            let name = entry.get(AGENDA_PREFIX_LEN..).ok_or_else(malformed)?;
            let job = self.get(JOBS, name)?.ok_or_else(malformed)?;
            if !is_wanted(&job) {
                break;
            }
            jobs.push((text(name)?.into(), job));
        }
        Ok(jobs)
    }

    /// The best jobs to assign. It parks those that have failed too often.
    fn assignable(&mut self, capacity: usize) -> Result<Vec<Named>> {
        let limit = self.options.max_failures;
        let mut jobs = self.agenda(WAITING, capacity, |_| true)?;
        // These come back if the limit has been raised.
        jobs.extend(self.agenda(PARKED, capacity, |job| job.failures < limit)?);
        for (name, mut job) in self.agenda(LEASED, usize::MAX, |_| true)? {
            if job.lease_end >= Some(self.now) {
                continue;
            } else if job.failures < limit {
                jobs.push((name, job));
                continue;
            }
            self.remove_job(&name, &job);
            job.is_parked = true;
            self.give_back(std::mem::take(&mut job.tombstones));
            self.insert_job(&name, &job);
        }
        jobs.sort_by_cached_key(|(name, job)| {
            let is_taken = job.lease_end.is_some();
            (
                job.level,
                is_taken,
                job.failures,
                job.lease_end,
                name.clone(),
            )
        });
        jobs.truncate(capacity);
        Ok(jobs)
    }

    fn plan_jobs(&mut self, capacity: usize) -> Result<()> {
        let (mut planner, mut tombstones) = (self.planner()?, self.waiting_tombstones()?);
        for _ in 0..capacity {
            let excess = (self.counters.jobs + 1).saturating_sub(self.options.max_jobs) as usize;
            let evicted = match excess {
                0 => Vec::new(),
                _ => self.agenda(PARKED, excess, |_| true)?,
            };
            if evicted.len() < excess {
                break;
            }
            let (mut job, token) = (records::Job::default(), self.token());
            let name = if let Some((queue, sources)) = planner.advance(self)? {
                let hash = xxh64(sources.concat().as_bytes(), 0);
                let (tenant, shard, level) = (queue.tenant, queue.shard, queue.level);
                let name = format!("{hash:x}-T{tenant}-S{shard}-L{level}");
                // Blocks that expired and were added again can repeat a job.
                if self.get::<()>(JOBS, name.as_bytes())?.is_some() {
                    continue;
                }
                if level <= LAST_LEVEL_WITH_TOMBSTONES {
                    job.tombstones = tombstones.take(self, TOMBSTONES_PER_JOB)?;
                }
                (job.tenant, job.shard, job.level) = (tenant, shard, level.into());
                job.sources = sources;
                name
            } else {
                if tombstones.is_overdue(self) {
                    job.tombstones = tombstones.take(self, TOMBSTONES_PER_SWEEP)?;
                }
                if job.tombstones.is_empty() {
                    break;
                }
                format!("tombstones-{}", u64::from_be_bytes(self.next_number()))
            };
            (evicted.iter()).for_each(|(name, job)| self.remove_job(name, job));
            self.insert_job(&name, &records::Job { token, ..job });
        }
        Ok(())
    }
}

//! A request's work on the index: its slot, deadline and cancellation, and the slow-query log.

use std::cell::RefCell;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Server;
use super::config::Limits;
use super::failure::{Cause, Failure, Limit, Outcome};
use super::quota::Share;
use crate::catalog::BlockQuery;
use crate::{Batch, Index, Query};

/// What a series counts against `max-decoded-size`, however short it is, and the memory that
/// looking it up and storing it takes.
const LEAST_SERIES_BYTES: usize = 128;
const STORED_SERIES_BYTES: usize = 256;
/// Memory is reserved for this many series at a time.
const SERIES_PER_STEP: usize = 1024;

/// How long a job may hold up the other connections of an async thread.
const INSTANT: Duration = Duration::from_micros(250);
/// How long a job may run where it cannot notice its client leaving.
const MOMENT: Duration = Duration::from_millis(250);

/// As much of a query as goes into the log.
pub(super) fn for_log(query: &str) -> &str {
    &query[..query.floor_char_boundary(2000)]
}

/// The right to start a job.
pub(super) struct Ticket {
    server: Arc<Server>,
    route: &'static str,
    slot: RefCell<Share>,
    cancelled: Arc<AtomicBool>,
    issued: Instant,
}

/// Held by whatever waits for a job's result. When the client leaves, that is dropped.
pub(super) struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Ticket {
    pub fn issue(server: &Arc<Server>, route: &'static str) -> Outcome<(Self, CancelOnDrop)> {
        let cancelled = Arc::new(AtomicBool::new(false));
        let ticket = Self {
            slot: RefCell::new(server.quotas.requests.take(1)?),
            server: server.clone(),
            route,
            cancelled: cancelled.clone(),
            issued: Instant::now(),
        };
        Ok((ticket, CancelOnDrop(cancelled)))
    }

    pub fn run<T>(self, index: &Index, work: impl FnOnce(&Job) -> Outcome<T>) -> Outcome<T> {
        let job = self.start(index, None);
        let outcome = work(&job);
        job.log(outcome.as_ref().err());
        outcome
    }

    /// Runs `work` on this async thread, and hands the ticket back if it needs more than a moment.
    ///
    /// Passing the thread's other tasks on wakes another thread, which takes longer than a look-up.
    /// So while answers are quick, a request that `is_small` is first given an instant without that.
    pub fn attempt<T>(
        mut self,
        index: &Index,
        is_small: bool,
        work: impl Fn(&Job) -> Outcome<T>,
    ) -> Outcome<Result<T, Self>> {
        if is_small && self.server.last_answer_was_quick.load(Ordering::Relaxed) {
            match self.run_for(INSTANT, index, &work)? {
                Ok(answer) => return Ok(Ok(answer)),
                Err(ticket) => self = ticket,
            }
        }
        tokio::task::block_in_place(|| self.run_for(MOMENT, index, &work))
    }

    fn run_for<T>(
        self,
        time: Duration,
        index: &Index,
        work: impl FnOnce(&Job) -> Outcome<T>,
    ) -> Outcome<Result<T, Self>> {
        let started = Instant::now();
        let job = self.start(index, Some(started + time));
        let outcome = work(&job);
        let was_quick = &job.server().last_answer_was_quick;
        was_quick.store(started.elapsed() < INSTANT / 2, Ordering::Relaxed);
        let failure = outcome.as_ref().err();
        if failure.is_some_and(|failure| failure.cause == Cause::Limit(Limit::QueryTime)) {
            return Ok(Err(job.ticket));
        }
        job.log(failure);
        outcome.map(Ok)
    }

    fn start(self, index: &Index, end_of_attempt: Option<Instant>) -> Job<'_> {
        let deadline = self.issued + self.server.config.limits.query_timeout;
        Job {
            index,
            deadline: end_of_attempt.map_or(deadline, |end| end.min(deadline)),
            is_attempt: end_of_attempt.is_some(),
            ticket: self,
            subject: RefCell::default(),
        }
    }
}

pub(super) struct Job<'a> {
    pub index: &'a Index,
    /// Whether it is run again if it fails for lack of time.
    pub is_attempt: bool,
    ticket: Ticket,
    deadline: Instant,
    /// The tenant and the text of the query.
    subject: RefCell<Option<(String, String)>>,
}

/// What became of a batch.
pub(super) struct Stored {
    /// The positions of the new series that the tenant's limit kept out. The rest are on disk.
    pub refused: Vec<usize>,
    /// Names the limit, if it kept any out.
    pub refusal: Option<Failure>,
}

impl Job<'_> {
    pub fn server(&self) -> &Server {
        &self.ticket.server
    }

    pub fn limits(&self) -> &Limits {
        &self.ticket.server.config.limits
    }

    /// Makes `query` stop at the deadline, or when the client leaves.
    pub fn bound<'q>(&'q self, query: Query<'q>) -> Query<'q> {
        (query.deadline(self.deadline)).cancel_on(&self.ticket.cancelled)
    }

    /// One org's metric definitions, whose queries stop likewise.
    pub fn definitions(&self, org: u32) -> crate::metrics::Reader<'_> {
        let reader = self.index.metrics().reader(org);
        (reader.deadline(self.deadline)).cancel_on(&self.ticket.cancelled)
    }

    /// Does the same for a query of blocks, and limits its results.
    pub fn bound_blocks<'q>(&'q self, query: BlockQuery<'q>) -> BlockQuery<'q> {
        let query = query.max_results(self.limits().results);
        (query.deadline(self.deadline)).cancel_on(&self.ticket.cancelled)
    }

    /// Does the same for a long loop of the adapter's own.
    pub fn check(&self) -> Outcome {
        if self.ticket.cancelled.load(Ordering::Relaxed) {
            return Err(Failure::new(Cause::Cancelled, "the client left"));
        }
        if Instant::now() >= self.deadline {
            let timeout = self.limits().query_timeout;
            let what = "the query took too long";
            return Err(Failure::limit(Limit::QueryTime, timeout, what));
        }
        Ok(())
    }

    /// Refuses an answer of `count` results if that is too many.
    pub fn check_results(&self, count: u64) -> Outcome {
        let most = self.limits().results;
        if count > most as u64 {
            let what = "too many results; narrow the query, or page through it";
            return Err(Failure::limit(Limit::Results, most, what));
        }
        Ok(())
    }

    /// Whether the job has taken long enough to be logged.
    pub fn is_slow(&self) -> bool {
        self.ticket.issued.elapsed() >= self.ticket.server.config.slow_query
    }

    /// Says what the job is, for the slow-query log.
    pub fn describe(&self, tenant: &str, query: &str) {
        self.subject
            .replace(Some((tenant.into(), for_log(query).into())));
    }

    /// The most series, lines or records in one write.
    pub fn most_written(&self) -> usize {
        self.limits().decoded_size / LEAST_SERIES_BYTES
    }

    /// Refuses a write of `count` of them if that is too many.
    pub fn check_write_len(&self, count: usize) -> Outcome {
        let most = self.most_written();
        if count > most {
            let what = format!(
                "the write has more than {most} series, which count {LEAST_SERIES_BYTES} bytes each"
            );
            return Err(Failure::limit(
                Limit::DecodedSize,
                self.limits().decoded_size,
                what,
            ));
        }
        Ok(())
    }

    /// Counts the memory that storing `count` series takes.
    pub fn reserve_for_write(&self, count: usize) -> Outcome<Share> {
        let bytes = count / SERIES_PER_STEP * SERIES_PER_STEP * STORED_SERIES_BYTES;
        self.server().quotas.body_bytes.take(bytes)
    }

    /// Writes `batch` durably, within the tenant's series limit.
    pub fn store(&self, tenant: &str, batch: &Batch) -> Outcome<Stored> {
        let server = &self.ticket.server;
        self.check_write_len(batch.len())?;
        let _memory = self.reserve_for_write(batch.len())?;
        let limit = server.config.policy(tenant).max_series;
        let written = match limit {
            Some(limit) => self.index.get_or_create_within(tenant, batch, limit)?,
            None => self.index.get_or_create(tenant, batch)?,
        };
        let refused: Vec<usize> = written.refused().collect();
        (server.metrics).stored(batch.len(), written.created(), refused.len());
        let refusal = limit.filter(|_| !refused.is_empty()).map(|limit| {
            let count = refused.len();
            let what =
                format_args!("tenant {tenant:?} is full, so {count} new series were refused");
            Failure::limit(Limit::Series, limit, what)
        });
        Ok(Stored { refused, refusal })
    }

    /// Records that a request deleted `count` series.
    pub fn deleted(&self, tenant: &str, count: u64, what: impl Display) {
        self.ticket.server.metrics.series_deleted.inc_by(count);
        let what = what.to_string();
        let what = for_log(&what);
        tracing::info!(tenant, count, what, "deleted series");
    }

    /// Runs `wait` without holding a slot that another request could use.
    pub fn wait_for_client<T>(&self, wait: impl FnOnce() -> T) -> Outcome<T> {
        let _thread = self.ticket.server.quotas.waiting_replies.take(1)?;
        Ok(self.ticket.slot.borrow_mut().lend_during(wait))
    }

    /// Records a failure that came too late to be the reply's status.
    pub fn broke_off(&self, failure: &Failure) {
        let metrics = &self.ticket.server.metrics;
        metrics.replies_broken_off.inc();
        metrics.failed(self.ticket.route, failure);
    }

    fn log(&self, failure: Option<&Failure>) {
        let Ticket { server, route, .. } = &self.ticket;
        if failure.is_some_and(|failure| failure.cause == Cause::Cancelled) {
            server.metrics.queries_cancelled.inc();
        }
        let elapsed = self.ticket.issued.elapsed();
        if elapsed >= server.config.slow_query
            && let Some((tenant, query)) = self.subject.take()
        {
            server.metrics.slow_queries.inc();
            let (seconds, error) = (elapsed.as_secs_f64(), failure.map(|f| &f.message));
            tracing::warn!(route, tenant, query, seconds, error, "slow query");
        }
    }
}

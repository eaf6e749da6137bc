//! Raft's log: the engine's log files, behind their latest entries in memory.
//!
//! Indexes here are the engine's, except in the methods that Raft calls.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use futures_util::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use parking_lot::Mutex;

use super::config::Config;
use super::disk::Disk;
use super::log_writer::{self, Job, Progress, count_within};
use super::types::{Commands, Entry, LogId, Record, Types, Vote, index_of, log_id};
use crate::Result;

/// How much is read at a time, to send or to apply.
const READ_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct LogStore(Arc<Shared>);

struct Shared {
    disk: Arc<Disk>,
    tail: Mutex<Tail>,
    progress: Progress,
    most_entries: usize,
    most_bytes: usize,
}

/// The log as it will be once the writer has done its jobs.
struct Tail {
    purged: Option<LogId>,
    held: Range<u64>,
    /// The last of `held`, each with the number of the job that writes it. All others are on disk.
    recent: VecDeque<(Record, u64)>,
    recent_bytes: usize,
    jobs: mpsc::Sender<Job>,
    jobs_given: u64,
    /// Whether anything has been appended since the start.
    is_warm: bool,
    /// How many jobs were done, and since when, while others wait.
    stuck_at: Option<(u64, Instant)>,
}

impl Tail {
    fn first_recent(&self) -> u64 {
        self.held.end - self.recent.len() as u64
    }

    /// A writer that has ended says why through its progress.
    fn give(&mut self, job: Job) -> u64 {
        self.jobs.send(job).ok();
        self.jobs_given += 1;
        self.jobs_given
    }

    fn forget_first_while(&mut self, condition: impl Fn(&Self, u64) -> bool) {
        while let Some((record, job)) = self.recent.front()
            && condition(self, *job)
        {
            self.recent_bytes -= record.len();
            self.recent.pop_front();
        }
    }
}

impl LogStore {
    pub fn open(disk: Arc<Disk>, config: &Config) -> Result<Self> {
        let replica = disk.index.replica();
        let (on_disk, mut purged) = (replica.log_bounds(), disk.member().purged);
        // A crash came between removing files and recording it.
        if on_disk.start > index_of(purged) + 1 {
            purged = log_id(replica.checkpoint().manifest().applied);
        }
        let start = index_of(purged) + 1;
        let (jobs, progress) = log_writer::start(disk.clone())?;
        let tail = Tail {
            purged,
            held: start..on_disk.end.max(start),
            recent: VecDeque::new(),
            recent_bytes: 0,
            jobs,
            jobs_given: 0,
            is_warm: false,
            stuck_at: None,
        };
        Ok(Self(Arc::new(Shared {
            disk,
            tail: Mutex::new(tail),
            progress,
            most_entries: config.tail_entries,
            most_bytes: config.tail_bytes,
        })))
    }

    /// The last entry before those that are worth keeping for followers that lag.
    pub fn last_before_tail(&self) -> u64 {
        let mut tail = self.0.tail.lock();
        self.shorten(&mut tail);
        match tail.is_warm {
            true => tail.first_recent() - 1,
            false => tail.held.start - 1,
        }
    }

    fn shorten(&self, tail: &mut Tail) {
        let done = self.jobs_done();
        tail.forget_first_while(|tail, job| {
            let (entries, bytes) = (tail.recent.len(), tail.recent_bytes);
            job <= done && (entries > self.0.most_entries || bytes > self.0.most_bytes)
        });
    }

    fn jobs_done(&self) -> u64 {
        *self.0.progress.borrow().as_ref().unwrap_or(&0)
    }

    /// Whether calls over the last `patience` have all found the writer at the same job.
    pub fn is_stuck(&self, patience: Duration) -> bool {
        let (done, mut tail) = (self.jobs_done(), self.0.tail.lock());
        if tail.stuck_at.is_none_or(|(before, _)| before != done) {
            tail.stuck_at = (done < tail.jobs_given).then(|| (done, Instant::now()));
        }
        (tail.stuck_at).is_some_and(|(_, since)| since.elapsed() > patience)
    }

    /// Waits until the entries through `index` are on disk.
    pub async fn written_through(&self, index: u64) -> io::Result<()> {
        let job = {
            let tail = self.0.tail.lock();
            let at = index.checked_sub(tail.first_recent());
            at.and_then(|at| tail.recent.get(at as usize).map(|(_, job)| *job))
        };
        self.done(job.unwrap_or(0)).await
    }

    /// Waits until the files show every change made so far.
    pub async fn settled(&self) -> io::Result<()> {
        let job = self.0.tail.lock().jobs_given;
        self.done(job).await
    }

    async fn done(&self, job: u64) -> io::Result<()> {
        let mut progress = self.0.progress.clone();
        let reached = progress.wait_for(|done| !done.as_ref().is_ok_and(|&done| done < job));
        let done = reached.await.map_err(io::Error::other)?.clone();
        done.map(drop).map_err(io::Error::other)
    }

    /// The first entries of `wanted` that the log holds: at least one, if it holds any.
    async fn read(&self, wanted: Range<u64>) -> io::Result<Vec<Entry>> {
        let records = loop {
            let on_disk = {
                let tail = self.0.tail.lock();
                let range = wanted.start.max(tail.held.start)..wanted.end.min(tail.held.end);
                let first = tail.first_recent();
                if range.is_empty() {
                    break Vec::new();
                } else if range.start >= first {
                    let at = (range.start - first) as usize..(range.end - first) as usize;
                    let records = tail.recent.range(at).map(|(record, _)| record);
                    let count = count_within(records.clone(), READ_BYTES);
                    break records.take(count).cloned().collect();
                }
                range.start..range.end.min(first)
            };
            let range = on_disk.clone();
            let read = move |disk: &Disk| disk.persist(|log| log.read(range.clone(), READ_BYTES));
            let found = self.0.disk.run(read).await;
            // The entries may have been purged or replaced meanwhile.
            let tail = self.0.tail.lock();
            if on_disk.start >= tail.held.start && on_disk.end <= tail.first_recent() {
                let records = found?.into_iter().map(|(position, commands)| Record {
                    position,
                    commands: Commands(commands.into()),
                });
                break records.collect();
            }
        };
        let entries = records.into_iter().map(Record::into_entry);
        entries.collect::<Result<_>>().map_err(io::Error::other)
    }

    fn stream(&self, wanted: Range<u64>) -> impl Stream<Item = io::Result<Entry>> + Send + use<> {
        let start = wanted.start;
        let batches = stream::try_unfold((self.clone(), wanted), move |(log, wanted)| async move {
            let entries = log.read(wanted.clone()).await?;
            // Raft allows entries to be missing only at the ends of a range.
            let first = entries.first().map(|first| index_of(Some(first.log_id)));
            if wanted.start != start && first.is_some_and(|first| first != wanted.start) {
                return Err(io::Error::other(
                    "entries were purged while they were being read",
                ));
            }
            let next = entries.last().map(|last| index_of(Some(last.log_id)) + 1);
            let batch = stream::iter(entries.into_iter().map(Ok));
            io::Result::Ok(next.map(|next| (batch, (log, next..wanted.end))))
        });
        batches.try_flatten()
    }
}

fn engine_range(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(start) => start.saturating_add(1),
        Bound::Excluded(start) => start.saturating_add(2),
        Bound::Unbounded => 1,
    };
    let end = match range.end_bound() {
        Bound::Included(end) => end.saturating_add(2),
        Bound::Excluded(end) => end.saturating_add(1),
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

impl RaftLogReader<Types> for LogStore {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let entries = self.stream(engine_range(&range));
        entries.try_collect().await
    }

    /// By default the whole range would be in memory at once.
    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.stream(engine_range(&range))
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        let entries = self.read(engine_range(&(start..end))).await?;
        // A deposed leader's replication may ask for what has since been purged.
        let starts_there = entries.first().is_some_and(|e| e.log_id.index == start);
        Ok(if starts_there { entries } else { Vec::new() })
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.0.disk.member().vote)
    }
}

impl RaftLogStorage<Types> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let (purged, end) = {
            let tail = self.0.tail.lock();
            (tail.purged, tail.held.end)
        };
        let last = self.read(end - 1..end).await?.pop();
        Ok(LogState {
            last_purged_log_id: purged,
            last_log_id: last.map(|entry| entry.log_id).or(purged),
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let job = self.0.tail.lock().give(Job::SaveVote(*vote));
        self.done(job).await
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let records = Vec::from_iter(entries.into_iter().map(|entry| Record::of(&entry)));
        self.0.progress.borrow().clone().map_err(io::Error::other)?;
        let mut tail = self.0.tail.lock();
        let job = tail.give(Job::Append(records.clone(), callback));
        for record in records {
            let index = record.position.index;
            if index != tail.held.end {
                tail.forget_first_while(|_, _| true);
                tail.held.start = index;
            }
            tail.held.end = index + 1;
            tail.recent_bytes += record.len();
            tail.recent.push_back((record, job));
        }
        tail.is_warm = true;
        self.shorten(&mut tail);
        Ok(())
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let (last, mut tail) = (index_of(last), self.0.tail.lock());
        while let Some((record, _)) = tail.recent.pop_back_if(|(r, _)| r.position.index > last) {
            tail.recent_bytes -= record.len();
        }
        tail.held = tail.held.start.min(last + 1)..tail.held.end.min(last + 1);
        tail.give(Job::TruncateAfter(last));
        Ok(())
    }

    async fn purge(&mut self, through: LogId) -> io::Result<()> {
        let (next, mut tail) = (index_of(Some(through)) + 1, self.0.tail.lock());
        tail.forget_first_while(|tail, _| tail.first_recent() < next);
        tail.held = tail.held.start.max(next)..tail.held.end.max(next);
        tail.purged = Some(through);
        tail.give(Job::Purge(through));
        Ok(())
    }
}

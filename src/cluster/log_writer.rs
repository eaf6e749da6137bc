//! The one thread that changes the log, in Raft's order. Appends that wait together share a sync.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use openraft::storage::IOFlushed;
use tokio::sync::watch;

use super::disk::Disk;
use super::types::{LogId, Record, Types, Vote, position};
use crate::{Error, ErrorKind, Result};

/// A frame takes no more entries once it has this many bytes.
const FRAME_BYTES: usize = 8 << 20;

pub(super) enum Job {
    Append(Vec<Record>, IOFlushed<Types>),
    TruncateAfter(u64),
    Purge(LogId),
    SaveVote(Vote),
}

/// How many jobs are done, or the damage that ended them.
pub(super) type Progress = watch::Receiver<Result<u64>>;

/// The thread ends when the sender is dropped.
pub(super) fn start(disk: Arc<Disk>) -> Result<(Sender<Job>, Progress)> {
    let (sender, jobs) = mpsc::channel();
    let (done, progress) = watch::channel(Ok(0));
    let thread = std::thread::Builder::new().name("labeldex-log".into());
    let started = thread.spawn(move || {
        if let Err(error) = work(&disk, &jobs, &done) {
            done.send_modify(|done| *done = Err(error));
        }
    });
    started.map_err(|why| Error::new(ErrorKind::Io, format!("cannot start a thread: {why}")))?;
    Ok((sender, progress))
}

fn work(disk: &Disk, jobs: &Receiver<Job>, done: &watch::Sender<Result<u64>>) -> Result<()> {
    let (mut count, mut held_over) = (0, None);
    while let Some(job) = held_over.take().or_else(|| jobs.recv().ok()) {
        count += 1;
        match job {
            Job::Append(mut records, callback) => {
                let mut callbacks = vec![callback];
                while let Ok(job) = jobs.try_recv() {
                    let Job::Append(more, callback) = job else {
                        held_over = Some(job);
                        break;
                    };
                    records.extend(more);
                    callbacks.push(callback);
                    count += 1;
                }
                let outcome = append(disk, &records);
                for callback in callbacks {
                    callback.io_completed(outcome.clone().map_err(io::Error::other));
                }
                outcome?;
            }
            Job::TruncateAfter(index) => disk.persist(|replica| replica.truncate_after(index))?,
            Job::Purge(id) => {
                // Removing comes first because it makes room on a full disk.
                disk.persist(|replica| replica.purge_through(position(&id).index))?;
                disk.save(|member| member.purged = Some(id))?;
            }
            Job::SaveVote(vote) => disk.save(|member| member.vote = Some(vote))?,
        }
        done.send_modify(|done| *done = Ok(count));
    }
    Ok(())
}

fn append(disk: &Disk, mut records: &[Record]) -> Result<()> {
    while !records.is_empty() {
        let frame;
        (frame, records) = records.split_at(count_within(records, FRAME_BYTES));
        let entries = Vec::from_iter(frame.iter().map(Record::borrowed));
        disk.persist(|replica| replica.append(&entries))?;
    }
    Ok(())
}

/// How many of `records` it takes to reach `bytes`, or all of them.
pub(super) fn count_within<'a>(
    records: impl IntoIterator<Item = &'a Record>,
    bytes: usize,
) -> usize {
    let mut total = 0;
    let fits = |record: &&Record| {
        let fits = total < bytes;
        total += record.len();
        fits
    };
    records.into_iter().take_while(fits).count()
}

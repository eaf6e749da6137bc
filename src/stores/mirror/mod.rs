//! Keeps a store in step with the index, from a thread of its own on each node.
//!
//! The index is the truth, and no request waits for the store. Saves wait in a bounded [`queue`],
//! and those that an overflow or a crash loses are found again by a [`comparison`]. A removal
//! could not be found again, so it is a note in the index until it is done: see [`removals`].

mod comparison;
mod meta;
mod queue;
pub(super) mod removals;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;

use self::queue::Queue;
use self::worker::Worker;
use super::{Config, Store};
use crate::{Error, ErrorKind, Index, Result};

/// How long a stop waits for the last saves.
const LAST_CHANCE: Duration = Duration::from_secs(5);

/// A node's place among those that share the index.
pub(crate) trait Seat: Send {
    /// Waits until this node has every acknowledged change.
    fn catch_up(&self) -> Result<()>;

    /// Catches up, if this node is the one that does the work for all.
    fn lead(&self) -> Result<Option<Reign>>;
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Reign {
    pub term: u64,
    /// How many nodes are out of touch, perhaps with saves that they never made.
    pub silent_nodes: usize,
}

#[derive(Default)]
pub(crate) struct Status {
    pub is_up: AtomicBool,
    pub is_comparing: AtomicBool,
    /// Whether the latest round found nothing left to do.
    is_idle: AtomicBool,
    pub pending_removals: AtomicU64,
    pub rows_read: AtomicU64,
    pub rows_loaded: AtomicU64,
    pub rows_invalid: AtomicU64,
    pub rows_saved: AtomicU64,
    pub rows_deleted: AtomicU64,
    pub rows_archived: AtomicU64,
    pub rows_refused: AtomicU64,
    pub saves_deferred: AtomicU64,
    pub comparisons: AtomicU64,
    pub failures: AtomicU64,
}

pub(crate) struct Mirror {
    queue: Arc<Queue>,
    /// The worker holds the other end.
    stopped: Mutex<mpsc::Receiver<()>>,
}

/// What a mirror needs of a [`Config`].
#[derive(Clone, Default)]
struct Rules {
    name: String,
    partitions: Option<std::collections::BTreeSet<i32>>,
    read_only: bool,
    has_archive: bool,
    queue_size: usize,
    /// After this long, a write that was sent has landed or never will.
    grace: Duration,
}

type Connect = Box<dyn Fn() -> Result<Box<dyn Store>> + Send>;

impl Mirror {
    /// From now on the store hears of every change to the definitions of `index`.
    pub(crate) fn start(index: Arc<Index>, config: Config, seat: Box<dyn Seat>) -> Result<Self> {
        let rules = Rules {
            name: config.to_string(),
            partitions: config.partitions.clone(),
            read_only: config.read_only,
            has_archive: config.has_archive(),
            queue_size: config.queue_size,
            grace: config.timeout.saturating_mul(2),
        };
        let queue = Queue::attach(&index, rules)?;
        let (own, (running, stopped)) = (queue.clone(), mpsc::channel());
        let thread = std::thread::Builder::new().name("labeldex-store".into());
        let work = move || {
            Worker::new(
                index.metrics(),
                &own,
                seat,
                Box::new(move || config.connect()),
            )
            .run();
            drop((index, running));
        };
        (thread.spawn(work)).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot start a thread: {cause}"))
        })?;
        let stopped = Mutex::new(stopped);
        Ok(Self { queue, stopped })
    }

    /// A mirror that reaches no store.
    #[cfg(test)]
    pub(crate) fn without_worker(index: &Arc<Index>) -> Self {
        let queue = Queue::attach(index, Rules::default()).unwrap();
        let stopped = Mutex::new(mpsc::channel().1);
        Self { queue, stopped }
    }

    /// The table that is kept in step.
    pub(crate) fn name(&self) -> &str {
        &self.queue.rules.name
    }

    pub(crate) fn status(&self) -> &Status {
        &self.queue.status
    }

    pub(crate) fn queued_saves(&self) -> usize {
        self.queue.len()
    }

    /// Whether all that the store had when it was first used is in the index.
    pub(crate) fn is_loaded(&self) -> bool {
        self.queue.is_loaded()
    }

    /// Whether the store has all that this node knows of.
    pub(crate) fn is_in_step(&self) -> bool {
        self.queue.is_in_step()
    }

    /// Makes the removals so far durable. A change is not acknowledged before this has returned.
    pub(crate) fn settle(&self) -> Result<()> {
        self.queue.settle()
    }

    /// Writes what is waiting, if that takes only a moment. The next start makes up for the rest.
    pub(crate) fn stop(&self) {
        self.queue.is_stopping.store(true, Relaxed);
        let _ = self.stopped.lock().recv_timeout(LAST_CHANCE);
        if !self.queue.rules.read_only && !self.is_in_step() {
            let store = self.name();
            tracing::warn!(
                store,
                "the store is behind, and will catch up after the next start"
            );
        }
    }
}

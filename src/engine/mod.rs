//! The storage engine: rows in, rows out. It knows spaces, keys, ids and times, and no model.
//!
//! A write is logged ([`commit`]), applied to the [`head`] ([`state`]), flushed to a segment
//! ([`flush`]) and merged with others ([`compaction`]). Readers take a [`Snapshot`] and no lock.

mod background;
pub(crate) mod backup;
#[cfg(feature = "server")]
mod checkpoint;
mod commit;
mod compaction;
mod dictionary;
mod flush;
mod folder;
pub(crate) mod fs;
pub(crate) mod head;
mod helper;
mod image;
mod install;
mod kway;
mod log;
mod log_recovery;
mod lookup;
mod merge;
mod patch;
mod policy;
mod recovery;
#[cfg(any(test, feature = "cli"))]
pub(crate) mod repair;
#[cfg(feature = "server")]
pub(crate) mod replica;
mod rows_builder;
mod seen;
mod segment_file;
mod snapshot;
mod spill;
mod state;
mod status;
mod store;
mod table;
#[cfg(any(test, feature = "cli"))]
mod table_keys;
mod upsert;
mod witness;

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;
pub(crate) use labeldex_format::set_bits;
use parking_lot::Mutex;

use self::background::{Stop, Threads, Worker};
use self::commit::{Proposer, Request};
pub(crate) use self::dictionary::{Column, Dictionary};
pub(crate) use self::folder::Folder;
use self::fs::LockGuard;
pub(crate) use self::helper::share_work;
pub(crate) use self::image::Image;
pub(crate) use self::kway::KWay;
use self::log::LogWriter;
pub(crate) use self::policy::Effort;
pub(crate) use self::rows_builder::RowsBuilder;
pub(crate) use self::seen::id_set;
pub(crate) use self::segment_file::SegmentFile;
pub(crate) use self::snapshot::Snapshot;
pub(crate) use self::state::REFUSED;
use self::state::State;
pub use self::status::Status;
use self::store::Store;
pub(crate) use self::table::{Keys, Part, Table};
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly,
    Write,
    /// Write, and start a new index if the folder has none.
    Create,
}

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub access: Access,
    /// Whether a cluster member's folder may be opened for writing.
    pub for_cluster: bool,
    /// Whether writes are logged. An index in memory has no use for that.
    pub logged: bool,
    /// Whether threads flush and merge. Without them, only calls and full heads do.
    pub background: bool,
    /// In milliseconds; at least 1.
    pub update_interval: i64,
    pub head_size: usize,
    pub idle_after: Duration,
    /// How many segments a busy index merges at a time, at least.
    pub merge_factor: usize,
    /// No merge makes a larger segment, which bounds its time and scratch space.
    pub max_segment_rows: u64,
    /// The bytes of each of a merge's buffers.
    pub spill_size: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            access: Access::Create,
            for_cluster: false,
            logged: true,
            background: true,
            update_interval: 60 * 60 * 1000,
            head_size: 24 << 20,
            idle_after: Duration::from_secs(5),
            merge_factor: 10,
            max_segment_rows: 1 << 24,
            spill_size: 256 << 10,
        }
    }
}

/// An open data folder. Dropping it cancels background work, then releases the folder.
pub(crate) struct Engine {
    _threads: Option<Threads>,
    core: Arc<Core>,
    _lock: Option<LockGuard>,
}

/// What callers and the background threads share. Locks are taken in the order of the fields.
pub(crate) struct Core {
    config: Config,
    folder: Folder,
    /// Held from logging an entry to applying it, and to freeze the head.
    write_turn: Mutex<()>,
    flush_turn: Mutex<()>,
    merge_turn: Mutex<()>,
    store: Mutex<Store>,
    log: Option<Mutex<LogWriter>>,
    state: Mutex<State>,
    waiting: Mutex<VecDeque<Arc<Request>>>,
    published: ArcSwap<Snapshot>,
    flusher: Worker,
    merger: Worker,
    stop: Stop,
    /// Whether a cluster fills the log and says when its entries apply.
    is_member: AtomicBool,
    proposer: OnceLock<Proposer>,
    #[cfg(feature = "server")]
    incoming: Mutex<checkpoint::Incoming>,
    log_bytes_at_open: u64,
    torn_tail_bytes: u64,
}

impl Engine {
    pub(crate) fn open(folder: Folder, config: Config) -> Result<Self> {
        let (recovered, access) = recovery::open(&folder, &config)?;
        let (lock, log) = access.map(|access| (access.lock, access.log)).unzip();
        let runs_threads = config.background && lock.is_some();
        let core = Arc::new(Core {
            folder,
            write_turn: Mutex::default(),
            flush_turn: Mutex::default(),
            merge_turn: Mutex::default(),
            log: log.filter(|_| config.logged).map(Mutex::new),
            waiting: Mutex::default(),
            published: ArcSwap::from_pointee(recovered.state.snapshot()),
            flusher: Worker::default(),
            merger: Worker::default(),
            stop: Stop::default(),
            is_member: AtomicBool::new(recovered.is_member),
            proposer: OnceLock::new(),
            #[cfg(feature = "server")]
            incoming: Mutex::default(),
            log_bytes_at_open: if config.logged {
                recovered.logs.size_in_bytes()
            } else {
                0
            },
            torn_tail_bytes: recovered.logs.torn_tail_bytes,
            store: Mutex::new(recovered.store),
            state: Mutex::new(recovered.state),
            config,
        });
        Ok(Self {
            _threads: runs_threads.then(|| Threads::start(&core)).transpose()?,
            core,
            _lock: lock,
        })
    }
}

impl Deref for Engine {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}

impl Core {
    #[inline]
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.published.load_full()
    }

    fn publish(&self, state: &State) {
        if state.check().is_ok() {
            self.published.store(Arc::new(state.snapshot()));
        }
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        if self.config.access == Access::ReadOnly {
            let message = format!("{} is open for reading only", self.folder.display());
            return Err(Error::new(ErrorKind::ReadOnly, message));
        }
        Ok(())
    }
}

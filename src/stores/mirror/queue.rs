//! Where the index leaves its changes for the store.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{Rules, Status, comparison, removals};
use crate::metrics::{self, Definition, MetricId, UnixSeconds, WhenFull};
use crate::stores::Row;
use crate::{Error, Index, Result};

pub(super) struct Queue {
    pub rules: Rules,
    pub status: Status,
    pub is_stopping: AtomicBool,
    /// Whether saves may be missing that only a comparison would find.
    pub has_lost_saves: AtomicBool,
    is_loaded: AtomicBool,
    /// The index holds the queue.
    index: Weak<Index>,
    /// Only ids, so that what is written is how the definition is by then, if it still is.
    saves: Mutex<VecDeque<MetricId>>,
    /// Those that are in no note yet, how many they are, and the turn to note them.
    removals: Mutex<Vec<Row>>,
    unsettled: AtomicUsize,
    pub settling: Mutex<()>,
}

impl Queue {
    pub fn attach(index: &Arc<Index>, rules: Rules) -> Result<Arc<Self>> {
        let queue = Arc::new(Self {
            rules,
            status: Status::default(),
            is_loaded: AtomicBool::new(false),
            is_stopping: AtomicBool::new(false),
            // Nothing says what became of the last process's queue.
            has_lost_saves: AtomicBool::new(true),
            index: Arc::downgrade(index),
            saves: Mutex::default(),
            removals: Mutex::default(),
            unsettled: AtomicUsize::new(0),
            settling: Mutex::default(),
        });
        index.metrics().attach_outbox(queue.clone())?;
        Ok(queue)
    }

    pub fn len(&self) -> usize {
        self.saves.lock().len()
    }

    /// The oldest saves, which keep their room until they are [`done`](Self::done).
    pub fn oldest(&self, most: usize) -> Vec<MetricId> {
        self.saves.lock().iter().take(most).copied().collect()
    }

    pub fn done(&self, count: usize) {
        self.saves.lock().drain(..count);
    }

    /// It asks the index, as another node may have done the loading.
    pub fn is_loaded(&self) -> bool {
        let ask = |index: Arc<Index>| comparison::is_loaded(index.metrics(), &self.rules);
        if !self.is_loaded.load(Relaxed) && matches!(self.index.upgrade().map(ask), Some(Ok(true)))
        {
            self.is_loaded.store(true, Relaxed);
        }
        self.is_loaded.load(Relaxed)
    }

    pub fn is_in_step(&self) -> bool {
        self.len() == 0
            && self.unsettled.load(SeqCst) == 0
            && !self.has_lost_saves.load(SeqCst)
            && self.status.is_idle.load(SeqCst)
    }

    /// Turns the removals so far into notes. After a failure they wait for the next call.
    pub fn settle(&self) -> Result<()> {
        if self.unsettled.load(SeqCst) == 0 {
            return Ok(());
        }
        let (_turn, Some(index)) = (self.settling.lock(), self.index.upgrade()) else {
            return Ok(());
        };
        let rows = std::mem::take(&mut *self.removals.lock());
        if let Err(error) = removals::note(index.metrics(), &rows) {
            self.removals.lock().extend(rows);
            return Err(error);
        }
        self.status.is_idle.store(false, SeqCst);
        self.unsettled.fetch_sub(rows.len(), SeqCst);
        Ok(())
    }

    fn remove(&self, row: Row) {
        self.unsettled.fetch_add(1, SeqCst);
        self.removals.lock().push(row);
    }
}

impl metrics::Outbox for Queue {
    /// Never waits: the definition is safe in the index, where a comparison will find it.
    fn save(&self, id: MetricId, when_full: WhenFull) -> bool {
        if self.rules.read_only {
            return true;
        }
        let mut saves = self.saves.lock();
        if saves.len() < self.rules.queue_size {
            saves.push_back(id);
            return true;
        }
        if when_full == WhenFull::Defer {
            self.has_lost_saves.store(true, SeqCst);
            self.status.saves_deferred.fetch_add(1, Relaxed);
        }
        when_full == WhenFull::Defer
    }

    fn delete(&self, id: MetricId, partition: i32) {
        self.remove(removals::of(id, partition));
    }

    fn archive(&self, definitions: &[Definition], archived_at: UnixSeconds) -> Result<()> {
        if !self.rules.has_archive && !self.rules.read_only {
            let name = &self.rules.name;
            return Err(Error::invalid(format!("{name} has no archive")));
        }
        for definition in definitions {
            let archived_at = Some(archived_at.0);
            self.remove(Row {
                archived_at,
                ..definition.clone().into()
            });
        }
        self.settle()
    }
}

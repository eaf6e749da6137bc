//! What this process knows of rows beyond what is on disk, and so when each was last updated.
//!
//! A row's last-seen time is a bound that no acknowledged point has passed, so it is always safe
//! to filter and prune by. The exact time is used only where no later point can have been missed:
//! on a single node, for a row that this process created or whose bound it has passed.

use std::sync::atomic::Ordering::SeqCst;

use hashbrown::HashTable;
use labeldex_format::patch::Edge;
use parking_lot::Mutex;

use super::Metrics;
use super::row::{Row, millis};
use crate::error::Result;

/// Rows that arrive together have neighbouring ids, so an id is stored once for this many.
const CHUNK_LEN: u64 = 32;
const SHARDS: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Entry {
    /// The latest point that this process has seen.
    pub latest: u32,
    pub last_save: u32,
    /// Whether an earlier process cannot have seen a later one.
    pub is_exact: bool,
    /// Whether it is being pruned.
    pub is_doomed: bool,
}

type Chunk = (u64, Box<[Entry; CHUNK_LEN as usize]>);

/// An entry for each of the engine's ids. Default ones take next to no memory.
#[derive(Default)]
pub(super) struct Recent([Mutex<HashTable<Chunk>>; SHARDS]);

fn hash(chunk: u64) -> u64 {
    (chunk / SHARDS as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Recent {
    #[inline]
    fn shard(&self, chunk: u64) -> &Mutex<HashTable<Chunk>> {
        &self.0[chunk as usize % SHARDS]
    }

    pub fn get(&self, id: u64) -> Entry {
        let number = id / CHUNK_LEN;
        let shard = self.shard(number).lock();
        (shard.find(hash(number), |chunk| chunk.0 == number))
            .map_or(Entry::default(), |chunk| chunk.1[(id % CHUNK_LEN) as usize])
    }

    /// Changes an entry atomically.
    #[inline]
    pub fn change<T>(&self, id: u64, change: impl FnOnce(&mut Entry) -> T) -> T {
        let number = id / CHUNK_LEN;
        let mut shard = self.shard(number).lock();
        let slot = shard.entry(hash(number), |chunk| chunk.0 == number, |c| hash(c.0));
        let mut chunk = slot.or_insert_with(|| (number, Box::default()));
        let entries = &mut chunk.get_mut().1;
        let entry = &mut entries[(id % CHUNK_LEN) as usize];
        let result = change(entry);
        if *entry == Entry::default() && entries.iter().all(|entry| *entry == Entry::default()) {
            chunk.remove();
        }
        result
    }

    /// The ids of one shard's entries.
    #[cfg(feature = "server")]
    fn ids(&self, shard: usize) -> Vec<u64> {
        let shard = self.0[shard].lock();
        let entries = (shard.iter()).flat_map(|chunk| (chunk.0 * CHUNK_LEN..).zip(chunk.1.iter()));
        (entries.filter_map(|(id, entry)| (*entry != Entry::default()).then_some(id))).collect()
    }
}

/// When a row was last updated, in seconds.
#[derive(Clone, Copy)]
pub(super) struct LastUpdate {
    pub is_exact: bool,
    /// No point was later than this.
    pub at_most: i64,
    /// The same, but not in the future unless a point was.
    pub reported: i64,
    pub last_save: u32,
}

impl Metrics<'_> {
    /// Points that went to another node are not in this one's memory.
    fn sees_every_point(self) -> bool {
        !self.engine.is_member()
    }

    pub(super) fn last_update(self, row: Row<'_>, now: i64) -> Result<LastUpdate> {
        let id = row.id()?;
        let (seen, entry) = (row.part.seen(row.number, id)?, self.state.recent.get(id));
        let is_exact = entry.is_exact && self.sees_every_point();
        let latest = i64::from(entry.latest);
        let at_most = if is_exact { latest } else { seen.end / 1000 };
        Ok(LastUpdate {
            is_exact,
            at_most,
            reported: at_most.min(now.max(latest).max(seen.start / 1000)),
            last_save: entry.last_save,
        })
    }

    /// Whether `row` may have had a point at `from` or later. `step` is the rounding step.
    #[inline]
    pub(super) fn is_updated_since(self, row: Row<'_>, from: i64, step: i64) -> Result<bool> {
        let reaches = |time| row.part.reaches(Edge::Last, row.number, millis(time));
        Ok(from <= 0
            || reaches(from.saturating_add(step))?
            || reaches(from)? && self.last_update(row, 0)?.at_most >= from)
    }

    /// Must follow every commit that removes rows, before their entries are dropped. A write that
    /// found one of them, and records its point too late to matter, then sees that and looks again.
    pub(super) fn announce_removal(self) {
        self.state.removals.fetch_add(1, SeqCst);
    }

    pub(super) fn forget(self, ids: impl IntoIterator<Item = u64>) {
        self.announce_removal();
        for id in ids {
            self.state.recent.change(id, std::mem::take);
        }
    }

    /// Frees the entries of rows that other nodes have removed.
    #[cfg(feature = "server")]
    pub(crate) fn forget_removed(self) -> Result<()> {
        for shard in 0..SHARDS {
            let (ids, mut removed) = (self.state.recent.ids(shard), Vec::new());
            let snapshot = self.engine.snapshot();
            for id in ids.into_iter().filter(|&id| id < snapshot.next_id) {
                if !snapshot.has_id(id)? {
                    removed.push(id);
                }
            }
            self.forget(removed);
        }
        Ok(())
    }
}

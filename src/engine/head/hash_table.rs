//! A hash table of the numbers 0, 1, 2, ... whose clones are snapshots.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Open addressing. A slot holds the hash's high half above the number plus one. A clone shares
/// the slots and ignores numbers added after it, so it relies on no ordering of their stores.
#[derive(Clone)]
pub(super) struct HashTable {
    slots: Arc<[AtomicU64]>,
    len: u32,
}

const HIGH_HALF: u64 = u64::MAX << 32;

impl HashTable {
    pub fn with_capacity(capacity: usize) -> Self {
        let slots = (capacity + capacity / 2).max(16).next_power_of_two();
        Self {
            slots: (0..slots).map(|_| AtomicU64::new(0)).collect(),
            len: 0,
        }
    }

    #[inline]
    fn slots_from_home(&self, hash: u64) -> impl Iterator<Item = &AtomicU64> {
        let (home, mask) = ((hash >> 32) as usize, self.slots.len() - 1);
        (home..).map(move |at| &self.slots[at & mask])
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.slots_from_home(hash)
            .take(1)
            .for_each(labeldex_format::prefetch);
    }

    /// The numbers that may have been added with `hash`.
    #[inline]
    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = u32> {
        (self.slots_from_home(hash).map(|slot| slot.load(Relaxed)))
            .take_while(|&slot| slot != 0)
            .filter(move |&slot| (slot ^ hash) & HIGH_HALF == 0 && slot as u32 <= self.len)
            .map(|slot| slot as u32 - 1)
    }

    /// Adds the next number.
    #[inline]
    pub fn push(&mut self, hash: u64) {
        if self.len as usize >= self.slots.len() / 4 * 3 {
            self.grow();
        }
        self.len += 1;
        self.place(hash & HIGH_HALF | u64::from(self.len));
    }

    #[inline]
    fn place(&self, entry: u64) {
        if let Some(free) = self
            .slots_from_home(entry)
            .find(|slot| slot.load(Relaxed) == 0)
        {
            free.store(entry, Relaxed);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let larger = Self::with_capacity(self.slots.len());
        let entries = self.slots.iter().map(|slot| slot.load(Relaxed));
        entries
            .filter(|&entry| entry != 0)
            .for_each(|entry| larger.place(entry));
        self.slots = larger.slots;
    }
}

//! When each series was seen: from the start of its first shard to the end of its last.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use crate::model::{TimeRange, Timestamp};

/// Times are spelled out for so many consecutive ids at once.
const WINDOW_IDS: u32 = 1 << 16;

/// Each id is in one bitmap for either end, so memory does not grow with the number of shards.
#[derive(Default)]
pub(super) struct Seen {
    /// With the bits of each time inverted, so that here too the greatest wins.
    starts: Greatest,
    ends: Greatest,
    /// The first id of `window`.
    base: Option<u32>,
    window: Vec<TimeRange>,
}

/// Ids, by the greatest value that each was given.
#[derive(Default)]
struct Greatest(BTreeMap<Timestamp, RoaringBitmap>);

impl Greatest {
    fn raise(&mut self, ids: &RoaringBitmap, value: Timestamp) {
        let mut raised = ids.clone();
        for (_, held) in self.0.range(value..) {
            raised -= held;
        }
        for (_, held) in self.0.range_mut(..value) {
            *held -= &raised;
        }
        *self.0.entry(value).or_default() |= raised;
        self.0.retain(|_, held| !held.is_empty());
    }

    fn visit(&self, base: u32, mut visit: impl FnMut(usize, Timestamp)) {
        for (&value, ids) in &self.0 {
            (ids.range(base..=base + (WINDOW_IDS - 1)))
                .for_each(|id| visit((id - base) as usize, value));
        }
    }
}

impl Seen {
    pub(super) fn add(&mut self, ids: &RoaringBitmap, times: TimeRange) {
        self.starts.raise(ids, !times.start);
        self.ends.raise(ids, times.end);
        self.base = None;
    }

    /// The times of an id that was added. It is fast for ascending ids.
    #[inline]
    pub(super) fn of(&mut self, id: u32) -> TimeRange {
        let base = id - id % WINDOW_IDS;
        if self.base.replace(base) != Some(base) {
            let window = &mut self.window;
            window.resize(WINDOW_IDS as usize, TimeRange::ALL);
            self.starts.visit(base, |at, time| window[at].start = !time);
            self.ends.visit(base, |at, time| window[at].end = time);
        }
        self.window[(id - base) as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_agree_with_a_range_for_each_id() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut seen = Seen::default();
        let mut model: BTreeMap<u32, TimeRange> = BTreeMap::new();
        for _ in 0..40 {
            let start = random.i64(-20..20);
            let times = TimeRange::new(start, start + random.i64(0..20));
            let bases = [0, WINDOW_IDS - 50, u32::MAX - 99];
            let ids = (0..30).map(|_| bases[random.usize(..3)] + random.u32(..100));
            let ids: RoaringBitmap = ids.collect();
            seen.add(&ids, times);
            for id in ids {
                let known = model.entry(id).or_insert(times);
                *known = known.hull(times);
            }
            for (&id, &times) in &model {
                assert_eq!(seen.of(id), times, "{id}");
            }
        }
    }
}

//! Time updates: which ids have been seen earlier or later than their rows say.
//!
//! They are kept by id, not by row, because series that arrive together are updated together and
//! so make runs. They are cut into shared chunks, so that an update copies only what it changes.

mod reaches;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::patch::{Edge, TimeUpdate};
use roaring::{RoaringBitmap, RoaringTreemap};

use self::reaches::Reaches;
use crate::model::{TimeRange, Timestamp};

const CHUNK_BITS: u32 = 16;
const CHUNK_LEN: u64 = 1 << CHUNK_BITS;

#[derive(Clone, Default)]
pub(crate) struct SeenUpdates {
    chunks: BTreeMap<u64, Arc<Chunk>>,
}

/// By edge.
type Chunk = [Reaches; 2];

/// Makes "farther out" mean "greater" at both edges. It is its own inverse.
#[inline]
pub(super) fn reach(edge: Edge, time: Timestamp) -> i64 {
    match edge {
        Edge::First => !time,
        Edge::Last => time,
    }
}

impl SeenUpdates {
    pub(crate) fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    /// The most levels that a look-up may have to try.
    pub(super) fn depth(&self) -> usize {
        let edges = self.chunks.values().flat_map(|chunk| chunk.iter());
        edges.map(Reaches::depth).max().unwrap_or(0)
    }

    /// Where `edge` of `id` has been moved to, if that is `time` or beyond.
    #[inline]
    fn moved_to(&self, edge: Edge, id: u64, time: Timestamp) -> Option<Timestamp> {
        let reaches = &self.chunks.get(&(id >> CHUNK_BITS))?[edge as usize];
        let moved = reaches.get((id % CHUNK_LEN) as u32, reach(edge, time))?;
        Some(reach(edge, moved))
    }

    /// Whether `edge` of `id` has been moved to `time` or beyond.
    #[inline]
    pub(super) fn reaches(&self, edge: Edge, id: u64, time: Timestamp) -> bool {
        self.moved_to(edge, id, time).is_some()
    }

    /// The ids whose `edge` has been moved.
    #[cfg(feature = "server")]
    pub(super) fn moved(&self, edge: Edge) -> impl Iterator<Item = u64> {
        self.chunks.iter().flat_map(move |(number, chunk)| {
            let sets = chunk[edge as usize].iter();
            let offsets = sets.flat_map(|(_, offsets)| offsets.into_owned());
            offsets.map(move |offset| (number << CHUNK_BITS) + u64::from(offset))
        })
    }

    /// The times of `id`, given those stored with its row.
    #[inline]
    pub(super) fn widen(&self, id: u64, stored: TimeRange) -> TimeRange {
        let moved = |edge, stored| self.moved_to(edge, id, stored).unwrap_or(stored);
        TimeRange::new(
            moved(Edge::First, stored.start),
            moved(Edge::Last, stored.end),
        )
    }

    pub(super) fn add(&mut self, update: &TimeUpdate) {
        let mut ids = update.ids.iter().peekable();
        while let Some(chunk) = ids.peek().map(|id| id >> CHUNK_BITS) {
            let in_chunk = std::iter::from_fn(|| ids.next_if(|id| id >> CHUNK_BITS == chunk));
            let offsets = in_chunk.map(|id| (id % CHUNK_LEN) as u32).collect();
            self.raise(chunk, update.edge, reach(update.edge, update.time), offsets);
        }
    }

    fn chunks_over(&self, ids: &Range<u64>) -> impl Iterator<Item = (&u64, &Arc<Chunk>)> {
        let end = ids.end.div_ceil(CHUNK_LEN);
        self.chunks.range((ids.start >> CHUNK_BITS).min(end)..end)
    }

    /// Takes in what `other` holds for `ids`, and says whether it held anything.
    pub(super) fn absorb(&mut self, other: &Self, ids: &Range<u64>) -> bool {
        let mut any = false;
        for (&number, chunk) in other.chunks_over(ids) {
            let offset = |id: u64| id.saturating_sub(number << CHUNK_BITS).min(CHUNK_LEN) as u32;
            for edge in [Edge::First, Edge::Last] {
                for (reach, offsets) in chunk[edge as usize].iter() {
                    let mut offsets = offsets.into_owned();
                    offsets.remove_range(..offset(ids.start));
                    offsets.remove_range(offset(ids.end)..);
                    any |= !offsets.is_empty();
                    self.raise(number, edge, reach, offsets);
                }
            }
        }
        any
    }

    pub(super) fn may_touch(&self, ids: &Range<u64>) -> bool {
        self.chunks_over(ids).next().is_some()
    }

    fn raise(&mut self, chunk: u64, edge: Edge, reach: i64, offsets: RoaringBitmap) {
        if !offsets.is_empty() {
            Arc::make_mut(self.chunks.entry(chunk).or_default())[edge as usize]
                .raise(reach, offsets);
        }
    }

    /// The contents, as they are stored.
    pub(super) fn to_updates(&self) -> Vec<TimeUpdate> {
        let mut by_time = BTreeMap::<_, RoaringTreemap>::new();
        for (number, chunk) in &self.chunks {
            let base = number << CHUNK_BITS;
            for edge in [Edge::First, Edge::Last] {
                for (moved, offsets) in chunk[edge as usize].iter() {
                    let ids = by_time.entry((edge, reach(edge, moved))).or_default();
                    let mut offsets = offsets.iter();
                    while let Some((first, last)) = offsets.next_range().map(|r| r.into_inner()) {
                        ids.insert_range(base + u64::from(first)..=base + u64::from(last));
                    }
                }
            }
        }
        let updates = by_time.into_iter().map(|((edge, time), mut ids)| {
            ids.optimize();
            TimeUpdate { edge, time, ids }
        });
        updates.collect()
    }
}

/// Gathers ids by the time that an edge must move to.
#[derive(Default)]
pub(super) struct PendingUpdates(BTreeMap<(Edge, Timestamp), Vec<u64>>);

impl PendingUpdates {
    pub fn push(&mut self, edge: Edge, time: Timestamp, id: u64) {
        self.0.entry((edge, time)).or_default().push(id);
    }

    pub fn into_updates(self) -> impl Iterator<Item = TimeUpdate> {
        self.0.into_iter().map(|((edge, time), ids)| TimeUpdate {
            edge,
            time,
            ids: id_set(ids),
        })
    }
}

/// The set of `ids`, in its smallest form.
pub(crate) fn id_set(mut ids: Vec<u64>) -> RoaringTreemap {
    ids.sort_unstable();
    ids.dedup();
    let mut set = RoaringTreemap::from_sorted_iter(ids).unwrap_or_default();
    set.optimize();
    set
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn updates_agree_with_a_plain_map_across_chunks_and_storage() {
        assert!(depth_after_updates(20, 30, 200) < 30);
    }

    /// With a level for each distinct time, a backfill took time by the square of its size.
    #[test]
    fn very_many_distinct_times_make_no_more_levels() {
        assert_eq!(
            depth_after_updates(300, 1 << 40, 900),
            reaches::MOST_LEVELS + 1
        );
    }

    /// Updates ids this near to a chunk's end with times this near to 0, and checks them.
    fn depth_after_updates(ids: u64, times: i64, count: usize) -> usize {
        let mut rng = fastrand::Rng::with_seed(3);
        let ids = CHUNK_LEN - ids..CHUNK_LEN + ids;
        let stored = TimeRange::from(0);
        let mut model: BTreeMap<u64, TimeRange> = ids.clone().map(|id| (id, stored)).collect();
        let mut updates = SeenUpdates::default();
        for round in 0..count {
            let time = rng.i64(-times..times);
            let edge = if time < 0 { Edge::First } else { Edge::Last };
            let touched: Vec<u64> = (0..3).map(|_| rng.u64(ids.clone())).collect();
            for id in &touched {
                model.insert(*id, model[id].hull(time.into()));
            }
            let ids = id_set(touched);
            updates.add(&TimeUpdate { edge, time, ids });
            if round % (count / 100) != 0 {
                continue;
            }

            let (mut reloaded, mut upper) = (SeenUpdates::default(), SeenUpdates::default());
            updates
                .to_updates()
                .iter()
                .for_each(|update| reloaded.add(update));
            upper.absorb(&updates, &(CHUNK_LEN - 5..u64::MAX));
            for (&id, &seen) in &model {
                assert_eq!(reloaded.widen(id, stored), seen);
                assert_eq!(updates.reaches(Edge::Last, id, 9), seen.end >= 9);
                assert_eq!(updates.reaches(Edge::First, id, -9), seen.start <= -9);
                let expected = if id < CHUNK_LEN - 5 { stored } else { seen };
                assert_eq!(upper.widen(id, stored), expected);
            }
        }
        updates.depth()
    }
}

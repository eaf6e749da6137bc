//! The hash index of each run of rows, and the index entries that find the run.

use std::ops::Range;

use super::{Part, Result, Segment, Space, partition_point};
use crate::{bits, key};

/// The number of rows in every run but the last. A row within its run fits 16 bits.
pub(super) const RUN_ROWS: u32 = 1 << 16;

/// A bucket is a cache line: a tag for each slot, an overflow mark, then a row for each slot.
const BUCKET_LEN: usize = 64;
const SLOTS: usize = 21;
const OVERFLOWED: usize = SLOTS;
const ROWS_AT: usize = SLOTS + 1;
const ROWS_PER_BUCKET: u32 = 16;

fn bucket_count(rows: u32) -> u32 {
    rows.div_ceil(ROWS_PER_BUCKET)
}

#[inline]
fn home_bucket(hash: u64, buckets: u32) -> u32 {
    (((hash >> 32) * u64::from(buckets)) >> 32) as u32
}

/// Tag 0 marks an empty slot.
#[inline]
fn tag(hash: u64) -> u8 {
    (hash as u8).max(1)
}

/// Encodes the index of a run, given its rows' salted hashes.
pub(super) fn encode(hashes: &[u64]) -> Vec<u8> {
    let buckets = bucket_count(hashes.len() as u32) as usize;
    let mut bytes = vec![0; buckets * BUCKET_LEN];
    let mut filled = vec![0u8; buckets];
    for (&hash, row) in hashes.iter().zip(0..=u16::MAX) {
        let mut at = home_bucket(hash, buckets as u32) as usize;
        while usize::from(filled[at]) == SLOTS {
            bytes[at * BUCKET_LEN + OVERFLOWED] = 1;
            at = (at + 1) % buckets;
        }
        let (bucket, slot) = (&mut bytes[at * BUCKET_LEN..], usize::from(filled[at]));
        bucket[slot] = tag(hash);
        bucket[ROWS_AT + 2 * slot..][..2].copy_from_slice(&row.to_le_bytes());
        filled[at] += 1;
    }
    bytes
}

/// A bit for each slot of `bucket` that has `tag`.
#[inline]
fn slots_with(bucket: &[u8], tag: u8) -> u32 {
    const LOW: u64 = u64::from_le_bytes([0x7f; 8]);
    let slots = (0..SLOTS.div_ceil(8)).fold(0, |slots, word| {
        let x = bits::load(bucket, 64 * word) ^ u64::from_le_bytes([tag; 8]);
        let zero_bytes = !(((x & LOW) + LOW) | x | LOW);
        // The product gathers the eight bytes' marks in its top byte.
        let marks = (zero_bytes >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        slots | (marks as u32) << (8 * word)
    });
    slots & ((1 << SLOTS) - 1)
}

/// A look-up in progress. It yields rows that may have the key, each to be confirmed.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    run: u32,
    buckets: u32,
    bucket: u32,
    buckets_left: u32,
    /// Slots of the current bucket that have been yielded.
    tried: u32,
    tag: u8,
}

impl Probe {
    #[inline]
    fn extent(&self) -> Range<u64> {
        let bucket = u64::from(self.run * bucket_count(RUN_ROWS) + self.bucket);
        bucket * BUCKET_LEN as u64..(bucket + 1) * BUCKET_LEN as u64
    }
}

/// The runs that start inside `space`, after its first row.
fn later_runs(space: &Space) -> Range<u32> {
    space.rows.start / RUN_ROWS + 1..space.rows.end.div_ceil(RUN_ROWS)
}

impl<'a> Segment<'a> {
    /// The index entries within `space`, for [`probe`](Self::probe). Read them once for a batch.
    pub fn index_entries(self, space: &Space) -> Result<Vec<&'a [u8]>> {
        later_runs(space)
            .map(|run| self.string(Part::RunKeys, run))
            .collect()
    }

    /// Starts a look-up of `key`, whose salted hash is `hash`, and prefetches its bucket.
    #[inline]
    pub fn probe(self, space: &Space, index_entries: &[&[u8]], key: &[u8], hash: u64) -> Probe {
        let later = index_entries.partition_point(|first| key::compare(first, key).is_le());
        self.probe_run(space.rows.start / RUN_ROWS + later as u32, hash)
    }

    #[inline]
    fn probe_run(self, run: u32, hash: u64) -> Probe {
        let buckets = bucket_count((self.row_count() - run * RUN_ROWS).min(RUN_ROWS));
        let probe = Probe {
            run,
            buckets,
            bucket: home_bucket(hash, buckets),
            buckets_left: buckets,
            tried: 0,
            tag: tag(hash),
        };
        self.prefetch(self.entry(Part::HashIndexes).offset + probe.extent().start as usize);
        probe
    }

    /// The next row of `space` that may have the probe's key.
    #[inline]
    pub fn next_candidate(self, space: &Space, probe: &mut Probe) -> Result<Option<u32>> {
        while probe.buckets_left > 0 {
            let bucket = self.slice(Part::HashIndexes, probe.extent(), 0)?;
            let mut slots = slots_with(bucket, probe.tag) & !probe.tried;
            while slots != 0 {
                let slot = slots.trailing_zeros() as usize;
                probe.tried |= 1 << slot;
                slots &= slots - 1;
                let in_run = bits::u16_at(bucket, ROWS_AT + 2 * slot).unwrap_or(0);
                let row = probe.run * RUN_ROWS + u32::from(in_run);
                if space.rows.contains(&row) {
                    return Ok(Some(row));
                }
            }
            if bucket[OVERFLOWED] == 0 {
                break;
            }
            probe.bucket = (probe.bucket + 1) % probe.buckets;
            probe.buckets_left -= 1;
            probe.tried = 0;
        }
        Ok(None)
    }

    /// The row of `space` with `key`, whose salted hash is `hash`.
    pub fn find_row(self, space: &Space, key: &[u8], hash: u64) -> Result<Option<u32>> {
        let starts_by_key = |run| Ok(key::compare(self.string(Part::RunKeys, run)?, key).is_le());
        let run = partition_point(later_runs(space), starts_by_key)? - 1;
        let mut probe = self.probe_run(run, hash);
        while let Some(row) = self.next_candidate(space, &mut probe)? {
            if self.keys().has_key(row, key)? {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

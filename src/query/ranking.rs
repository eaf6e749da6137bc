//! Keeps the few entries with the greatest counts, out of any number.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::listing::text;
use crate::error::Result;

/// The worst entry is on top of the heap. `D` is what else is known of an entry.
pub(super) struct Ranking<D = ()> {
    size: usize,
    entries: BinaryHeap<(Reverse<u64>, Vec<u8>, D)>,
}

impl<D: Ord> Ranking<D> {
    pub fn new(size: usize) -> Self {
        let entries = BinaryHeap::new();
        Self { size, entries }
    }

    /// An entry's text is its `pieces` end to end. Of equal counts, the lesser text wins.
    #[inline]
    pub fn offer<const N: usize>(&mut self, count: u64, pieces: [&[u8]; N], details: D) {
        if count == 0 {
            return;
        }
        if self.entries.len() < self.size {
            (self.entries).push((Reverse(count), pieces.concat(), details));
        } else if let Some(mut worst) = self.entries.peek_mut() {
            let by_text = || worst.1.iter().cmp(pieces.iter().copied().flatten());
            if count.cmp(&worst.0.0).then_with(by_text).is_gt() {
                *worst = (Reverse(count), pieces.concat(), details);
            }
        }
    }

    /// Each entry's details, the best entry's first.
    #[cfg(feature = "server")]
    pub fn into_details(self) -> impl Iterator<Item = D> {
        let entries = self.entries.into_sorted_vec().into_iter();
        entries.map(|(.., details)| details)
    }

    /// Each entry's text and count, the best first.
    pub fn into_counts(self) -> Result<Vec<(String, u64)>> {
        let entries = self.entries.into_sorted_vec().into_iter();
        entries
            .map(|(count, name, _)| Ok((text(&name)?, count.0)))
            .collect()
    }
}

//! Picks the term of a key that the fewest segments are likely to have.
//!
//! A segment whose filter lacks that term lacks the key. So a look-up need not search every
//! segment, and the series of one target, which share their witness, pass one by together.

use labeldex_format::key;
use labeldex_format::segment::{Segment, Space, TermHasher};

use crate::error::Result;

const MOST_LABELS: usize = 8;
/// Bounds the cost of choosing, in a space with very many labels.
const MOST_CONSIDERED: usize = 512;
const SLOTS: usize = 128;

pub(super) struct Witnesses<'a> {
    /// Those with the most values first.
    labels: Vec<(&'a [u8], TermHasher)>,
    /// For each [`slot`], a position in `labels`, or one past them all.
    ranks: [u8; SLOTS],
}

#[inline]
fn slot(label: &[u8]) -> usize {
    let byte = |byte: Option<&u8>| byte.map_or(0, |&byte| usize::from(byte));
    (17 * label.len() + 5 * byte(label.first()) + byte(label.last())) % SLOTS
}

impl<'a> Witnesses<'a> {
    /// Ranks labels by how many values they have in one segment's part of the space.
    pub fn of(segment: Segment<'a>, space: &Space, space_name: &[u8]) -> Result<Self> {
        let mut sizes = Vec::new();
        for label in space.labels.clone().take(MOST_CONSIDERED) {
            sizes.push((segment.label(label)?.terms.len(), label));
        }
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        let mut witnesses = Self {
            labels: Vec::new(),
            ranks: [u8::MAX; SLOTS],
        };
        for (&(_, label), rank) in sizes.iter().take(MOST_LABELS).zip(0..) {
            let label = segment.label_name(label)?;
            (witnesses.labels).push((label, TermHasher::new(space_name, label)));
            let held = &mut witnesses.ranks[slot(label)];
            *held = rank.min(*held);
        }
        Ok(witnesses)
    }

    /// The hash of the witness of `key`, if it has one of the labels.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> Option<u64> {
        let mut best = (self.labels.len(), &[][..]);
        for (label, value) in key::terms(key) {
            let rank = usize::from(self.ranks[slot(label)]);
            if rank < best.0 && key::same(self.labels[rank].0, label) {
                best = (rank, value);
            }
        }
        Some(self.labels.get(best.0)?.1.hash(best.1))
    }
}

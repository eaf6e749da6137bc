//! A Bloom filter of the segment's terms. A new pod's series, or a query for one pod, can thus pass
//! by every segment without that pod at the cost of one cache miss each.

use std::io::{self, Write};

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::writer::PartWriter;
use super::{Part, Result, Segment, Spill};
use crate::bits;

/// About one absent term in a hundred passes.
const BITS_PER_TERM: u64 = 12;
const BITS_SET: u32 = 5;
/// Bounds the writer's memory: a longer filter is built in several passes.
const WORDS_PER_PASS: u64 = 1 << 20;

/// Hashes the terms of one label of one space.
#[derive(Clone, Copy, Debug, Default)]
pub struct TermHasher(u64);

impl TermHasher {
    /// The hasher of `label` in the space with this name.
    #[inline]
    pub fn new(space: &[u8], label: &[u8]) -> Self {
        Self(xxh3_64_with_seed(label, xxh3_64(space)))
    }

    /// The hash of the term with this value, the same in every segment.
    #[inline]
    pub fn hash(self, value: &[u8]) -> u64 {
        xxh3_64_with_seed(value, self.0)
    }
}

#[inline]
fn word_of(hash: u64, words: u64) -> u64 {
    (hash >> 32).wrapping_mul(words) >> 32
}

#[inline]
fn bits_of(hash: u64) -> u64 {
    (0..BITS_SET).fold(0, |bits, at| bits | 1 << (hash >> (6 * at) & 63))
}

impl Segment<'_> {
    #[inline]
    fn filter_offset(self, hash: u64) -> u64 {
        8 * word_of(hash, self.entry(Part::TermFilter).len as u64 / 8)
    }

    /// Starts loading what [`may_have_term`](Self::may_have_term) will read.
    #[inline]
    pub fn prefetch_term(self, hash: u64) {
        self.prefetch(self.entry(Part::TermFilter).offset + self.filter_offset(hash) as usize);
    }

    /// False if no row has the term with this [hash](TermHasher::hash).
    #[inline]
    pub fn may_have_term(self, hash: u64) -> Result<bool> {
        let start = self.filter_offset(hash);
        let word = self.slice(Part::TermFilter, start..start + 8, 0)?;
        Ok(bits_of(hash) & !bits::load(word, 0) == 0)
    }
}

/// Writes the filter of `hashes`, which are little-endian.
pub(super) fn write(hashes: impl Spill, out: &mut PartWriter<impl Write>) -> io::Result<()> {
    let hashes = hashes.into_contents()?;
    let hashes = hashes.as_ref().as_chunks::<8>().0;
    let words = (hashes.len() as u64 * BITS_PER_TERM).div_ceil(64).max(1);
    let passes = (0..words).step_by(WORDS_PER_PASS as usize).map(|first| {
        let mut piece = vec![[0; 8]; (words - first).min(WORDS_PER_PASS) as usize];
        for hash in hashes.iter().map(|bytes| u64::from_le_bytes(*bytes)) {
            if let Some(word) = piece.get_mut(word_of(hash, words).wrapping_sub(first) as usize) {
                *word = (u64::from_le_bytes(*word) | bits_of(hash)).to_le_bytes();
            }
        }
        piece.into_flattened()
    });
    out.pieces(Part::TermFilter, passes)
}

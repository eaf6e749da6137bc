//! The canonical bytes of a row's key, their order and their hash.
//!
//! A key is a list of length-prefixed strings: the row's name, then each label's name and value,
//! with the labels sorted by name and then by value.

use std::cmp::Ordering;

use xxhash_rust::xxh3::xxh3_64;

use crate::varint;

/// The label under which a row's name is indexed. It sorts before every other label.
pub const NAME_LABEL: &[u8] = b"";

/// Appends one string to a key.
#[inline]
pub fn push(key: &mut Vec<u8>, string: &[u8]) {
    varint::put_bytes(key, string);
}

/// The strings of a key, in order. Malformed bytes end the iteration.
#[inline]
pub fn strings(mut key: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || varint::take_bytes(&mut key))
}

/// The label and value of each term of a key, starting with its name under [`NAME_LABEL`].
#[inline]
pub fn terms(mut key: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut name_label = Some(NAME_LABEL);
    std::iter::from_fn(move || {
        let label = name_label.take().or_else(|| varint::take_bytes(&mut key))?;
        Some((label, varint::take_bytes(&mut key)?))
    })
}

/// The order of rows within a space: string by string, each bytewise.
#[inline]
pub fn compare(left: &[u8], right: &[u8]) -> Ordering {
    strings(left).cmp(strings(right))
}

/// The hash of a key, the same in every space.
#[inline]
pub fn hash(key: &[u8]) -> u64 {
    xxh3_64(key)
}

/// Keeps equal keys of different spaces apart in a hash index.
#[derive(Clone, Copy, Debug)]
pub struct SpaceSalt(u64);

impl SpaceSalt {
    /// The salt of `space`.
    pub fn of(space: &[u8]) -> Self {
        Self(xxh3_64(space))
    }

    /// The hash under which a key with this [`hash`] is indexed.
    #[inline]
    pub fn apply(self, key_hash: u64) -> u64 {
        key_hash ^ self.0
    }
}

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

/// Appends a term to a key: the name alone, or a label and its value.
#[inline]
pub fn push_term(key: &mut Vec<u8>, label: &[u8], value: &[u8]) {
    if label != NAME_LABEL {
        push(key, label);
    }
    push(key, value);
}

/// Takes a term off the front of `key`, if that is how it starts.
#[inline]
pub fn strip_term(key: &mut &[u8], label: &[u8], value: &[u8]) -> bool {
    let mut strip = |string| varint::take_bytes(key).is_some_and(|taken| same(taken, string));
    (label.is_empty() || strip(label)) && strip(value)
}

/// Equality for short strings, where a call to `memcmp` costs more than the comparison.
#[inline]
pub fn same(left: &[u8], right: &[u8]) -> bool {
    /// Compares the first and last `N` bytes, which cover strings of up to twice that.
    #[inline]
    fn same_ends<const N: usize>(left: &[u8], right: &[u8]) -> bool {
        (left.first_chunk::<N>() == right.first_chunk())
            & (left.last_chunk::<N>() == right.last_chunk())
    }
    left.len() == right.len()
        && match left.len() {
            0 => true,
            1..4 => same_ends::<1>(left, right) & (left[left.len() / 2] == right[left.len() / 2]),
            4..8 => same_ends::<4>(left, right),
            8..16 => same_ends::<8>(left, right),
            16..=32 => same_ends::<16>(left, right),
            _ => left == right,
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn same_sees_a_difference_at_any_place_and_length() {
        for len in 0..70 {
            let string = vec![b'a'; len];
            assert!(same(&string, &string.clone()));
            assert!(!same(&string, &vec![b'a'; len + 1]));
            for at in 0..len {
                let mut other = string.clone();
                other[at] = b'b';
                assert!(!same(&string, &other), "{at} of {len}");
            }
        }
    }
}

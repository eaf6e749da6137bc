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
#[inline(always)]
pub fn push(key: &mut Vec<u8>, string: &[u8]) {
    /// Copies the first and last `N` bytes, which cover strings of up to twice that.
    #[inline(always)]
    fn push_ends<const N: usize>(key: &mut Vec<u8>, string: &[u8]) {
        if let Some((first, last)) = string.first_chunk::<N>().zip(string.last_chunk::<N>()) {
            let end = key.len() + string.len();
            key.extend_from_slice(first);
            key.truncate(end - N);
            key.extend_from_slice(last);
        }
    }
    varint::put(key, string.len() as u64);
    // For short strings a call to `memcpy` costs more than the copy.
    match string.len() {
        2..4 => push_ends::<2>(key, string),
        4..8 => push_ends::<4>(key, string),
        8..16 => push_ends::<8>(key, string),
        16..32 => push_ends::<16>(key, string),
        32..64 => push_ends::<32>(key, string),
        _ => key.extend_from_slice(string),
    }
}

/// The key of a row that has a name and no labels.
pub fn of_name(name: &[u8]) -> Vec<u8> {
    // With room for the length, and for a short label after all.
    let mut key = Vec::with_capacity(name.len() + 24);
    push(&mut key, name);
    key
}

/// Appends a term to a key: the name alone, or a label and its value.
#[inline]
pub fn push_term(key: &mut Vec<u8>, label: &[u8], value: &[u8]) {
    if !label.is_empty() {
        push(key, label);
    }
    push(key, value);
}

/// Takes a term off the front of `key`, if that is how it starts.
#[inline(always)]
pub fn strip_term(key: &mut &[u8], label: &[u8], value: &[u8]) -> bool {
    (label.is_empty() || varint::take_bytes(key).is_some_and(|taken| same(taken, label)))
        && varint::take_bytes(key).is_some_and(|taken| same(taken, value))
}

/// Equality for short strings, where a call to `memcmp` costs more than the comparison.
#[inline(always)]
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
            33..=48 => same_ends::<16>(left, right) & same_ends::<16>(&left[16..], &right[16..]),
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
    let (mut left, mut right) = (left, right);
    loop {
        match (
            varint::take_bytes(&mut left),
            varint::take_bytes(&mut right),
        ) {
            (Some(a), Some(b)) => match order(a, b) {
                Ordering::Equal => {}
                unequal => return unequal,
            },
            (a, b) => return a.is_some().cmp(&b.is_some()),
        }
    }
}

/// The bytewise order of two strings. Their first bytes usually settle it, without `memcmp`.
#[inline(always)]
pub fn order(left: &[u8], right: &[u8]) -> Ordering {
    match (left.first_chunk::<8>(), right.first_chunk::<8>()) {
        (Some(a), Some(b)) if a != b => u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)),
        (Some(_), Some(_)) => left.cmp(right),
        _ => left.iter().cmp(right),
    }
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
    fn keys_keep_their_strings_and_sort_as_they_do() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut random_key = || {
            let mut string = || {
                let len = [rng.usize(..3), rng.usize(..140)][rng.usize(..2)];
                (0..len)
                    .map(|_| u8::from(rng.u8(..) > 240))
                    .collect::<Vec<u8>>()
            };
            let (mut key, plain) = (Vec::new(), [string(), string()]);
            plain.iter().for_each(|string| push(&mut key, string));
            assert!(strings(&key).eq(&plain));
            (key, plain)
        };
        for _ in 0..2000 {
            let (a, b) = (random_key(), random_key());
            assert_eq!(compare(&a.0, &b.0), a.1.cmp(&b.1));
        }
    }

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

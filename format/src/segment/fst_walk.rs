//! Walks an fst in place. The fst crate's own reader panics on malformed bytes.

use crate::bits;

/// The version of the crate's format.
const VERSION: u64 = 3;
/// The root's address and a checksum end the fst.
const ROOT_FROM_END: usize = 12;

// The parts of a node's last byte.
const ONE_TRANSITION: u8 = 0x80;
/// With one transition: it leads to the node just before. Otherwise: a key ends here.
const FLAG: u8 = 0x40;
const NUMBER: u8 = 0x3f;

/// The inputs that a node of one transition names by a number, from 1.
const COMMON_INPUTS: &[u8; NUMBER as usize] =
    b"te/oasripcnw.hlm-du012g=:bf3y5&_4v9678k%?xCDASFIBEjPTzRNM+LOqHG";
/// A node with more transitions has a table that gives each input's place.
const MOST_UNINDEXED: usize = 32;

/// The bytes up to a node's end. A node is read backwards.
struct Node<'a>(&'a [u8]);

impl<'a> Node<'a> {
    #[inline(always)]
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_last().copied()
    }

    #[inline(always)]
    fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        let taken;
        (self.0, taken) = self.0.split_at_checked(self.0.len().checked_sub(len)?)?;
        Some(taken)
    }

    /// The lengths of its distances and of its outputs.
    #[inline(always)]
    fn sizes(&mut self) -> Option<(usize, usize)> {
        let both = usize::from(self.byte()?);
        Some((both >> 4, both & 15))
    }
}

#[inline(always)]
fn integer(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// The output of the longest key of `fst` that `value` starts with. The outer `None` means that
/// the fst is malformed.
pub(super) fn longest_prefix(fst: &[u8], value: &[u8]) -> Option<Option<u64>> {
    bits::u64_at(fst, 0).filter(|&version| version == VERSION)?;
    let root = bits::u64_at(fst, fst.len().checked_sub(ROOT_FROM_END)?)?;
    let mut node = Node(fst.get(..=usize::try_from(root).ok()?)?);
    let (mut wanted, mut sum, mut found) = (value.iter().copied(), 0u64, None);
    loop {
        let (state, input) = (node.byte()?, wanted.next());
        let (distance, output) = if state & ONE_TRANSITION != 0 {
            let own = match state & NUMBER {
                0 => node.byte()?,
                number => COMMON_INPUTS[usize::from(number - 1)],
            };
            if input != Some(own) {
                return Some(found);
            } else if state & FLAG != 0 {
                continue;
            }
            let (distance_len, output_len) = node.sizes()?;
            (node.bytes(distance_len)?, node.bytes(output_len)?)
        } else {
            let count = match state & NUMBER {
                0 => node.byte().map(|n| if n == 1 { 256 } else { n.into() })?,
                count => usize::from(count),
            };
            let (distance_len, output_len) = node.sizes()?;
            let index = node.bytes(if count > MOST_UNINDEXED { 256 } else { 0 })?;
            let inputs = node.bytes(count)?;
            let distances = node.bytes(count * distance_len)?;
            let outputs = node.bytes(count * output_len)?;
            if state & FLAG != 0 {
                found = Some(sum.wrapping_add(integer(node.bytes(output_len)?)));
            }
            // The index counts from the end of the lists.
            let place = input.and_then(|input| match index.get(usize::from(input)) {
                Some(&number) => count.checked_sub(usize::from(number) + 1),
                None => inputs.iter().position(|&own| own == input),
            });
            let Some(at) = place else {
                return Some(found);
            };
            (
                distances.get(at * distance_len..(at + 1) * distance_len)?,
                outputs.get(at * output_len..(at + 1) * output_len)?,
            )
        };
        sum = sum.wrapping_add(integer(output));
        // Distance 0 leads to the node where a key ends and none goes on, which takes no bytes.
        let Some(between) = integer(distance).checked_sub(1) else {
            return Some(Some(sum));
        };
        node.bytes(usize::try_from(between).ok()?)?;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn build(map: &BTreeMap<Vec<u8>, u64>) -> Vec<u8> {
        let pairs = map.iter().map(|(key, &output)| (key, output));
        fst::raw::Fst::from_iter_map(pairs).unwrap().into_inner()
    }

    #[test]
    fn every_kind_of_node_gives_what_a_search_of_the_keys_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (alphabet, count) in [(2, 40), (32, 900), (33, 900), (64, 900), (256, 4000)] {
            let word = |rng: &mut fastrand::Rng| {
                Vec::from_iter((0..rng.u8(..7)).map(|_| rng.u16(..alphabet) as u8))
            };
            let pair = |_| (word(&mut rng), rng.u64(..) >> rng.u8(2..64));
            let map = BTreeMap::from_iter((0..count).map(pair));
            let fst = build(&map);
            for key in map.keys() {
                let shorter = &key[..key.len() / 2];
                for value in [key, shorter, &[shorter, &word(&mut rng)].concat()] {
                    let longest = (0..=value.len()).rev().find_map(|n| map.get(&value[..n]));
                    assert_eq!(longest_prefix(&fst, value), Some(longest.copied()));
                }
            }
        }
    }

    #[test]
    fn a_node_that_starts_before_the_fst_is_malformed() {
        let mut fst = build(&BTreeMap::from([(b"ab".into(), 1), (b"c".into(), 2)]));
        assert_eq!(longest_prefix(&fst, b"abc"), Some(Some(1)));
        let root = fst.len() - 21;
        fst[root] = NUMBER;
        assert_eq!(longest_prefix(&fst, b"abc"), None);
    }
}

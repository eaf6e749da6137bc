//! A set of row or term numbers, in whichever of three shapes is cheapest.

use std::ops::Range;

use labeldex_format::segment::RowSink;

use crate::engine::set_bits;
use crate::error::Result;

#[derive(Clone, Debug)]
pub(super) enum NumberSet {
    Range(Range<u32>),
    /// Ascending.
    Sparse(Vec<u32>),
    /// The bits, and how many are set.
    Dense(Bits, u32),
}

/// A bit for each number from `first`, which is a multiple of 64.
#[derive(Clone, Debug)]
pub(super) struct Bits {
    first: u32,
    words: Vec<u64>,
}

/// The bits of the word starting at `first` that lie in `range`, which must overlap it.
#[inline]
fn word_mask(first: u32, range: &Range<u32>) -> u64 {
    let (from, to) = (
        range.start.saturating_sub(first),
        (range.end - first).min(64),
    );
    (u64::MAX << from) & (u64::MAX >> (64 - to))
}

fn word_starts(range: &Range<u32>) -> impl Iterator<Item = u32> + use<> {
    let end = if range.is_empty() {
        0
    } else {
        range.end.div_ceil(64)
    };
    (range.start / 64..end).map(|word| word * 64)
}

impl Bits {
    pub fn over(span: &Range<u32>) -> Self {
        Self {
            first: span.start / 64 * 64,
            words: vec![0; (span.end.div_ceil(64).saturating_sub(span.start / 64)) as usize],
        }
    }

    #[inline]
    fn word_at(&self, number: u32) -> u64 {
        let at = number.wrapping_sub(self.first) / 64;
        self.words.get(at as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub fn contains(&self, number: u32) -> bool {
        self.word_at(number) >> (number % 64) & 1 == 1
    }

    #[inline]
    fn word_mut(&mut self, number: u32) -> Option<&mut u64> {
        self.words
            .get_mut((number.wrapping_sub(self.first) / 64) as usize)
    }

    fn words(&self) -> impl Iterator<Item = (u32, u64)> {
        let numbered = self.words.iter().zip(0..).filter(|(word, _)| **word != 0);
        numbered.map(|(&word, at)| (self.first + 64 * at, word))
    }

    #[inline]
    pub fn remove(&mut self, range: Range<u32>) {
        let end = self.first.saturating_add(64 * self.words.len() as u32);
        let range = range.start.max(self.first)..range.end.min(end);
        for first in word_starts(&range) {
            self.words[((first - self.first) / 64) as usize] &= !word_mask(first, &range);
        }
    }

    pub fn into_set(self) -> NumberSet {
        let len = self.words.iter().map(|word| word.count_ones()).sum();
        if len as usize > self.words.len() {
            return NumberSet::Dense(self, len);
        }
        let mut numbers = Vec::with_capacity(len as usize);
        self.words()
            .for_each(|(first, word)| numbers.extend(set_bits(word, first)));
        NumberSet::Sparse(numbers)
    }
}

impl RowSink for Bits {
    #[inline]
    fn takes_any_order(&self) -> bool {
        true
    }

    #[inline]
    fn row(&mut self, number: u32) {
        self.word(number, 1 << (number % 64));
    }

    #[inline]
    fn run(&mut self, range: Range<u32>) {
        let (offset, len) = (range.start % 64, range.end - range.start);
        if offset + len <= 64 {
            return self.word(range.start, u64::MAX >> (64 - len) << offset);
        }
        word_starts(&range).for_each(|first| self.word(first, word_mask(first, &range)));
    }

    #[inline]
    fn word(&mut self, first: u32, bits: u64) {
        if let Some(word) = self.word_mut(first) {
            *word |= bits;
        }
    }
}

/// Collects numbers in any order.
#[derive(Default)]
pub(super) struct List(pub Vec<u32>);

impl List {
    pub fn into_set(mut self) -> NumberSet {
        if !self.0.is_sorted_by(|a, b| a < b) {
            self.0.sort_unstable();
            self.0.dedup();
        }
        NumberSet::Sparse(self.0)
    }
}

impl RowSink for List {
    #[inline]
    fn takes_any_order(&self) -> bool {
        true
    }

    #[inline]
    fn row(&mut self, number: u32) {
        self.0.push(number);
    }
}

/// Whether `count` numbers in `span` are collected faster in [`Bits`] than in a [`List`], which
/// must be sorted unless they come in order.
pub(super) fn prefers_bits(count: u64, span: &Range<u32>, in_order: bool) -> bool {
    let words = span.len() as u64 / 64 + 16;
    if in_order {
        count > words
    } else {
        count * 8 > words
    }
}

impl NumberSet {
    pub const EMPTY: Self = Self::Range(0..0);

    #[inline]
    pub fn len(&self) -> u32 {
        match self {
            Self::Range(range) => range.len() as u32,
            Self::Sparse(numbers) => numbers.len() as u32,
            Self::Dense(_, len) => *len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The smallest range that holds the set.
    pub fn span(&self) -> Range<u32> {
        let ends = match self {
            Self::Range(range) => return range.clone(),
            Self::Sparse(numbers) => numbers.first().copied().zip(numbers.last().copied()),
            Self::Dense(bits, _) => {
                let first = bits
                    .words()
                    .next()
                    .map(|(first, word)| first + word.trailing_zeros());
                let last = bits.words.iter().rposition(|&word| word != 0);
                first.zip(last.map(|at| bits.first + 64 * at as u32 + bits.words[at].ilog2()))
            }
        };
        ends.map_or(0..0, |(first, last)| first..last + 1)
    }

    #[inline]
    pub fn contains(&self, number: u32) -> bool {
        match self {
            Self::Range(range) => range.contains(&number),
            Self::Sparse(numbers) => numbers.binary_search(&number).is_ok(),
            Self::Dense(bits, _) => bits.contains(number),
        }
    }

    /// Calls `visit` with each multiple of 64 and the members among the 64 numbers from it, where
    /// there are any.
    #[inline]
    pub fn try_words(&self, mut visit: impl FnMut(u32, u64) -> Result<()>) -> Result<()> {
        match self {
            Self::Range(range) => {
                word_starts(range).try_for_each(|first| visit(first, word_mask(first, range)))
            }
            Self::Sparse(numbers) => {
                numbers
                    .chunk_by(|a, b| a / 64 == b / 64)
                    .try_for_each(|near| {
                        let word = near
                            .iter()
                            .fold(0, |word, number| word | 1 << (number % 64));
                        visit(near[0] / 64 * 64, word)
                    })
            }
            Self::Dense(bits, _) => bits
                .words()
                .try_for_each(|(first, word)| visit(first, word)),
        }
    }

    #[inline]
    pub fn try_for_each(&self, mut visit: impl FnMut(u32) -> Result<()>) -> Result<()> {
        match self {
            Self::Range(range) => range.clone().try_for_each(visit),
            Self::Sparse(numbers) => numbers.iter().copied().try_for_each(visit),
            Self::Dense(..) => {
                self.try_words(|first, word| set_bits(word, first).try_for_each(&mut visit))
            }
        }
    }

    /// The first member that is at least `from`. `place` speeds up calls with rising `from`; it
    /// starts at 0.
    #[inline]
    pub fn next_from(&self, from: u32, place: &mut usize) -> Option<u32> {
        match self {
            Self::Range(range) => Some(from.max(range.start)).filter(|&next| next < range.end),
            Self::Sparse(numbers) => {
                *place += numbers[*place..]
                    .iter()
                    .take_while(|&&number| number < from)
                    .count();
                numbers.get(*place).copied()
            }
            Self::Dense(bits, _) => {
                let offset = from.saturating_sub(bits.first);
                let mut at = offset as usize / 64;
                let mut word = bits.words.get(at)? & u64::MAX << (offset % 64);
                while word == 0 {
                    at += 1;
                    word = *bits.words.get(at)?;
                }
                Some(bits.first + 64 * at as u32 + word.trailing_zeros())
            }
        }
    }

    /// The members in ascending order.
    pub fn into_numbers(self) -> impl Iterator<Item = u32> {
        let (mut from, mut place) = (Some(0), 0);
        std::iter::from_fn(move || {
            // A malformed segment can name any term.
            self.next_from(from?, &mut place)
                .inspect(|next| from = next.checked_add(1))
        })
    }

    /// Keeps the members that `keep` returns of each word that [`try_words`](Self::try_words) gives.
    #[inline]
    pub fn retain_words(&self, mut keep: impl FnMut(u32, u64) -> Result<u64>) -> Result<Self> {
        let span = self.span();
        if prefers_bits(self.len().into(), &span, true) {
            let mut kept = Bits::over(&span);
            self.try_words(|first, word| keep(first, word).map(|word| kept.word(first, word)))?;
            return Ok(kept.into_set());
        }
        let mut kept = List(Vec::with_capacity(self.len() as usize));
        self.try_words(|first, word| keep(first, word).map(|word| kept.word(first, word)))?;
        Ok(Self::Sparse(kept.0))
    }

    #[inline]
    pub fn retain(&self, mut keep: impl FnMut(u32) -> Result<bool>) -> Result<Self> {
        self.retain_words(|first, word| {
            set_bits(word, first).try_fold(0, |kept, number| {
                Ok(kept | u64::from(keep(number)?) << (number % 64))
            })
        })
    }

    pub fn add_to(&self, sink: &mut impl RowSink) {
        match self {
            Self::Range(range) if range.is_empty() => {}
            Self::Range(range) => sink.run(range.clone()),
            Self::Sparse(numbers) => numbers.iter().for_each(|&number| sink.row(number)),
            Self::Dense(bits, _) => bits
                .words()
                .for_each(|(first, word)| sink.word(first, word)),
        }
    }

    pub fn into_bits(self) -> Bits {
        if let Self::Dense(bits, _) = self {
            return bits;
        }
        let mut bits = Bits::over(&self.span());
        self.add_to(&mut bits);
        bits
    }

    pub fn intersect(self, other: Self) -> Self {
        match (self, other) {
            (Self::Range(a), Self::Range(b)) => Self::Range(a.start.max(b.start)..a.end.min(b.end)),
            (Self::Sparse(a), Self::Sparse(b)) => {
                let (few, many) = if a.len() < b.len() { (a, b) } else { (b, a) };
                Self::Sparse(filter_sorted(few, &many, true))
            }
            (Self::Sparse(mut numbers), other) | (other, Self::Sparse(mut numbers)) => {
                numbers.retain(|&number| other.contains(number));
                Self::Sparse(numbers)
            }
            (dense @ Self::Dense(..), Self::Range(range))
            | (Self::Range(range), dense @ Self::Dense(..)) => {
                let span = dense.span();
                if range.start <= span.start && span.end <= range.end {
                    return dense;
                }
                let mut bits = dense.into_bits();
                bits.remove(0..range.start);
                bits.remove(range.end..u32::MAX);
                bits.into_set()
            }
            (Self::Dense(a, _), Self::Dense(b, _)) => combine(a, &b, |a, b| a & b),
        }
    }

    pub fn subtract(self, other: &Self) -> Self {
        match (self, other) {
            (all, other) if other.is_empty() => all,
            (Self::Sparse(numbers), Self::Sparse(others)) => {
                Self::Sparse(filter_sorted(numbers, others, false))
            }
            (Self::Sparse(mut numbers), _) => {
                numbers.retain(|&number| !other.contains(number));
                Self::Sparse(numbers)
            }
            (all, Self::Dense(others, _)) => combine(all.into_bits(), others, |a, b| a & !b),
            (all, Self::Range(range)) => all.without([range.clone()]),
            (all, Self::Sparse(others)) => all.without(others.iter().map(|&n| n..n + 1)),
        }
    }

    pub fn without(self, ranges: impl IntoIterator<Item = Range<u32>>) -> Self {
        let mut bits = self.into_bits();
        ranges.into_iter().for_each(|range| bits.remove(range));
        bits.into_set()
    }

    pub fn union(mut sets: Vec<Self>) -> Self {
        sets.retain(|set| !set.is_empty());
        if sets.len() <= 1 {
            return sets.pop().unwrap_or(Self::EMPTY);
        }
        let spans = sets.iter().map(Self::span);
        let span = spans
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
            .unwrap_or(0..0);
        if prefers_bits(
            sets.iter().map(|set| u64::from(set.len())).sum(),
            &span,
            false,
        ) {
            let mut bits = Bits::over(&span);
            sets.iter().for_each(|set| set.add_to(&mut bits));
            return bits.into_set();
        }
        let mut list = List::default();
        sets.iter().for_each(|set| set.add_to(&mut list));
        list.into_set()
    }
}

fn combine(mut bits: Bits, other: &Bits, operation: impl Fn(u64, u64) -> u64) -> NumberSet {
    for (word, at) in bits.words.iter_mut().zip(0..) {
        *word = operation(*word, other.word_at(bits.first + 64 * at));
    }
    bits.into_set()
}

/// Keeps those of `numbers` that are in `others`, or those that are not.
fn filter_sorted(mut numbers: Vec<u32>, mut others: &[u32], keep_shared: bool) -> Vec<u32> {
    numbers.retain(|number| {
        let mut reach = 1;
        while others.get(reach).is_some_and(|other| other < number) {
            reach *= 4;
        }
        let near = &others[..others.len().min(reach)];
        others = &others[near.partition_point(|other| other < number)..];
        (others.first() == Some(number)) == keep_shared
    });
    numbers
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn random(rng: &mut fastrand::Rng) -> (NumberSet, BTreeSet<u32>) {
        let start = rng.u32(..400);
        let range = start..start + rng.u32(..400);
        let density = rng.u8(..);
        let some: BTreeSet<u32> = range.clone().filter(|_| rng.u8(..) < density).collect();
        let sparse = NumberSet::Sparse(some.iter().copied().collect());
        match rng.u8(..3) {
            0 => (NumberSet::Range(range.clone()), range.collect()),
            1 => (sparse, some),
            _ => (
                NumberSet::Dense(sparse.into_bits(), some.len() as u32),
                some,
            ),
        }
    }

    #[track_caller]
    fn assert_holds(set: NumberSet, expected: BTreeSet<u32>) {
        assert_eq!(set.len() as usize, expected.len());
        if let Some((first, last)) = expected.first().zip(expected.last()) {
            assert_eq!(set.span(), *first..last + 1);
        }
        assert!((0..900).all(|number| set.contains(number) == expected.contains(&number)));
        assert!(set.into_numbers().eq(expected));
    }

    #[test]
    fn every_pair_of_shapes_agrees_with_plain_sets() {
        let mut rng = fastrand::Rng::with_seed(9);
        for _ in 0..1500 {
            let ((a, plain_a), (b, plain_b)) = (random(&mut rng), random(&mut rng));
            assert_holds(a.clone().intersect(b.clone()), &plain_a & &plain_b);
            assert_holds(a.clone().subtract(&b), &plain_a - &plain_b);
            assert_holds(
                a.retain(|n| Ok(b.contains(n))).unwrap(),
                &plain_a & &plain_b,
            );
            assert_holds(NumberSet::union(vec![a, b]), &plain_a | &plain_b);
        }
    }
}

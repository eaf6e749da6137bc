//! The head's lists, newest first: each atom's children, and each term's rows.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

/// A term takes words in stretches that double up to this length, so that reading them is not a
/// cache miss for each.
const LONGEST_STRETCH: u32 = 64;

/// A link is a number plus one, and 0 ends a list. A snapshot shares these arrays with the writer,
/// so it may enter a list at items newer than itself and walk past them. Both arrays are replaced
/// together when either grows, so such a walk stays within the ones that the snapshot holds.
#[derive(Clone)]
pub(super) struct Links {
    atoms: Arc<[AtomLinks]>,
    words: Arc<[Word]>,
    /// How many of `words` have been given to terms.
    words_taken: usize,
}

#[derive(Default)]
struct AtomLinks {
    /// The newest child, or for a term the newest word.
    newest: AtomicU32,
    older_sibling: AtomicU32,
    /// A space's or term's rows, or a label's terms.
    count: AtomicU32,
    /// The row after a term's newest word. It spares the writer a cache miss.
    word_end: AtomicU32,
    word_count: AtomicU32,
}

/// A term's rows among 64. Series arrive target by target, so most terms fill few words.
#[derive(Default)]
struct Word {
    rows: AtomicU64,
    first_row: AtomicU32,
    older: AtomicU32,
}

fn copy_of(cell: &AtomicU32) -> AtomicU32 {
    AtomicU32::new(cell.load(Relaxed))
}

fn grown<T: Default>(items: &[T], needed: usize, copy: impl Fn(&T) -> T) -> Arc<[T]> {
    (0..items.len().max(needed + needed / 2))
        .map(|at| items.get(at).map(&copy).unwrap_or_default())
        .collect()
}

impl Links {
    pub fn with_capacity(atoms: usize, words: usize) -> Self {
        Self {
            atoms: (0..atoms).map(|_| AtomLinks::default()).collect(),
            words: (0..words).map(|_| Word::default()).collect(),
            words_taken: 0,
        }
    }

    pub fn words_taken(&self) -> usize {
        self.words_taken
    }

    /// Makes room for this many atoms in all.
    pub fn reserve(&mut self, atoms: usize) {
        if atoms > self.atoms.len() {
            self.grow(atoms, 0);
        }
    }

    #[cold]
    fn grow(&mut self, atoms: usize, words: usize) {
        self.atoms = grown(&self.atoms, atoms, |atom| AtomLinks {
            newest: copy_of(&atom.newest),
            older_sibling: copy_of(&atom.older_sibling),
            count: copy_of(&atom.count),
            word_end: copy_of(&atom.word_end),
            word_count: copy_of(&atom.word_count),
        });
        self.words = grown(&self.words, words, |word| Word {
            rows: AtomicU64::new(word.rows.load(Relaxed)),
            first_row: copy_of(&word.first_row),
            older: copy_of(&word.older),
        });
    }

    /// May include items newer than the snapshot.
    #[inline]
    pub fn count(&self, atom: u32) -> u32 {
        self.atoms[atom as usize].count.load(Relaxed)
    }

    #[inline]
    pub fn add_to_count(&mut self, atom: u32) {
        self.atoms[atom as usize]
            .count
            .store(self.count(atom) + 1, Relaxed);
    }

    #[inline]
    fn prepend(&self, owner: u32, item: u32, item_link: &AtomicU32) {
        let newest = &self.atoms[owner as usize].newest;
        item_link.store(newest.load(Relaxed), Relaxed);
        newest.store(item + 1, Release);
    }

    pub fn add_child(&mut self, parent: u32, child: u32) {
        self.prepend(parent, child, &self.atoms[child as usize].older_sibling);
    }

    /// Rows must come in ascending order.
    #[inline]
    pub fn add_row(&mut self, term: u32, row: u32) {
        self.add_to_count(term);
        let (atom, bit) = (&self.atoms[term as usize], 1 << (row % 64));
        if row < atom.word_end.load(Relaxed) {
            let rows = &self.words[atom.newest.load(Relaxed) as usize - 1].rows;
            return rows.store(rows.load(Relaxed) | bit, Relaxed);
        }
        let first_row = row / 64 * 64;
        atom.word_end.store(first_row + 64, Relaxed);
        let count = atom.word_count.load(Relaxed);
        atom.word_count.store(count + 1, Relaxed);
        let at = if count.is_power_of_two() || count.is_multiple_of(LONGEST_STRETCH) {
            self.take_words(count.clamp(1, LONGEST_STRETCH) as usize)
        } else {
            atom.newest.load(Relaxed)
        };
        let word = &self.words[at as usize];
        word.rows.store(bit, Relaxed);
        word.first_row.store(first_row, Relaxed);
        self.prepend(term, at, &word.older);
    }

    /// Returns the first.
    fn take_words(&mut self, count: usize) -> u32 {
        self.words_taken += count;
        if self.words_taken > self.words.len() {
            self.grow(0, self.words_taken + self.atoms.len());
        }
        (self.words_taken - count) as u32
    }

    fn walk(&self, owner: u32, older: impl Fn(usize) -> u32) -> impl Iterator<Item = u32> {
        let newest = self.atoms[owner as usize]
            .newest
            .load(Acquire)
            .checked_sub(1);
        std::iter::successors(newest, move |&item| older(item as usize).checked_sub(1))
    }

    pub fn children(&self, parent: u32) -> impl Iterator<Item = u32> {
        self.walk(parent, |child| {
            self.atoms[child].older_sibling.load(Relaxed)
        })
    }

    /// The rows of `term` that are less than `end`: multiples of 64, each with a bit for the rows
    /// from it.
    #[inline]
    pub fn words(&self, term: u32, end: u32) -> impl Iterator<Item = (u32, u64)> {
        let words = self.walk(term, |word| self.words[word].older.load(Relaxed));
        words.filter_map(move |word| {
            let word = &self.words[word as usize];
            let first = word.first_row.load(Relaxed);
            let last = end.checked_sub(first + 1)?.min(63);
            Some((first, word.rows.load(Relaxed) & u64::MAX >> (63 - last)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::set_bits;

    #[test]
    fn each_snapshot_has_exactly_the_rows_before_it() {
        let (mut links, mut rng) = (Links::with_capacity(4, 0), fastrand::Rng::with_seed(5));
        let (mut expected, mut snapshots) = (vec![Vec::new(); 4], Vec::new());
        for row in 0..15_000 {
            snapshots.extend((row % 211 == 0).then(|| (links.clone(), row, expected.clone())));
            for term in (0..4).filter(|&term| rng.u32(..1 << (2 * term)) == 0) {
                links.add_row(term, row);
                expected[term as usize].push(row);
            }
        }
        for (links, end, expected) in snapshots {
            for (expected, term) in expected.into_iter().zip(0..) {
                let words = Vec::from_iter(links.words(term, end)).into_iter().rev();
                let rows = words.flat_map(|(first, rows)| set_bits(rows, first));
                assert_eq!(Vec::from_iter(rows), expected);
            }
        }
    }
}

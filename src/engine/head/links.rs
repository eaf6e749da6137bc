//! The head's lists, newest first: each atom's children, and each term's uses.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A link is a number plus one, and 0 ends a list. A snapshot shares these arrays with the writer,
/// so it may enter a list at items newer than itself and walk past them. Both arrays are replaced
/// together when either grows, so such a walk stays within the ones that the snapshot holds.
#[derive(Clone)]
pub(super) struct Links {
    atoms: Arc<[AtomLinks]>,
    older_use: Arc<[AtomicU32]>,
}

#[derive(Default)]
struct AtomLinks {
    /// The newest child, or for a term the newest use.
    newest: AtomicU32,
    older_sibling: AtomicU32,
    /// A space's or term's rows, or a label's terms.
    count: AtomicU32,
}

fn copy_of(cell: &AtomicU32) -> AtomicU32 {
    AtomicU32::new(cell.load(Relaxed))
}

impl Links {
    pub fn with_capacity(atoms: usize, uses: usize) -> Self {
        Self {
            atoms: (0..atoms).map(|_| AtomLinks::default()).collect(),
            older_use: (0..uses).map(|_| AtomicU32::new(0)).collect(),
        }
    }

    /// Makes room for this many in all.
    pub fn reserve(&mut self, atoms: usize, uses: usize) {
        if atoms <= self.atoms.len() && uses <= self.older_use.len() {
            return;
        }
        let grown = |len: usize, needed: usize| len.max(needed + needed / 2);
        let copy_atom = |atom: &AtomLinks| AtomLinks {
            newest: copy_of(&atom.newest),
            older_sibling: copy_of(&atom.older_sibling),
            count: copy_of(&atom.count),
        };
        *self = Self {
            atoms: (0..grown(self.atoms.len(), atoms))
                .map(|at| self.atoms.get(at).map(copy_atom).unwrap_or_default())
                .collect(),
            older_use: (0..grown(self.older_use.len(), uses))
                .map(|at| self.older_use.get(at).map(copy_of).unwrap_or_default())
                .collect(),
        };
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

    #[inline]
    pub fn add_use(&mut self, term: u32, position: u32) {
        self.prepend(term, position, &self.older_use[position as usize]);
        self.add_to_count(term);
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

    pub fn uses(&self, term: u32) -> impl Iterator<Item = u32> {
        self.walk(term, |position| self.older_use[position].load(Relaxed))
    }
}

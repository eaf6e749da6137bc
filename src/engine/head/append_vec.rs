//! A vector whose clones are snapshots: they share its memory while it goes on growing.

#![expect(unsafe_code, reason = "readers see a prefix while the writer appends")]

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::sync::Arc;

/// Invariant: the first `len` cells are initialised and never written again. Only the one vector
/// with `owns_rest` writes to the buffer, and only beyond its `len`, which no clone's exceeds.
pub(super) struct AppendVec<T> {
    cells: Arc<[MaybeUninit<UnsafeCell<T>>]>,
    len: usize,
    owns_rest: bool,
}

// SAFETY: by the invariant, no cell is written while another thread can read it.
unsafe impl<T: Copy + Send + Sync> Send for AppendVec<T> {}
// SAFETY: as above; writing needs `&mut self`.
unsafe impl<T: Copy + Send + Sync> Sync for AppendVec<T> {}

impl<T: Copy> AppendVec<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            cells: Arc::new_uninit_slice(capacity),
            len: 0,
            owns_rest: true,
        }
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.extend_from_slice(&[item]);
    }

    #[inline]
    pub fn extend_from_slice(&mut self, items: &[T]) {
        let end = self.len + items.len();
        if end > self.cells.len() || !self.owns_rest {
            self.move_to_new_buffer(end);
        }
        let target =
            UnsafeCell::raw_get(self.cells[self.len..end].as_ptr().cast::<UnsafeCell<T>>());
        // SAFETY: the target is in bounds, inside `UnsafeCell`s, and beyond every reader's `len`,
        // so nothing refers to its contents and `items` cannot overlap it.
        unsafe { target.copy_from_nonoverlapping(items.as_ptr(), items.len()) };
        self.len = end;
    }

    #[cold]
    fn move_to_new_buffer(&mut self, needed: usize) {
        let mut moved = Self::with_capacity(needed.max(2 * self.len).max(64));
        moved.extend_from_slice(self);
        *self = moved;
    }
}

impl<T> Deref for AppendVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: by the invariant these cells are initialised and stay unchanged, and both
        // wrappers have the layout of `T`.
        unsafe { std::slice::from_raw_parts(self.cells.as_ptr().cast(), self.len) }
    }
}

impl<T> Clone for AppendVec<T> {
    fn clone(&self) -> Self {
        Self {
            cells: self.cells.clone(),
            len: self.len,
            owns_rest: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_keeps_its_contents_whoever_appends() {
        let mut original = AppendVec::with_capacity(4);
        original.push(1);
        let mut clone = original.clone();
        original.push(2);
        clone.push(9);
        let before_growth = original.clone();
        original.extend_from_slice(&[3, 4, 5]);
        assert_eq!(*clone, [1, 9]);
        assert_eq!(*before_growth, [1, 2]);
        assert_eq!(*original, [1, 2, 3, 4, 5]);
    }
}

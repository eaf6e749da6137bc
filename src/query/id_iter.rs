//! Ascending streams of ids, and the set operations on them.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Peekable;

use roaring::RoaringTreemap;

use super::selection::Selection;
use crate::engine::id_set;
use crate::error::Result;
use crate::model::SeriesId;

/// Distinct ids in ascending order. Combining two is lazy.
///
/// ```
/// use labeldex::IdIter;
///
/// let ids = |ids: &[u64]| ids.iter().copied().collect::<IdIter>();
/// let combined = ids(&[4, 1, 2]).union(ids(&[3])).difference(ids(&[2]));
/// assert!(combined.intersection(ids(&[1, 2, 3])).eq([1, 3]));
/// ```
pub struct IdIter(Peekable<Box<dyn Iterator<Item = SeriesId> + Send>>);

impl IdIter {
    fn new(ids: impl Iterator<Item = SeriesId> + Send + 'static) -> Self {
        Self((Box::new(ids) as Box<dyn Iterator<Item = _> + Send>).peekable())
    }

    /// The ids in either.
    pub fn union(self, other: Self) -> Self {
        self.combine(other, |_| true)
    }

    /// The ids in both.
    pub fn intersection(self, other: Self) -> Self {
        self.combine(other, Ordering::is_eq)
    }

    /// The ids in this but not in `other`.
    pub fn difference(self, other: Self) -> Self {
        self.combine(other, Ordering::is_lt)
    }

    /// `keeps` is told `Less` for an id only in this, `Greater` only in `other`, `Equal` in both.
    fn combine(mut self, mut other: Self, keeps: fn(Ordering) -> bool) -> Self {
        Self::new(std::iter::from_fn(move || {
            loop {
                let side = match (self.0.peek(), other.0.peek()) {
                    (Some(left), Some(right)) => left.cmp(right),
                    (Some(_), None) if keeps(Ordering::Less) => Ordering::Less,
                    (None, Some(_)) if keeps(Ordering::Greater) => Ordering::Greater,
                    _ => return None,
                };
                let left = self.0.next_if(|_| side.is_le());
                let right = other.0.next_if(|_| side.is_ge());
                if keeps(side) {
                    return left.or(right);
                }
            }
        }))
    }
}

impl Iterator for IdIter {
    type Item = SeriesId;

    #[inline]
    fn next(&mut self) -> Option<SeriesId> {
        self.0.next()
    }
}

impl FromIterator<SeriesId> for IdIter {
    fn from_iter<I: IntoIterator<Item = SeriesId>>(ids: I) -> Self {
        Self::new(id_set(ids.into_iter().collect()).into_iter())
    }
}

impl fmt::Debug for IdIter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdIter").finish_non_exhaustive()
    }
}

impl Selection<'_> {
    /// The matches' ids, compressed.
    pub(crate) fn id_set(self) -> Result<RoaringTreemap> {
        if self.limit.is_some() {
            return Ok(id_set(self.ids()?));
        }
        let mut set = RoaringTreemap::new();
        self.visit_ids(|ids| set |= id_set(ids))?;
        set.optimize();
        Ok(set)
    }

    pub(crate) fn id_iter(self) -> Result<IdIter> {
        Ok(IdIter::new(self.id_set()?.into_iter()))
    }
}

//! One tenant's series as of one moment.

use std::fmt;
use std::sync::Arc;

use super::Query;
use crate::engine::Snapshot;
use crate::error::Result;
use crate::model::{Series, SeriesId, SeriesKey};
use crate::query::{Selection, Selector, Sketch, Sketched};

/// A snapshot of one tenant. It is cheap to make and to clone, blocks nobody, and outlives its
/// [`Index`](crate::Index). Files that a merge has replaced stay on disk until it is dropped.
///
/// ```
/// use labeldex::{Batch, Index, SeriesKey};
///
/// let (index, mut batch) = (Index::in_memory()?, Batch::new());
/// batch.push("up", [("job", "api")], 0)?;
/// let earlier = index.reader("shop");
/// let id = index.get_or_create("shop", &batch)?.ids()[0];
///
/// let key = SeriesKey::new("up", [("job", "api")])?;
/// assert_eq!(earlier.id_of(&key)?, None);
/// assert_eq!(index.reader("shop").id_of(&key)?, Some(id));
/// assert_eq!(index.reader("another tenant").series(id)?, None);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone)]
pub struct Reader {
    snapshot: Arc<Snapshot>,
    space: Vec<u8>,
}

impl Reader {
    pub(crate) fn new(snapshot: Arc<Snapshot>, space: Vec<u8>) -> Self {
        Self { snapshot, space }
    }

    /// The id of the series with this key.
    pub fn id_of(&self, key: &SeriesKey) -> Result<Option<SeriesId>> {
        let found = self.snapshot.find_key(&self.space, &key.to_bytes())?;
        found.map(|(part, row)| part.table.id(row)).transpose()
    }

    /// The series with this id, if it is this tenant's.
    pub fn series(&self, id: SeriesId) -> Result<Option<Series>> {
        let Some((part, row)) = self.snapshot.find_id(&self.space, id)? else {
            return Ok(None);
        };
        let mut strings = Vec::new();
        part.table
            .keys()
            .read(row, |label, value| strings.extend([label, value]))?;
        let mut key = SeriesKey::blank();
        // The name's label is not part of the key.
        key.refill(strings.into_iter().skip(1))?;
        let seen = part.seen(row, id)?;
        Ok(Some(Series { id, key, seen }))
    }

    /// Starts a query of the series that match `selector`.
    #[inline]
    pub fn select<'a>(&'a self, selector: &'a Selector) -> Query<'a> {
        Query::new(self.selection(selector))
    }

    /// Starts a query of every series.
    pub fn all(&self) -> Query<'_> {
        Query::new(self.everything())
    }

    /// A sketch of the series. It is read from the segments, except that one with deleted series
    /// is hashed again until a merge rewrites it.
    pub fn series_sketch(&self) -> Result<Sketch> {
        self.everything().sketch(Sketched::Series)
    }

    /// A sketch of the series' names.
    pub fn name_sketch(&self) -> Result<Sketch> {
        self.everything().sketch(Sketched::Names)
    }

    fn everything(&self) -> Selection<'_> {
        static EVERYTHING: Selector = Selector::all();
        self.selection(&EVERYTHING)
    }

    #[inline]
    fn selection<'a>(&'a self, selector: &'a Selector) -> Selection<'a> {
        Selection::new(&self.snapshot, &self.space, selector)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tenant = String::from_utf8_lossy(&self.space[1..]);
        f.debug_struct("Reader")
            .field("tenant", &tenant)
            .finish_non_exhaustive()
    }
}

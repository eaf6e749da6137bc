//! Estimated counts of distinct series and names, which can be merged.

use labeldex_format::key;

use super::selection::Selection;
use super::work::Work;
use crate::engine::Table;
use crate::error::Result;

/// A HyperLogLog sketch of distinct series or names, with a standard error of 0.8%.
///
/// Exact counts of two tenants or two indexes cannot be added, as they may share series. Their
/// sketches can be merged.
///
/// ```
/// # use labeldex::{Batch, Index};
/// let index = Index::in_memory()?;
/// let mut batch = Batch::new();
/// batch.push("up", [("job", "api")], 0)?;
/// index.get_or_create("east", &batch)?;
/// batch.push("up", [("job", "db")], 0)?;
/// index.get_or_create("west", &batch)?;
///
/// let mut both = index.reader("east").series_sketch()?;
/// both.merge(&index.reader("west").series_sketch()?);
/// assert_eq!(both.estimate(), 2);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Sketch(labeldex_format::Sketch);

impl Sketch {
    /// About how many distinct things it has counted.
    pub fn estimate(&self) -> u64 {
        self.0.estimate()
    }

    /// Counts all that `other` has counted.
    pub fn merge(&mut self, other: &Self) {
        self.0.merge(&other.0);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sketched {
    Series,
    Names,
}

impl Selection<'_> {
    /// A segment's stored sketch serves if all its rows are selected. A sketch cannot forget, so
    /// otherwise the selected rows are hashed again.
    pub(crate) fn sketch(self, what: Sketched) -> Result<Sketch> {
        let work = Work::new(self.bounds);
        let (mut sketch, mut bytes) = (labeldex_format::Sketch::default(), Vec::new());
        for query in self.parts(None, &work) {
            let mut query = query?;
            let (rows, table) = (query.all_rows(&work)?, &query.part.table);
            if let Table::Segment(file) = table
                && rows.len() as usize == query.source.rows().len()
                && let Some(space) = file.read().find_space(self.space)?
                && let Some(stored) = match what {
                    Sketched::Series => file.read().series_sketch(&space)?,
                    Sketched::Names => file.read().name_sketch(&space)?,
                }
            {
                sketch.merge(&stored);
            } else if what == Sketched::Series {
                let mut keys = table.keys();
                rows.try_for_each(|row| {
                    keys.read_into(row, &mut bytes)?;
                    sketch.insert(key::hash(&bytes));
                    work.spend(16)
                })?;
            } else if let Some(label) = query.source.label(key::NAME_LABEL)? {
                let (any, span) = (super::TextFilter::any(), rows.span());
                for term in query.source.sorted_terms(&label, &any, &work)?.0 {
                    let term = term?;
                    let name = query.source.value(term)?;
                    if !name.is_empty() && query.source.occurs_in(term, &rows, &span)? {
                        sketch.insert(key::hash(name));
                    }
                }
            }
        }
        Ok(Sketch(sketch))
    }
}

//! Which segments and heads hold a selection's series.

use labeldex_format::ListedFile;

use super::selection::Selection;
use super::work::Work;
use crate::engine::{Part, Table};
use crate::error::Result;

/// A segment or a head.
pub(crate) struct Placement {
    /// A head has none.
    pub file: Option<ListedFile>,
    /// The live rows of all spaces.
    pub rows: u64,
    pub deleted: u64,
    /// The rows that the selection matches.
    pub matches: u64,
}

impl Selection<'_> {
    /// Every part that has rows, the oldest first.
    pub(crate) fn placement(self) -> Result<Vec<Placement>> {
        let matched = self.matched(&Work::new(self.bounds))?;
        let describe = |part: &Part| {
            let mut matched = matched.iter();
            let matched = matched.find(|matched| std::ptr::eq(matched.query.part, part));
            let deleted = part.patch.deleted.len();
            Placement {
                file: match &part.table {
                    Table::Segment(file) => Some(file.listing()),
                    Table::Head(_) => None,
                },
                rows: u64::from(part.table.row_count()).saturating_sub(deleted),
                deleted,
                matches: matched.map_or(0, |matched| matched.rows.len().into()),
            }
        };
        let parts = self.snapshot.parts.iter();
        let parts = parts.filter(|part| part.table.row_count() > 0);
        Ok(parts.map(describe).collect())
    }
}

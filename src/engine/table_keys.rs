//! The key of every row of a table, whatever its model.

use super::table::Table;
use crate::error::Result;

impl Table {
    /// Calls `visit` with each row, deleted or not, its space and its canonical key.
    pub(crate) fn visit_keys(
        &self,
        mut visit: impl FnMut(u32, &[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut keys, mut key) = (self.keys(), Vec::new());
        let mut visit_row = |row, space: &[u8]| {
            keys.read_into(row, &mut key)?;
            visit(row, space, &key)
        };
        match self {
            Self::Head(head) => (0..head.row_count())
                .try_for_each(|row| visit_row(row, head.text(head.space_of(row)))),
            Self::Segment(file) => (0..file.read().space_count()).try_for_each(|number| {
                let (name, space) = (file.read().space_name(number)?, file.read().space(number)?);
                (space.rows.into_iter()).try_for_each(|row| visit_row(row, name))
            }),
        }
    }
}

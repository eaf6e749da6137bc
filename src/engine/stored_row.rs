//! Every live row of a table, whatever its model.

use labeldex_format::key;

use super::table::{Part, Table};
use crate::error::Error;
use crate::model::TimeRange;

#[derive(Clone, Copy)]
#[allow(dead_code, reason = "a repair needs only the key")]
pub(crate) struct StoredRow<'a> {
    pub space: &'a [u8],
    /// In its canonical form.
    pub key: &'a [u8],
    pub id: u64,
    pub seen: TimeRange,
    pub payload: &'a [u8],
}

impl Part {
    /// Calls `visit` with each live row, in the order in which they are stored.
    pub(crate) fn visit_stored<E: From<Error>>(
        &self,
        mut visit: impl FnMut(StoredRow<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut keys, mut key) = (self.table.keys(), Vec::new());
        let mut visit_row = |space: &[u8], row| {
            if !self.is_live(row) {
                return Ok(());
            }
            key.clear();
            keys.read(row, |label, value| key::push_term(&mut key, label, value))?;
            let id = self.table.id(row)?;
            visit(StoredRow {
                space,
                key: &key,
                id,
                seen: self.seen(row, id)?,
                payload: self.table.payload(row)?,
            })
        };
        match &self.table {
            Table::Head(head) => (0..head.row_count())
                .try_for_each(|row| visit_row(head.text(head.space_of(row)), row)),
            Table::Segment(file) => (0..file.read().space_count()).try_for_each(|number| {
                let name = file.read().space_name(number).map_err(Error::from)?;
                let mut rows = file.read().space(number).map_err(Error::from)?.rows;
                rows.try_for_each(|row| visit_row(name, row))
            }),
        }
    }
}

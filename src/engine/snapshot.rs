//! The whole index as of one log entry.

use std::collections::BTreeSet;

use labeldex_format::key::{self, SpaceSalt};
use labeldex_format::segment;

use super::head::ROOT;
use super::table::{Part, Table};
use crate::error::Result;

/// Holding a snapshot keeps its segments' files.
pub(crate) struct Snapshot {
    /// Segments, then heads, in the order of their ids. A live row is in exactly one.
    pub parts: Vec<Part>,
    /// The id that the next new row gets.
    pub next_id: u64,
}

impl Snapshot {
    /// The live row of `space` with this canonical key.
    pub(crate) fn find_key(&self, space: &[u8], key: &[u8]) -> Result<Option<(&Part, u32)>> {
        find_key(&self.parts, space, key)
    }

    /// The live row with this id, in any space.
    fn row_with_id(&self, id: u64) -> Result<Option<(&Part, u32)>> {
        let place = (self.parts).partition_point(|part| part.table.ids().end <= id);
        let Some(part) = self.parts.get(place) else {
            return Ok(None);
        };
        let row = part.table.row_with_id(id)?;
        Ok(row.filter(|&row| part.is_live(row)).map(|row| (part, row)))
    }

    /// Whether a live row of any space has this id.
    pub(crate) fn has_id(&self, id: u64) -> Result<bool> {
        Ok(self.row_with_id(id)?.is_some())
    }

    /// The live row of `space` with this id.
    pub(crate) fn find_id(&self, space: &[u8], id: u64) -> Result<Option<(&Part, u32)>> {
        let Some((part, row)) = self.row_with_id(id)? else {
            return Ok(None);
        };
        let in_space = match &part.table {
            Table::Segment(file) => {
                (file.read().find_space(space)?).is_some_and(|space| space.rows.contains(&row))
            }
            Table::Head(head) => head.text(head.space_of(row)) == space,
        };
        Ok(in_space.then_some((part, row)))
    }

    /// Whether `space` has a live row.
    pub(crate) fn has_space(&self, space: &[u8]) -> Result<bool> {
        for part in &self.parts {
            let found = match &part.table {
                Table::Segment(file) => (file.read().find_space(space)?)
                    .is_some_and(|space| !part.patch.deleted.contains_range(space.rows)),
                Table::Head(head) => (head.child(ROOT, space))
                    .is_some_and(|space| head.rows_of_space(space).any(|row| part.is_live(row))),
            };
            if found {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Checks that the row with this key, if there is one, is also found by its id.
    pub(super) fn check_id(&self, space: &[u8], key: &[u8]) -> Result<()> {
        if let Some((part, row)) = self.find_key(space, key)?
            && let Table::Segment(file) = &part.table
            && self.find_id(space, part.table.id(row)?)?.is_none()
        {
            return Err(file.read().malformed(segment::Part::RowsById).into());
        }
        Ok(())
    }

    /// The spaces that have a live row.
    pub(crate) fn spaces(&self) -> Result<BTreeSet<&[u8]>> {
        let mut spaces = BTreeSet::new();
        for part in &self.parts {
            part.visit_spaces(|space| {
                spaces.insert(space);
            })?;
        }
        Ok(spaces)
    }
}

impl Part {
    /// The canonical key of one row.
    pub(crate) fn key(&self, row: u32) -> Result<Vec<u8>> {
        let mut key = Vec::new();
        self.table.keys().read_into(row, &mut key)?;
        Ok(key)
    }
}

pub(super) fn find_key<'a>(
    parts: &'a [Part],
    space: &[u8],
    key: &[u8],
) -> Result<Option<(&'a Part, u32)>> {
    let hash = SpaceSalt::of(space).apply(key::hash(key));
    for part in parts {
        let row = match &part.table {
            Table::Segment(file) => match file.read().find_space(space)? {
                Some(space) => file.read().find_row(&space, key, hash)?,
                None => None,
            },
            Table::Head(head) => head.child(ROOT, space).and_then(|space| {
                head.rows_with_key(space, key, hash)
                    .find(|&row| part.is_live(row))
            }),
        };
        if let Some(row) = row.filter(|&row| part.is_live(row)) {
            return Ok(Some((part, row)));
        }
    }
    Ok(None)
}

/// The number of live rows in `space`.
pub(super) fn count_space(parts: &[Part], space: &[u8]) -> Result<u64> {
    parts.iter().map(|part| part.count_space(space)).sum()
}

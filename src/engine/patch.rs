//! What has happened to rows since they were written, and how it reaches the table that has them.

use std::sync::Arc;

use labeldex_format::patch::PatchFile;
use roaring::{RoaringBitmap, RoaringTreemap};
use ulid::Ulid;

use super::seen::SeenUpdates;
use super::table::Table;
use crate::error::Result;

/// Deletes and time updates by id, so they apply to whichever table holds the rows by then.
/// Applying them twice, or in any order, gives the same result.
#[derive(Default)]
pub(super) struct Changes {
    pub deleted: RoaringTreemap,
    /// A space, and the id below which its rows are deleted.
    pub deleted_spaces: Vec<(Box<[u8]>, u64)>,
    pub seen: SeenUpdates,
}

impl Changes {
    pub fn absorb(&mut self, other: Self) {
        self.deleted |= other.deleted;
        self.deleted_spaces.extend(other.deleted_spaces);
        self.seen.absorb(&other.seen, &(0..u64::MAX));
    }
}

/// The changes to one table.
#[derive(Clone, Default)]
pub(crate) struct Patch {
    /// The numbers of its deleted rows.
    pub deleted: Arc<RoaringBitmap>,
    pub seen: SeenUpdates,
}

impl Patch {
    pub(super) fn is_empty(&self) -> bool {
        self.deleted.is_empty() && self.seen.is_empty()
    }

    /// The bytes of its file, as a patch of `segment`.
    pub(super) fn encode(&self, segment: Ulid) -> Vec<u8> {
        let contents = PatchFile {
            segment,
            deleted: RoaringBitmap::clone(&self.deleted),
            updates: self.seen.to_updates(),
        };
        contents.encode()
    }

    /// This patch of `table` after `changes`, or none if they do not touch it.
    pub(super) fn with(&self, table: &Table, changes: &Changes) -> Result<Option<Self>> {
        let ids = table.ids();
        let mut rows = Vec::new();
        table.find_ids(&changes.deleted, |_, row| {
            rows.push(row);
            Ok(())
        })?;
        rows.sort_unstable();
        let mut deleted = RoaringBitmap::from_iter(rows);
        for (space, below) in &changes.deleted_spaces {
            deleted |= table.rows_of_space(space, *below)?;
        }
        let deletes = !deleted.is_subset(&self.deleted);
        if !deletes && !changes.seen.may_touch(&ids) {
            return Ok(None);
        }
        let mut patch = self.clone();
        if deletes {
            deleted |= &*self.deleted;
            deleted.optimize();
            patch.deleted = Arc::new(deleted);
        }
        let widens = patch.seen.absorb(&changes.seen, &ids);
        Ok((deletes || widens).then_some(patch))
    }

    /// This patch of `table` after all of `changes`.
    pub(super) fn with_all<'a>(
        self,
        table: &Table,
        changes: impl IntoIterator<Item = &'a Changes>,
    ) -> Result<Self> {
        let apply = |patch: Self, changes| Ok(patch.with(table, changes)?.unwrap_or(patch));
        changes.into_iter().try_fold(self, apply)
    }
}

//! Deleting and archiving. The tree and the tags are views of the same rows, so both follow.

use std::collections::BTreeMap;

use labeldex_format::command::Command;
use labeldex_format::key;

use super::place::{self, Finder};
use super::row::{self, Contents, Decoder, Row, Space, millis};
use super::{Definition, Glob, Metrics, Most, Reader, TagQuery, UnixSeconds};
use crate::engine::{RowsBuilder, Snapshot, id_set};
use crate::error::Result;

/// What to remove from an org.
#[derive(Clone, Copy)]
pub(crate) enum Which<'a> {
    Subtrees(&'a Glob),
    Matching(&'a TagQuery),
    Series(&'a [&'a str]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Removal {
    /// Changes nothing.
    Rehearse,
    Delete,
    Archive,
}

impl Metrics<'_> {
    /// Deletes each node of the org's tree that `glob` matches, with all that is beneath it.
    pub fn delete(self, org: u32, glob: &Glob) -> Result<Vec<Definition>> {
        self.remove_listing(org, Which::Subtrees(glob), Removal::Delete)
    }

    /// Deletes the org's definitions whose own tags match `query`. Meta tags play no part.
    pub fn delete_tagged(self, org: u32, query: &TagQuery) -> Result<Vec<Definition>> {
        self.remove_listing(org, Which::Matching(query), Removal::Delete)
    }

    /// Deletes exactly these series, such as `disk;host=h1;dc=east`, and none with more tags.
    pub fn delete_series(self, org: u32, series: &[&str]) -> Result<Vec<Definition>> {
        self.remove_listing(org, Which::Series(series), Removal::Delete)
    }

    /// Deletes tagged definitions by their ids, and with an untagged one all of its name.
    pub fn delete_definitions(self, definitions: &[Definition]) -> Result<Vec<Definition>> {
        self.remove_definitions(definitions, Removal::Delete)
    }

    /// Like [`delete_definitions`](Self::delete_definitions), but keeps them where only
    /// [`Reader::for_each_archived`] looks.
    pub fn archive_definitions(self, definitions: &[Definition]) -> Result<Vec<Definition>> {
        self.remove_definitions(definitions, Removal::Archive)
    }

    fn remove_listing(self, org: u32, which: Which, how: Removal) -> Result<Vec<Definition>> {
        let mut removed = Vec::new();
        (self.reader(org)).remove(which, how, Some(&mut removed))?;
        Ok(removed)
    }

    fn remove_definitions(self, given: &[Definition], how: Removal) -> Result<Vec<Definition>> {
        let (snapshot, mut rows, mut removed) = (self.engine.snapshot(), Vec::new(), Vec::new());
        for run in given.chunk_by(|a, b| a.id.org() == b.id.org()) {
            let org = run[0].id.org();
            let finder = Finder::new(&snapshot, org)?;
            for definition in run {
                match definition.tags.is_empty() {
                    true => rows.extend(place::rows_named(&snapshot, org, &definition.name)?),
                    false => rows.extend(finder.by_id(definition.id)?),
                }
            }
        }
        self.remove_rows(&snapshot, rows, how, Some(&mut removed))?;
        Ok(removed)
    }

    fn remove_rows(
        self,
        snapshot: &Snapshot,
        mut rows: Vec<Row<'_>>,
        how: Removal,
        listing: Option<&mut Vec<Definition>>,
    ) -> Result<u64> {
        let place = |row: &Row| (std::ptr::from_ref(row.part), row.number);
        rows.sort_unstable_by_key(place);
        rows.dedup_by_key(|row| place(row));
        if how == Removal::Rehearse {
            return Ok(rows.len() as u64);
        }
        self.engine.check_writable()?;
        if rows.is_empty() {
            return Ok(0);
        }
        let (now, outbox, mut decoder) = (self.now(), self.outbox(), Decoder::default());
        let mut definitions = Vec::new();
        if listing.is_some() || outbox.is_some() || how == Removal::Archive {
            for &row in &rows {
                definitions.push(self.definition(row, decoder.read(row)?, now)?);
            }
        }
        let ids = rows
            .iter()
            .map(|row| row.id())
            .collect::<Result<Vec<_>>>()?;
        if how == Removal::Archive {
            let now = UnixSeconds(now);
            outbox.map_or(Ok(()), |outbox| outbox.archive(&definitions, now))?;
            let archived = definitions.iter().map(|definition| (definition, now));
            self.commit_archive(snapshot, archived, ids.clone())?;
        } else {
            self.engine
                .commit(&[Command::delete(id_set(ids.clone()))])?;
            if let Some(outbox) = outbox {
                (definitions.iter()).for_each(|gone| outbox.delete(gone.id, gone.partition));
            }
        }
        self.forget(ids);
        listing
            .into_iter()
            .for_each(|all| all.append(&mut definitions));
        Ok(rows.len() as u64)
    }

    /// Writes definitions to the archive, over what it had for them, and deletes the rows `ids`.
    pub(super) fn commit_archive<'d>(
        self,
        snapshot: &Snapshot,
        archived: impl Iterator<Item = (&'d Definition, UnixSeconds)>,
        mut ids: Vec<u64>,
    ) -> Result<()> {
        let mut by_space = BTreeMap::<_, Vec<_>>::new();
        for (definition, archived_at) in archived {
            let (space, mut key) = (
                Space::new(definition.id.org(), Contents::Archived),
                Vec::new(),
            );
            definition.as_data(|data| data.check(false).map(|c| c.put_key(&mut key)))?;
            ids.extend(
                Row::with_key(snapshot, space, &key)?
                    .map(Row::id)
                    .transpose()?,
            );
            let payload = row::archived_payload_of(definition.partition, archived_at);
            let time = millis(definition.last_update.0.clamp(0, u32::MAX.into()));
            (by_space.entry(space.name()).or_default()).push((key, time, payload));
        }
        let mut commands = vec![Command::delete(id_set(ids))];
        for (space, new) in &by_space {
            let mut rows = RowsBuilder::with_capacity(new.len());
            for (key, time, payload) in new {
                rows.push(key, key::hash(key), (*time).into(), payload);
            }
            commands.push(Command::Create(rows.finish(space, 0)));
        }
        self.engine.commit(&commands).map(drop)
    }
}

impl Reader<'_> {
    /// Removes what is in this snapshot, and returns how many definitions that is.
    pub(crate) fn remove(
        &self,
        which: Which<'_>,
        how: Removal,
        listing: Option<&mut Vec<Definition>>,
    ) -> Result<u64> {
        let mut rows = Vec::new();
        match which {
            Which::Subtrees(glob) => {
                let matches = self.matches_in(&[self.org], glob, None, Most::ANY)?;
                rows = matches.rows_with_subtrees()?;
            }
            Which::Matching(query) => rows = self.rows_matching(query)?,
            Which::Series(names) => {
                let work = self.work();
                for series in names {
                    work.check()?;
                    rows.extend(self.rows_of_series(series)?);
                }
            }
        }
        self.metrics.remove_rows(&self.snapshot, rows, how, listing)
    }
}

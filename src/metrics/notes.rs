//! Durable notes, for what keeps an outside store in step.

use labeldex_format::command::Command;
use labeldex_format::key;
use ulid::Ulid;

use super::Metrics;
use crate::engine::{RowsBuilder, id_set};
use crate::error::Result;
use crate::query::{Selection, Selector};

/// A kind of note.
#[derive(Clone, Copy)]
pub(crate) enum Shelf {
    /// Rows that must leave the store.
    Removals,
    /// Requests to compare the index with the store.
    Comparisons,
    /// What is known of a store, by name.
    Facts,
}

impl Shelf {
    const fn space(self) -> &'static [u8] {
        match self {
            Self::Removals => b"n/removals",
            Self::Comparisons => b"n/comparisons",
            Self::Facts => b"n/facts",
        }
    }
}

impl Metrics<'_> {
    /// Calls `visit` with the number and the text of each note. Later notes have higher numbers.
    pub(crate) fn visit_notes(
        self,
        shelf: Shelf,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (snapshot, all) = (self.engine.snapshot(), Selector::all());
        Selection::new(&snapshot, shelf.space(), &all)
            .visit_rows(|part, row| visit(part.table.id(row)?, part.table.payload(row)?))
    }

    pub(crate) fn add_notes(self, shelf: Shelf, texts: &[Vec<u8>]) -> Result<()> {
        let keys = texts
            .iter()
            .map(|_| key::of_name(Ulid::generate().to_string().as_bytes()));
        self.replace_notes(shelf, Vec::new(), &keys.collect::<Vec<_>>(), texts)
    }

    pub(crate) fn drop_notes(self, shelf: Shelf, numbers: Vec<u64>) -> Result<()> {
        self.replace_notes(shelf, numbers, &[], &[])
    }

    pub(crate) fn fact(self, name: &str) -> Result<Option<Vec<u8>>> {
        let snapshot = self.engine.snapshot();
        let found = snapshot.find_key(Shelf::Facts.space(), &key::of_name(name.as_bytes()))?;
        (found.map(|(part, row)| Ok(part.table.payload(row)?.to_vec()))).transpose()
    }

    pub(crate) fn set_fact(self, name: &str, text: Vec<u8>) -> Result<()> {
        let (snapshot, key) = (self.engine.snapshot(), key::of_name(name.as_bytes()));
        let old = snapshot.find_key(Shelf::Facts.space(), &key)?;
        let old = old.map(|(part, row)| part.table.id(row)).transpose()?;
        self.replace_notes(Shelf::Facts, Vec::from_iter(old), &[key], &[text])
    }

    fn replace_notes(
        self,
        shelf: Shelf,
        old: Vec<u64>,
        keys: &[Vec<u8>],
        texts: &[Vec<u8>],
    ) -> Result<()> {
        let mut commands = Vec::new();
        if !old.is_empty() {
            commands.push(Command::delete(id_set(old)));
        }
        if !keys.is_empty() {
            let mut rows = RowsBuilder::with_capacity(keys.len());
            for (key, text) in keys.iter().zip(texts) {
                rows.push(key, key::hash(key), 0.into(), text);
            }
            commands.push(Command::Create(rows.finish(shelf.space(), 0)));
        }
        match commands.is_empty() {
            true => Ok(()),
            false => self.engine.commit(&commands).map(drop),
        }
    }
}

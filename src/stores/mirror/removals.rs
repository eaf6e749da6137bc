//! Removals from the store, each kept as a note in the index until it is surely done.
//!
//! A save that was sent before a delete, by this node or another, may land after it. So each note
//! is carried out twice, the second time when any such save has landed or failed. The other way
//! round, a delete may land after the save of a definition that has come back. So what is in the
//! index after a delete is saved again.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use super::worker::Link;
use crate::metrics::{MetricId, Metrics, Shelf};
use crate::stores::store::Change;
use crate::stores::{Row, now};
use crate::{Error, ErrorKind, Result};

const NOTE_BYTES: usize = 64 << 10;
/// Limits the memory of a round, and of an entry of the log.
const NOTES_AT_ONCE: usize = 16;

/// A plain delete. Its last update is the time of the delete.
pub(super) fn of(id: MetricId, partition: i32) -> Row {
    Row {
        id: id.to_string(),
        partition,
        last_update: now(),
        ..Row::default()
    }
}

pub(super) fn note(metrics: Metrics<'_>, rows: &[Row]) -> Result<()> {
    let notes = write(rows)?;
    (notes.chunks(4 * NOTES_AT_ONCE)).try_for_each(|some| metrics.add_notes(Shelf::Removals, some))
}

/// The notes' texts, with a row on each line.
pub(in crate::stores) fn write(rows: &[Row]) -> Result<Vec<Vec<u8>>> {
    let (mut notes, mut text) = (Vec::new(), Vec::new());
    for row in rows {
        serde_json::to_writer(&mut text, row).map_err(|e| Error::invalid(e.to_string()))?;
        text.push(b'\n');
        if text.len() >= NOTE_BYTES {
            notes.push(std::mem::take(&mut text));
        }
    }
    notes.extend(Some(text).filter(|text| !text.is_empty()));
    Ok(notes)
}

pub(in crate::stores) fn read(note: &[u8]) -> Result<Vec<(MetricId, Row)>> {
    let rows = serde_json::Deserializer::from_slice(note).into_iter::<Row>();
    let rows = rows.map(|row| row.ok().and_then(|row| Some((row.id.parse().ok()?, row))));
    let message = "a note of removals from the store is malformed; repair the folder";
    (rows.collect::<Option<_>>()).ok_or_else(|| Error::new(ErrorKind::Damaged, message))
}

/// The leader's progress with the notes.
#[derive(Default)]
pub(super) struct Removals {
    /// When each note was first carried out.
    tried: BTreeMap<u64, Instant>,
    /// The stored ids that are not spelled as the index spells them, as when the org was negative.
    pub aliases: HashMap<MetricId, String>,
}

impl Removals {
    /// Carries out some notes, and says whether there were any to. A comparison needs the notes to
    /// know what not to load, so they stay until `may_drop`.
    pub fn step(&mut self, link: &Link<'_>, may_drop: bool) -> Result<bool> {
        let (mut first, mut last, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        link.metrics.visit_notes(Shelf::Removals, |number, note| {
            let has_room = first.len() + last.len() < NOTES_AT_ONCE;
            match self.tried.get(&number) {
                None if has_room => first.push(number),
                Some(when) if has_room && may_drop && when.elapsed() >= link.rules.grace => {
                    last.push(number);
                }
                _ => return Ok(()),
            }
            read(note).map(|noted| rows.extend(noted))
        })?;
        if first.is_empty() && last.is_empty() {
            return Ok(false);
        }
        self.carry_out(link, &rows)?;
        let now = Instant::now();
        (self.tried).extend(first.into_iter().map(|number| (number, now)));
        link.metrics.drop_notes(Shelf::Removals, last.clone())?;
        self.tried.retain(|number, _| !last.contains(number));
        Ok(true)
    }

    fn carry_out(&self, link: &Link<'_>, rows: &[(MetricId, Row)]) -> Result<()> {
        let archived = rows.iter().filter(|(_, row)| row.archived_at.is_some());
        link.write(archived.map(|(_, row)| Change::Archive(row.clone())))?;

        let ids = || rows.iter().map(|(id, _)| *id);
        let (mut moved, mut deletes) = (Vec::new(), Vec::new());
        link.seat.catch_up()?;
        for ((id, row), live) in rows.iter().zip(link.metrics.look_up(ids())?) {
            if (live.as_ref()).is_none_or(|live| live.partition != row.partition) {
                moved.extend(live.map(|live| Change::Save(live.into())));
                let alias = self.aliases.get(id).cloned();
                deletes.extend(alias.map(|id| Change::Delete(Row { id, ..row.clone() })));
                deletes.push(Change::Delete(row.clone()));
            }
        }
        // The store may be the only copy that outlives this process, so it is never without a row.
        link.write(moved)?;
        link.write(deletes)?;
        link.save(ids())
    }
}

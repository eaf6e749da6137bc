//! Replays the log on salvaged segments, without giving any row the id that was another's.
//!
//! Ids are not logged: they follow from the state that each entry meets. From the first entry that
//! might act otherwise than it first did, new rows get ids from beyond a leap, which no row had.

use labeldex_format::command::{Command, NewRows};
use labeldex_format::log::Position;
use labeldex_format::{Manifest, key};
use roaring::RoaringTreemap;

use super::entries::Entries;
use super::rows::Salvaged;
use super::segments::{Base, Doubt};
use super::{Account, Choices, Loss};
use crate::engine::install::leap;
use crate::engine::snapshot::{count_space, find_key};
use crate::engine::state::{Outcome, State};
use crate::engine::table::Part;
use crate::engine::{RowsBuilder, Snapshot};
use crate::error::Result;

pub(super) fn run(
    base: Base,
    manifest: Option<Manifest>,
    entries: &Entries<'_>,
    choices: Choices,
    account: &mut Account,
) -> Result<State> {
    let manifest = manifest.filter(|manifest| manifest.next_id >= base.next_id);
    let is_complete = manifest.is_some() && entries.is_complete && !choices.skip_ids;
    let mut replay = match manifest {
        Some(manifest) => Replay::new(&base.parts, &manifest, base.doubt).of(entries)?,
        None => without_manifest(&base, entries)?,
    };
    if let count @ 1.. = entries.sound.len() {
        account.step(format!(
            "Replay {count} of the log's entries into a segment"
        ));
    }
    if let Some(Leap { entry, first_id }) = replay.leap {
        let ids = first_id..replay.state.snapshot().next_id;
        (account.losses).extend((!ids.is_empty()).then_some(Loss::Renumbered { entry, ids }));
    }
    if let (deletes, updates) = replay.unmatched
        && deletes + updates > 0
    {
        account.losses.push(Loss::Unmatched { deletes, updates });
    }
    if !is_complete || !base.without_ids.is_empty() {
        replay.leap_at(entries.end);
    }
    if let count @ 1.. = replay.delete_revived()? {
        account.step(format!("Delete {count} rows whose keys newer rows have"));
    }
    replay.add(&base.without_ids)?;
    if let Some(Leap { first_id, .. }) = replay.leap {
        account.step(format!(
            "Skip to id {first_id}, so that no id is given a second time"
        ));
    }
    Ok(replay.state)
}

/// Finds the id that the log's first new row got. The writer's notes in the log say what the next
/// id was when each write was planned, which is the same unless writes overlapped.
fn without_manifest(base: &Base, entries: &Entries<'_>) -> Result<Replay> {
    let from = |parts, next_id: u64| {
        let manifest = Manifest {
            next_id: next_id.max(1),
            ..Manifest::EMPTY
        };
        Replay::new(parts, &manifest, base.doubt)
    };
    let creates =
        |commands: &&Vec<Command>| commands.iter().any(|c| matches!(c, Command::Create(_)));
    let first_create = entries.sound.iter().map(|entry| &entry.1).find(creates);
    let noted = first_create.and_then(|commands| noted_id(commands));

    // A flush may have written the log's rows to a segment before the log could be removed.
    let older =
        (base.parts).partition_point(|part| noted.is_none_or(|id| part.table.ids().end <= id));
    if let Some(noted) = noted.filter(|_| older < base.parts.len()) {
        let replay = from(&base.parts[..older], noted).of(entries)?;
        if holds_all(&replay.state.snapshot(), &base.parts[older..])? {
            return Ok(replay);
        }
    }
    let next_id = base.next_id.max(noted.unwrap_or(0));
    let replay = from(&base.parts, next_id).of(entries)?;
    let is_whole_history = entries.first == 1 && next_id <= 1;
    let numbered_none = replay.own_ids_end == next_id.max(1);
    if is_whole_history || numbered_none || replay.notes == Notes::Agree {
        return Ok(replay);
    }
    let mut replay = from(&base.parts, next_id);
    replay.leap_at(entries.first);
    replay.of(entries)
}

/// The next id as an entry's writer knew it.
fn noted_id(commands: &[Command<'_>]) -> Option<u64> {
    let noted = commands.iter().map(|command| match command {
        Command::Create(new) => new.absent_below,
        _ => 0,
    });
    noted.filter(|id| (1..1 << 62).contains(id)).max()
}

/// Whether `snapshot` has each row of `parts` under the same id, live or not.
fn holds_all(snapshot: &Snapshot, parts: &[Part]) -> Result<bool> {
    for part in parts {
        for row in 0..part.table.row_count() {
            let id = part.table.id(row)?;
            let Some(own) = (snapshot.parts.iter()).find(|own| own.table.ids().contains(&id))
            else {
                return Ok(false);
            };
            let own_key = own.table.row_with_id(id)?.map(|row| own.key(row));
            if own_key.transpose()? != Some(part.key(row)?) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// How the ids noted in the log compare with those of the replay.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Notes {
    SayNothing,
    Agree,
    AreHigher,
}

#[derive(Clone, Copy)]
struct Leap {
    entry: u64,
    first_id: u64,
}

struct Replay {
    state: State,
    doubt: Doubt,
    notes: Notes,
    /// The next id before any leap.
    own_ids_end: u64,
    leap: Option<Leap>,
    /// How many ids to delete, and to update, led to no row after the leap.
    unmatched: (u64, u64),
    deleted_spaces: Vec<Vec<u8>>,
}

impl Replay {
    fn new(parts: &[Part], manifest: &Manifest, mut doubt: Doubt) -> Self {
        doubt.below = doubt.below.min(manifest.next_id);
        Self {
            state: State::new(parts.to_vec(), manifest),
            doubt,
            notes: Notes::SayNothing,
            own_ids_end: manifest.next_id,
            leap: None,
            unmatched: (0, 0),
            deleted_spaces: Vec::new(),
        }
    }

    fn of(mut self, entries: &Entries<'_>) -> Result<Self> {
        for ((position, commands), expected) in entries.sound.iter().zip(entries.first..) {
            if self.leap.is_none() && (position.index != expected || self.is_doubtful(commands)?) {
                self.leap_at(position.index);
            }
            let outcome = match self.leap {
                None => self.apply_as_logged(*position, commands)?,
                Some(_) => self.apply_after_leap(*position, commands)?,
            };
            for command in commands
                .iter()
                .filter(|_| !outcome.fenced && !outcome.overtaken)
            {
                if let Command::DeleteSpace(space) = command {
                    self.deleted_spaces.push(space.to_vec());
                }
            }
        }
        Ok(self)
    }

    /// Whether a row that is lost, or is back, could change which of the entry's rows are new.
    fn is_doubtful(&self, commands: &[Command<'_>]) -> Result<bool> {
        let Doubt { below, missing } = self.doubt;
        for command in commands.iter().filter(|_| below > 0) {
            let is_doubtful = match command {
                Command::Guard { next_id, .. } => *next_id < below,
                Command::Create(new) if new.absent_below < below => true,
                Command::Create(NewRows {
                    row_limit: Some(limit),
                    space,
                    rows,
                    ..
                }) => {
                    let live = count_space(&self.state.snapshot().parts, space)?;
                    (live + rows.len() as u64).saturating_add(missing) > *limit
                }
                _ => false,
            };
            if is_doubtful {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn leap_at(&mut self, entry: u64) {
        if self.leap.is_none() {
            let (parts, mut manifest) = self.state.outline();
            let first_id = leap(manifest.next_id);
            manifest.next_id = first_id;
            self.state = State::new(parts, &manifest);
            self.leap = Some(Leap { entry, first_id });
        }
    }

    fn apply_as_logged(&mut self, position: Position, commands: &[Command<'_>]) -> Result<Outcome> {
        self.notes = self.notes.max(match noted_id(commands) {
            Some(noted) if noted > self.own_ids_end => Notes::AreHigher,
            Some(noted) if noted == self.own_ids_end => Notes::Agree,
            _ => Notes::SayNothing,
        });
        let outcome = self.state.apply(position, 1, commands)?;
        self.own_ids_end += outcome.created as u64;
        Ok(outcome)
    }

    /// What the entry says of ids holds only for those from before the leap.
    fn apply_after_leap(
        &mut self,
        position: Position,
        commands: &[Command<'_>],
    ) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        for command in commands {
            let adapted = match command {
                Command::Guard { .. } => continue,
                Command::Create(new) => vec![
                    self.delete_replaced(new)?,
                    Command::Create(NewRows {
                        absent_below: 0,
                        ..new.clone()
                    }),
                ],
                other => vec![other.clone()],
            };
            outcome = self.state.apply(position, 1, &adapted)?;
            match command {
                _ if outcome.fenced => break,
                Command::Delete { ids, .. } => self.unmatched.0 += ids.len() - outcome.deleted,
                Command::Widen(update) if outcome.widened_deleted_row => {
                    self.unmatched.1 += update.ids.len();
                }
                _ => {}
            }
        }
        Ok(outcome)
    }

    /// A payload changes only by a delete and a create, and the delete's id may have missed.
    fn delete_replaced(&self, new: &NewRows<'_>) -> Result<Command<'static>> {
        let (snapshot, mut ids) = (self.state.snapshot(), RoaringTreemap::new());
        for row in new.rows.iter().filter(|row| !row.payload.is_empty()) {
            let mut key = Vec::new();
            new.put_key(row, &mut key);
            if let Some((part, live)) = snapshot.find_key(new.space, &key)?
                && part.table.payload(live)? != row.payload
            {
                ids.insert(part.table.id(live)?);
            }
        }
        Ok(Command::delete(ids))
    }

    /// A key is created again only after it was deleted, so every earlier row with it was.
    fn delete_revived(&mut self) -> Result<u64> {
        let (parts, mut ids) = (self.state.snapshot().parts, RoaringTreemap::new());
        for (at, later) in parts.iter().enumerate().skip(1) {
            later.table.visit_keys(|_, space, key| {
                for part in parts[..at].chunks(1) {
                    if let Some((part, row)) = find_key(part, space, key)? {
                        ids.insert(part.table.id(row)?);
                    }
                }
                Ok(())
            })?;
        }
        let outcome = self
            .state
            .apply(self.state.applied, 1, &[Command::delete(ids)])?;
        Ok(outcome.deleted)
    }

    fn add(&mut self, rows: &[Salvaged]) -> Result<()> {
        /// Keeps a head within its 32-bit offsets.
        const ROWS_PER_HEAD: usize = 1 << 18;
        for rows in rows.chunks(ROWS_PER_HEAD) {
            for rows in rows.chunk_by(|a, b| a.space == b.space) {
                if self.deleted_spaces.contains(&rows[0].space) {
                    continue;
                }
                let mut new = RowsBuilder::with_capacity(rows.len());
                for row in rows {
                    new.push(&row.key, key::hash(&row.key), row.seen, &row.payload);
                }
                let create = Command::Create(new.finish(&rows[0].space, 0));
                self.state.apply(self.state.applied, 1, &[create])?;
            }
            self.state.freeze();
        }
        Ok(())
    }
}

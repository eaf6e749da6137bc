//! The engine as one of several replicas. A consensus layer takes over the log: it is handed every
//! write, appends entries, and says when they are committed. The engine knows nothing of how.

use std::ops::Range;
use std::sync::atomic::Ordering;

use labeldex_format::command::Command;
use labeldex_format::log::{self, Entry, Position};
use labeldex_format::{Damage, FileName, member};
use parking_lot::Mutex;

use super::Core;
pub(crate) use super::checkpoint::Checkpoint;
pub(crate) use super::commit::Proposer;
use super::log::LogWriter;
pub(crate) use super::state::Outcome;
use crate::error::{Error, Result};

/// The commands of an entry that records these members.
pub(crate) fn membership_entry(members: &[u8]) -> Vec<u8> {
    let mut commands = Vec::new();
    Command::Membership(members).put(&mut commands);
    commands
}

pub(crate) fn membership_of(commands: &[u8]) -> Option<&[u8]> {
    Command::membership_of(commands)
}

#[derive(Clone, Copy)]
pub(crate) struct Replica<'a>(pub(super) &'a Core);

impl Core {
    pub(crate) fn replica(&self) -> Replica<'_> {
        Replica(self)
    }
}

impl<'a> Replica<'a> {
    pub(super) fn log(self) -> Result<&'a Mutex<LogWriter>> {
        let no_log = || Error::invalid("only a writable index on disk can be a cluster member");
        self.0.log.as_ref().ok_or_else(no_log)
    }

    pub(crate) fn member_state(self) -> Result<Option<Vec<u8>>> {
        let folder = &self.0.folder;
        let read = || {
            Ok(member::decode(
                &folder.path_of(FileName::Member),
                &folder.read(FileName::Member)?,
            )?)
        };
        self.0.is_member().then(read).transpose()
    }

    /// Durably replaces the member's own state. The first call makes the folder a member's.
    pub(crate) fn save_member_state(self, state: &[u8]) -> Result<()> {
        self.log()?;
        if !self.0.is_member() {
            // A member's log is not replayed, so a single node's writes must not rest on it.
            self.0.flush()?;
        }
        let folder = &self.0.folder;
        folder.write(FileName::NextMember, |out| {
            out.write_all(&member::encode(state))
        })?;
        folder.rename(FileName::NextMember, FileName::Member)?;
        self.0.is_member.store(true, Ordering::Release);
        folder.sync()
    }

    /// Records a new cluster's members after whatever a single node has written, and flushes.
    /// A folder that has left a cluster keeps its term, so elections must start from that one.
    pub(crate) fn found(self, members: &[u8]) -> Result<Position> {
        if self.0.is_member() {
            // It has only been given an identity. Its log starts after this entry.
            let Position { term, index } = self.applied().0;
            let position = Position {
                term,
                index: index + 1,
            };
            let commands = &membership_entry(members);
            self.apply(&[Entry { position, commands }])?;
        } else {
            self.0.commit(&[Command::Membership(members)])?;
        }
        self.0.flush()?;
        Ok(self.applied().0)
    }

    /// Only the first call has an effect.
    pub(crate) fn set_proposer(self, proposer: Proposer) {
        self.0.proposer.get_or_init(|| proposer);
    }

    /// Checks commands that another node has sent, before they are logged.
    pub(crate) fn check_commands(self, commands: &[u8]) -> Result<()> {
        let is_write = |command: &Command| !matches!(command, Command::Membership(_));
        match Command::decode_all(commands) {
            Some(decoded)
                if commands.len() <= log::MAX_ENTRY_LEN && decoded.iter().all(is_write) =>
            {
                Ok(())
            }
            _ => Err(Error::invalid("a forwarded write is malformed")),
        }
    }

    /// The indexes of the log's entries.
    pub(crate) fn log_bounds(self) -> Range<u64> {
        self.log().map_or(1..1, |log| log.lock().bounds())
    }

    /// Durably appends consecutive entries. Unless they follow the last, the log restarts with them.
    pub(crate) fn append(self, entries: &[Entry<'_>]) -> Result<()> {
        let Some(first) = entries.first().map(|entry| entry.position.index) else {
            return Ok(());
        };
        let indexes = entries.iter().map(|entry| entry.position.index);
        if !indexes.eq(first..first + entries.len() as u64) {
            return Err(Error::invalid("log entries are not consecutive"));
        }
        let mut log = self.log()?.lock();
        if first != log.bounds().end {
            log.restart(first)?;
        } else if log.files().last().is_some_and(|file| {
            file.len >= self.0.config.head_size as u64 / 4 && file.first_index < first
        }) {
            log.start_file(first)?;
        }
        log.append(entries.iter().copied())
    }

    /// The first entries of `indexes` that the log has: at least one, then up to `max_bytes`.
    pub(crate) fn read(
        self,
        indexes: Range<u64>,
        max_bytes: usize,
    ) -> Result<Vec<(Position, Vec<u8>)>> {
        let (log, folder) = (self.log()?.lock(), &self.0.folder);
        let (files, bounds) = (log.files(), log.bounds());
        let (mut next, end) = (indexes.start.max(bounds.start), indexes.end.min(bounds.end));
        let (mut entries, mut total) = (Vec::new(), 0);
        while next < end {
            let place = files.partition_point(|file| file.first_index <= next) - 1;
            let (file, overruled_from) =
                (&files[place], files.get(place + 1).map(|f| f.first_index));
            let mark = file.marks.partition_point(|mark| mark.0 <= next) - 1;
            let (offset, until) = (
                file.marks[mark].1,
                file.marks.get(mark + 1).map(|mark| mark.1),
            );
            let frames = folder.read_part(file.name(), offset..until.unwrap_or(file.len))?;
            let (path, before) = (folder.path_of(file.name()), next);
            for entry in log::decode_frames(&path, offset as usize, &frames)? {
                if entry.position.index == next && next < end.min(overruled_from.unwrap_or(end)) {
                    total += entry.commands.len();
                    if total > max_bytes && !entries.is_empty() {
                        return Ok(entries);
                    }
                    entries.push((entry.position, entry.commands.to_vec()));
                    next += 1;
                }
            }
            if next == before {
                return Err(Damage::new(
                    &path,
                    offset as usize,
                    format!("entry {next} is missing"),
                )
                .into());
            }
        }
        Ok(entries)
    }

    /// Durably takes back the entries after the one with this index.
    pub(crate) fn truncate_after(self, index: u64) -> Result<()> {
        let mut log = self.log()?.lock();
        if index + 1 < log.bounds().end {
            log.start_file(index + 1)
        } else {
            Ok(())
        }
    }

    /// Removes the files whose entries are all flushed, and none after the one with this index.
    pub(crate) fn purge_through(self, index: u64) -> Result<()> {
        let flushed = self.0.store.lock().manifest.applied.index;
        self.0.remove_logs_through(self.log()?, index.min(flushed));
        Ok(())
    }

    /// Applies committed entries, and returns the outcome of each. An `Io` error comes before any
    /// is applied, so the call can be repeated. One that has been applied has an empty outcome.
    pub(crate) fn apply(self, entries: &[Entry<'_>]) -> Result<Vec<Outcome>> {
        let core = self.0;
        let _turn = core.write_turn.lock();
        core.make_room()?;
        let mut outcomes = Vec::with_capacity(entries.len());
        for entry in entries {
            let commands = Command::decode_all(entry.commands).ok_or_else(|| {
                Error::damaged(format!("log entry {} is malformed", entry.position.index))
            })?;
            let mut state = core.state.lock();
            if entry.position.index <= state.applied.index {
                outcomes.push(Outcome::default());
                continue;
            }
            outcomes.push(state.apply(entry.position, entry.commands.len(), &commands)?);
            let is_full = state.is_due_to_freeze(core.config.head_size);
            drop(state);
            if is_full {
                // A failure only leaves the head larger, and the next call reports it.
                let _ = core.make_room();
            }
        }
        core.publish(&core.state.lock());
        Ok(outcomes)
    }

    /// The last entry applied, and the latest membership applied.
    pub(crate) fn applied(self) -> (Position, Option<(Position, Vec<u8>)>) {
        let state = self.0.state.lock();
        (state.applied, state.membership.clone())
    }

    /// Applies the whole log, committed or not, and makes the folder a single node's.
    pub(crate) fn leave(self) -> Result<()> {
        let core = self.0;
        if !core.is_member() {
            return Err(Error::invalid(format!(
                "{} belongs to no cluster",
                core.folder.display()
            )));
        }
        loop {
            let rest = self.read(self.applied().0.index + 1..u64::MAX, core.config.head_size)?;
            if rest.is_empty() {
                break;
            }
            let entries = rest.iter().map(|(position, commands)| Entry {
                position: *position,
                commands,
            });
            self.apply(&entries.collect::<Vec<_>>())?;
        }
        core.flush()?;
        self.log()?.lock().restart(self.applied().0.index + 1)?;
        core.folder.remove(FileName::Member)?;
        core.is_member.store(false, Ordering::Release);
        core.folder.sync()
    }
}

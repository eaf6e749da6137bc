//! Reads the log's files on opening: a single node replays them, a cluster member surveys them.

use labeldex_format::command::Command;
use labeldex_format::log::{self, Log, Position};
use labeldex_format::{Damage, FileName, Manifest};

use super::folder::Folder;
use super::log::LogFile;
use super::state::State;
use crate::error::Result;

/// The files that make up the log.
#[derive(Default)]
pub(super) struct Logs {
    /// Oldest first.
    pub files: Vec<LogFile>,
    pub next_index: u64,
    pub torn_tail_bytes: u64,
    /// Whether the segments are ahead of the log or at odds with it, as they are after a crash
    /// while a member was installing a snapshot.
    pub lacks_applied: bool,
}

fn first_indexes(names: &[FileName]) -> impl Iterator<Item = u64> {
    names.iter().filter_map(|name| match name {
        FileName::Log(index) => Some(*index),
        _ => None,
    })
}

/// The contents of the log that follows the manifest, which must exist, and of those after it.
pub(super) fn read_unflushed(
    folder: &Folder,
    names: &[FileName],
    manifest: &Manifest,
) -> Result<Vec<(u64, Vec<u8>)>> {
    let first = manifest.applied.index + 1;
    let later = first_indexes(names).filter(|&index| index > first);
    let read = |index| Ok((index, folder.read(FileName::Log(index))?));
    [first].into_iter().chain(later).map(read).collect()
}

fn decode<'a>(path: &str, first_index: u64, bytes: &'a [u8]) -> Result<Log<'a>> {
    let decoded = Log::decode(path, bytes)?;
    log::check_name(path, decoded.first_index, first_index)?;
    Ok(decoded)
}

pub(super) fn replay(folder: &Folder, files: &[(u64, Vec<u8>)], state: &mut State) -> Result<Logs> {
    let mut logs = Logs::default();
    for (at, (first_index, bytes)) in files.iter().enumerate() {
        let path = folder.path_of(FileName::Log(*first_index));
        if log::is_half_made(bytes, at, files.len()) {
            break;
        }
        let log = decode(&path, *first_index, bytes)?;
        if at > 0 {
            logs.check_joins(folder, &path, log.first_index == logs.next_index)?;
            state.freeze();
        }
        for (offset, entry) in &log.entries {
            let commands = Command::decode_all(entry.commands)
                .ok_or_else(|| Damage::new(&path, *offset, "malformed command"))?;
            state.apply(entry.position, entry.commands.len(), &commands)?;
        }
        logs.push(&log, bytes.len());
    }
    Ok(logs)
}

/// Checks a member's log, which must hold whatever follows `applied`, and applies nothing.
pub(super) fn survey(folder: &Folder, names: &[FileName], applied: Position) -> Result<Logs> {
    let mut indexes: Vec<u64> = first_indexes(names).collect();
    if indexes
        .first()
        .is_none_or(|&first| first > applied.index + 1)
    {
        // Reading it gives the error that names it.
        indexes.insert(0, applied.index + 1);
    }
    let (mut logs, mut term_at_applied) = (Logs::default(), None);
    for (at, &first_index) in indexes.iter().enumerate() {
        let name = FileName::Log(first_index);
        let (path, bytes) = (folder.path_of(name), folder.read(name)?);
        if log::is_half_made(&bytes, at, indexes.len()) {
            break;
        }
        let log = decode(&path, first_index, &bytes)?;
        if first_index > logs.next_index && first_index <= applied.index + 1 {
            // The files before a gap are leftovers, and the segments hold all that they did.
            (logs, term_at_applied) = (Logs::default(), None);
        }
        logs.check_joins(folder, &path, first_index <= logs.next_index)?;
        if let Some(offset) = applied.index.checked_sub(first_index) {
            term_at_applied = log
                .entries
                .get(offset as usize)
                .map(|(_, entry)| entry.position.term);
        }
        logs.push(&log, bytes.len());
    }
    logs.lacks_applied = logs.next_index <= applied.index
        || term_at_applied.is_some_and(|term| term != applied.term);
    Ok(logs)
}

impl Logs {
    pub fn size_in_bytes(&self) -> u64 {
        self.files.iter().map(|log| log.len).sum()
    }

    /// Checks that the files so far, if any, lead without loss to the one at `next_path`.
    fn check_joins(&self, folder: &Folder, next_path: &str, indexes_join: bool) -> Result<()> {
        match self.files.last() {
            Some(last) if !indexes_join || self.torn_tail_bytes > 0 => {
                let cause = format!(
                    "it breaks off before entry {}, and {next_path} is next",
                    self.next_index
                );
                Err(Damage::new(&folder.path_of(last.name()), last.len as usize, cause).into())
            }
            _ => Ok(()),
        }
    }

    fn push(&mut self, log: &Log<'_>, file_len: usize) {
        let mut file = LogFile::empty(log.first_index);
        for (offset, entry) in &log.entries {
            file.note_frame(entry.position.index, *offset as u64);
        }
        file.len = log.intact_len as u64;
        self.files.push(file);
        self.next_index = log.first_index + log.entries.len() as u64;
        self.torn_tail_bytes = (file_len - log.intact_len) as u64;
    }
}

//! Opens a data folder: reads the manifest, replays the log, and only then changes anything.

use std::collections::HashSet;
use std::io;

use labeldex_format::command::Command;
use labeldex_format::log::{HEADER_LEN, Log};
use labeldex_format::{Damage, FileName, Manifest};

use super::folder::Folder;
use super::fs::LockGuard;
use super::log::{LogFile, LogWriter};
use super::state::State;
use super::store::{self, Store, Stored};
use super::{Access, Config};
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Recovered {
    pub store: Store,
    pub state: State,
    /// Oldest first; never empty.
    logs: Vec<LogFile>,
    pub torn_tail_bytes: u64,
}

pub(super) struct WriteAccess {
    pub lock: LockGuard,
    pub log: LogWriter,
}

pub(super) fn open(folder: &Folder, config: &Config) -> Result<(Recovered, Option<WriteAccess>)> {
    let is_new = is_unused(folder)?;
    if is_new && config.access != Access::Create {
        let message = format!("{} holds no labeldex index", folder.display());
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    if config.access == Access::ReadOnly {
        return Ok((read_beside_writer(folder)?, None));
    }
    let lock = folder.lock()?;
    // Asked again, as another process may have got here first.
    if is_new && is_unused(folder)? {
        LogFile::create(folder, 1)?;
        store::stage_manifest(folder, &Manifest::EMPTY)?;
        folder.rename(FileName::NextManifest, FileName::Manifest)?;
    }
    let recovered = read(folder, &folder.read(FileName::Manifest)?)?;
    // A killed process may have left the manifest's rename unsynced. It must not be undone by a
    // power cut after the files of the manifest before it are removed.
    folder.sync()?;
    remove_unlisted(folder, &recovered)?;
    let mut sealed = recovered.logs.clone();
    let current = sealed.remove(sealed.len() - 1);
    let log = LogWriter::resume(folder, sealed, current)?;
    Ok((recovered, Some(WriteAccess { lock, log })))
}

/// Whether the folder has no index. One with data but no manifest is damaged, not unused.
fn is_unused(folder: &Folder) -> Result<bool> {
    let names = folder.list()?;
    if names.contains(&FileName::Manifest) {
        return Ok(false);
    }
    for name in names {
        let holds_data = match name {
            FileName::Lock | FileName::NextManifest => false,
            FileName::Log(1) => folder.read(name)?.len() > HEADER_LEN,
            _ => true,
        };
        // A listing can miss a name that is being renamed over.
        if holds_data && folder.read(FileName::Manifest).is_err() {
            let (manifest, witness) = (folder.path_of(FileName::Manifest), folder.path_of(name));
            let message = format!("{manifest} is missing, though {witness} exists");
            return Err(Error::new(ErrorKind::Damaged, message));
        } else if holds_data {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A writer may replace the manifest and remove its files at any moment. Then this starts again.
fn read_beside_writer(folder: &Folder) -> Result<Recovered> {
    let mut manifest = folder.read(FileName::Manifest)?;
    let mut failed_before = false;
    loop {
        let error = match read(folder, &manifest) {
            Ok(recovered) => return Ok(recovered),
            Err(error) => error,
        };
        let latest = folder.read(FileName::Manifest)?;
        // One more try covers a log read while a failed write was being cut from it.
        if latest == manifest && std::mem::replace(&mut failed_before, true) {
            return Err(error);
        }
        manifest = latest;
    }
}

fn read(folder: &Folder, manifest_bytes: &[u8]) -> Result<Recovered> {
    let path = folder.path_of(FileName::Manifest);
    let manifest = Manifest::decode(&path, manifest_bytes)?;
    let logs = read_logs(folder, manifest.applied.index + 1)?;
    let segments = manifest
        .segments
        .iter()
        .map(|listed| Stored::open(folder, listed));
    let segments: Vec<_> = segments.collect::<Result<_>>().map_err(missing_is_damage)?;
    let parts: Vec<_> = segments.iter().map(Stored::part).collect();
    let ids = parts.iter().map(|part| part.table.ids());
    if !ids
        .flat_map(|ids| [ids.start, ids.end])
        .chain([manifest.next_id])
        .is_sorted()
    {
        return Err(Damage::new(&path, 0, "its segments' ids are out of order").into());
    }
    let mut recovered = Recovered {
        state: State::new(parts, manifest.next_id, manifest.applied),
        store: Store::new(folder, &manifest, segments),
        logs: Vec::new(),
        torn_tail_bytes: 0,
    };
    for (at, (first_index, bytes)) in logs.iter().enumerate() {
        let is_last = at + 1 == logs.len();
        let path = folder.path_of(FileName::Log(*first_index));
        match Log::decode(&path, bytes) {
            // A crash while the next log was being started.
            Err(_) if is_last && at > 0 && bytes.len() <= HEADER_LEN => {}
            log => recovered.replay(folder, *first_index, &log?, bytes.len())?,
        }
    }
    Ok(recovered)
}

/// The contents of the log that starts at `first`, which must exist, and of those after it.
fn read_logs(folder: &Folder, first: u64) -> Result<Vec<(u64, Vec<u8>)>> {
    let later = folder.list()?.into_iter().filter_map(|name| match name {
        FileName::Log(index) if index > first => Some(index),
        _ => None,
    });
    let read = |index| Ok((index, folder.read(FileName::Log(index))?));
    [first]
        .into_iter()
        .chain(later)
        .map(read)
        .collect::<Result<_>>()
        .map_err(missing_is_damage)
}

fn missing_is_damage(error: Error) -> Error {
    match error.io_kind() {
        Some(io::ErrorKind::NotFound) => Error::new(
            ErrorKind::Damaged,
            format!("a file of the index is missing: {error}"),
        ),
        _ => error,
    }
}

impl Recovered {
    fn replay(
        &mut self,
        folder: &Folder,
        named_index: u64,
        log: &Log<'_>,
        len: usize,
    ) -> Result<()> {
        let path = &folder.path_of(FileName::Log(named_index));
        let expected = self.state.applied.index + 1;
        if log.first_index != named_index {
            let cause = format!(
                "its header says that it starts at entry {}",
                log.first_index
            );
            return Err(Damage::new(path, 0, cause).into());
        }
        if let Some(earlier) = self.logs.last() {
            if named_index != expected || self.torn_tail_bytes > 0 {
                let cause = format!("it breaks off before entry {expected}, and {path} is next");
                let earlier_path = folder.path_of(FileName::Log(earlier.first_index));
                return Err(Damage::new(&earlier_path, earlier.len as usize, cause).into());
            }
            self.state.freeze();
        }
        for (offset, entry) in &log.entries {
            let commands = Command::decode_all(entry.commands)
                .ok_or_else(|| Damage::new(path, *offset, "malformed command"))?;
            self.state
                .apply(entry.position, entry.commands.len(), &commands)?;
        }
        self.torn_tail_bytes = (len - log.intact_len) as u64;
        self.logs.push(LogFile {
            first_index: log.first_index,
            len: log.intact_len as u64,
        });
        Ok(())
    }

    pub fn log_bytes(&self) -> u64 {
        self.logs.iter().map(|log| log.len).sum()
    }
}

/// Removes what interrupted work left behind. Only names of our own making are ever listed.
fn remove_unlisted(folder: &Folder, recovered: &Recovered) -> Result<()> {
    let mut keep = HashSet::from([FileName::Manifest, FileName::Lock]);
    keep.extend(
        recovered
            .logs
            .iter()
            .map(|log| FileName::Log(log.first_index)),
    );
    for listed in recovered.store.segments.iter().map(Stored::listing) {
        keep.insert(FileName::Segment(listed.segment.ulid));
        keep.extend(listed.patch.map(|patch| FileName::Patch(patch.ulid)));
    }
    let unlisted: Vec<_> = folder
        .list()?
        .into_iter()
        .filter(|name| !keep.contains(name))
        .collect();
    for &name in &unlisted {
        match folder.remove(name) {
            // A reader of an earlier opening in this process may have just let go of it.
            Err(error) if error.io_kind() == Some(io::ErrorKind::NotFound) => {}
            removed => removed?,
        }
    }
    // A half-made log must not come back once its entries have gone to the log before it.
    if unlisted.is_empty() {
        Ok(())
    } else {
        folder.sync()
    }
}

//! Opens a data folder: reads the manifest, replays the log, and only then changes anything.

use std::collections::HashSet;
use std::io;

use labeldex_format::log::HEADER_LEN;
use labeldex_format::{FileName, Manifest, member};

use super::folder::Folder;
use super::fs::LockGuard;
use super::log::{self, LogFile, LogWriter};
use super::log_recovery::{self, Logs};
use super::state::State;
use super::store::{self, Store, Stored};
use super::{Access, Config};
use crate::error::{Error, ErrorKind, Result};

pub(super) struct Recovered {
    pub store: Store,
    pub state: State,
    pub logs: Logs,
    pub is_member: bool,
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
    if folder.list()?.contains(&FileName::Backup) {
        let message = format!(
            "{} is a backup, which takes no writes: make an index of it with `labeldex restore`",
            folder.display()
        );
        return Err(Error::new(ErrorKind::ReadOnly, message));
    }
    let lock = folder.lock()?;
    // Asked again, as another process may have got here first.
    if is_new && is_unused(folder)? {
        log::create_file(folder, 1)?;
        store::stage_manifest(folder, &Manifest::EMPTY)?;
        folder.rename(FileName::NextManifest, FileName::Manifest)?;
    }
    let recovered = read(folder, &folder.read(FileName::Manifest)?, true)?;
    if recovered.is_member && !config.for_cluster {
        let message = format!(
            "{} belongs to a cluster: write to it through the cluster, or open it read-only",
            folder.display()
        );
        return Err(Error::new(ErrorKind::Locked, message));
    }
    // A killed process may have left the manifest's rename unsynced. It must not be undone by a
    // power cut after the files of the manifest before it are removed.
    folder.sync()?;
    remove_unlisted(folder, &recovered)?;
    let mut log = LogWriter::resume(
        folder,
        recovered.logs.files.clone(),
        recovered.logs.next_index,
    )?;
    if recovered.logs.lacks_applied {
        log.restart(recovered.state.applied.index + 1)?;
    }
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
            return Err(Error::damaged(message));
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
        let error = match read(folder, &manifest, false) {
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

fn read(folder: &Folder, manifest_bytes: &[u8], for_writing: bool) -> Result<Recovered> {
    let path = folder.path_of(FileName::Manifest);
    let manifest = Manifest::decode(&path, manifest_bytes)?;
    let names = folder.list()?;
    let is_member = names.contains(&FileName::Member);
    if is_member {
        check_member_version(folder)?;
    }
    // Every file is opened before the slow replay, so that a writer has little time to remove one.
    let unflushed = match is_member || names.contains(&FileName::Backup) {
        true => Vec::new(),
        false => {
            log_recovery::read_unflushed(folder, &names, &manifest).map_err(missing_is_damage)?
        }
    };
    let segments = manifest
        .segments
        .iter()
        .map(|listed| Stored::open(folder, listed));
    let segments: Vec<_> = segments.collect::<Result<_>>().map_err(missing_is_damage)?;
    let mut state = State::new(
        store::checked_parts(&path, &manifest, &segments)?,
        &manifest,
    );
    let logs = match (is_member, for_writing) {
        (false, _) => log_recovery::replay(folder, &unflushed, &mut state)?,
        // Only the cluster knows which of a member's entries are committed.
        (true, true) => {
            log_recovery::survey(folder, &names, manifest.applied).map_err(missing_is_damage)?
        }
        (true, false) => Logs::default(),
    };
    Ok(Recovered {
        store: Store::new(folder, &manifest, segments),
        state,
        logs,
        is_member,
    })
}

/// Damage to this file is the cluster's concern, and must not keep anybody from the data.
fn check_member_version(folder: &Folder) -> Result<()> {
    let bytes = folder.read(FileName::Member)?;
    match member::decode(&folder.path_of(FileName::Member), &bytes) {
        Err(damage) if damage.is_newer_version() => Err(damage.into()),
        _ => Ok(()),
    }
}

fn missing_is_damage(error: Error) -> Error {
    match error.io_kind() {
        Some(io::ErrorKind::NotFound) => {
            Error::damaged(format!("a file of the index is missing: {error}"))
        }
        _ => error,
    }
}

/// Removes what interrupted work left behind. Only names of our own making are ever listed.
fn remove_unlisted(folder: &Folder, recovered: &Recovered) -> Result<()> {
    let mut keep = HashSet::from([FileName::Manifest, FileName::Member, FileName::Lock]);
    keep.extend(recovered.logs.files.iter().map(LogFile::name));
    keep.extend(recovered.store.manifest.files().map(|(name, _)| name));
    let unlisted: Vec<_> = folder
        .list()?
        .into_iter()
        .filter(|name| !keep.contains(name))
        .collect();
    for &name in &unlisted {
        // A reader of an earlier opening in this process may have just let go of it.
        folder.remove_if_present(name)?;
    }
    // A half-made log must not come back once its entries have gone to the log before it.
    if unlisted.is_empty() {
        Ok(())
    } else {
        folder.sync()
    }
}

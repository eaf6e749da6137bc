//! Puts a whole set of files in a folder that no engine has open, so that it is safe to interrupt.
//!
//! New files are first written under scratch names, which nothing takes for data. Then the new
//! manifest is written under a name of its own. From there on the work only needs finishing,
//! and whoever finds that manifest can do so.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use labeldex_format::{FileName, Manifest, verify};
use ulid::Ulid;

use super::folder::Folder;
use super::fs::Bytes;
use super::log;
use crate::error::{Error, ErrorKind, Result};
use crate::model;

/// The manifest of an installation that is under way. Opening an engine removes it, and with it
/// all the other scratch files.
const INTENT: FileName = FileName::Scratch(Ulid::nil());

pub(super) type Files = BTreeMap<FileName, Bytes>;

/// Every file that holds data. None may change while it is mapped.
pub(super) fn map_all(folder: &Folder) -> Result<Files> {
    let names = folder.list()?.into_iter();
    let names = names.filter(|name| !matches!(name, FileName::Lock | FileName::Scratch(_)));
    names.map(|name| Ok((name, folder.map(name)?))).collect()
}

/// An id beyond all that an index can have given, which is known to have got as far as `next_id`.
///
/// It follows the clock, at about a million a second, so that it also lies beyond the ids that
/// followed an earlier leap of which no trace is left. It stays below 2^53, as JSON readers need.
pub(super) fn leap(next_id: u64) -> u64 {
    (next_id + (1 << 32)).max((model::now() as u64) << 10)
}

/// The name of a segment or patch until it is in place.
pub(super) fn scratch_of(name: FileName) -> FileName {
    match name {
        FileName::Segment(ulid) | FileName::Patch(ulid) => FileName::Scratch(ulid),
        other => other,
    }
}

/// The first fault of the file `stored`, which should be a copy of `name`.
pub(super) fn check_copy(
    folder: &Folder,
    stored: FileName,
    name: FileName,
) -> Result<Option<verify::Fault>> {
    let faults = verify::checksums(name, &name.to_string(), folder.map(stored)?.as_ref());
    Ok(faults.into_iter().next())
}

/// Syncs a file that a killed process may have written.
pub(super) fn sync_file(folder: &Folder, name: FileName) -> Result<()> {
    let synced = folder.append(name)?.sync();
    synced.map_err(|cause| folder.error("sync", name, cause))
}

/// Makes `manifest` the folder's, with an empty log. `new` are its files that the folder lacks.
pub(super) fn install<'a>(
    folder: &Folder,
    manifest: &Manifest,
    new: impl IntoIterator<Item = (FileName, &'a [u8])>,
) -> Result<()> {
    folder.remove_if_present(INTENT)?;
    folder.sync()?;
    for (name, bytes) in new {
        folder.write(scratch_of(name), |out| out.write_all(bytes))?;
        if let Some(fault) = check_copy(folder, scratch_of(name), name)? {
            let message = format!("{} changed a copy: {fault}", folder.display());
            return Err(Error::new(ErrorKind::Io, message));
        }
    }
    folder.write(INTENT, |out| out.write_all(&manifest.encode()))?;
    finish(folder, manifest)
}

/// The manifest of an installation that was interrupted, if it can be [finished](finish).
pub(super) fn interrupted(folder: &Folder) -> Result<Option<Manifest>> {
    let bytes = match folder.read(INTENT) {
        Err(error) if error.io_kind() == Some(io::ErrorKind::NotFound) => return Ok(None),
        read => read?,
    };
    let names = BTreeSet::from_iter(folder.list()?);
    let is_here = |(name, _)| names.contains(&name) || names.contains(&scratch_of(name));
    let manifest = Manifest::decode("", &bytes).ok();
    Ok(manifest.filter(|manifest| manifest.files().all(is_here)))
}

/// The new log must not follow on from an old one. Until the manifest is replaced, the folder then
/// fails to open, so nothing is built on a half-finished installation.
pub(super) fn finish(folder: &Folder, manifest: &Manifest) -> Result<()> {
    sync_file(folder, INTENT)?;
    folder.sync()?;
    let names = BTreeSet::from_iter(folder.list()?);
    for (name, _) in manifest.files() {
        if names.contains(&scratch_of(name)) {
            folder.rename(scratch_of(name), name)?;
        }
    }
    if !names.contains(&FileName::Backup) {
        log::create_file(folder, manifest.applied.index + 1)?;
    }
    folder.remove_if_present(FileName::Member)?;
    folder.sync()?;
    replace_manifest(folder, INTENT, manifest)
}

/// Renames `staged`, which holds `manifest`, into place. Then removes what that has no use for.
pub(super) fn replace_manifest(
    folder: &Folder,
    staged: FileName,
    manifest: &Manifest,
) -> Result<()> {
    folder.rename(staged, FileName::Manifest)?;
    folder.sync()?;
    let mut used = BTreeSet::from_iter(manifest.files().map(|(name, _)| name));
    let log = FileName::Log(manifest.applied.index + 1);
    used.extend([FileName::Manifest, FileName::Lock, FileName::Backup, log]);
    for name in folder.list()? {
        if !used.contains(&name) {
            folder.remove_if_present(name)?;
        }
    }
    folder.sync()
}

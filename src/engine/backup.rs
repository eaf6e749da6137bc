//! Backups: folders that hold an [`Image`](super::Image), and are brought up to date in place.
//!
//! A name always means the same bytes, so only files of new names are copied. The manifest is
//! replaced last, and until then the earlier backup is whole.

use std::collections::BTreeSet;
use std::io::{self, Write};

use labeldex_format::{FileName, Manifest, verify};

use super::folder::Folder;
use super::fs::LockGuard;
use super::install::{self, check_copy, scratch_of};
use super::store::stage_manifest;
use crate::error::{Error, ErrorKind, Result};

const MARK: &[u8] = b"This is a backup. `labeldex restore` makes an index of it.\n";

/// A backup that is open to be updated.
pub(crate) struct Backup {
    folder: Folder,
    held: BTreeSet<FileName>,
    _lock: LockGuard,
}

impl Backup {
    /// Starts a backup in the folder, unless it has one. Checks every file that is there.
    pub(crate) fn open(folder: Folder) -> Result<Self> {
        let check_is_ours = || match folder.list()? {
            names if names.contains(&FileName::Backup) => Ok(names),
            names if names.iter().all(|&name| name == FileName::Lock) => Ok(names),
            _ => Err(Error::invalid(format!(
                "{} holds an index, not a backup: name another folder",
                folder.display()
            ))),
        };
        check_is_ours()?;
        let lock = folder.lock()?;
        let names = check_is_ours()?;
        if !names.contains(&FileName::Backup) {
            folder.write(FileName::Backup, |out| out.write_all(MARK))?;
        }
        folder.sync()?;
        let mut held = BTreeSet::new();
        for stored in names {
            let name = match stored {
                FileName::Segment(_) | FileName::Patch(_) => stored,
                // An interrupted backup may have got all of it.
                FileName::Scratch(ulid) => FileName::Segment(ulid),
                _ => continue,
            };
            if check_copy(&folder, stored, name)?.is_none() {
                held.insert(name);
                if stored != name {
                    install::sync_file(&folder, stored)?;
                    folder.rename(stored, name)?;
                }
            }
        }
        Ok(Self {
            folder,
            held,
            _lock: lock,
        })
    }

    /// The files that need no copying.
    #[cfg(feature = "server")]
    pub(crate) fn held(&self) -> &BTreeSet<FileName> {
        &self.held
    }

    /// Whether it holds a later state than `manifest`, or one of a larger index.
    pub(crate) fn is_ahead_of(&self, manifest: &Manifest) -> bool {
        let progress = |manifest: &Manifest| (manifest.next_id, manifest.applied.index);
        let own = self.folder.read(FileName::Manifest).ok();
        (own.and_then(|bytes| Manifest::decode("", &bytes).ok()))
            .is_some_and(|own| progress(&own) > progress(manifest))
    }

    /// The name and length of each file that [`update`](Self::update) asks for, in order.
    pub(crate) fn wanted(&self, manifest: &Manifest) -> Vec<(FileName, u64)> {
        let files = manifest.files();
        files.filter(|file| !self.held.contains(&file.0)).collect()
    }

    /// Makes it a backup of `manifest`. `copy` writes a file, which messages say is from `source`.
    pub(crate) fn update(
        self,
        manifest: &Manifest,
        source: &str,
        mut copy: impl FnMut(FileName, u64, &mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let (folder, wanted) = (&self.folder, self.wanted(manifest));
        // Syncing and checking come later, as a server does not wait long for its client.
        for &(name, len) in &wanted {
            let mut file = folder.create(scratch_of(name))?;
            let copied = copy(name, len, &mut file);
            copied.map_err(|cause| folder.error("write", scratch_of(name), cause))?;
        }
        for &(name, _) in &wanted {
            install::sync_file(folder, scratch_of(name))?;
            if let Some(fault) = check_copy(folder, scratch_of(name), name)? {
                return Err(Error::damaged(format!("{source} is damaged: {fault}")));
            }
            folder.rename(scratch_of(name), name)?;
        }
        stage_manifest(folder, manifest)?;
        install::replace_manifest(folder, FileName::NextManifest, manifest)
    }
}

/// A backup that has passed every check. A later update of it changes nothing here.
pub(crate) struct Verified {
    manifest: Manifest,
    files: install::Files,
}

impl Verified {
    pub(crate) fn open(backup: &Folder) -> Result<Self> {
        let (files, path) = (install::map_all(backup)?, backup.display());
        if !files.contains_key(&FileName::Backup) {
            let message = format!("{path} holds no backup");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let Some(manifest) = files.get(&FileName::Manifest) else {
            let message = format!("{path} has no manifest: was its first backup interrupted?");
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        let manifest = Manifest::decode(&backup.path_of(FileName::Manifest), manifest.as_ref())?;
        match verify::folder(&files).0.into_iter().next() {
            Some(fault) if fault.damage.is_newer_version() => Err(fault.damage.into()),
            Some(fault) => Err(Error::damaged(format!("{path} is damaged: {fault}"))),
            None => Ok(Self { manifest, files }),
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Makes an index in `folder`, which must hold none. With `skip_ids`, it gives none of the ids
    /// that the original may have given since the backup.
    pub(crate) fn restore(&self, folder: &Folder, skip_ids: bool) -> Result<()> {
        self.check_is_free(folder)?;
        let _lock = folder.lock()?;
        if let Some(manifest) = self.check_is_free(folder)? {
            return install::finish(folder, &manifest);
        }
        let mut manifest = self.manifest.clone();
        if skip_ids {
            manifest.next_id = install::leap(manifest.next_id);
        }
        let listed = (self.manifest.files())
            .filter_map(|(name, _)| Some((name, self.files.get(&name)?.as_ref())));
        install::install(folder, &manifest, listed)
    }

    /// Returns the manifest of an interrupted restore of this backup, if the folder holds one.
    fn check_is_free(&self, folder: &Folder) -> Result<Option<Manifest>> {
        let names = folder.list()?;
        if (names.iter()).all(|name| matches!(name, FileName::Lock | FileName::Scratch(_))) {
            return Ok(None);
        }
        match install::interrupted(folder)? {
            Some(manifest)
                if manifest.segments == self.manifest.segments
                    && manifest.applied == self.manifest.applied
                    && !names.contains(&FileName::Manifest) =>
            {
                Ok(Some(manifest))
            }
            _ => Err(Error::invalid(format!(
                "{} already holds an index: move it away, or name another folder",
                folder.display()
            ))),
        }
    }
}

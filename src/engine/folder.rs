//! The data folder: the seam's operations by [`FileName`], with errors that name the path.

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use labeldex_format::{FileName, ListedFile};
use parking_lot::Mutex;
use ulid::Ulid;

use super::fs::{Bytes, DiskFolder, FileSystem, LockGuard, WritableFile};
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone)]
pub(crate) struct Folder {
    files: Arc<dyn FileSystem>,
    /// As the user spelled it, for messages.
    path: Arc<PathBuf>,
    /// A segment can be received from another node while a reader still holds an earlier copy, so
    /// holders are counted by name.
    held: Arc<Mutex<HashMap<FileName, Holding>>>,
}

#[derive(Default)]
struct Holding {
    holders: usize,
    listed: bool,
}

impl Folder {
    pub(crate) fn new(files: Arc<dyn FileSystem>, path: impl Into<PathBuf>) -> Self {
        let path = Arc::new(path.into());
        Self {
            files,
            path,
            held: Arc::default(),
        }
    }

    /// The folder at `path`, which is made first if it is missing and `create` is set.
    pub(crate) fn on_disk(path: &Path, create: bool) -> Result<Self> {
        let disk = DiskFolder::new(path).map_err(|cause| Error::io("open", path, &cause))?;
        if create {
            disk.create_missing()
                .map_err(|cause| Error::io("create", path, &cause))?;
        }
        Ok(Self::new(Arc::new(disk), path))
    }

    pub(super) fn display(&self) -> impl std::fmt::Display {
        self.path.display()
    }

    pub(super) fn path_of(&self, name: FileName) -> String {
        self.path.join(name.to_string()).display().to_string()
    }

    /// An error of ours that passed through `io::Write` keeps its own kind and message.
    pub(super) fn error(&self, action: &str, name: FileName, cause: io::Error) -> Error {
        let path = self.path.join(name.to_string());
        cause
            .downcast()
            .unwrap_or_else(|cause| Error::io(action, &path, &cause))
    }

    fn on<T>(
        &self,
        action: &str,
        name: FileName,
        operation: impl FnOnce(&dyn FileSystem, &str) -> io::Result<T>,
    ) -> Result<T> {
        operation(&*self.files, &name.to_string()).map_err(|cause| self.error(action, name, cause))
    }

    /// The files that are ours, sorted. A missing folder has none.
    pub(super) fn list(&self) -> Result<Vec<FileName>> {
        let names = match self.files.list() {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
            listed => listed.map_err(|cause| Error::io("list", &self.path, &cause))?,
        };
        let mut ours: Vec<_> = names
            .iter()
            .filter_map(|name| FileName::parse(name))
            .collect();
        ours.sort_unstable();
        Ok(ours)
    }

    pub(super) fn create(&self, name: FileName) -> Result<Box<dyn WritableFile>> {
        self.on("create", name, |files, name| files.create(name))
    }

    pub(super) fn append(&self, name: FileName) -> Result<Box<dyn WritableFile>> {
        self.on("open", name, |files, name| files.append(name))
    }

    pub(super) fn read(&self, name: FileName) -> Result<Vec<u8>> {
        self.on("read", name, |files, name| files.read(name))
    }

    #[cfg(feature = "server")]
    pub(super) fn read_part(
        &self,
        name: FileName,
        extent: std::ops::Range<u64>,
    ) -> Result<Vec<u8>> {
        self.on("read", name, |files, name| files.read_part(name, extent))
    }

    pub(super) fn map(&self, name: FileName) -> Result<Bytes> {
        self.on("map", name, |files, name| files.map(name))
    }

    pub(super) fn rename(&self, from: FileName, to: FileName) -> Result<()> {
        self.on("replace", to, |files, to| {
            files.rename(&from.to_string(), to)
        })
    }

    pub(super) fn remove(&self, name: FileName) -> Result<()> {
        self.on("remove", name, |files, name| files.remove(name))
    }

    pub(super) fn remove_if_present(&self, name: FileName) -> Result<()> {
        match self.remove(name) {
            Err(error) if error.io_kind() == Some(io::ErrorKind::NotFound) => Ok(()),
            removed => removed,
        }
    }

    pub(super) fn sync(&self) -> Result<()> {
        let synced = self.files.sync_folder();
        synced.map_err(|cause| Error::io("sync", &self.path, &cause))
    }

    pub(super) fn lock(&self) -> Result<LockGuard> {
        self.on("lock", FileName::Lock, |files, name| files.lock(name))
            .map_err(|error| {
                if error.io_kind() != Some(io::ErrorKind::WouldBlock) {
                    return error;
                }
                let message = format!("{} is in use by another writer", self.display());
                Error::new(ErrorKind::Locked, message)
            })
    }

    /// Writes and syncs a whole file, and returns it still open.
    pub(super) fn write(
        &self,
        name: FileName,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Box<dyn WritableFile>> {
        let mut file = self.create(name)?;
        let mut buffered = BufWriter::with_capacity(1 << 16, &mut file);
        let written = fill(&mut buffered).and_then(|()| buffered.flush());
        // Taken apart so that it does not write again on drop after a failure.
        drop(buffered.into_parts());
        written.map_err(|cause| self.error("write", name, cause))?;
        file.sync()
            .map_err(|cause| self.error("sync", name, cause))?;
        Ok(file)
    }
}

/// A ULID-named file. Its last holder removes it, unless a manifest lists it.
pub(super) struct OwnedFile {
    folder: Folder,
    pub name: FileName,
    pub ulid: Ulid,
}

impl OwnedFile {
    /// A new name of this kind, for a file not yet written.
    pub fn fresh(folder: &Folder, kind: fn(Ulid) -> FileName) -> Self {
        Self::named(folder, kind, Ulid::generate())
    }

    pub fn listed(folder: &Folder, kind: fn(Ulid) -> FileName, file: ListedFile) -> Self {
        let file = Self::named(folder, kind, file.ulid);
        file.set_listed(true);
        file
    }

    pub fn named(folder: &Folder, kind: fn(Ulid) -> FileName, ulid: Ulid) -> Self {
        folder.held.lock().entry(kind(ulid)).or_default().holders += 1;
        Self {
            folder: folder.clone(),
            name: kind(ulid),
            ulid,
        }
    }

    pub fn path(&self) -> String {
        self.folder.path_of(self.name)
    }

    pub fn set_listed(&self, listed: bool) {
        self.folder.held.lock().entry(self.name).or_default().listed = listed;
    }
}

impl Drop for OwnedFile {
    fn drop(&mut self) {
        let mut held = self.folder.held.lock();
        let holding = held.entry(self.name).or_default();
        holding.holders -= 1;
        if holding.holders == 0 && held.remove(&self.name).is_some_and(|last| !last.listed) {
            // What cannot be removed now is removed at the next start.
            let _ = self.folder.remove(self.name);
        }
    }
}

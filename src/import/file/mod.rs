//! Reads another system's files, and names them in errors.
//!
//! Nothing is mapped: the files may belong to a running server, and touching the map of a file
//! that has shrunk kills the process.

mod stream;

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;

pub(super) use self::stream::Stream;
use crate::error::{Error, ErrorKind, Result};
use crate::syntax::ingest::plain_bytes;

/// Far more than any metadata file holds.
const MAX_SMALL_FILE_BYTES: u64 = 256 << 20;

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    let message = format!("{} is damaged: {cause}", path.display());
    Error::new(ErrorKind::Damaged, message)
}

/// The file is of another kind than its name says, or of a version that is not known.
pub(super) fn unknown(path: &Path, cause: impl Display) -> Error {
    let message = format!("cannot import {}: {cause}", path.display());
    Error::new(ErrorKind::UnsupportedVersion, message)
}

/// The entries of a folder, with their names, in the order of those.
pub(super) fn entries(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let list = || -> io::Result<Vec<_>> {
        let named = |entry: fs::DirEntry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            (name, entry.path())
        };
        fs::read_dir(folder)?.map(|e| e.map(named)).collect()
    };
    let mut entries = list().map_err(|cause| Error::io("list", folder, &cause))?;
    entries.sort_unstable();
    Ok(entries)
}

/// The entries that are not plain files, so that a broken link fails when it is followed.
pub(super) fn subfolders(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut entries = entries(folder)?;
    let is_folder = |path: &Path| path.metadata().ok().is_none_or(|found| found.is_dir());
    // A volume's root has this folder, which only root can list.
    entries.retain(|(name, path)| name != "lost+found" && is_folder(path));
    Ok(entries)
}

/// The size of a file, or 0 if that cannot be told.
pub(super) fn size_of(path: &Path) -> u64 {
    path.metadata().map_or(0, |found| found.len())
}

pub(super) fn read_small(path: &Path) -> Result<Vec<u8>> {
    let file = SourceFile::open(path)?;
    if file.len > MAX_SMALL_FILE_BYTES {
        let cause = format_args!("it has over {} MiB", MAX_SMALL_FILE_BYTES >> 20);
        return Err(unknown(path, cause));
    }
    file.read(0, file.len)
}

/// Parses a JSON object, which an editor may have saved.
pub(super) fn parse_json<T: DeserializeOwned>(path: &Path, bytes: &[u8]) -> Result<T> {
    let text = plain_bytes(Box::new(bytes), MAX_SMALL_FILE_BYTES);
    match str::from_utf8(&text.map_err(|cause| damaged(path, cause))?) {
        Ok("") => Err(damaged(path, "it is empty")),
        Ok(text) => serde_json::from_str(text).map_err(|cause| damaged(path, cause)),
        Err(_) => Err(damaged(path, "it is not UTF-8")),
    }
}

/// A file that is open for reading. What is appended after that is not seen.
#[derive(Clone)]
pub(super) struct SourceFile {
    path: Arc<Path>,
    file: Arc<File>,
    len: u64,
}

impl SourceFile {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("read", path, &cause);
        // Opening a pipe would wait for a writer.
        if !path.metadata().map_err(failed)?.is_file() {
            return Err(unknown(path, "it is not a file"));
        }
        let file = File::open(path).map_err(failed)?;
        Ok(Self {
            path: path.into(),
            len: file.metadata().map_err(failed)?.len(),
            file: Arc::new(file),
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    #[cold]
    pub(super) fn damaged(&self, offset: u64, cause: impl Display) -> Error {
        damaged(&self.path, format_args!("at byte {offset}, {cause}"))
    }

    /// Checks that the file starts with `magic`. `kind` completes "it is not ...".
    pub(super) fn expect_magic(&self, magic: &[u8], kind: &str) -> Result<()> {
        if self.len == 0 {
            return Err(damaged(&self.path, "it is empty"));
        }
        if self.read(0, self.len.min(magic.len() as u64))? != magic {
            return Err(unknown(&self.path, format_args!("it is not {kind}")));
        }
        Ok(())
    }

    fn range(&self, offset: u64, len: u64) -> Result<Range<u64>> {
        match offset.checked_add(len) {
            Some(end) if end <= self.len => Ok(offset..end),
            _ => Err(self.damaged(offset, format_args!("{len} bytes run past the end"))),
        }
    }

    pub(super) fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.range(offset, len)?;
        let mut bytes = vec![0; len as usize];
        self.read_into(offset, &mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn read_array<const N: usize>(&self, offset: u64) -> Result<[u8; N]> {
        self.range(offset, N as u64)?;
        let mut bytes = [0; N];
        self.read_into(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// Where the last `len` bytes start.
    pub(super) fn trailer_offset(&self, len: usize) -> Result<u64> {
        let offset = self.len.checked_sub(len as u64);
        offset.ok_or_else(|| damaged(&self.path, "it is cut short"))
    }

    fn read_into(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        let mut file = &*self.file;
        let read = (file.seek(SeekFrom::Start(offset))).and_then(|_| file.read_exact(bytes));
        read.map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => damaged(&self.path, "it shrank while it was read"),
            _ => Error::io("read", &self.path, &cause),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_is_read_as_editors_save_it() -> Result<()> {
        for bytes in crate::syntax::ingest::ways_to_save("{\n\"é\": 1 }\n") {
            let value: serde_json::Value = parse_json(Path::new("file"), &bytes)?;
            assert_eq!(value["é"], 1);
        }
        let legacy = parse_json::<serde_json::Value>(Path::new("file"), b"{\"\xe9\": 1}");
        assert!(legacy.unwrap_err().to_string().contains("not UTF-8"));
        Ok(())
    }

    #[test]
    fn a_small_file_is_refused_unread_past_its_limit() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_SMALL_FILE_BYTES + 1).unwrap();
        let error = read_small(file.path()).unwrap_err().to_string();
        assert!(error.contains("over 256 MiB"), "{error}");
    }
}

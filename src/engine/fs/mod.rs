//! The one seam for file access: a flat folder, on disk or in memory.

mod disk;
#[cfg(test)]
pub(crate) mod faulty;
mod memory;

use std::any::Any;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::segment::ReadAhead;

pub(crate) use disk::DiskFolder;
pub(crate) use memory::MemoryFolder;

/// What the engine asks of a folder. Nothing is durable until the file, and for a new name the
/// folder, has been synced.
pub(crate) trait FileSystem: Send + Sync {
    fn list(&self) -> io::Result<Vec<String>>;
    /// Makes an empty file, replacing any of that name.
    fn create(&self, name: &str) -> io::Result<Box<dyn WritableFile>>;
    fn append(&self, name: &str) -> io::Result<Box<dyn WritableFile>>;
    fn read(&self, name: &str) -> io::Result<Vec<u8>>;
    /// Exactly the bytes in `extent`.
    #[cfg(feature = "server")]
    fn read_part(&self, name: &str, extent: Range<u64>) -> io::Result<Vec<u8>> {
        let bytes = self.read(name)?;
        let part = bytes.get(extent.start as usize..extent.end as usize);
        Ok(part.ok_or(io::ErrorKind::UnexpectedEof)?.to_vec())
    }
    /// The file must never change again. Its bytes outlive its removal.
    fn map(&self, name: &str) -> io::Result<Bytes>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync_folder(&self) -> io::Result<()>;
    /// Holds the file exclusively until the guard is dropped, or fails with `WouldBlock`.
    fn lock(&self, name: &str) -> io::Result<LockGuard>;
}

pub(crate) type LockGuard = Box<dyn Any + Send + Sync>;

/// A file that is written at its end.
pub(crate) trait WritableFile: Write + Send {
    fn sync(&mut self) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
}

/// The contents of a finished file.
#[derive(Clone, Debug)]
pub(crate) enum Bytes {
    Mapped(Arc<memmap2::Mmap>),
    Heap(Arc<Vec<u8>>),
}

impl AsRef<[u8]> for Bytes {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Heap(bytes) => bytes,
        }
    }
}

/// A fault on a page that is not cached reads as much around it as the device is set to, which can
/// be megabytes. Asking for the page beforehand reads only what was asked for.
impl ReadAhead for Bytes {
    #[cfg(unix)]
    fn will_read(&self, extent: Range<usize>) {
        if let Self::Mapped(map) = self {
            let len = extent.end.min(map.len()).saturating_sub(extent.start);
            // It is only advice: the read that follows does not depend on it.
            let _ = map.advise_range(memmap2::Advice::WillNeed, extent.start, len);
        }
    }

    #[cfg(not(unix))]
    fn will_read(&self, _extent: Range<usize>) {}
}

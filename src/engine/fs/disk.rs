//! A folder of the operating system.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::{Bytes, FileSystem, LockGuard, WritableFile};

pub(crate) struct DiskFolder(PathBuf);

impl DiskFolder {
    /// The path is made absolute, so that a later change of working directory does not move it.
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        std::path::absolute(path).map(Self)
    }

    /// Creates the folder and any missing parents, durably.
    pub(crate) fn create_missing(&self) -> io::Result<()> {
        let missing = self.0.ancestors().take_while(|path| !path.exists()).count();
        fs::create_dir_all(&self.0)?;
        self.0
            .ancestors()
            .skip(1)
            .take(missing)
            .try_for_each(sync_directory)
    }
}

fn sync_directory(path: &Path) -> io::Result<()> {
    // Windows cannot open a directory as a file, and journals its entries by itself.
    if cfg!(unix) {
        File::open(path)?.sync_all()
    } else {
        Ok(())
    }
}

impl FileSystem for DiskFolder {
    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.0)?
            .map(|entry| entry.map(name))
            .collect()
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(File::create(self.0.join(name))?))
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        let mut file = File::options().write(true).open(self.0.join(name))?;
        file.seek(SeekFrom::End(0))?;
        Ok(Box::new(file))
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        fs::read(self.0.join(name))
    }

    #[cfg(feature = "server")]
    fn read_part(&self, name: &str, extent: std::ops::Range<u64>) -> io::Result<Vec<u8>> {
        let mut file = File::open(self.0.join(name))?;
        file.seek(SeekFrom::Start(extent.start))?;
        let mut bytes = vec![0; extent.end.saturating_sub(extent.start) as usize];
        io::Read::read_exact(&mut file, &mut bytes).map(|()| bytes)
    }

    #[expect(unsafe_code, reason = "segments are read in place")]
    fn map(&self, name: &str) -> io::Result<Bytes> {
        let file = File::open(self.0.join(name))?;
        // SAFETY: only finished files are mapped. They have unique names, and no labeldex process
        // writes to or truncates one; it can only be unlinked, which leaves the mapping whole.
        unsafe { memmap2::Mmap::map(&file) }.map(|map| Bytes::Mapped(map.into()))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn sync_folder(&self) -> io::Result<()> {
        sync_directory(&self.0)
    }

    fn lock(&self, name: &str) -> io::Result<LockGuard> {
        let file = File::options()
            .create(true)
            .append(true)
            .open(self.0.join(name))?;
        file.try_lock()?;
        Ok(Box::new(Locked(file)))
    }
}

struct Locked(File);

impl Drop for Locked {
    /// Closing is not enough: a child process being spawned holds a copy of the descriptor.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl WritableFile for File {
    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)?;
        self.seek(SeekFrom::Start(len)).map(drop)
    }
}

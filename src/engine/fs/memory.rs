//! A folder on the heap, for the in-memory mode.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Bytes, FileSystem, LockGuard, WritableFile};

#[derive(Default)]
pub(crate) struct MemoryFolder {
    files: Mutex<BTreeMap<String, MemoryFile>>,
}

#[derive(Clone, Default)]
struct MemoryFile(Arc<Mutex<Arc<Vec<u8>>>>);

impl MemoryFolder {
    fn file(&self, name: &str) -> io::Result<MemoryFile> {
        let file = self.files.lock().get(name).cloned();
        file.ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

impl FileSystem for MemoryFolder {
    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files.lock().keys().cloned().collect())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        let file = MemoryFile::default();
        self.files.lock().insert(name.to_owned(), file.clone());
        Ok(Box::new(file))
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WritableFile>> {
        Ok(Box::new(self.file(name)?))
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        Ok(self.file(name)?.0.lock().to_vec())
    }

    fn map(&self, name: &str) -> io::Result<Bytes> {
        let file = self.file(name)?;
        let mut contents = file.0.lock();
        if let Some(unshared) = Arc::get_mut(&mut contents) {
            unshared.shrink_to_fit();
        }
        Ok(Bytes::Heap(contents.clone()))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files
            .lock()
            .remove(name)
            .ok_or(io::ErrorKind::NotFound)?;
        Ok(())
    }

    fn sync_folder(&self) -> io::Result<()> {
        Ok(())
    }

    /// Nobody else can reach the folder.
    fn lock(&self, _name: &str) -> io::Result<LockGuard> {
        Ok(Box::new(()))
    }
}

impl Write for MemoryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Arc::make_mut(&mut self.0.lock()).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl WritableFile for MemoryFile {
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        Arc::make_mut(&mut self.0.lock()).truncate(len as usize);
        Ok(())
    }
}

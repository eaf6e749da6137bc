//! Working space for a merge: a buffer that moves to a scratch file as it grows.

use std::io::{self, Write};
use std::sync::Arc;

use labeldex_format::FileName;
use labeldex_format::segment::Spill;

use super::folder::{Folder, OwnedFile};
use super::fs::{Bytes, WritableFile};

pub(super) struct FileSpill<'a> {
    folder: &'a Folder,
    threshold: usize,
    buffer: Vec<u8>,
    file: Option<(Box<dyn WritableFile>, OwnedFile)>,
}

impl<'a> FileSpill<'a> {
    pub fn new(folder: &'a Folder, threshold: usize) -> Self {
        Self {
            folder,
            threshold,
            buffer: Vec::new(),
            file: None,
        }
    }

    #[cold]
    fn drain(&mut self) -> io::Result<()> {
        let (writer, file) = match &mut self.file {
            Some(open) => open,
            none => {
                let file = OwnedFile::fresh(self.folder, FileName::Scratch);
                none.insert((
                    self.folder.create(file.name).map_err(io::Error::other)?,
                    file,
                ))
            }
        };
        let written = writer.write_all(&self.buffer);
        self.buffer.clear();
        written.map_err(|cause| io::Error::other(self.folder.error("write", file.name, cause)))
    }
}

impl Write for FileSpill<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.buffer.len() + bytes.len() > self.threshold {
            self.drain()?;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct Spilled {
    bytes: Bytes,
    _file: Option<OwnedFile>,
}

impl AsRef<[u8]> for Spilled {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_ref()
    }
}

impl Spill for FileSpill<'_> {
    type Contents = Spilled;

    fn into_contents(mut self) -> io::Result<Spilled> {
        if self.file.is_some() {
            self.drain()?;
        }
        let file = self.file.map(|(_, file)| file);
        let bytes = match &file {
            Some(file) => self.folder.map(file.name).map_err(io::Error::other)?,
            None => Bytes::Heap(Arc::new(self.buffer)),
        };
        Ok(Spilled { bytes, _file: file })
    }
}

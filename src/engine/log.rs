//! Appends to the log. Each head has a file of its own, which goes once the head is flushed.

use std::collections::VecDeque;

use labeldex_format::FileName;
use labeldex_format::log::{self, Entry, HEADER_LEN};

use super::folder::Folder;
use super::fs::WritableFile;
use crate::error::Result;

pub(super) struct LogWriter {
    folder: Folder,
    file: Box<dyn WritableFile>,
    current: LogFile,
    /// Earlier files, oldest first, whose heads are not flushed yet.
    sealed: VecDeque<LogFile>,
    /// A failed append may have left bytes beyond `current.len`.
    has_debris: bool,
    /// A failed rotation may have left the next file, which claims the next entry.
    must_rotate: bool,
}

#[derive(Clone, Copy)]
pub(super) struct LogFile {
    pub first_index: u64,
    /// Up to the end of its last whole frame.
    pub len: u64,
}

impl LogFile {
    fn name(self) -> FileName {
        FileName::Log(self.first_index)
    }

    /// Durably creates a log with no entries.
    pub fn create(folder: &Folder, first_index: u64) -> Result<(Self, Box<dyn WritableFile>)> {
        let len = HEADER_LEN as u64;
        let log = Self { first_index, len };
        let file = folder.write(log.name(), |out| out.write_all(&log::header(first_index)))?;
        folder.sync()?;
        Ok((log, file))
    }
}

impl LogWriter {
    /// Continues `current`, after cutting off any torn tail. That also syncs it: a process that
    /// was killed may have left whole frames unsynced, and they are about to be relied on.
    pub fn resume(folder: &Folder, sealed: Vec<LogFile>, current: LogFile) -> Result<Self> {
        let mut writer = Self {
            folder: folder.clone(),
            file: folder.append(current.name())?,
            current,
            sealed: sealed.into(),
            has_debris: true,
            must_rotate: false,
        };
        writer.clear_debris()?;
        Ok(writer)
    }

    pub fn size_in_bytes(&self) -> u64 {
        self.sealed.iter().map(|log| log.len).sum::<u64>() + self.current.len
    }

    pub fn must_rotate(&self) -> bool {
        self.must_rotate
    }

    fn clear_debris(&mut self) -> Result<()> {
        if self.has_debris {
            let cut = self
                .file
                .truncate(self.current.len)
                .and_then(|()| self.file.sync());
            cut.map_err(|cause| self.folder.error("truncate", self.current.name(), cause))?;
            self.has_debris = false;
        }
        Ok(())
    }

    /// Writes one frame and syncs it. After a failure the log ends where it did before.
    pub fn append<'a>(&mut self, entries: impl IntoIterator<Item = Entry<'a>>) -> Result<()> {
        self.clear_debris()?;
        let mut frame = Vec::new();
        log::put_frame(&mut frame, entries);
        let written = self
            .file
            .write_all(&frame)
            .map_err(|cause| ("write", cause));
        if let Err((action, cause)) =
            written.and_then(|()| self.file.sync().map_err(|c| ("sync", c)))
        {
            self.has_debris = true;
            // If this fails too, it is tried again before anything more is written.
            let _ = self.clear_debris();
            return Err(self.folder.error(action, self.current.name(), cause));
        }
        self.current.len += frame.len() as u64;
        Ok(())
    }

    /// Starts a new file, whose first entry will have this index.
    pub fn rotate(&mut self, first_index: u64) -> Result<()> {
        self.clear_debris()?;
        self.must_rotate = true;
        let next;
        (next, self.file) = LogFile::create(&self.folder, first_index)?;
        self.sealed
            .push_back(std::mem::replace(&mut self.current, next));
        self.must_rotate = false;
        Ok(())
    }

    /// Gives up the sealed files that start at or before entry `flushed`, for removal.
    pub fn release(&mut self, flushed: u64) -> Vec<FileName> {
        let count = self
            .sealed
            .partition_point(|log| log.first_index <= flushed);
        self.sealed.drain(..count).map(LogFile::name).collect()
    }
}

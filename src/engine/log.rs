//! The log's files, and appending to them.
//!
//! A single node starts a file for each head, which goes once the head is flushed. A cluster member
//! starts files by size, and keeps some for lagging followers. It may also have to take entries
//! back: a file then starts at an index that the one before it has passed, and overrules it.

use labeldex_format::FileName;
use labeldex_format::log::{self, Entry, HEADER_LEN};
use parking_lot::Mutex;

use super::Core;
use super::folder::Folder;
use super::fs::WritableFile;
use crate::error::Result;

/// The least distance between two marks of a file.
const MARK_SPACING: u64 = 64 << 10;

pub(super) struct LogWriter {
    folder: Folder,
    /// Oldest first. Entries are appended to the last.
    files: Vec<LogFile>,
    file: Box<dyn WritableFile>,
    next_index: u64,
    /// A failed append may have left bytes beyond the last file's length.
    has_debris: bool,
    /// Starting a file at this index failed half-way. What is on disk may claim the entries from
    /// there on, so nothing is appended until it has succeeded.
    unfinished_start: Option<u64>,
}

#[derive(Clone)]
pub(super) struct LogFile {
    pub first_index: u64,
    /// Up to the end of its last whole frame.
    pub len: u64,
    /// Some frames' first entries and offsets, from which to read.
    pub marks: Vec<(u64, u64)>,
}

impl LogFile {
    pub fn empty(first_index: u64) -> Self {
        let len = HEADER_LEN as u64;
        Self {
            first_index,
            len,
            marks: vec![(first_index, len)],
        }
    }

    pub fn name(&self) -> FileName {
        FileName::Log(self.first_index)
    }

    /// Notes a frame that starts with this entry. Later entries of the frame may be noted too.
    pub fn note_frame(&mut self, index: u64, offset: u64) {
        if self
            .marks
            .last()
            .is_none_or(|mark| offset >= mark.1 + MARK_SPACING)
        {
            self.marks.push((index, offset));
        }
    }
}

/// Durably creates a log with no entries.
pub(super) fn create_file(folder: &Folder, first_index: u64) -> Result<Box<dyn WritableFile>> {
    let header = log::header(first_index);
    let file = folder.write(FileName::Log(first_index), |out| out.write_all(&header))?;
    folder.sync().map(|()| file)
}

impl LogWriter {
    /// Continues the last of `files`, after cutting off any torn tail. That also syncs it: a process
    /// that was killed may have left whole frames unsynced, and they are about to be relied on.
    pub fn resume(folder: &Folder, files: Vec<LogFile>, next_index: u64) -> Result<Self> {
        let last = files.last().map_or(next_index, |file| file.first_index);
        let mut writer = Self {
            folder: folder.clone(),
            file: folder.append(FileName::Log(last))?,
            files,
            next_index,
            has_debris: true,
            unfinished_start: None,
        };
        writer.clear_debris()?;
        Ok(writer)
    }

    pub fn size_in_bytes(&self) -> u64 {
        self.files.iter().map(|log| log.len).sum()
    }

    pub fn has_unfinished_start(&self) -> bool {
        self.unfinished_start.is_some()
    }

    fn clear_debris(&mut self) -> Result<()> {
        if let Some(last) = self.files.last().filter(|_| self.has_debris) {
            let cut = self.file.truncate(last.len).and_then(|()| self.file.sync());
            cut.map_err(|cause| self.folder.error("truncate", last.name(), cause))?;
            self.has_debris = false;
        }
        Ok(())
    }

    /// Writes the next entries as one frame, and syncs it. After a failure the log ends where it
    /// did before.
    pub fn append<'a>(&mut self, entries: impl Iterator<Item = Entry<'a>> + Clone) -> Result<()> {
        self.unfinished_start
            .map_or(Ok(()), |index| self.start_file(index))?;
        self.clear_debris()?;
        let mut frame = Vec::new();
        log::put_frame(&mut frame, entries.clone());
        let written = self
            .file
            .write_all(&frame)
            .map_err(|cause| ("write", cause));
        let synced = written.and_then(|()| self.file.sync().map_err(|cause| ("sync", cause)));
        let last = self.files.len() - 1;
        if let Err((action, cause)) = synced {
            self.has_debris = true;
            // If this fails too, it is tried again before anything more is written.
            let _ = self.clear_debris();
            return Err(self.folder.error(action, self.files[last].name(), cause));
        }
        let file = &mut self.files[last];
        file.note_frame(self.next_index, file.len);
        file.len += frame.len() as u64;
        self.next_index += entries.count() as u64;
        Ok(())
    }

    /// Starts a new file, whose first entry will have this index. Entries from there on are gone.
    pub fn start_file(&mut self, first_index: u64) -> Result<()> {
        self.clear_debris()?;
        if let Some(abandoned) = self.unfinished_start.filter(|&index| index != first_index) {
            self.start_file(abandoned)?;
        }
        self.unfinished_start = Some(first_index);
        // Newest first and one at a time, so that a crash leaves no gap.
        while let Some(last) = self
            .files
            .last()
            .filter(|file| file.first_index > first_index)
        {
            self.folder.remove_if_present(last.name())?;
            self.folder.sync()?;
            self.files.pop();
        }
        match self
            .files
            .last_mut()
            .filter(|file| file.first_index == first_index)
        {
            // Created anew, it could be found half-made and ignored, reviving what it overruled.
            Some(last) => {
                self.file = self.folder.append(last.name())?;
                (*last, self.has_debris) = (LogFile::empty(first_index), true);
                self.clear_debris()?;
            }
            None => {
                self.file = create_file(&self.folder, first_index)?;
                self.files.push(LogFile::empty(first_index));
            }
        }
        (self.next_index, self.unfinished_start) = (first_index, None);
        Ok(())
    }

    /// Drops every entry. The next will have this index.
    pub fn restart(&mut self, first_index: u64) -> Result<()> {
        self.start_file(first_index)?;
        while self.files.len() > 1 {
            self.folder.remove_if_present(self.files[0].name())?;
            self.folder.sync()?;
            self.files.remove(0);
        }
        Ok(())
    }
}

/// What a cluster member asks of its log.
#[cfg(feature = "server")]
impl LogWriter {
    pub fn files(&self) -> &[LogFile] {
        &self.files
    }

    /// The indexes of the entries.
    pub fn bounds(&self) -> std::ops::Range<u64> {
        self.files
            .first()
            .map_or(self.next_index, |file| file.first_index)..self.next_index
    }
}

impl Core {
    /// Removes the files that hold no entry after the one with this index.
    pub(super) fn remove_logs_through(&self, log: &Mutex<LogWriter>, index: u64) {
        let mut log = log.lock();
        let starting_by_next = log
            .files
            .partition_point(|file| file.first_index <= index + 1);
        let released: Vec<_> = log
            .files
            .drain(..starting_by_next.saturating_sub(1))
            .collect();
        drop(log);
        for file in released {
            // What cannot be removed now is removed at the next start.
            let _ = self.folder.remove(file.name());
        }
    }
}

//! A segment's file, mapped.

use std::io::{self, Write};
use std::sync::Arc;

use labeldex_format::segment::{Layout, Segment, SegmentWriter, Spill};
use labeldex_format::{Damage, ListedFile};

use super::background::Stop;
use super::folder::{Folder, OwnedFile};
use super::fs::Bytes;
use crate::error::Result;

pub(crate) struct SegmentFile {
    layout: Layout,
    // Declared before the file, so that it is unmapped before the file is removed.
    bytes: Bytes,
    pub(super) file: Arc<OwnedFile>,
}

impl SegmentFile {
    pub(super) fn open(folder: &Folder, file: OwnedFile, listed: ListedFile) -> Result<Self> {
        let bytes = folder.map(file.name)?;
        check_len(&file, bytes.as_ref(), listed)?;
        Self::decode(file, bytes)
    }

    fn decode(file: OwnedFile, bytes: Bytes) -> Result<Self> {
        let layout = Layout::decode_mapped(&file.path(), bytes.as_ref(), Box::new(bytes.clone()))?;
        if layout.ulid() != file.ulid {
            let cause = format!("it holds segment {}", layout.ulid());
            return Err(Damage::new(&file.path(), 0, cause).into());
        }
        let file = Arc::new(file);
        Ok(Self {
            layout,
            bytes,
            file,
        })
    }

    /// Writes and syncs the segment, unless it has no rows.
    pub(super) fn write(
        folder: &Folder,
        file: OwnedFile,
        writer: SegmentWriter<impl Spill>,
        stop: &Stop,
    ) -> Result<Option<Arc<Self>>> {
        if writer.series.row_count() == 0 {
            return Ok(None);
        }
        folder.write(file.name, |out| {
            writer.finish(file.ulid, Stoppable { out, stop })
        })?;
        let bytes = folder.map(file.name)?;
        let segment = Self::decode(file, bytes)?;
        // While its pages are still cached, so that no query pays for touching them first.
        segment.read().verify_checksums_until(|| stop.check())?;
        Ok(Some(Arc::new(segment)))
    }

    #[inline]
    pub(crate) fn read(&self) -> Segment<'_> {
        self.layout.over(self.bytes.as_ref())
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.bytes.as_ref()
    }

    pub(crate) fn listing(&self) -> ListedFile {
        ListedFile {
            ulid: self.file.ulid,
            len: self.bytes.as_ref().len() as u64,
        }
    }
}

pub(super) fn new_writer<S: Spill>(new_spill: impl FnMut() -> S) -> SegmentWriter<S> {
    let mut writer = SegmentWriter::new(new_spill);
    // So that small labels are searched through filters too, and a fuzzer's find replays the same.
    if cfg!(any(fuzzing, test)) {
        writer.dictionary.filter_grams_from(2000);
    }
    writer
}

pub(super) fn check_len(file: &OwnedFile, bytes: &[u8], listed: ListedFile) -> Result<()> {
    if bytes.len() as u64 != listed.len {
        let cause = format!(
            "it has {} bytes; the manifest says {}",
            bytes.len(),
            listed.len
        );
        return Err(Damage::new(&file.path(), bytes.len().min(listed.len as usize), cause).into());
    }
    Ok(())
}

struct Stoppable<'a> {
    out: &'a mut dyn Write,
    stop: &'a Stop,
}

impl Write for Stoppable<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stop.check().map_err(io::Error::other)?;
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

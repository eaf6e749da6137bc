//! Assembles a segment file from its four streams.

use std::io::{self, Write};

use ulid::Ulid;

use super::columns::{IntsWriter, StringsWriter, offsets_of};
use super::id_runs::IdRunsWriter;
use super::layout::{self, Entries, Entry, MAGIC};
use super::pages::PageWriter;
use super::{DictionaryWriter, IdRuns, Part, PostingsWriter, SeriesWriter, Spill};
use crate::bits::PADDING;

/// Parts start on a cache line, which hash buckets rely on.
const ALIGNMENT: usize = 64;

/// Writes a segment. Each stream is fed in sorted order. With spills that move to files, memory
/// does not grow with the segment.
pub struct SegmentWriter<S> {
    /// Spaces, labels and values.
    pub dictionary: DictionaryWriter<S>,
    /// Rows.
    pub series: SeriesWriter<S>,
    /// The rows of each term.
    pub postings: PostingsWriter<S>,
    id_runs: IdRunsWriter<S>,
}

impl<S: Spill> SegmentWriter<S> {
    /// A writer that keeps each part in a spill from `new_spill`.
    pub fn new(mut new_spill: impl FnMut() -> S) -> Self {
        Self {
            dictionary: DictionaryWriter::new(&mut new_spill),
            series: SeriesWriter::new(&mut new_spill),
            postings: PostingsWriter::new(&mut new_spill),
            id_runs: IdRunsWriter::new(&mut new_spill),
        }
    }

    /// Lets rows store the labels that they share only once. Call it between the dictionary's
    /// last value and the first row.
    pub fn share_labels(&mut self) -> io::Result<()> {
        self.series.sharings = self.dictionary.take_sharings()?;
        Ok(())
    }

    /// Adds the next term's rows and id runs. `push_rows` is not called if the runs can stand in
    /// for the rows. All rows must have been pushed.
    pub fn push_term<E: From<io::Error>>(
        &mut self,
        runs: &IdRuns,
        push_rows: impl FnOnce(&mut PostingsWriter<S>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.id_runs.push(runs)?;
        match runs
            .len_as_postings()
            .filter(|_| self.series.has_direct_ranks())
        {
            Some(len) => Ok(self.postings.push_as_id_runs(len)?),
            None => push_rows(&mut self.postings),
        }
    }

    /// Writes the file that will be named `ulid`.
    pub fn finish(self, ulid: Ulid, out: impl Write) -> io::Result<()> {
        let mut parts = PartWriter {
            pages: PageWriter::new(out),
            entries: [Entry::default(); _],
        };
        parts.pages.write(MAGIC)?;
        self.series.finish(&mut parts)?;
        self.dictionary.finish(&mut parts)?;
        self.postings.finish(&mut parts)?;
        self.id_runs.finish(&mut parts)?;
        parts.pages.write(&[0; PADDING])?;
        let trailer = layout::trailer(ulid, parts.pages.len(), &parts.entries);
        let mut out = parts.pages.finish()?;
        out.write_all(&trailer)?;
        out.flush()
    }
}

/// Copies finished parts into the file, and notes where.
pub(super) struct PartWriter<W> {
    pages: PageWriter<W>,
    entries: Entries,
}

impl<W: Write> PartWriter<W> {
    fn part(
        &mut self,
        part: Part,
        write: impl FnOnce(&mut PageWriter<W>) -> io::Result<Entry>,
    ) -> io::Result<()> {
        let offset = self.pages.len().next_multiple_of(ALIGNMENT);
        self.pages
            .write(&[0; ALIGNMENT][self.pages.len() + ALIGNMENT - offset..])?;
        let entry = write(&mut self.pages)?;
        self.entries[part as usize] = Entry {
            offset,
            len: self.pages.len() - offset,
            ..entry
        };
        Ok(())
    }

    pub fn bytes(&mut self, part: Part, spill: impl Spill) -> io::Result<()> {
        self.pieces(part, spill.into_contents()?.as_ref().chunks(1 << 20))
    }

    pub fn pieces(
        &mut self,
        part: Part,
        mut pieces: impl Iterator<Item = impl AsRef<[u8]>>,
    ) -> io::Result<()> {
        self.part(part, |pages| {
            pieces.try_for_each(|piece| pages.write(piece.as_ref()))?;
            Ok(Entry::default())
        })
    }

    pub fn ints(&mut self, part: Part, ints: IntsWriter<impl Spill>) -> io::Result<()> {
        self.part(part, |pages| ints.write_to(pages))
    }

    /// Writes a column of starts, closed by the `end` of the last item.
    pub fn bounds(
        &mut self,
        part: Part,
        mut starts: IntsWriter<impl Spill>,
        end: u64,
    ) -> io::Result<()> {
        starts.push(end)?;
        self.ints(part, starts)
    }

    pub fn strings(&mut self, part: Part, strings: StringsWriter<impl Spill>) -> io::Result<()> {
        self.bytes(part, strings.bytes)?;
        self.bounds(offsets_of(part), strings.starts, strings.len)
    }
}

//! Assembles a segment file from its four streams.

use std::io::{self, Write};

use ulid::Ulid;

use super::columns::{IntsWriter, StringsWriter, offsets_of};
use super::layout::{self, Entries, Entry, MAGIC};
use super::pages::PageWriter;
use super::{DictionaryWriter, IdRunsWriter, Part, PostingsWriter, SeriesWriter, Spill};
use crate::bits::PADDING;

/// Parts start on a cache line, which hash buckets rely on.
const ALIGNMENT: usize = 64;

/// Writes a segment. Each stream is fed in sorted order, and they may be fed in any interleaving.
/// With spills that move to files, memory does not grow with the segment.
pub struct SegmentWriter<S> {
    /// Spaces, labels and values.
    pub dictionary: DictionaryWriter<S>,
    /// Rows.
    pub series: SeriesWriter<S>,
    /// The rows of each term.
    pub postings: PostingsWriter<S>,
    /// The ids of each term.
    pub id_runs: IdRunsWriter<S>,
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
        let contents = spill.into_contents()?;
        self.part(part, |pages| {
            let mut pieces = contents.as_ref().chunks(1 << 20);
            pieces.try_for_each(|piece| pages.write(piece))?;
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

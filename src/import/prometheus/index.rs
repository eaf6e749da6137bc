//! A block's `index` file, in formats 1 and 2.
//!
//! Series are read in the order of the file, without postings. Every checksum is CRC-32C.

use std::ops::Range;
use std::path::Path;

use super::symbols::Symbols;
use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::{SourceFile, Stream, unknown};
use crate::model::TimeRange;

const MAGIC: [u8; 4] = [0xba, 0xaa, 0xd7, 0x00];
/// Six offsets and a checksum.
const CONTENTS_BYTES: usize = 52;
/// Room for a million chunks.
const MAX_ENTRY_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    /// A symbol or a series is referred to by its offset.
    One,
    /// A symbol is referred to by its number, and a series by a sixteenth of its offset.
    Two,
}

impl Format {
    fn series_alignment(self) -> u64 {
        match self {
            Self::One => 1,
            Self::Two => 16,
        }
    }
}

pub(super) struct IndexFile {
    file: SourceFile,
    format: Format,
    symbols: u64,
    series: Range<u64>,
    /// Label indices, and postings: runs of records that start at multiples of 4.
    lists: [Range<u64>; 2],
    /// The tables of their offsets: one record each.
    tables: [Range<u64>; 2],
}

impl IndexFile {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = SourceFile::open(path)?;
        file.expect_magic(&MAGIC, "a block's index")?;
        let format = match file.read_array(4)? {
            [1] => Format::One,
            [2] => Format::Two,
            [other] => return Err(unknown(path, format!("its format is {other}, not 1 or 2"))),
        };
        let end = file.trailer_offset(CONTENTS_BYTES)?;
        let contents: [u8; CONTENTS_BYTES] = file.read_array(end)?;
        let (offsets, sum) = contents.as_chunks::<8>();
        if crc32c::crc32c(offsets.as_flattened()).to_be_bytes() != sum {
            let cause = "the table of contents fails its checksum; the file may be cut short";
            return Err(file.damaged(end, cause));
        }
        let offsets: [u64; 6] = std::array::from_fn(|at| u64::from_be_bytes(offsets[at]));
        if offsets.iter().any(|&offset| offset > end) {
            return Err(file.damaged(end, "the table of contents points past the end"));
        }
        // The sections in the order of the file. One that is absent has offset 0, or the next's.
        let [
            symbols,
            series,
            labels,
            label_table,
            postings,
            postings_table,
        ] = offsets;
        let starts = [series, labels, postings, label_table, postings_table];
        let [series, labels, postings, label_table, postings_table] = std::array::from_fn(|at| {
            let start = starts[at];
            let later = starts[at + 1..].iter().filter(|&&other| other >= start);
            let greater = starts.iter().filter(|&&other| other > start);
            let next = later.chain(greater).min().map_or(end, |&next| next);
            start..if start == 0 { 0 } else { next }
        });
        Ok(Self {
            file,
            format,
            symbols,
            series,
            lists: [labels, postings],
            tables: [label_table, postings_table],
        })
    }

    fn stream(&self, range: &Range<u64>) -> Result<Stream> {
        self.file.stream(range.start, range.end - range.start)
    }

    pub(super) fn symbols(&self, cache_bytes: usize) -> Result<Symbols> {
        let mut stream = self.stream(&(self.symbols..self.file.len()))?;
        let len = check_record(&mut stream, "the symbol table")?;
        let body = self.file.stream(self.symbols + 4, len)?;
        Symbols::new(body, self.format, cache_bytes)
    }

    pub(super) fn series(&self) -> Result<Entries> {
        Ok(Entries {
            stream: self.stream(&self.series)?,
            alignment: self.format.series_alignment(),
            entry: Entry::default(),
        })
    }

    /// The part of `whole` that the series before `offset` stand for.
    #[inline]
    pub(super) fn share_before(&self, offset: u64, whole: u64) -> u64 {
        let Range { start, end } = self.series;
        ((offset - start) as f64 / (end - start) as f64 * whole as f64) as u64
    }

    /// Checks the checksums of the sections that an import has no other use for.
    pub(super) fn check_the_rest(&self) -> Result<()> {
        for (range, what) in self.lists.iter().zip(["a label index", "a postings list"]) {
            let mut stream = self.stream(range)?;
            while align(&mut stream, 4)? {
                check_record(&mut stream, what)?;
            }
        }
        for range in self.tables.iter().filter(|range| !range.is_empty()) {
            check_record(&mut self.stream(range)?, "a table of offsets")?;
        }
        Ok(())
    }
}

/// Passes the padding before a record, and says whether one follows.
#[inline]
fn align(stream: &mut Stream, alignment: u64) -> Result<bool> {
    let padding = stream.offset().wrapping_neg() & (alignment - 1);
    stream.skip(padding.min(stream.remaining()))?;
    Ok(stream.remaining() > 0)
}

/// Passes a length, so many bytes and their checksum, and returns the length.
fn check_record(stream: &mut Stream, what: &str) -> Result<u64> {
    let offset = stream.offset();
    let len = u32::from_be_bytes(stream.array()?).into();
    let mut sum = 0;
    stream.pieces(len, |piece| sum = crc32c::crc32c_append(sum, piece))?;
    if sum != u32::from_be_bytes(stream.array()?) {
        let cause = format_args!("{what} fails its checksum");
        return Err(stream.file().damaged(offset, cause));
    }
    Ok(len)
}

/// One series.
#[derive(Default)]
pub(super) struct Entry {
    pub(super) offset: u64,
    /// What tombstones call it.
    pub(super) reference: u64,
    /// The symbols of each label's name and value.
    pub(super) labels: Vec<[u64; 2]>,
    /// From the first sample of each chunk to its last.
    pub(super) chunks: Vec<TimeRange>,
}

pub(super) struct Entries {
    stream: Stream,
    alignment: u64,
    entry: Entry,
}

impl Entries {
    pub(super) fn advance(&mut self) -> Result<Option<&Entry>> {
        let stream = &mut self.stream;
        if !align(stream, self.alignment)? {
            return Ok(None);
        }
        let offset = stream.offset();
        let fault = match stream.varint()? {
            // Padding, if no series follows it.
            0 if stream.ends_in_zeros()? => return Ok(None),
            len @ 1..=MAX_ENTRY_BYTES => {
                let (body, sum) = stream.take(len + 4)?.split_at(len as usize);
                if crc32c::crc32c(body).to_be_bytes() != sum {
                    "a series fails its checksum"
                } else if self.entry.parse(Fields(body)).is_none() {
                    "a series is malformed"
                } else {
                    self.entry.offset = offset;
                    self.entry.reference = offset >> self.alignment.trailing_zeros();
                    return Ok(Some(&self.entry));
                }
            }
            _ => "a series has an impossible length",
        };
        Err(stream.file().damaged(offset, fault))
    }
}

impl Entry {
    fn parse(&mut self, mut fields: Fields<'_>) -> Option<()> {
        self.labels.clear();
        for _ in 0..fields.varint()? {
            self.labels.push([fields.varint()?, fields.varint()?]);
        }
        self.chunks.clear();
        let mut end: Option<i64> = None;
        for _ in 0..fields.varint()? {
            // Old versions wrote chunks out of order, as differences that wrap around.
            let start = match end {
                None => fields.signed()?,
                Some(end) => end.wrapping_add_unsigned(fields.varint()?),
            };
            let last = *end.insert(start.wrapping_add_unsigned(fields.varint()?));
            let _place_of_samples = fields.varint()?;
            (self.chunks).push(TimeRange::new(start.min(last), start.max(last)));
        }
        Some(())
    }
}

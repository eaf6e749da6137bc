//! The parts of a segment, and the trailer that says where they are.

use std::sync::atomic::AtomicU64;

use ulid::Ulid;

use super::pages::PAGE;
use super::{MAX_ROWS, Result};
use crate::{Damage, VERSION, bits};

pub(super) const MAGIC: &[u8; 8] = b"LDX-SEGM";

macro_rules! parts {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// A region of a segment: bytes, or a column of integers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Part { $($(#[$doc])* $name,)* }

        impl Part {
            /// Every part, in the order of the trailer.
            pub const ALL: &[Part] = &[$(Part::$name,)*];
        }
    };
}

parts! {
    /// Each row's term numbers, packed in blocks.
    RowBlocks,
    /// Where each block starts.
    RowBlockOffsets,
    /// Each row's id.
    Ids,
    /// Row numbers in the order of their ids.
    RowsById,
    /// When each row was first seen.
    FirstSeen,
    /// When each row was last seen.
    LastSeen,
    /// The rows' payloads.
    Payloads,
    /// Where each payload starts.
    PayloadOffsets,
    /// A hash index for each run of rows.
    HashIndexes,
    /// The index entries: the first key of each run.
    RunKeys,
    /// Where each of those keys starts.
    RunKeyOffsets,
    /// A sketch of each space's keys.
    SeriesSketches,
    /// Where each of those sketches starts.
    SeriesSketchOffsets,
    /// Each space's first row.
    SpaceRows,
    /// How many rows carry each label.
    LabelRowCounts,
    /// The spaces' names.
    SpaceNames,
    /// Where each space's name starts.
    SpaceNameOffsets,
    /// Each space's first label.
    SpaceLabels,
    /// The labels' names.
    LabelNames,
    /// Where each label's name starts.
    LabelNameOffsets,
    /// Each label's first term.
    LabelTerms,
    /// Each label's first fst.
    LabelFsts,
    /// The terms' values, end to end.
    Values,
    /// Where each value starts.
    ValueOffsets,
    /// An fst for each run of a large label's values.
    Fsts,
    /// Where each fst starts.
    FstOffsets,
    /// A sketch of each space's row names.
    NameSketches,
    /// Where each of those sketches starts.
    NameSketchOffsets,
    /// The rows of each term.
    Postings,
    /// Where each term's postings start.
    PostingOffsets,
    /// The number of rows in all earlier terms' postings.
    PostingTotals,
    /// The ids of each term whose rows mostly arrived one after another.
    IdRuns,
    /// Where each term's id runs start.
    IdRunOffsets,
    /// For each term of a space's anchor label, the terms that its rows share.
    Records,
    /// A Bloom filter of the terms.
    TermFilter,
    /// A bit for each id from the lowest, set if a row has it.
    IdWords,
    /// How many ids precede each word of those bits.
    IdWordRanks,
    /// Each label's first gram filter.
    LabelGramFilters,
    /// A filter of the grams in each mebibyte of a large label's values.
    GramFilters,
    /// Where each of those filters starts.
    GramFilterOffsets,
}

const PART_COUNT: usize = Part::ALL.len();
const ENTRY_LEN: usize = 48;
/// The trailer's length, its checksum, the version and the magic.
const FOOTER_LEN: usize = 20;

/// A part's entry in the trailer. All but `offset` and `len` are 0 for a part of plain bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub offset: usize,
    pub len: usize,
    pub count: usize,
    pub min: u64,
    pub max: u64,
    pub step: u64,
    pub width: u32,
    pub mask: u64,
}

impl Entry {
    pub fn of_ints(count: usize, min: u64, max: u64, step: u64) -> Self {
        let width = match bits::width_of(max.saturating_sub(min) / step.max(1)) {
            // One load reads only 57 bits of a field that does not start a byte.
            58.. => 64,
            width => width,
        };
        Self {
            count,
            min,
            max,
            step,
            width,
            mask: bits::mask(width),
            ..Self::default()
        }
    }

    /// The value whose field is at the bottom of `bits`.
    #[inline(always)]
    pub fn value(&self, bits: u64) -> u64 {
        self.min
            .wrapping_add((bits & self.mask).wrapping_mul(self.step))
    }

    fn take(input: &mut &[u8], paged_len: usize) -> Option<Self> {
        let mut word = || bits::take(input).map(u64::from_le_bytes);
        let mut size = || usize::try_from(word()?).ok();
        let (offset, len, count) = (size()?, size()?, size()?);
        let entry = Self {
            offset,
            len,
            ..Self::of_ints(count, word()?, word()?, word()?)
        };
        // Equal values take no bytes, but each row and term takes some in another part. So a small
        // file cannot make a reader loop or allocate for billions.
        let fits = count < paged_len.min(u32::MAX as usize)
            && offset.checked_add(len)?.checked_add(bits::PADDING)? <= paged_len
            && count.checked_mul(entry.width as usize)?.div_ceil(8) <= len;
        fits.then_some(entry)
    }
}

/// Encodes all that follows the page checksums.
pub(super) fn trailer(ulid: Ulid, paged_len: usize, entries: &[Entry; PART_COUNT]) -> Vec<u8> {
    let mut out = ulid.to_bytes().to_vec();
    out.extend((paged_len as u64).to_le_bytes());
    for entry in entries {
        let sizes = [entry.offset, entry.len, entry.count].map(|size| size as u64);
        for word in sizes.into_iter().chain([entry.min, entry.max, entry.step]) {
            out.extend(word.to_le_bytes());
        }
    }
    out.extend((out.len() as u32).to_le_bytes());
    out.extend(VERSION.to_le_bytes());
    out.extend(crc32fast::hash(&out).to_le_bytes());
    out.extend(MAGIC);
    out
}

pub(super) type Entries = [Entry; PART_COUNT];

/// A segment's decoded trailer, and the record of which pages have passed their checksums.
#[derive(Debug)]
pub struct Layout {
    pub(super) file: String,
    ulid: Ulid,
    pub(super) paged_len: usize,
    pub(super) entries: Entries,
    pub(super) verified: Box<[AtomicU64]>,
    pub(super) read_ahead: Option<Box<dyn super::ReadAhead>>,
}

impl Layout {
    /// Reads the trailer of `file`, and nothing else.
    pub fn decode(file: &str, bytes: &[u8]) -> Result<Self> {
        let footer = bytes.len().saturating_sub(FOOTER_LEN);
        let fault = |cause: &str| Damage::new(file, footer, cause);
        if bytes.len() < FOOTER_LEN || !bytes.ends_with(MAGIC) {
            return Err(fault("no segment trailer: cut short, or not a segment"));
        }
        let field = |at| bits::u32_at(bytes, footer + at).unwrap_or(0);
        let start = footer
            .checked_sub(field(0) as usize)
            .ok_or_else(|| fault("the trailer is longer than the file"))?;
        let covered = &bytes[start..footer + 8];
        Damage::check_crc(file, start, "the trailer", covered, field(8))?;
        Damage::check_version(file, footer + 4, field(4))?;
        Self::take(file, &bytes[start..footer], start)
            .ok_or_else(|| Damage::new(file, start, "the trailer does not describe this file"))
    }

    fn take(file: &str, mut input: &[u8], trailer_start: usize) -> Option<Self> {
        let ulid = Ulid::from_bytes(bits::take(&mut input)?);
        let paged_len = usize::try_from(u64::from_le_bytes(bits::take(&mut input)?)).ok()?;
        let pages = paged_len.div_ceil(PAGE);
        if paged_len.checked_add(4 * pages)? != trailer_start
            || input.len() != PART_COUNT * ENTRY_LEN
        {
            return None;
        }
        let mut entries = [Entry::default(); PART_COUNT];
        for entry in &mut entries {
            *entry = Entry::take(&mut input, paged_len)?;
        }
        let rows = entries[Part::Ids as usize].count;
        (rows <= MAX_ROWS as usize).then(|| Self {
            file: file.to_owned(),
            ulid,
            paged_len,
            entries,
            verified: (0..pages.div_ceil(64)).map(|_| AtomicU64::new(0)).collect(),
            read_ahead: None,
        })
    }

    /// Like [`decode`](Self::decode), for a mapped file. `read_ahead` hears first of the checksums
    /// and the trailer, and later of each stretch that is about to be read for the first time.
    pub fn decode_mapped(
        file: &str,
        bytes: &[u8],
        read_ahead: Box<dyn super::ReadAhead>,
    ) -> Result<Self> {
        let tail = 4 * bytes.len().div_ceil(PAGE) + PAGE;
        read_ahead.will_read(bytes.len().saturating_sub(tail)..bytes.len());
        let read_ahead = Some(read_ahead);
        Self::decode(file, bytes).map(|layout| Self {
            read_ahead,
            ..layout
        })
    }

    /// The name that the segment was written under.
    pub fn ulid(&self) -> Ulid {
        self.ulid
    }

    /// The bytes of the file that `part` takes.
    pub fn extent(&self, part: Part) -> std::ops::Range<usize> {
        let entry = &self.entries[part as usize];
        entry.offset..entry.offset + entry.len
    }

    /// Reads the segment. `bytes` must be those that the layout was decoded from.
    #[inline]
    pub fn over<'a>(&'a self, bytes: &'a [u8]) -> Segment<'a> {
        Segment {
            layout: self,
            bytes,
        }
    }
}

/// Reads a segment in place, checking each page the first time that it is touched.
#[derive(Clone, Copy)]
pub struct Segment<'a> {
    pub(super) layout: &'a Layout,
    pub(super) bytes: &'a [u8],
}

impl<'a> Segment<'a> {
    #[inline]
    pub(super) fn entry(self, part: Part) -> &'a Entry {
        &self.layout.entries[part as usize]
    }

    /// Reports that `part` passed its checksums, yet does not hold what it should.
    #[cold]
    pub fn malformed(self, part: Part) -> Damage {
        let cause = format!("part {part:?} is malformed");
        Damage::new(&self.layout.file, self.entry(part).offset, cause)
    }
}

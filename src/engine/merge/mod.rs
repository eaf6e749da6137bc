//! Merges segments into one, dropping deleted rows and folding in time updates.
//!
//! It streams in three passes: dictionaries, rows, postings. Each leaves maps from the inputs'
//! numbers to the output's, which are written in order and so can live in scratch files.

mod dictionary;
mod id_runs;
mod postings;
mod rows;

use std::io::{self, Write};
use std::sync::Arc;

use labeldex_format::FileName;
use labeldex_format::segment::{Segment, SegmentWriter, Spill};

use super::Core;
use super::background::Stop;
use super::folder::OwnedFile;
use super::kway::KWay;
use super::patch::Patch;
use super::segment_file::{SegmentFile, new_writer};
use super::spill::{FileSpill, Spilled};
use super::store::Stored;
use crate::error::Result;

/// What a map holds for something that the output does not have.
const DROPPED: u32 = u32::MAX;

/// Writes the merge of `stored`, which are neighbours. There is no output if no row is live.
pub(super) fn merge(core: &Core, stored: &[Stored]) -> Result<Option<Arc<SegmentFile>>> {
    let file = OwnedFile::fresh(&core.folder, FileName::Segment);
    let new_spill = || FileSpill::new(&core.folder, core.config.spill_size);
    let mut job = Job {
        inputs: stored.iter().map(Input::new).collect(),
        new_spill: &new_spill,
        stop: &core.stop,
    };
    let mut writer = new_writer(new_spill);
    job.run(&mut writer)
        .map_err(|cause| core.folder.error("write", file.name, cause.0))?;
    SegmentFile::write(&core.folder, file, writer, &core.stop)
}

/// A failure to read an input or write the output, before the output's name is put to it.
struct Failure(io::Error);

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        Self(cause)
    }
}

impl From<crate::Error> for Failure {
    fn from(error: crate::Error) -> Self {
        Self(io::Error::other(error))
    }
}

impl From<labeldex_format::Damage> for Failure {
    fn from(damage: labeldex_format::Damage) -> Self {
        crate::Error::from(damage).into()
    }
}

type Writer<'a> = SegmentWriter<FileSpill<'a>>;

struct Job<'a> {
    inputs: Vec<Input<'a>>,
    new_spill: &'a dyn Fn() -> FileSpill<'a>,
    stop: &'a Stop,
}

struct Input<'a> {
    segment: Segment<'a>,
    patch: &'a Patch,
    /// The patch's deleted rows as plain bits; empty if there are none.
    deleted: Vec<u64>,
}

impl<'a> Input<'a> {
    fn new(stored: &'a Stored) -> Self {
        let rows = &stored.patch.deleted;
        let mut deleted = vec![0; rows.max().map_or(0, |last| last as usize / 64 + 1)];
        rows.iter()
            .for_each(|row| deleted[row as usize / 64] |= 1 << (row % 64));
        Self {
            segment: stored.segment.read(),
            patch: &stored.patch,
            deleted,
        }
    }

    #[inline]
    fn is_live(&self, row: u32) -> bool {
        (self.deleted.get(row as usize / 64)).is_none_or(|word| word >> (row % 64) & 1 == 0)
    }
}

impl<'a> Job<'a> {
    fn run(&mut self, writer: &mut Writer<'a>) -> Result<(), Failure> {
        let (labels, terms) = self.merge_dictionaries(&mut writer.dictionary)?;
        writer.share_labels()?;
        let rows = self.merge_rows(&labels, &terms, &mut writer.series)?;
        self.merge_postings(&terms, &rows, writer)?;
        for (input, rows) in self.inputs.iter().zip(&rows) {
            for rank in 0..input.segment.row_count() {
                self.stop.check()?;
                match rows.get(input.segment.row_by_id_rank(rank)?) {
                    DROPPED => {}
                    row => (writer.series).push_row_by_id(row, input.segment.id_by_rank(rank)?)?,
                }
            }
        }
        Ok(())
    }

    /// The inputs' spaces by name, with their numbers.
    fn spaces(&self) -> Result<KWay<'a, impl Strings<'a> + use<'a>, u32>> {
        KWay::new(self.inputs.iter().map(|&Input { segment, .. }| {
            numbered(0..segment.space_count(), move |space| {
                segment.space_name(space)
            })
        }))
    }

    fn new_maps(&self) -> Vec<MapWriter<'a>> {
        self.inputs
            .iter()
            .map(|_| MapWriter((self.new_spill)()))
            .collect()
    }
}

trait Strings<'a>: Iterator<Item = Result<(&'a [u8], u32)>> {}
impl<'a, I: Iterator<Item = Result<(&'a [u8], u32)>>> Strings<'a> for I {}

fn numbered<'a>(
    numbers: std::ops::Range<u32>,
    string: impl Fn(u32) -> Result<&'a [u8], labeldex_format::Damage>,
) -> impl Strings<'a> {
    numbers.map(move |number| Ok((string(number)?, number)))
}

/// Takes the output's number for each of an input's numbers, in order.
struct MapWriter<'a>(FileSpill<'a>);

impl MapWriter<'_> {
    #[inline]
    fn push(&mut self, number: u32) -> io::Result<()> {
        self.0.write_all(&number.to_ne_bytes())
    }
}

fn finish_maps(maps: Vec<MapWriter<'_>>) -> io::Result<Vec<Map>> {
    maps.into_iter()
        .map(|map| map.0.into_contents().map(Map))
        .collect()
}

struct Map(Spilled);

impl Map {
    #[inline]
    fn numbers(&self) -> &[[u8; 4]] {
        self.0.as_ref().as_chunks().0
    }

    #[inline]
    fn get(&self, number: u32) -> u32 {
        lookup(self.numbers(), number)
    }
}

#[inline]
fn lookup(map: &[[u8; 4]], number: u32) -> u32 {
    map.get(number as usize)
        .map_or(DROPPED, |bytes| u32::from_ne_bytes(*bytes))
}

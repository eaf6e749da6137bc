//! Edits the files of a data folder as a faulty writer might, under sound checksums.
//!
//! The input's first byte chooses a sample and how to repair it. Each five bytes after it are an
//! edit: a region, an offset in it of two bytes, a kind and a value.

use std::ops::Range;
use std::sync::LazyLock;

use labeldex_format::log::{self, Stretch};
use labeldex_format::segment::{Layout, Part};
use labeldex_format::{FileName, Manifest};

use super::sample::{self, Files, files_after};
use super::{change, usage};
use crate::engine::repair::Choices;

const PAGE: usize = 4096;
const TRAILER_HEADER_LEN: usize = 24;
const ENTRY_LEN: usize = 48;

// Kinds of edit. Those from `UNSEALED` on are damage, which no checksum covers up.
const UNSEALED: u8 = 240;
const TRUNCATE: u8 = 254;
const REMOVE: u8 = 255;

#[derive(Default)]
struct Sample {
    files: Files,
    regions: Vec<(FileName, Range<usize>)>,
    /// What each checksum covers, and where it is. Inner ones come first.
    seals: Vec<(FileName, Range<usize>, usize)>,
}

static SERIES: LazyLock<Sample> =
    LazyLock::new(|| Sample::of(files_after(|index| sample::add_history(index, 32))));
static MANY_SERIES: LazyLock<Sample> =
    LazyLock::new(|| Sample::of(files_after(|index| sample::add_history(index, 640))));
static MODELS: LazyLock<Sample> = LazyLock::new(|| {
    Sample::of(files_after(|index| {
        sample::add_definitions(index)?;
        sample::add_blocks(index)?;
        index.flush()?;
        index
            .catalog()
            .at(sample::NOW)
            .add_block(&sample::block(7, "b"))?;
        Ok(())
    }))
});

pub(super) fn edited(input: &[u8]) -> bool {
    let Some((&choice, edits)) = input.split_first() else {
        return false;
    };
    // The slower ones get fewer turns.
    let sample = match choice >> 4 {
        15 => &MANY_SERIES,
        13 | 14 => &MODELS,
        _ => &SERIES,
    };
    let mut files = sample.files.clone();
    let edits = edits.as_chunks::<5>().0.iter().take(8);
    let (damage, mistakes): (Vec<_>, _) = edits.partition(|edit| edit[3] >= UNSEALED);
    (mistakes.into_iter()).for_each(|edit| sample.apply(edit, &mut files));
    for (name, covered, at) in &sample.seals {
        let bytes = files.get_mut(name).unwrap();
        let crc = crc32fast::hash(&bytes[covered.clone()]);
        bytes[*at..at + 4].copy_from_slice(&crc.to_le_bytes());
    }
    (damage.into_iter()).for_each(|edit| sample.apply(edit, &mut files));
    let choices = Choices {
        keep_later_entries: choice & 1 == 1,
        ..Choices::default()
    };
    usage::check(&files, choices)
}

impl Sample {
    fn of(files: Files) -> Self {
        let manifest = Manifest::decode("", &files[&FileName::Manifest]).unwrap();
        let others = [
            FileName::Manifest,
            FileName::Log(manifest.applied.index + 1),
        ];
        let mut sample = Self::default();
        // The manifest's order is the same in every run, unlike that of the names.
        for name in manifest.files().map(|(name, _)| name).chain(others) {
            let bytes = &files[&name];
            match name {
                FileName::Segment(_) => sample.add_segment(name, bytes),
                FileName::Log(_) => sample.add_log(name, bytes),
                _ => {
                    let end = bytes.len() - 4;
                    sample.regions.extend(vec![(name, 8..end); 8]);
                    sample.seals.push((name, 0..end, end));
                }
            }
        }
        Self { files, ..sample }
    }

    fn add_segment(&mut self, name: FileName, bytes: &[u8]) {
        let layout = Layout::decode("", bytes).unwrap();
        let (sums, crc_at) = (layout.checksums_extent(), bytes.len() - 12);
        for (number, &part) in Part::ALL.iter().enumerate() {
            let entry = sums.end + TRAILER_HEADER_LEN + number * ENTRY_LEN;
            self.regions.push((name, entry..entry + ENTRY_LEN));
            let extent = Some(layout.extent(part)).filter(|extent| !extent.is_empty());
            self.regions.extend(extent.map(|extent| (name, extent)));
        }
        for (page, at) in (0..sums.start).step_by(PAGE).zip(sums.clone().step_by(4)) {
            self.seals
                .push((name, page..sums.start.min(page + PAGE), at));
        }
        self.seals.push((name, sums.end..crc_at, crc_at));
    }

    fn add_log(&mut self, name: FileName, bytes: &[u8]) {
        for stretch in log::scan("", bytes) {
            if let Stretch::Frame(Range { start, end }, _) = stretch {
                self.regions.extend(vec![(name, start..end); 6]);
                self.seals.push((name, start + 12..end, start + 4));
                self.seals.push((name, start..start + 8, start + 8));
            }
        }
    }

    fn apply(&self, &[region, low, high, kind, value]: &[u8; 5], files: &mut Files) {
        let (name, extent) = &self.regions[usize::from(region) % self.regions.len()];
        let at = usize::from(u16::from_le_bytes([low, high])) % extent.len();
        match (kind, files.get_mut(name)) {
            (REMOVE, _) => _ = files.remove(name),
            (TRUNCATE, Some(bytes)) => bytes.truncate(extent.start + at),
            (_, bytes) => {
                let region = bytes.and_then(|bytes| bytes.get_mut(extent.clone()));
                change(region.unwrap_or_default(), at, kind, value);
            }
        }
    }
}

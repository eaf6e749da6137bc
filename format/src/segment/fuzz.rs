//! The targets of `tools/fuzz` that only this crate can reach. Each says if it accepted its input.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;

use roaring::RoaringBitmap;
use ulid::Ulid;

use super::pages::PageWriter;
use super::{
    GramFilters, Layout, MAX_ROWS, Part, Result, Row, RowSink, SegmentWriter, Term, fst_walk,
    layout, postings,
};
use crate::bits::{self, PADDING};
use crate::{Damage, Sketch, key, varint};

/// A name, and what takes an input.
pub type Target = (&'static str, fn(&[u8]) -> bool);

/// Every target here.
pub const TARGETS: &[Target] = &[
    ("fst", fst),
    ("grams", grams),
    ("postings", postings),
    ("sketch", sketch),
];

/// A value as a `string`, then an fst.
fn fst(mut input: &[u8]) -> bool {
    let value = varint::take_bytes(&mut input).unwrap_or_default();
    fst_walk::longest_prefix(input, value).is_some()
}

/// A byte of how many dashes end each value, a byte of how many values to pass over, a needle and
/// [edits](edited) as `string`s, then a value on each line.
fn grams(mut input: &[u8]) -> bool {
    let [dashes, skipped] = bits::take::<2>(&mut input).unwrap_or_default();
    let needle = varint::take_bytes(&mut input).unwrap_or_default();
    let edits = varint::take_bytes(&mut input).unwrap_or_default();
    if needle.len() < GramFilters::SHORTEST_NEEDLE {
        return false;
    }
    let dashes = vec![b'-'; dashes.into()];
    let lines = input.split(|&byte| byte == b'\n');
    let values = BTreeSet::from_iter(lines.map(|line| [line, dashes.as_slice()].concat()));
    let first = usize::from(skipped) % values.len();
    let terms = first as u32..values.len() as u32;

    let bytes = with_gram_filters(&values).expect("sorted values");
    let (stretches, are_sound) = candidates(&bytes, terms.clone(), needle).expect("a sound file");
    assert!(are_sound);
    let start: usize = values.iter().take(first).map(Vec::len).sum();
    let text = Vec::from_iter(values.into_iter().flatten());
    for (window, at) in text[start..].windows(needle.len()).zip(start as u64..) {
        let end = at + needle.len() as u64;
        let overlaps = |stretch: &Range<u64>| stretch.start < end && at < stretch.end;
        assert!(!window.eq_ignore_ascii_case(needle) || stretches.iter().any(overlaps));
    }
    let bytes = edited(bytes, edits).expect("a write to memory");
    candidates(&bytes, terms, needle).is_ok()
}

/// A segment of one label. It has a single row, without which a label cannot be read.
fn with_gram_filters(values: &BTreeSet<Vec<u8>>) -> io::Result<Vec<u8>> {
    let mut writer = SegmentWriter::new(Vec::new);
    writer.dictionary.filter_grams_from(1);
    writer.dictionary.start_space(b"")?;
    let label = writer.dictionary.start_label(key::NAME_LABEL)?;
    for value in values {
        writer.dictionary.push_value(value)?;
    }
    let row = Row {
        terms: &[Term { number: 0, label }],
        key_hash: 0,
        id: 1,
        first_seen: 0,
        last_seen: 0,
        payload: &[],
    };
    writer.series.start_space(b"")?;
    writer.series.push(row, |_| {})?;
    let mut bytes = Vec::new();
    writer.finish(Ulid::nil(), &mut bytes)?;
    Ok(bytes)
}

/// The stretches of `terms` that may hold `needle`, and whether the filters fit their text.
fn candidates(bytes: &[u8], terms: Range<u32>, needle: &[u8]) -> Result<(Vec<Range<u64>>, bool)> {
    let layout = Layout::decode("grams", bytes)?;
    let (segment, mut stretches) = (layout.over(bytes), Vec::new());
    let Some(filters) = segment.gram_filters(0)? else {
        return Ok((stretches, true));
    };
    let extent = segment.value_extent(terms)?;
    filters.visit_candidates(extent.clone(), &[needle], |stretch| {
        assert!(!stretch.is_empty() && extent.start <= stretch.start && stretch.end <= extent.end);
        stretches.push(stretch);
        Ok::<_, Damage>(())
    })?;
    assert!(stretches.is_sorted_by(|a, b| a.end <= b.start));
    Ok((stretches, filters.are_sound()?))
}

/// A segment after edits, with sound checksums. An edit is a byte that picks a part and either its
/// bytes or a field of its entry, a `u16` of where in that, and a byte of the bits to flip.
fn edited(mut bytes: Vec<u8>, edits: &[u8]) -> io::Result<Vec<u8>> {
    const PARTS: [Part; 5] = [
        Part::GramFilters,
        Part::GramFilterOffsets,
        Part::LabelGramFilters,
        Part::LabelTerms,
        Part::ValueOffsets,
    ];
    let mut sound = Layout::decode("grams", &bytes).expect("a sound file");
    for &[target, low, high, flips] in edits.as_chunks::<4>().0 {
        let entry = &mut sound.entries[PARTS[usize::from(target) % PARTS.len()] as usize];
        let at = usize::from(u16::from_le_bytes([low, high]));
        let field_flips = u64::from(flips) << (at % 64);
        match target / 64 {
            0 if entry.len > 0 => bytes[entry.offset + at % entry.len] ^= flips,
            1 => entry.max ^= field_flips,
            2 => entry.step ^= field_flips,
            _ => entry.min ^= field_flips,
        }
    }
    let mut pages = PageWriter::new(Vec::new());
    pages.write(&bytes[..sound.paged_len])?;
    let trailer = layout::trailer(sound.ulid(), sound.paged_len, &sound.entries);
    Ok([pages.finish()?, trailer].concat())
}

/// The ends of a span as `u32`s, then postings.
fn postings(mut input: &[u8]) -> bool {
    let mut end = || bits::take(&mut input).map_or(0, u32::from_le_bytes);
    let span = end().min(MAX_ROWS)..end().min(MAX_ROWS);
    let mut runs = Runs(Vec::new());
    let is_read = postings::decode(&[input, &[0; PADDING]].concat(), &span, &mut runs).is_some();
    let is_inside = |run: &Range<u32>| span.start <= run.start && run.end <= span.end;
    assert!(runs.0.iter().all(|run| is_inside(run) && !run.is_empty()));
    if let Some(mut expected) = canonical_bitmap(input) {
        expected.remove_range(..span.start);
        expected.remove_range(span.end..);
        assert!(is_read && runs.0.is_sorted_by(|a, b| a.end <= b.start));
        let rows: usize = runs.0.iter().map(Range::len).sum();
        assert_eq!(rows as u64, expected.len());
        assert!(runs.0.into_iter().all(|run| expected.contains_range(run)));
    }
    is_read
}

/// The rows of postings that hold a bitmap just as the roaring crate would write it.
fn canonical_bitmap(mut postings: &[u8]) -> Option<RoaringBitmap> {
    let header = varint::take(&mut postings)?;
    let (bitmap, mut written) = (RoaringBitmap::deserialize_from(postings).ok()?, Vec::new());
    bitmap.serialize_into(&mut written).ok()?;
    let first = bitmap.min().filter(|&first| first < MAX_ROWS)?;
    (written == postings && header == u64::from(first) << 2 | 3).then_some(bitmap)
}

struct Runs(Vec<Range<u32>>);

impl RowSink for Runs {
    fn row(&mut self, row: u32) {
        self.run(row..row + 1);
    }

    fn run(&mut self, rows: Range<u32>) {
        self.0.push(rows);
    }
}

/// A sketch, of whose 8 KiB of registers only 16 bytes are given, to be repeated.
fn sketch(input: &[u8]) -> bool {
    let Some((header, registers)) = input.split_at_checked(40) else {
        return Sketch::decode(input).is_some();
    };
    let (registers, exceptions) = registers.split_at(registers.len().min(16));
    let Some(sketch) = Sketch::decode(&[header, &registers.repeat(512), exceptions].concat())
    else {
        return false;
    };
    let mut merged = Sketch::default();
    merged.merge(&sketch);
    merged.merge(&sketch);
    assert_eq!(merged.estimate(), sketch.estimate());
    true
}

#[test]
fn seeds_are_accepted() -> io::Result<()> {
    for (name, target) in TARGETS {
        let seeds = format!("{}/../tools/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        for seed in std::fs::read_dir(seeds)? {
            let path = seed?.path();
            assert!(target(&std::fs::read(&path)?), "{}", path.display());
        }
    }
    Ok(())
}

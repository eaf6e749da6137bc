//! The targets of `tools/fuzz` that only this crate can reach. Each says if it accepted its input.

use std::ops::Range;

use roaring::RoaringBitmap;

use super::{MAX_ROWS, RowSink, fst_walk, postings};
use crate::bits::{self, PADDING};
use crate::{Sketch, varint};

/// A name, and what takes an input.
pub type Target = (&'static str, fn(&[u8]) -> bool);

/// Every target here.
pub const TARGETS: &[Target] = &[("fst", fst), ("postings", postings), ("sketch", sketch)];

/// A value as a `string`, then an fst.
fn fst(mut input: &[u8]) -> bool {
    let value = varint::take_bytes(&mut input).unwrap_or_default();
    fst_walk::longest_prefix(input, value).is_some()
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
fn seeds_are_accepted() -> std::io::Result<()> {
    for (name, target) in TARGETS {
        let seeds = format!("{}/../tools/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        for seed in std::fs::read_dir(seeds)? {
            let path = seed?.path();
            assert!(target(&std::fs::read(&path)?), "{}", path.display());
        }
    }
    Ok(())
}

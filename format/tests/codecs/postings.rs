//! Postings of every shape, against plain lists and the roaring crate.

use std::error::Error;
use std::ops::Range;

use fastrand::Rng;
use labeldex_format::Damage;
use labeldex_format::segment::{Layout, MAX_ROWS, Part, RowSink, Segment, SegmentWriter};
use roaring::RoaringBitmap;
use ulid::Ulid;

use crate::segment::reseal_all;
use crate::{mutate, try_mutants};

/// The rows given to it, as runs.
#[derive(Default)]
struct Runs(Vec<Range<u32>>);

impl RowSink for Runs {
    fn row(&mut self, row: u32) {
        self.run(row..row + 1);
    }

    fn run(&mut self, rows: Range<u32>) {
        assert!(!rows.is_empty());
        self.0.push(rows);
    }
}

/// Also holds the reader to its promise of staying in the span.
pub fn read(segment: Segment<'_>, term: u32, span: &Range<u32>) -> Result<Vec<Range<u32>>, Damage> {
    let mut runs = Runs::default();
    segment.read_postings(term, span, &mut runs)?;
    let is_inside = |run: &Range<u32>| span.start <= run.start && run.end <= span.end;
    assert!(runs.0.iter().all(is_inside));
    Ok(runs.0)
}

fn encode(lists: &[Vec<u32>]) -> std::io::Result<Vec<u8>> {
    let (mut writer, mut bytes) = (SegmentWriter::new(Vec::new), Vec::new());
    for list in lists {
        writer.postings.push(list.iter().copied())?;
    }
    writer.finish(Ulid::nil(), &mut bytes)?;
    Ok(bytes)
}

/// A container of the given kind in each of the first stretches of 65,536 rows.
fn containers(kinds: &str) -> Vec<u32> {
    let rows = |(kind, at): (char, u32)| {
        let (len, period, held) = match kind {
            'a' => (65_536, 200, 1),
            'A' => (8192, 2, 1),
            'b' => (8194, 2, 1),
            'r' => (6000, 20, 9),
            _ => (0, 1, 0),
        };
        let offsets = (0..len).filter(move |offset| offset % period < held);
        offsets
            .map(move |offset| (at << 16) + 65_535 - offset)
            .rev()
    };
    kinds.chars().zip(0..).flat_map(rows).collect()
}

fn lists() -> Vec<Vec<u32>> {
    let last = MAX_ROWS - 1;
    let mut lists = vec![
        vec![0],
        vec![last],
        vec![0, last],
        (65_000..66_000).collect(),
    ];
    // Either side of the most runs that are packed.
    lists.extend([2, 255, 256, 257].map(|runs| (0..3 * runs).filter(|n| n % 3 > 0).collect()));
    lists.extend(
        [
            "a",
            "A",
            "b",
            "r",
            " ab",
            "rab",
            "ar b",
            "rabr",
            "aar aabaar",
        ]
        .map(containers),
    );
    lists
}

#[test]
fn every_shape_gives_back_its_rows_within_any_span() -> Result<(), Box<dyn Error>> {
    let (lists, mut rng) = (lists(), Rng::with_seed(1));
    let bytes = encode(&lists)?;
    let layout = Layout::decode("f", &bytes)?;
    let segment = layout.over(&bytes);
    for (list, term) in lists.iter().zip(0..) {
        assert_eq!(segment.postings_len(term..term + 1)?, list.len() as u64);
        let bitmap = RoaringBitmap::from_iter(list);
        let mut edge = || match rng.u8(..4) {
            0 => rng.u32(..6) << 16,
            _ => (list[rng.usize(..list.len())] + rng.u32(..3)).saturating_sub(1),
        };
        let spans = (0..60).map(|_| (edge(), edge()));
        for span in spans
            .chain([(0, MAX_ROWS)])
            .map(|(a, b)| a.min(b)..a.max(b))
        {
            let rows = read(segment, term, &span)?.into_iter().flatten();
            assert!(rows.eq(bitmap.range(span.clone())), "{term} in {span:?}");
        }
    }
    Ok(())
}

#[test]
fn a_long_list_is_stored_as_the_roaring_crate_reads_it() -> Result<(), Box<dyn Error>> {
    let list = containers("rabr");
    let bytes = encode(std::slice::from_ref(&list))?;
    let stored = &bytes[Layout::decode("f", &bytes)?.extent(Part::Postings)];
    let header_len = 1 + stored.iter().take_while(|&&byte| byte >= 0x80).count();
    let bitmap = RoaringBitmap::deserialize_from(&stored[header_len..])?;
    let counts = bitmap.statistics();
    let kinds = [
        counts.n_run_containers,
        counts.n_array_containers,
        counts.n_bitset_containers,
    ];
    assert_eq!(kinds, [2, 1, 1]);
    assert!(bitmap.into_iter().eq(list));
    Ok(())
}

#[test]
fn rows_out_of_order_are_refused() {
    let late_repeat = (0..600).step_by(2).chain([598]).collect();
    for list in [vec![], vec![3, 3], vec![5, 9, 7], late_repeat] {
        assert!(encode(&[list]).is_err());
    }
}

#[test]
fn malformed_postings_cause_no_panic_and_no_row_outside_the_span() -> Result<(), Box<dyn Error>> {
    let mut files = Vec::new();
    for list in lists() {
        let bytes = encode(&[list])?;
        files.push((Layout::decode("f", &bytes)?.extent(Part::Postings), bytes));
    }
    try_mutants(3000, |rng| {
        let (extent, mut bytes) = files[rng.usize(..files.len())].clone();
        // The structure is at the front.
        let len = extent.len().min(if rng.bool() { 40 } else { usize::MAX });
        mutate(&mut bytes[extent][..len], rng);
        reseal_all(&mut bytes);
        let span = rng.u32(..70_000)..if rng.bool() { MAX_ROWS } else { 130_000 };
        Layout::decode("f", &bytes).is_ok_and(|layout| read(layout.over(&bytes), 0, &span).is_ok())
    });
    Ok(())
}

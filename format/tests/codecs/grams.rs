//! Gram filters lose no occurrence of a text, and pass little else.

use std::ops::Range;

use fastrand::Rng;
use labeldex_format::segment::{Layout, Part, Segment};
use labeldex_format::{Damage, FileName, verify};
use ulid::Ulid;

use crate::segment::{encode, named, reseal_all};

/// Over two filters' worth of random names, which are long so that there need be few.
fn sample(rng: &mut Rng) -> Vec<u8> {
    let name = |number| {
        let mut name: String = (0..rng.usize(1..1000)).map(|_| rng.digit(16)).collect();
        if number % 1000 == 0 {
            name += "-\u{212a}ELVIN";
        }
        name
    };
    encode(&named((0..4600).map(name))).expect("sorted rows")
}

fn candidates(segment: Segment<'_>, extent: Range<u64>, needles: &[&[u8]]) -> Vec<Range<u64>> {
    let filters = segment.gram_filters(0).expect("a sound segment");
    let (filters, mut found) = (filters.expect("a large label"), Vec::new());
    let note = |stretch| {
        found.push(stretch);
        Ok::<_, Damage>(())
    };
    filters
        .visit_candidates(extent, needles, note)
        .expect("sound filters");
    assert!(found.is_sorted_by(|a, b| a.end <= b.start));
    found
}

fn is_covered(place: Range<u64>, stretches: &[Range<u64>]) -> bool {
    (stretches.iter()).any(|stretch| stretch.start < place.end && place.start < stretch.end)
}

#[test]
fn every_occurrence_is_a_candidate_and_little_else_is() {
    let rng = &mut Rng::with_seed(1);
    let mut bytes = sample(rng);
    let layout = Layout::decode("f", &bytes).unwrap();
    let segment = layout.over(&bytes);
    let all = segment.value_extent(0..segment.term_count()).unwrap();
    let text = segment.value_text(all.clone()).unwrap();
    assert!(text.len() > 2 << 20);

    // Across the ends of a block, of a filter and of the text, then anywhere.
    let ends = [256, 1 << 20, 2 << 20, all.end - 40];
    let starts = ends.into_iter().flat_map(|end| end - 40..=end);
    let starts = Vec::from_iter(starts.chain((0..100).map(|_| rng.u64(..all.end - 40))));
    for start in starts {
        for len in [3, 5, 16, 17, 40] {
            let place = start..start + len;
            let needle = text[start as usize..place.end as usize].to_ascii_uppercase();
            let extent = rng.u64(..=start)..rng.u64(place.end..=all.end);
            let found = candidates(segment, extent.clone(), &[b"absent", &needle]);
            assert!(is_covered(place.clone(), &found), "{place:?}");
            assert!(extent.start <= found[0].start && found[found.len() - 1].end <= extent.end);
        }
    }
    let kelvins =
        (text.windows(8).zip(0..)).filter(|(text, _)| *text == "\u{212a}ELVIN".as_bytes());
    let found = candidates(segment, all.clone(), &[b"kelvin"]);
    let covered = kelvins.filter(|&(_, at)| is_covered(at..at + 8, &found));
    assert_eq!(covered.count(), 5);

    let found = candidates(segment, all.clone(), &[b"a7f30"]);
    let passed: u64 = found.iter().map(|run| run.end - run.start).sum();
    assert!(passed < all.end / 50, "{passed}");

    // A needle this short passes every block.
    for outside in [all.end + 1..all.end + 9, 9..9] {
        assert_eq!(candidates(segment, outside, &[b"a"]), []);
    }

    let name = FileName::Segment(Ulid::from_parts(1, 2));
    assert_eq!(verify::file(name, "f", &bytes), []);
    bytes[layout.extent(Part::GramFilters).end - 64] ^= 1;
    reseal_all(&mut bytes);
    let faults = verify::file(name, "f", &bytes);
    assert!(faults.iter().map(|fault| &fault.part).eq(["GramFilters"]));
}

//! The verifier passes sound files, and finds a fault in any part, even under sound checksums.

use fastrand::Rng;
use labeldex_format::command::{Command, NewRow, NewRows};
use labeldex_format::log::{self, Entry, Position, Stretch};
use labeldex_format::segment::{Layout, Part};
use labeldex_format::verify::{self, Fault};
use labeldex_format::{FileName, key};
use ulid::Ulid;

use crate::segment::{encode, holds, reseal_all, sample, trailer, with_column};
use crate::{mutate, try_mutants};

fn faults_of(segment: &[u8]) -> Vec<Fault> {
    verify::file(FileName::Segment(Ulid::from_parts(1, 2)), "f", segment)
}

#[test]
fn a_damaged_page_is_named_by_part_and_offset() {
    let bytes = encode(&sample(6000, &mut Rng::with_seed(1))).unwrap();
    assert_eq!(faults_of(&bytes), []);
    let layout = Layout::decode("f", &bytes).unwrap();
    for &part in Part::ALL {
        let Some(at) = layout.extent(part).last() else {
            continue;
        };
        let mut bad = bytes.clone();
        bad[at] ^= 1;
        let [fault] = &faults_of(&bad)[..] else {
            panic!("{part:?} has not one fault");
        };
        assert_eq!(fault.damage.offset() as usize, at - at % 4096);
        assert!(fault.part.split(' ').any(|p| p == format!("{part:?}")));
    }
}

#[test]
fn what_a_faulty_writer_got_wrong_in_an_index_is_named() {
    let bytes = encode(&sample(700, &mut Rng::with_seed(2))).unwrap();
    let layout = Layout::decode("f", &bytes).unwrap();
    for part in [
        Part::RowBlocks,
        Part::RowsById,
        Part::HashIndexes,
        Part::Values,
        Part::Fsts,
        Part::Postings,
        Part::LabelRowCounts,
    ] {
        let mut bad = bytes.clone();
        bad[layout.extent(part)].fill(0);
        reseal_all(&mut bad);
        let faults = faults_of(&bad);
        let is_named = faults.iter().any(|fault| fault.part == format!("{part:?}"));
        assert!(is_named, "{part:?}: {faults:?}");
    }
}

#[test]
fn a_mutant_passes_only_if_its_indexes_still_lead_to_its_rows() {
    let rows = sample(20, &mut Rng::with_seed(2));
    let bytes = encode(&rows).unwrap();
    let layout = Layout::decode("f", &bytes).unwrap();
    let mut targets = Vec::from_iter(Part::ALL.iter().map(|&p| (Some(p), layout.extent(p))));
    targets.retain(|(_, extent)| !extent.is_empty());
    targets.extend(vec![(None, trailer(&bytes)); 4]);
    // These repeat what the rows say, so no change to them can make another sound segment.
    let derived = [Part::RowsById, Part::HashIndexes, Part::Postings].map(Some);
    try_mutants(2500, |rng| {
        let (mut bytes, (part, extent)) = (bytes.clone(), &targets[rng.usize(..targets.len())]);
        mutate(&mut bytes[extent.clone()], rng);
        reseal_all(&mut bytes);
        let passes = faults_of(&bytes).is_empty();
        if passes && derived.contains(part) {
            let layout = Layout::decode("f", &bytes).unwrap();
            assert_eq!(holds(layout.over(&bytes), &rows), Ok(true), "{part:?}");
        }
        passes
    });
}

#[test]
fn a_row_is_not_last_seen_before_it_is_first_seen() {
    let bytes = encode(&sample(20, &mut Rng::with_seed(2))).unwrap();
    let faults = faults_of(&with_column(&bytes, Part::LastSeen, 20, 0));
    assert!(faults.iter().map(|fault| &fault.part).eq(["LastSeen"]));
}

#[test]
fn a_logged_row_has_one_name() {
    let new = NewRows {
        labels: vec![key::NAME_LABEL],
        terms: vec![(0, b"a"), (0, b"b")],
        row_terms: vec![0, 1],
        rows: vec![NewRow {
            terms: 0..2,
            key_hash: key::hash(b"\x01a\x01b"),
            first_seen: 0,
            last_seen: 0,
            payload: &[],
        }],
        ..NewRows::default()
    };
    let (mut bytes, mut commands) = (log::header(1), Vec::new());
    Command::Create(new).put(&mut commands);
    let (position, commands) = (Position { term: 0, index: 1 }, &commands);
    log::put_frame(&mut bytes, [Entry { position, commands }]);
    let faults = verify::file(FileName::Log(1), "f", &bytes);
    let causes = faults.iter().map(|fault| fault.damage.cause());
    assert!(causes.eq(["the labels of new row 0 are out of order"]));
}

#[test]
fn a_scan_loses_only_the_damaged_frame_of_a_log() {
    let (mut bytes, mut ends) = (log::header(1), vec![log::HEADER_LEN]);
    for index in 1..=4 {
        let position = Position { term: 0, index };
        let commands = &[6, 0];
        log::put_frame(&mut bytes, [Entry { position, commands }]);
        ends.push(bytes.len());
    }
    assert_eq!(verify::file(FileName::Log(1), "f", &bytes), []);
    assert_eq!(verify::file(FileName::Log(2), "f", &bytes).len(), 1);
    for at in 0..bytes.len() {
        let mut bad = bytes.clone();
        bad[at] ^= 0x10;
        let frame = ends.partition_point(|&end| end <= at);
        let read = log::scan("f", &bad).filter_map(|stretch| match stretch {
            Stretch::Frame(_, entries) => Some(entries[0].position.index),
            _ => None,
        });
        assert!(read.eq((1..=4).filter(|&index| index != frame as u64)));
        let faults = verify::file(FileName::Log(1), "f", &bad);
        let offsets = faults.iter().map(|fault| fault.damage.offset() as usize);
        assert!(offsets.eq([frame.checked_sub(1).map_or(0, |before| ends[before])]));
    }
}

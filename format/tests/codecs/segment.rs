//! Whole segments, with what the series index does not use: payloads and repeated labels.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;

use fastrand::Rng;
use labeldex_format::Damage;
use labeldex_format::key::{self, SpaceSalt};
use labeldex_format::patch::Edge;
use labeldex_format::segment::{
    IdRuns, Layout, Part, Row, Segment, SegmentWriter, Term, TermHasher,
};
use ulid::Ulid;

use crate::{mutate, postings, reseal, try_mutants};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;
type Pair = (Vec<u8>, Vec<u8>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Plain {
    space: Vec<u8>,
    terms: Vec<Pair>,
    id: u64,
    seen: [i64; 2],
    payload: Vec<u8>,
}

impl Plain {
    fn key(&self) -> Vec<u8> {
        let mut key = Vec::new();
        (self.terms.iter()).for_each(|(label, value)| key::push_term(&mut key, label, value));
        key
    }
}

/// Sorted, in two spaces.
pub fn sample(rows: u64, rng: &mut Rng) -> Vec<Plain> {
    let row = |number: u64| {
        let name = format!("n{}", if number.is_multiple_of(10) { 0 } else { number });
        let mut terms = BTreeSet::from([(vec![], name.into_bytes())]);
        terms.insert((b"number".into(), number.to_string().into()));
        terms.extend((0..rng.u8(..4)).map(|_| (vec![rng.u8(..3)], vec![0xff; rng.usize(..3)])));
        Plain {
            space: vec![u8::from(number.is_multiple_of(8))],
            terms: terms.into_iter().collect(),
            id: (1 << 40) + 3 * number + rng.u64(..3),
            seen: [1000 * rng.i64(-9..9), rng.i64(9000..)],
            payload: vec![7; rng.usize(..3)],
        }
    };
    let mut rows: Vec<_> = (0..rows).map(row).collect();
    rows.sort();
    rows
}

/// Rows that have only a name.
pub fn named(names: impl Iterator<Item = String>) -> Vec<Plain> {
    let row = |(name, id): (String, u64)| Plain {
        space: vec![0],
        terms: vec![(vec![], name.into_bytes())],
        id,
        seen: [0, 0],
        payload: Vec::new(),
    };
    let names = BTreeSet::from_iter(names).into_iter();
    names.zip(1..).map(row).collect()
}

/// Targets of 20 series with consecutive ids, `gap` apart from the next target's. Their labels
/// mostly follow from `pod`, but some rows disagree, lack one or repeat one.
fn targets(count: u64, gap: u64, rng: &mut Rng) -> Vec<Plain> {
    let row = |number: u64| {
        let (target, name) = (number / 20, number % 20);
        let mut labels = vec![
            ("pod", target),
            ("uid", target * 7 % count),
            ("node", target % 9),
        ];
        labels.extend(target.is_multiple_of(3).then_some(("team", target % 7)));
        match (name, rng.u8(..8)) {
            (3, 0) => labels[2].1 += 1,
            (5, 0) => drop(labels.remove(0)),
            (7, 0) => drop(labels.remove(2)),
            (9, 0) => labels.push(("node", 10)),
            _ => {}
        }
        let text = |(label, value): (&str, u64)| (label.into(), value.to_string().into_bytes());
        let terms = labels.into_iter().chain([("", name)]).map(text);
        Plain {
            space: vec![u8::from(target.is_multiple_of(2))],
            terms: Vec::from_iter(BTreeSet::from_iter(terms)),
            id: 1 + number + target * gap,
            seen: [0, 0],
            payload: Vec::new(),
        }
    };
    let mut rows: Vec<_> = (0..20 * count).map(row).collect();
    rows.sort();
    rows.dedup_by(|a, b| (&a.space, &a.terms) == (&b.space, &b.terms));
    rows
}

/// The rows of each space, label and value.
fn postings_of(rows: &[Plain]) -> BTreeMap<[&[u8]; 3], Vec<u32>> {
    let mut postings = BTreeMap::<_, Vec<u32>>::new();
    for (row, number) in rows.iter().zip(0..) {
        for (label, value) in &row.terms {
            let term = [&*row.space, label, value];
            postings.entry(term).or_default().push(number);
        }
    }
    postings
}

pub fn encode(rows: &[Plain]) -> Outcome<Vec<u8>> {
    let mut writer = SegmentWriter::new(Vec::new);
    let (mut numbers, mut previous, mut label) = (BTreeMap::new(), None::<[&[u8]; 3]>, 0);
    for (term, rows) in postings_of(rows) {
        if previous.is_none_or(|previous| previous[0] != term[0]) {
            writer.dictionary.start_space(term[0])?;
        }
        if previous.is_none_or(|previous| previous[..2] != term[..2]) {
            label = writer.dictionary.start_label(term[1])?;
        }
        let number = writer.dictionary.push_value(term[2])?;
        writer.dictionary.expect_rows(rows.len() as u32);
        numbers.insert(term, Term { number, label });
        previous = Some(term);
    }
    writer.share_labels()?;
    for space in rows.chunk_by(|a, b| a.space == b.space) {
        writer.series.start_space(&space[0].space)?;
        for row in space {
            let term = |(label, value): &Pair| numbers[&[&*row.space, label, value]];
            let new = Row {
                terms: &Vec::from_iter(row.terms.iter().map(term)),
                key_hash: key::hash(&row.key()),
                id: row.id,
                first_seen: row.seen[0],
                last_seen: row.seen[1],
                payload: &row.payload,
            };
            writer.series.push(new, |key| key.extend(row.key()))?;
        }
    }
    for (id, number) in BTreeMap::from_iter(rows.iter().map(|row| row.id).zip(0..)) {
        writer.series.push_row_by_id(number, id)?;
    }
    for numbers in postings_of(rows).into_values() {
        let mut runs = IdRuns::default();
        runs.restart(numbers.len() as u64);
        for id in BTreeSet::from_iter(numbers.iter().map(|&number| rows[number as usize].id)) {
            runs.push(id - writer.series.lowest_id(), 1);
        }
        writer.push_term(&runs, |postings| postings.push(numbers))?;
    }
    let mut bytes = Vec::new();
    writer.finish(Ulid::from_parts(1, 2), &mut bytes)?;
    Ok(bytes)
}

/// Whether `row` is found by its key and by its id, and reads back the same.
fn has_row(segment: Segment<'_>, row: &Plain, number: u32) -> Result<bool, Damage> {
    let Some(space) = segment.find_space(&row.space)? else {
        return Ok(false);
    };
    let hash = SpaceSalt::of(&row.space).apply(key::hash(&row.key()));
    let found = [
        segment.find_row(&space, &row.key(), hash)?,
        segment.row_with_id(row.id)?,
    ];
    segment.prefetch_row(number)?;
    let mut stored = Plain {
        space: segment.space_name(space.number)?.into(),
        terms: Vec::new(),
        id: segment.id(number)?,
        seen: [
            segment.seen(Edge::First, number)?,
            segment.seen(Edge::Last, number)?,
        ],
        payload: segment.payload(number)?.into(),
    };
    segment
        .keys()
        .read(number, |l, v| stored.terms.push((l.into(), v.into())))?;
    Ok(found == [Some(number); 2] && stored == *row)
}

/// Whether the term is found by its value and as a prefix, and has these rows.
fn has_term(segment: Segment<'_>, term: [&[u8]; 3], rows: &[u32]) -> Result<bool, Damage> {
    let [space, label, value] = term;
    if !segment.may_have_term(TermHasher::new(space, label).hash(value))? {
        return Ok(false);
    }
    let Some(space) = segment.find_space(space)? else {
        return Ok(false);
    };
    let Some(label) = segment.find_label(&space, label)? else {
        return Ok(false);
    };
    let Some(term) = segment.find_term(&label, value)? else {
        return Ok(false);
    };
    let stored = postings::read(segment, term, &space.rows)?;
    let checks = [
        stored.into_iter().flatten().eq(rows.iter().copied()),
        segment.postings_len(term..term + 1)? == rows.len() as u64,
        segment.terms_with_prefix(label.terms.clone(), value)?.start == term,
        segment.values(term..term + 1)?.0 == value,
        segment
            .find_term(&label, &[value, b"?"].concat())?
            .is_none(),
    ];
    Ok(checks == [true; 5])
}

/// Reads everything, and goes on after a wrong answer or an error.
pub fn holds(segment: Segment<'_>, rows: &[Plain]) -> Result<bool, Damage> {
    let rows_found = rows.iter().zip(0..).map(|(r, n)| has_row(segment, r, n));
    let terms = postings_of(rows).into_iter();
    let terms_found = terms.map(|(term, rows)| has_term(segment, term, &rows));
    let answers: Vec<_> = rows_found.chain(terms_found).collect();
    answers
        .into_iter()
        .try_fold(true, |all, one| Ok(all & one?))
}

#[test]
fn rows_round_trip_either_side_of_each_threshold() -> Outcome {
    for count in [1, 2, 127, 128, 129, 585, 586, 6000] {
        let rows = sample(count, &mut Rng::with_seed(count));
        let bytes = encode(&rows)?;
        let layout = Layout::decode("f", &bytes)?;
        let segment = layout.over(&bytes);
        segment.verify_checksums()?;
        assert!(holds(segment, &rows)?, "{count} rows");
        assert_eq!(layout.extent(Part::Fsts).is_empty(), count < 586);

        let space = segment.space(0)?;
        let names = segment.label(space.labels.start)?;
        assert_eq!(names.row_count as usize, space.rows.len());
        for (sketch, exact) in [
            (segment.series_sketch(&space)?, space.rows.len()),
            (segment.name_sketch(&space)?, names.terms.len()),
        ] {
            let is_near = sketch.map(|sketch| sketch.estimate().abs_diff(exact as u64) < 150);
            assert_eq!(is_near, (count == 6000).then_some(true));
        }
    }
    Ok(())
}

#[test]
fn targets_share_their_labels_and_postings_whatever_the_gaps_in_ids() -> Outcome {
    let mut postings = Vec::new();
    for gap in [0, 100, 1000] {
        let rows = targets(200, gap, &mut Rng::with_seed(4));
        let bytes = encode(&rows)?;
        let layout = Layout::decode("f", &bytes)?;
        let segment = layout.over(&bytes);
        assert!(holds(segment, &rows)?, "gap {gap}");
        let ids = BTreeSet::from_iter(rows.iter().map(|row| row.id));
        for id in 0..5000 {
            assert_eq!(segment.row_with_id(id)?.is_some(), ids.contains(&id));
        }
        let blocks = (0..segment.row_count()).step_by(128);
        let columns = blocks.flat_map(|row| segment.block_of(row).unwrap().columns());
        let (shared, own): (Vec<_>, Vec<_>) = columns.partition(|column| column.is_shared());
        assert!(shared.len() > own.len() / 3, "{} shared", shared.len());
        assert_eq!(layout.extent(Part::IdWords).is_empty(), gap != 100);
        postings.push(layout.extent(Part::Postings).len());
    }
    // Ids that are too sparse have no ranks, so their runs cannot stand in for postings.
    assert!(
        postings[0] == postings[1] && 2 * postings[1] < postings[2],
        "{postings:?}"
    );
    Ok(())
}

#[test]
fn inverted_times_are_written_in_order() -> Outcome {
    let mut rows = sample(1, &mut Rng::with_seed(1));
    rows[0].seen = [9, -2];
    let bytes = encode(&rows)?;
    rows[0].seen = [-2, 9];
    assert!(holds(Layout::decode("f", &bytes)?.over(&bytes), &rows)?);
    Ok(())
}

#[test]
fn few_absent_terms_pass_the_filter() -> Outcome {
    let bytes = encode(&sample(6000, &mut Rng::with_seed(5)))?;
    let layout = Layout::decode("f", &bytes)?;
    let (hasher, mut passed) = (TermHasher::new(&[0], b"number"), 0);
    for absent in 6000..16_000 {
        let hash = hasher.hash(absent.to_string().as_bytes());
        passed += u32::from(layout.over(&bytes).may_have_term(hash)?);
    }
    assert!(passed < 200, "{passed} of 10,000");
    Ok(())
}

#[test]
fn every_byte_is_covered_by_a_checksum() -> Outcome {
    let bytes = encode(&sample(200, &mut Rng::with_seed(1)))?;
    assert!(bytes.len() > 2 * 4096);
    for at in 0..bytes.len() {
        assert!(Layout::decode("f", &bytes[..at]).is_err());
        let mut bad = bytes.clone();
        bad[at] ^= 1 << (at % 8);
        let verified = Layout::decode("f", &bad).and_then(|l| l.over(&bad).verify_checksums());
        assert!(verified.is_err_and(|d| d.file() == "f" && !d.is_newer_version()));
    }
    Ok(())
}

/// The trailer's bytes, without the footer.
pub fn trailer(bytes: &[u8]) -> std::ops::Range<usize> {
    bytes.len() - 20 - (24 + 48 * Part::ALL.len())..bytes.len() - 20
}

/// Recomputes the checksums of the pages and the trailer.
pub fn reseal_all(bytes: &mut [u8]) {
    let trailer = trailer(bytes);
    let paged_len = trailer.start - 4 * trailer.start.div_ceil(4100);
    for (page, start) in (0..paged_len).step_by(4096).enumerate() {
        let covered = start..paged_len.min(start + 4096);
        reseal(bytes, covered, paged_len + 4 * page);
    }
    reseal(bytes, trailer.start..trailer.end + 8, trailer.end + 8);
}

/// A segment whose column `part` claims `count` values, which are all `value`.
pub fn with_column(bytes: &[u8], part: Part, count: u64, value: u64) -> Vec<u8> {
    let (entry, mut bytes) = (
        trailer(bytes).start + 24 + 48 * part as usize,
        bytes.to_vec(),
    );
    let fields = [count, value, value, 0].map(u64::to_le_bytes);
    bytes[entry + 16..entry + 48].copy_from_slice(fields.as_flattened());
    reseal_all(&mut bytes);
    bytes
}

#[test]
fn a_small_file_cannot_claim_more_rows_than_it_could_hold() -> Outcome {
    let bytes = encode(&sample(20, &mut Rng::with_seed(2)))?;
    for part in [Part::Ids, Part::ValueOffsets, Part::IdWords] {
        assert!(Layout::decode("f", &with_column(&bytes, part, 20, 1)).is_ok());
        assert!(Layout::decode("f", &with_column(&bytes, part, 1 << 28, 1)).is_err());
    }
    for rows in [20, 21] {
        let bytes = with_column(&bytes, Part::LabelRowCounts, 1, rows);
        let layout = Layout::decode("f", &bytes)?;
        assert_eq!(layout.over(&bytes).label(0).is_ok(), rows == 20);
    }
    Ok(())
}

#[test]
fn a_malformed_segment_with_sound_checksums_causes_no_panic() -> Outcome {
    try_malformed(&sample(20, &mut Rng::with_seed(2)), 2500)?;
    try_malformed(&targets(56, 3, &mut Rng::with_seed(2)), 150)
}

fn try_malformed(rows: &[Plain], mutants: u64) -> Outcome {
    let bytes = encode(rows)?;
    let layout = Layout::decode("f", &bytes)?;
    let mut targets = Vec::from_iter(Part::ALL.iter().map(|&part| layout.extent(part)));
    targets.retain(|extent| !extent.is_empty());
    targets.extend(vec![trailer(&bytes); targets.len()]);
    try_mutants(mutants, |rng| {
        let mut bytes = bytes.clone();
        mutate(&mut bytes[targets[rng.usize(..targets.len())].clone()], rng);
        reseal_all(&mut bytes);
        Layout::decode("f", &bytes).is_ok_and(|layout| {
            assert_eq!(layout.over(&bytes).verify_checksums(), Ok(()));
            holds(layout.over(&bytes), rows).is_ok()
        })
    });
    Ok(())
}

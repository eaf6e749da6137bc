//! Flipped, truncated, missing and foreign files.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use labeldex_format::log::{HEADER_LEN, Log};
use labeldex_format::segment::{Layout, Part};

use super::naive::{Contents, Naive, contents_of};
use super::operation::Operation;
use super::random::{TENANTS, Universe, pick};
use super::spelled::{TENANT, delete, delete_name, key, numbered, write, write_at};
use super::{Context, compare, for_seeds, manual, open, read_only};
use crate::engine::fs::faulty::FaultyFolder;
use crate::{Error, ErrorKind, Index, Reader, Result};

type Files = BTreeMap<String, Vec<u8>>;

/// A manifest, two segments, a patch, a log that waits to be flushed and the current log.
struct Sample {
    files: Files,
    naive: Naive,
    /// The contents after each number of the current log's entries.
    history: Vec<Contents>,
}

impl Sample {
    fn new() -> Self {
        let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
        let index = open(&files, manual()).unwrap();
        for operation in [
            write(numbered("a", 0..5)),
            Operation::Flush,
            write_at(100, ["a,i=1", "b,i=1"]),
            delete("i", "2"),
            Operation::Flush,
            write(["c", "d"]),
        ] {
            operation.run_on_both(&index, &mut naive);
        }
        files.fail(|_, name| name.ends_with(".ldxseg"));
        index.flush().unwrap_err();
        let mut history = vec![naive.contents.clone()];
        for operation in [delete_name("c"), write_at(200, ["a,i=3"]), write(["e"])] {
            operation.run_on_both(&index, &mut naive);
            history.push(naive.contents.clone());
        }
        let files = files.contents();
        assert_eq!(files.len(), 6, "{:?}", files.keys());
        Self {
            files,
            naive,
            history,
        }
    }

    fn current_log(&self) -> &str {
        let mut names = self.files.keys();
        names.rfind(|name| name.ends_with(".ldxlog")).unwrap()
    }
}

fn with(files: &Files, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Files {
    let mut files = files.clone();
    change(files.get_mut(name).unwrap());
    files
}

#[track_caller]
fn assert_blames(error: &Error, name: &str) {
    assert_eq!(error.kind(), ErrorKind::Damaged, "{error}");
    assert!(error.to_string().contains(name), "{error}");
}

/// Opens `files` for writing and passes the index to `check`. No file may change.
fn attempt<T>(files: Files, check: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
    let folder = FaultyFolder::holding(files.clone());
    let outcome = open(&folder, manual()).and_then(|index| check(&index));
    assert!(outcome.is_ok() || folder.contents() == files);
    outcome
}

#[test]
fn a_flipped_bit_in_any_file_is_blamed_on_that_file() {
    let sample = Sample::new();
    for_seeds(1, |rng| {
        for (name, bytes) in &sample.files {
            let stride = if name.ends_with(".ldxseg") { 7 } else { 1 };
            for at in (rng.usize(..stride)..bytes.len()).step_by(stride) {
                let _context = Context((name, at));
                let files = with(&sample.files, name, |bytes| bytes[at] ^= 1 << rng.u8(..8));
                assert_blames(&attempt(files, contents_of).unwrap_err(), name);
            }
        }
    });
}

/// A frame's last bytes were often zero. Alone in their sector they looked like a lost write, so
/// damage anywhere in the frame passed for a torn tail, and an acknowledged write was cut off.
#[test]
fn a_flipped_bit_in_the_last_frame_is_no_torn_tail_wherever_the_frame_ends() {
    for len in 1..=520 {
        let files = Arc::new(FaultyFolder::default());
        let index = open(&files, manual()).unwrap();
        write(["n".repeat(len)]).run(&index).unwrap();
        let (files, _context) = (files.contents(), Context(len));
        let log = files.keys().find(|name| name.ends_with("log")).unwrap();
        let files = with(&files, log, |bytes| bytes[HEADER_LEN + 20] ^= 1);
        assert_blames(&attempt(files, contents_of).unwrap_err(), log);
    }
}

#[test]
fn a_truncated_or_missing_file_is_blamed_and_nothing_is_removed() {
    let sample = Sample::new();
    for (name, bytes) in &sample.files {
        if name == sample.current_log() {
            continue;
        }
        for len in (0..bytes.len()).step_by(1 + bytes.len() / 200) {
            let _context = Context((name, len));
            let files = with(&sample.files, name, |bytes| bytes.truncate(len));
            assert_blames(&attempt(files, contents_of).unwrap_err(), name);
        }
        let mut files = sample.files.clone();
        files.remove(name);
        assert_blames(&attempt(files, contents_of).unwrap_err(), name);
    }
}

/// Nothing tells this from a crash in the middle of a write.
#[test]
fn a_truncated_current_log_keeps_its_whole_entries_and_reports_the_rest() {
    let sample = Sample::new();
    let name = sample.current_log();
    let bytes = &sample.files[name];
    let entries = Log::decode(name, bytes).unwrap().entries;
    let mut bounds: Vec<usize> = entries.iter().map(|entry| entry.0).collect();
    bounds.push(bytes.len());
    for len in HEADER_LEN..=bytes.len() {
        let whole = bounds.partition_point(|&bound| bound <= len) - 1;
        let files = with(&sample.files, name, |bytes| bytes.truncate(len));
        let read = |index: &Index| Ok((contents_of(index)?, index.status().torn_tail_bytes));
        let expected = (sample.history[whole].clone(), (len - bounds[whole]) as u64);
        assert_eq!(attempt(files, read).unwrap(), expected);
    }
}

#[test]
fn a_file_under_the_name_of_another_is_blamed() {
    let sample = Sample::new();
    for name in sample.files.keys() {
        for (_, other) in sample.files.iter().filter(|(other, _)| *other != name) {
            let files = with(&sample.files, name, |bytes| bytes.clone_from(other));
            assert_blames(&attempt(files, contents_of).unwrap_err(), name);
        }
    }
}

#[test]
fn only_our_own_unlisted_files_are_removed_and_only_by_a_writer() {
    let Sample { files, naive, .. } = Sample::new();
    let ulid = "01ARZ3NDEKTSV4RRFFQ69G5FAV";
    let foreign = ["notes.txt", "MANIFEST.bak", "7.ldxlog", "old.ldxseg", ulid];
    let mut kept = files;
    kept.extend(foreign.map(|name| (name.to_owned(), b"mine".to_vec())));
    let mut all = kept.clone();
    let strays = ["ldxseg", "ldxpatch", "ldxtmp"].map(|ending| format!("{ulid}.{ending}"));
    all.extend(strays.map(|name| (name, b"half".to_vec())));

    let folder = FaultyFolder::holding(all.clone());
    let index = open(&folder, read_only()).unwrap();
    assert_eq!(contents_of(&index).unwrap(), naive.contents);
    assert_eq!(index.compact().unwrap_err().kind(), ErrorKind::ReadOnly);
    index.close().unwrap();
    assert!(folder.contents() == all);

    let index = open(&folder, manual()).unwrap();
    assert!(folder.contents() == kept);
    index.compact().unwrap();
    assert!(
        foreign
            .iter()
            .all(|&name| folder.contents()[name] == b"mine")
    );
}

/// Pages are checked on first touch, so a query may well succeed. Then it must be right, and a
/// merge must not copy the damage under a fresh checksum.
#[test]
fn damage_in_any_part_of_a_large_segment_gives_an_error_or_the_right_answer() {
    for_seeds(1, |rng| {
        let text = |i: usize| format!("m{},i={i:x}{i},k={},odd={}", i % 9, i % 37, i % 2);
        let universe = Universe((0..1200).map(|i| key(&text(i))).collect());
        let rows = universe.0.iter().zip(0..);
        let rows = rows.map(|(key, i)| (key.clone(), (i % 30 * 10).into()));
        let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
        let index = open(&files, manual()).unwrap();
        let written = Operation::Write(TENANT, rows.collect(), None);
        for operation in [
            written,
            Operation::Flush,
            delete("k", "5"),
            Operation::Flush,
        ] {
            operation.run_on_both(&index, &mut naive);
        }
        let files = files.contents();
        let (name, bytes) = files.iter().find(|f| f.0.ends_with(".ldxseg")).unwrap();
        let layout = Layout::decode(name, bytes).unwrap();

        let mut outcomes = [0; 2];
        for part in Part::ALL.iter().filter(|&&p| !layout.extent(p).is_empty()) {
            let at = rng.usize(layout.extent(*part));
            let _context = Context((part, at));
            let folder = FaultyFolder::holding(with(&files, name, |bytes| bytes[at] ^= 0x10));
            let index = open(&folder, manual()).unwrap();
            for outcome in use_every_way(&index, &naive, &universe, rng) {
                outcomes[usize::from(outcome.is_ok())] += 1;
                outcome.unwrap_or_else(|error| assert_blames(&error, name));
            }
            let status = index.status();
            assert!(folder.contents().contains_key(name) || status.merges == 1);
        }
        assert!(outcomes.iter().all(|&count| count > 5), "{outcomes:?}");
    });
}

fn use_every_way(
    index: &Index,
    naive: &Naive,
    universe: &Universe,
    rng: &mut Rng,
) -> Vec<Result<()>> {
    let (reader, rows) = (index.reader(TENANT), naive.rows(TENANT));
    let mut outcomes = Vec::new();
    for _ in 0..3 {
        let (key, id) = (pick(rng, &universe.0), rng.u64(..naive.last_id));
        outcomes.push(compare::look_ups(&reader, rows, &key, id));
        outcomes.push(compare::answers(&reader, rows, &universe.question(rng), 100).map(drop));
    }
    let merged = index.compact().map(|()| contents_of(index).unwrap());
    outcomes.push(merged.map(|contents| assert!(contents == naive.contents)));
    outcomes
}

/// Recomputes the checksum of every page, as a faulty writer would have.
fn reseal(bytes: &mut [u8], paged_len: usize) {
    let (paged, checksums) = bytes.split_at_mut(paged_len);
    for (page, stored) in paged.chunks(4096).zip(checksums.as_chunks_mut().0) {
        *stored = crc32fast::hash(page).to_le_bytes();
    }
}

/// Such a segment is simply another one, so any answer will do.
#[test]
fn a_malformed_segment_with_sound_checksums_makes_no_call_panic() {
    let mut outcomes = [0; 2];
    for_seeds(3, |rng| {
        let universe = Universe::of_odd_keys(rng, 150);
        let files = Arc::new(FaultyFolder::default());
        let index = open(&files, manual()).unwrap();
        for tenant in TENANTS.repeat(4) {
            universe.write(rng, tenant).run(&index).unwrap();
        }
        index.close().unwrap();
        let files = files.contents();
        let (name, bytes) = files.iter().find(|f| f.0.ends_with(".ldxseg")).unwrap();
        let layout = Layout::decode(name, bytes).unwrap();
        let mut extents = Vec::from_iter(Part::ALL.iter().map(|&part| layout.extent(part)));
        let paged_len = extents.iter().map(|extent| extent.end).max().unwrap() + 8;
        extents.retain(|extent| !extent.is_empty());
        for extent in [&extents[..]; 5].concat() {
            let at = rng.usize(extent);
            let _context = Context(at);
            let folder = FaultyFolder::holding(with(&files, name, |bytes| {
                bytes[at] = rng.u8(..);
                reseal(bytes, paged_len);
            }));
            let index = open(&folder, manual()).unwrap();
            for tenant in TENANTS {
                ask_anything(&index.reader(tenant), &universe, rng);
                universe.operation(rng).run(&index).ok();
                universe.write(rng, tenant).run(&index).ok();
            }
            let merged = index.compact().map_err(|error| error.to_string());
            assert!(!merged.as_ref().is_err_and(|e| e.contains("has checksum")));
            outcomes[usize::from(merged.is_ok())] += 1;
        }
    });
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

fn ask_anything(reader: &Reader, universe: &Universe, rng: &mut Rng) {
    let (question, after) = (universe.question(rng), pick(rng, &universe.0).to_real());
    let (selector, filter) = (question.choice.selector(), question.value_filter.to_real());
    let query = reader.select(&selector);
    for query in [query, query.after(&after).limit(5)] {
        query.count().ok();
        query.id_iter().ok();
        query.series().map(Iterator::count).ok();
        query.label_values(&question.label, &filter).ok();
        query.cardinality(2).ok();
    }
    reader.series(rng.u64(..300)).ok();
    reader.name_sketch().ok();
}

/// The row seemed to have been deleted since its look-up, so the write was logged again for ever.
#[test]
fn a_write_to_a_row_that_its_id_does_not_lead_to_blames_the_segment() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    write(["a", "b"]).run(&index).unwrap();
    index.flush().unwrap();
    delete_name("a").run(&index).unwrap();
    index.close().unwrap();
    let files = files.contents();
    let (name, bytes) = files.iter().find(|f| f.0.ends_with(".ldxseg")).unwrap();
    let layout = Layout::decode(name, bytes).unwrap();
    let ends = Part::ALL.iter().map(|&part| layout.extent(part).end);
    let folder = FaultyFolder::holding(with(&files, name, |bytes| {
        bytes[layout.extent(Part::RowsById)].fill(0);
        reseal(bytes, ends.max().unwrap() + 8);
    }));
    let index = open(&folder, manual()).unwrap();
    assert_blames(&write_at(100, ["b"]).run(&index).unwrap_err(), name);
}

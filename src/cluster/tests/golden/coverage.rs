//! Checks that a new golden folder leaves no part of the format out.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use labeldex_format::FileName;
use labeldex_format::command::Command;
use labeldex_format::log::Log;
use labeldex_format::patch::PatchFile;
use labeldex_format::segment::{BLOCK_ROWS, Layout, Part, RowSink, Segment};

use crate::Result;

#[rustfmt::skip]
const WANTED: &[&str] = &[
    "one row", "one run", "packed runs", "an array container", "a run container",
    "a bitmap container", "id runs alone", "id runs beside postings",
    "gapless ids", "ranked ids", "sparse ids", "a shared column", "an optional column",
    "tombstones", "an update of First", "an update of Last",
    "create", "create within a limit", "widen", "delete", "delete unseen", "delete space", "fence",
    "guard", "membership", "a member",
    "sfleet", "tempty", "m1", "m1/tagged", "n1/archived", "n1/records",
    "n/removals", "n/comparisons", "n/facts", "bb", "bbred", "bsred", "bdred", "bcred",
    "cv", "co", "cs", "cn", "cj", "ca", "ct", "cd", "cr",
    "agenda 0", "agenda 1", "agenda 2",
];

type Found = BTreeSet<String>;

/// A term's rows.
#[derive(Default)]
struct Runs(Vec<Range<u32>>);

impl RowSink for Runs {
    fn row(&mut self, row: u32) {
        match self.0.last_mut() {
            Some(last) if last.end == row => last.end += 1,
            _ => self.0.push(row..row + 1),
        }
    }
}

/// By the rules of the specification, and Roaring's for the smallest container.
fn postings_kind(segment: Segment<'_>, term: u32) -> Result<&'static str> {
    let mut runs = Runs::default();
    segment.read_postings(term, &(0..segment.row_count()), &mut runs)?;
    let (rows, runs) = (segment.postings_len(term..term + 1)?, runs.0.len() as u64);
    Ok(match (segment.has_id_runs(term)?, rows, runs) {
        (true, 8..=512, _) => "id runs alone",
        (_, 1, _) => "one row",
        (_, _, 1) => "one run",
        (_, _, ..=256) => "packed runs",
        _ if 2 * runs < rows.min(4096) => "a run container",
        (_, ..=4096, _) => "an array container",
        _ => "a bitmap container",
    })
}

fn survey_segment(bytes: &[u8], found: &mut Found) -> Result<()> {
    let layout = Layout::decode("", bytes)?;
    let (segment, mut note) = (layout.over(bytes), |what: &str| found.insert(what.into()));
    for &part in Part::ALL {
        if !layout.extent(part).is_empty() {
            note(&format!("{part:?}"));
        }
    }
    let (ids, rows) = (segment.id_bounds(), u64::from(segment.row_count()));
    note(match ids.end() - ids.start() {
        span if span + 1 == rows => "gapless ids",
        span if span / 16 < rows => "ranked ids",
        _ => "sparse ids",
    });
    for term in 0..segment.term_count() {
        let kind = postings_kind(segment, term)?;
        note(kind);
        if kind != "id runs alone" && segment.has_id_runs(term)? {
            note("id runs beside postings");
        }
    }
    for row in (0..segment.row_count()).step_by(BLOCK_ROWS as usize) {
        for column in segment.block_of(row)?.columns() {
            note(if column.is_shared() {
                "a shared column"
            } else {
                ""
            });
            note(if column.is_optional() {
                "an optional column"
            } else {
                ""
            });
        }
    }
    for space in 0..segment.space_count() {
        note(&String::from_utf8_lossy(segment.space_name(space)?));
    }
    if let Some(agenda) = segment.find_space(b"ca")? {
        for term in segment.label(agenda.labels.start)?.terms {
            note(&format!("agenda {}", segment.value(term)?[0]));
        }
    }
    Ok(())
}

fn command_kind(command: &Command<'_>) -> &'static str {
    match command {
        Command::Create(rows) => rows.row_limit.map_or("create", |_| "create within a limit"),
        Command::Widen(_) => "widen",
        Command::Delete {
            unless_seen_since, ..
        } => unless_seen_since.map_or("delete", |_| "delete unseen"),
        Command::DeleteSpace(_) => "delete space",
        Command::Fence(_) => "fence",
        Command::Guard { .. } => "guard",
        Command::Membership(_) => "membership",
    }
}

pub fn assert_complete(files: &BTreeMap<FileName, Vec<u8>>) -> Result<()> {
    let mut found = Found::new();
    for (name, bytes) in files {
        match name {
            FileName::Member => _ = found.insert("a member".into()),
            FileName::Segment(_) => survey_segment(bytes, &mut found)?,
            FileName::Patch(_) => {
                let patch = PatchFile::decode("", bytes)?;
                found.extend(patch.deleted.max().map(|_| "tombstones".into()));
                let edges = patch.updates.iter().map(|update| update.edge);
                found.extend(edges.map(|edge| format!("an update of {edge:?}")));
            }
            FileName::Log(_) => {
                for (_, entry) in Log::decode("", bytes)?.entries {
                    let commands = Command::decode_all(entry.commands).unwrap();
                    found.extend(commands.iter().map(|own| command_kind(own).into()));
                }
            }
            _ => {}
        }
    }
    let parts = Part::ALL.iter().map(|part| format!("{part:?}"));
    let wanted = parts.chain(WANTED.iter().map(|&what| what.into()));
    let missing = Vec::from_iter(wanted.filter(|what| !found.contains(what)));
    assert_eq!(missing, [""; 0]);
    Ok(())
}

//! What a repair cannot bring back.

use std::fmt;
use std::ops::Range;

use labeldex_format::{FileName, SpaceName};
use roaring::RoaringTreemap;

/// How many runs of ids a message lists, unless it is formatted with `{:#}`.
const SHOWN_RUNS: usize = 10;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Loss {
    /// Only the manifest could tell whether a segment or a patch is missing.
    Manifest,
    /// Nothing of a segment can be read. Its ids lie between its neighbours' in the manifest. If no
    /// manifest lists it, it may never have been in use.
    Segment {
        file: FileName,
        ids: Option<Range<u64>>,
    },
    /// A patch cannot be read. If no manifest lists it, its segment is unknown.
    Patch {
        file: FileName,
        segment: Option<FileName>,
    },
    /// Live rows whose key or payload cannot be read, or breaks its model's rules. Some of their ids may be unknown too.
    Rows {
        file: FileName,
        space: Option<Vec<u8>>,
        count: u64,
        ids: RoaringTreemap,
    },
    /// Rows whose times are now the widest in their segment.
    Times { file: FileName, ids: RoaringTreemap },
    /// So many rows are kept, but their ids cannot be read.
    Ids { file: FileName, count: u64 },
    /// Log entries that cannot be read. An end of `u64::MAX` is unknown.
    Entries(Range<u64>),
    /// Sound entries after a lost one, with the rows that they create and the ids that they delete.
    Cut {
        entries: Range<u64>,
        rows: u64,
        deletes: u64,
    },
    /// The log's new rows from this entry on are kept under these ids, not their own.
    Renumbered { entry: u64, ids: Range<u64> },
    /// So many ids that the log deletes or updates could not be told.
    Unmatched { deletes: u64, updates: u64 },
    /// Rows of the block catalog may refer to rows that are lost.
    BlockLinks,
    /// The whole block catalog, by choice.
    Blocks,
}

struct Ids<'a>(&'a RoaringTreemap);

impl fmt::Display for Ids<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut ids, mut runs) = (self.0.iter().peekable(), 0);
        while let Some(first) = ids.next() {
            if runs == SHOWN_RUNS && !f.alternate() {
                return write!(f, " and {} more", 1 + ids.count());
            }
            let mut last = first;
            while let Some(next) = ids.next_if(|&next| next - 1 == last) {
                last = next;
            }
            write!(f, "{}{first}", if runs == 0 { "" } else { ", " })?;
            if last > first {
                write!(f, "-{last}")?;
            }
            runs += 1;
        }
        Ok(())
    }
}

fn entries(range: &Range<u64>) -> String {
    match (range.start, range.end) {
        (first, u64::MAX) => format!("Any log entries from {first} on"),
        (first, end) if first + 1 == end => format!("Log entry {first}"),
        (first, end) => format!("Log entries {first} to {}", end - 1),
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manifest => f.write_str(
                "Any file that went missing with the manifest. If one was a patch, its deletes \
                 and time updates are lost, and the deleted rows are back",
            ),
            Self::Segment {
                file,
                ids: Some(Range { start, end }),
            } => write!(
                f,
                "All rows of {file}, with ids from {start} and below {end}"
            ),
            Self::Segment { file, .. } => write!(
                f,
                "All rows of {file}, unless it was an unfinished or a replaced file"
            ),
            Self::Patch { file, segment } => {
                write!(
                    f,
                    "The deletes and time updates in {file}: deleted rows of "
                )?;
                match segment {
                    Some(segment) => segment.fmt(f)?,
                    None => f.write_str("some segment")?,
                }
                f.write_str(" may be back, and its rows may seem to have been last seen earlier")
            }
            Self::Rows {
                file,
                space,
                count,
                ids,
            } => {
                write!(f, "{count} of the rows in {file}, of ")?;
                match space {
                    Some(space) => SpaceName(space).fmt(f)?,
                    None => f.write_str("an unknown tenant")?,
                }
                if ids.len() < *count {
                    write!(f, "; {} have unknown ids", count - ids.len())?;
                }
                if !ids.is_empty() {
                    f.write_str("; ids ")?;
                }
                Ids(ids).fmt(f)
            }
            Self::Times { file, ids } => {
                let count = ids.len();
                write!(
                    f,
                    "The times of {count} of the rows in {file}, which get the "
                )?;
                f.write_str("widest of that segment; ids ")?;
                Ids(ids).fmt(f)
            }
            Self::Ids { file, count } => write!(
                f,
                "The ids of {count} of the rows in {file}. They get new ones, and miss any \
                 delete in the log, and any time update"
            ),
            Self::Entries(range) => {
                write!(f, "{}: the rows added and deleted there", entries(range))
            }
            Self::Cut {
                entries: range,
                rows,
                deletes,
            } => write!(
                f,
                "{}, after the cut: {rows} rows added and {deletes} ids deleted. \
                 --keep-later-entries would replay what is sound there",
                entries(range)
            ),
            Self::Renumbered { entry, ids } => write!(
                f,
                "The ids of the {} rows added from log entry {entry} on. They get ids {}-{}",
                ids.end - ids.start,
                ids.start,
                ids.end - 1
            ),
            Self::BlockLinks => f.write_str(
                "Perhaps links within the block catalog, whose calls would then fail. \
                 --drop-blocks deletes it, and `labeldex blocks reindex` rebuilds it",
            ),
            Self::Blocks => f.write_str(
                "Every block, job and tombstone of the catalog. `labeldex blocks reindex` finds \
                 the blocks again in their bucket",
            ),
            Self::Unmatched { deletes, updates } => write!(
                f,
                "Up to {deletes} deletes and {updates} time updates in the log, whose ids lead \
                 to no row. Deleted rows may be back"
            ),
        }
    }
}

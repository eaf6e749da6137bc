//! `labeldex-inspect dump`.

mod log;
mod segment;

use clap::{Args, Subcommand};
use labeldex_format::{FileName, ListedFile};

use crate::output::{Cell, Output};
use crate::source::Source;
use crate::{Outcome, Place};

#[derive(Subcommand)]
pub enum Dump {
    /// The last entry flushed, the next id, and the files in use
    Manifest(Place),
    /// Each command in the logs, or each row that they create
    Log(Limited<log::Log>),
    /// The segments' rows, with their patches applied
    Rows(Limited<segment::Rows>),
    /// Each label's values, and how many rows have them
    #[command(alias = "dictionaries")]
    Dictionary(Limited<segment::Terms>),
    /// The numbers of the rows that have each value
    Postings(Limited<segment::Terms>),
    /// The numbers of each segment's deleted rows, and its time updates
    #[command(alias = "patches")]
    Tombstones(Place),
}

#[derive(Args)]
pub struct Limited<T: Args> {
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    filter: T,
    /// Stop after this many lines
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
}

impl<T: Args> Limited<T> {
    fn run(self, print: fn(&T, &Source, &mut Output) -> Outcome, out: &mut Output) -> Outcome {
        out.limit(self.limit);
        print(&self.filter, &self.place.open()?, out)
    }
}

impl Dump {
    pub fn run(self, out: &mut Output) -> Outcome {
        match self {
            Self::Manifest(place) => manifest(&place.open()?, out),
            Self::Log(dump) => dump.run(log::Log::print, out),
            Self::Rows(dump) => dump.run(segment::Rows::print, out),
            Self::Dictionary(dump) => dump.run(segment::Terms::print_counts, out),
            Self::Postings(dump) => dump.run(segment::Terms::print_rows, out),
            Self::Tombstones(place) => tombstones(&place.open()?, out),
        }
    }
}

fn manifest(source: &Source, out: &mut Output) -> Outcome {
    source.expect("a manifest", |&name| name == FileName::Manifest)?;
    let Some(manifest) = out.sound(source.manifest()) else {
        return Ok(());
    };
    let members = manifest.membership.as_ref();
    let members = members.map_or(Cell::None, |(position, _)| Cell::Count(position.index));
    out.row(&[
        ("term", Cell::Count(manifest.applied.term)),
        ("entry", Cell::Count(manifest.applied.index)),
        ("next_id", Cell::Count(manifest.next_id)),
        ("segments", Cell::count(manifest.segments.len())),
        ("members_entry", members),
    ])?;
    for listed in &manifest.segments {
        let patch = |cell: fn(ListedFile) -> Cell<'static>| listed.patch.map_or(Cell::None, cell);
        out.row(&[
            (
                "segment",
                Cell::text(FileName::Segment(listed.segment.ulid)),
            ),
            ("bytes", Cell::Count(listed.segment.len)),
            (
                "patch",
                patch(|file| Cell::text(FileName::Patch(file.ulid))),
            ),
            ("patch_bytes", patch(|file| Cell::Count(file.len))),
        ])?;
    }
    Ok(())
}

fn tombstones(source: &Source, out: &mut Output) -> Outcome {
    source.expect("a patch", |name| matches!(name, FileName::Patch(_)))?;
    for name in source.in_use(out).into_iter().filter_map(|files| files.1) {
        let Some(patch) = out.sound(source.patch(name)) else {
            continue;
        };
        let mut print = |change, time, count, numbers| {
            out.row(&[
                ("segment", Cell::text(FileName::Segment(patch.segment))),
                ("change", change),
                ("time", time),
                ("count", Cell::Count(count)),
                ("numbers", numbers),
            ])
        };
        if let count @ 1.. = patch.deleted.len() {
            let rows = Cell::runs(&patch.deleted);
            print(Cell::text("deleted rows"), Cell::None, count, rows)?;
        }
        for update in &patch.updates {
            let change = Cell::text(format_args!("ids {}", log::edge_name(update.edge)));
            let ids = &update.ids;
            print(change, Cell::Time(update.time), ids.len(), Cell::runs(ids))?;
        }
    }
    Ok(())
}

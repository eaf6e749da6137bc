//! Prints the rows, dictionaries and postings of segments.

use std::ops::{Range, RangeInclusive};

use clap::Args;
use labeldex_format::patch::Edge;
use labeldex_format::segment::{RowSink, Segment};
use labeldex_format::{Damage, SpaceName};

use crate::Outcome;
use crate::filter::{LabelFilter, Labels, Spaces, numbers};
use crate::output::{Cell, Output, label_name};
use crate::source::{Opened, Source};

#[derive(Args)]
pub struct Rows {
    #[command(flatten)]
    spaces: Spaces,
    #[command(flatten)]
    labels: Labels,
    /// Only the rows with these ids: 7, 7-9, 7- or -9
    #[arg(long, value_name = "RANGE", value_parser = numbers, allow_hyphen_values = true)]
    ids: Option<RangeInclusive<u64>>,
    /// Only the rows that have a tombstone
    #[arg(long)]
    deleted: bool,
}

impl Rows {
    pub fn print(&self, source: &Source, out: &mut Output) -> Outcome {
        source.visit_segments(out, |opened, out| {
            for (name, mut space) in self.spaces.of(opened.segment, out) {
                (space.rows).try_for_each(|row| self.print_row(opened, name, row, out))?;
            }
            Ok(())
        })
    }

    /// A field that cannot be read is left empty.
    fn print_row(&self, opened: &Opened, space: SpaceName, row: u32, out: &mut Output) -> Outcome {
        let (segment, patch) = (opened.segment, opened.patch.as_ref());
        let is_deleted = patch.is_some_and(|patch| patch.deleted.contains(row));
        let id = out.sound(segment.id(row));
        let has_id = |ids: &RangeInclusive<u64>| id.is_some_and(|id| ids.contains(&id));
        if self.deleted && !is_deleted || !self.ids.as_ref().is_none_or(has_id) {
            return Ok(());
        }
        let mut terms = Vec::new();
        let read = (segment.keys()).read(row, |label, value| terms.push((label, value)));
        let key = out.sound(read).map_or(Cell::None, |()| Cell::Key(&terms));
        if !self.labels.admits(&terms) {
            return Ok(());
        }
        let [first_seen, last_seen] = [Edge::First, Edge::Last].map(|edge| {
            let updates = (patch.iter().flat_map(|patch| &patch.updates)).filter(|update| {
                update.edge == edge && id.is_some_and(|id| update.ids.contains(id))
            });
            let farther = if edge == Edge::First {
                i64::min
            } else {
                i64::max
            };
            out.sound(segment.seen(edge, row))
                .map_or(Cell::None, |stored| {
                    Cell::Time(updates.map(|update| update.time).fold(stored, farther))
                })
        });
        let payload = out.sound(segment.payload(row));
        out.row(&[
            ("file", Cell::text(opened.name)),
            ("row", Cell::count(row)),
            ("id", id.map_or(Cell::None, Cell::Count)),
            ("space", Cell::text(space.kind())),
            ("tenant", Cell::text(space.tenant())),
            ("first_seen", first_seen),
            ("last_seen", last_seen),
            ("deleted", Cell::Flag(is_deleted)),
            ("payload", payload.map_or(Cell::None, Cell::Bytes)),
            ("key", key),
        ])
    }
}

#[derive(Args)]
pub struct Terms {
    #[command(flatten)]
    spaces: Spaces,
    /// Only this label, or this value of it; __name__ is the name
    #[arg(long, value_name = "NAME[=VALUE]")]
    label: Option<LabelFilter>,
}

struct Runs(Vec<[u64; 2]>);

impl RowSink for Runs {
    fn row(&mut self, row: u32) {
        self.run(row..row + 1);
    }

    fn run(&mut self, rows: Range<u32>) {
        let [first, last] = [rows.start, rows.end - 1].map(u64::from);
        match self.0.last_mut() {
            Some(run) if run[1] + 1 == first => run[1] = last,
            _ => self.0.push([first, last]),
        }
    }
}

impl Terms {
    pub fn print_counts(&self, source: &Source, out: &mut Output) -> Outcome {
        self.print(source, out, "row_count", |segment, term| {
            segment.postings_len(term..term + 1).map(Cell::Count)
        })
    }

    pub fn print_rows(&self, source: &Source, out: &mut Output) -> Outcome {
        self.print(source, out, "rows", |segment, term| {
            let mut runs = Runs(Vec::new());
            segment.read_postings(term, &(0..segment.row_count()), &mut runs)?;
            Ok(Cell::Runs(runs.0))
        })
    }

    fn print(
        &self,
        source: &Source,
        out: &mut Output,
        heading: &'static str,
        describe: fn(Segment<'_>, u32) -> Result<Cell<'static>, Damage>,
    ) -> Outcome {
        let filter = self.label.as_ref();
        source.visit_segments(out, |&Opened { name, segment, .. }, out| {
            let spaces = self.spaces.of(segment, out).into_iter();
            for (space, number) in spaces.flat_map(|(name, s)| s.labels.map(move |n| (name, n))) {
                let read = || Ok((segment.label_name(number)?, segment.label(number)?.terms));
                let Some((label, terms)) = out.sound(read()) else {
                    continue;
                };
                for term in terms.filter(|_| filter.is_none_or(|f| f.admits_name(label))) {
                    let value = out.sound(segment.value(term));
                    if !filter.is_none_or(|f| f.admits(label, value.unwrap_or_default())) {
                        continue;
                    }
                    let described = out.sound(describe(segment, term));
                    out.row(&[
                        ("file", Cell::text(name)),
                        ("space", Cell::text(space.kind())),
                        ("tenant", Cell::text(space.tenant())),
                        ("term", Cell::count(term)),
                        ("label", Cell::text(label_name(label))),
                        ("value", value.map_or(Cell::None, Cell::stored)),
                        (heading, described.unwrap_or(Cell::None)),
                    ])?;
                }
            }
            Ok(())
        })
    }
}

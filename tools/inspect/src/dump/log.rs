//! Prints the entries of logs.

use std::ops::RangeInclusive;

use clap::Args;
use labeldex_format::command::{Command, NewRows};
use labeldex_format::log::{self, Position, Stretch};
use labeldex_format::patch::Edge;
use labeldex_format::{Damage, FileName, SpaceName};

use crate::Outcome;
use crate::filter::{Labels, Spaces, numbers};
use crate::output::{Cell, Output, note};
use crate::source::Source;

#[derive(Args)]
pub struct Log {
    /// Only the entries with these indexes: 7, 7-9, 7- or -9
    #[arg(long, value_name = "RANGE", value_parser = numbers, allow_hyphen_values = true)]
    entries: Option<RangeInclusive<u64>>,
    /// Print each row that is given to create, instead of each command; --label implies it
    #[arg(long)]
    rows: bool,
    #[command(flatten)]
    spaces: Spaces,
    #[command(flatten)]
    labels: Labels,
}

pub fn edge_name(edge: Edge) -> &'static str {
    match edge {
        Edge::First => "first seen",
        Edge::Last => "last seen",
    }
}

impl Log {
    pub fn print(&self, source: &Source, out: &mut Output) -> Outcome {
        let is_log = |name: &FileName| matches!(name, FileName::Log(_));
        source.expect("a log", is_log)?;
        let logs = source.files.keys().copied().filter(is_log);
        for (file, bytes) in logs.flat_map(|name| source.read(name)) {
            out.sound(log::first_index(&file, bytes));
            for stretch in log::scan(&file, bytes) {
                match stretch {
                    Stretch::Frame(extent, entries) => (entries.iter())
                        .try_for_each(|entry| self.entry(&file, extent.start, entry, out))?,
                    Stretch::Damaged(_, damage) => drop(out.sound::<()>(Err(damage))),
                    Stretch::TornTail(extent) => note(format_args!(
                        "note: {file} ends with an unfinished write, from byte {}",
                        extent.start
                    )),
                }
            }
        }
        Ok(())
    }

    fn entry(&self, file: &str, offset: usize, entry: &log::Entry, out: &mut Output) -> Outcome {
        let Position { term, index } = entry.position;
        if (self.entries.as_ref()).is_some_and(|entries| !entries.contains(&index)) {
            return Ok(());
        }
        let commands = Command::decode_all(entry.commands)
            .ok_or_else(|| Damage::new(file, offset, "malformed command"));
        for command in out.sound(commands).unwrap_or_default() {
            let Described {
                name,
                space,
                time,
                count,
                ids,
            } = describe(&command);
            // Commands that name ids may be about any space.
            if space.is_some_and(|space| !self.spaces.admits(space)) {
                continue;
            }
            if self.rows || !self.labels.is_empty() {
                if let Command::Create(new) = &command {
                    self.new_rows(index, new, out)?;
                }
                continue;
            }
            out.row(&[
                ("file", Cell::text(file)),
                ("offset", Cell::count(offset)),
                ("term", Cell::Count(term)),
                ("entry", Cell::Count(index)),
                ("command", Cell::Text(name)),
                ("space", space.map_or(Cell::None, |s| Cell::text(s.kind()))),
                (
                    "tenant",
                    space.map_or(Cell::None, |s| Cell::text(s.tenant())),
                ),
                ("time", time.map_or(Cell::None, Cell::Time)),
                ("count", count.map_or(Cell::None, Cell::Count)),
                ("ids", ids),
            ])?;
        }
        Ok(())
    }

    fn new_rows(&self, index: u64, new: &NewRows<'_>, out: &mut Output) -> Outcome {
        for row in &new.rows {
            let key = Vec::from_iter(new.terms_of(row));
            if self.labels.admits(&key) {
                out.row(&[
                    ("entry", Cell::Count(index)),
                    ("space", Cell::text(SpaceName(new.space).kind())),
                    ("tenant", Cell::text(SpaceName(new.space).tenant())),
                    ("first_seen", Cell::Time(row.first_seen)),
                    ("last_seen", Cell::Time(row.last_seen)),
                    ("payload", Cell::Bytes(row.payload)),
                    ("key", Cell::Key(&key)),
                ])?;
            }
        }
        Ok(())
    }
}

struct Described<'a> {
    name: String,
    space: Option<SpaceName<'a>>,
    time: Option<i64>,
    count: Option<u64>,
    ids: Cell<'a>,
}

fn describe<'a>(command: &Command<'a>) -> Described<'a> {
    let named = |name: &str| Described {
        name: name.into(),
        space: None,
        time: None,
        count: None,
        ids: Cell::None,
    };
    let in_space = |name: &str, space: &'a [u8]| Described {
        space: Some(SpaceName(space)),
        ..named(name)
    };
    match command {
        Command::Create(new) => Described {
            count: Some(new.rows.len() as u64),
            ..in_space("create", new.space)
        },
        Command::Widen(update) => Described {
            time: Some(update.time),
            count: Some(update.ids.len()),
            ids: Cell::runs(&update.ids),
            ..named(edge_name(update.edge))
        },
        Command::Delete {
            ids,
            unless_seen_since,
        } => Described {
            time: *unless_seen_since,
            count: Some(ids.len()),
            ids: Cell::runs(ids),
            ..named(unless_seen_since.map_or("delete", |_| "expire"))
        },
        Command::DeleteSpace(space) => in_space("delete all", space),
        Command::Fence(term) => named(&format!("only in term {term}")),
        Command::Guard { space, next_id } => {
            in_space(&format!("only if no id from {next_id}"), space)
        }
        Command::Membership(_) => named("members"),
    }
}

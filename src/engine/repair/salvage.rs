//! Makes sound segments of a damaged one, or of several whose ids overlap.
//!
//! Those that overlap are the output of a merge and what is left of its inputs. A segment has
//! every row of its range of ids that was live when it was written, and no delete is ever undone.
//! So a row is live only if none of them has a tombstone for it, or has left it out.

use std::collections::BTreeMap;

use labeldex_format::FileName;
use roaring::RoaringTreemap;

use super::encode::encode;
use super::rows::{RowReader, Salvaged, UNKNOWN};
use super::segments::{Base, Candidate};
use super::{Account, Loss};
use crate::engine::image::segment_in_memory;
use crate::engine::table::{Part, Table};
use crate::error::Result;

/// Bounds the memory that sorting takes. The pieces merge again when the index is idle.
const ROWS_PER_PIECE: usize = 1 << 18;

/// A row of one of the group's segments.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    id: u64,
    member: u32,
    row: u32,
}

type FileAndSpace = (FileName, Option<Vec<u8>>);

#[derive(Default)]
struct Tally {
    saved: u64,
    /// How many rows, and their ids.
    lost: BTreeMap<FileAndSpace, (u64, RoaringTreemap)>,
    without_times: BTreeMap<FileName, RoaringTreemap>,
    without_ids: BTreeMap<FileName, u64>,
}

struct Group<'a> {
    members: &'a [Candidate<'a>],
    readers: Vec<RowReader<'a>>,
    tally: Tally,
}

pub(super) fn salvage(members: &[Candidate], base: &mut Base, account: &mut Account) -> Result<()> {
    let mut group = Group {
        members,
        readers: Vec::from_iter(members.iter().map(|member| RowReader::new(member.read()))),
        tally: Tally::default(),
    };
    let mut places = Vec::new();
    for (reader, member) in group.readers.iter().zip(0..) {
        let ids = reader.ids.iter().zip(0..);
        places.extend(ids.map(|(&id, row)| Place { id, member, row }));
    }
    places.sort_unstable();
    let mut piece = Vec::new();
    let mut end_piece = |piece: &mut Vec<Salvaged>| {
        let segment = segment_in_memory(encode(std::mem::take(piece)))?;
        (base.parts).extend(segment.map(|segment| Part::unpatched(Table::Segment(segment))));
        Result::<()>::Ok(())
    };
    for copies in places.chunk_by(|a, b| a.id == b.id && a.id != UNKNOWN) {
        match group.save(copies) {
            Some(row) if row.id == UNKNOWN => base.without_ids.push(row),
            Some(row) => piece.push(row),
            None => {}
        }
        if piece.len() == ROWS_PER_PIECE {
            end_piece(&mut piece)?;
        }
    }
    end_piece(&mut piece)?;

    let Tally {
        saved,
        lost,
        without_times,
        without_ids,
    } = group.tally;
    let names = Vec::from_iter(members.iter().map(|member| member.name().to_string()));
    account.step(match &names[..] {
        [name] => format!("Rewrite {name} from the {saved} live rows that can be read"),
        _ => format!(
            "Rewrite {}, which a merge left overlapping, from the {saved} rows that none shows \
             to be deleted",
            names.join(" and ")
        ),
    });
    let missing: u64 = (lost
        .values()
        .map(|lost| &lost.0)
        .chain(without_ids.values()))
    .sum();
    if missing > 0 || members.len() > 1 {
        let ends = members.iter().map(|member| member.ids().end);
        base.doubt.add(ends.max().unwrap_or(0), missing);
    }
    for ((file, space), (count, ids)) in lost {
        account.losses.push(Loss::Rows {
            file,
            space,
            count,
            ids,
        });
    }
    let times = without_times.into_iter();
    (account.losses).extend(times.map(|(file, ids)| Loss::Times { file, ids }));
    let ids = without_ids.into_iter();
    (account.losses).extend(ids.map(|(file, count)| Loss::Ids { file, count }));
    Ok(())
}

impl Group<'_> {
    fn is_deleted(&self, copies: &[Place]) -> bool {
        copies.iter().any(|&Place { id, member, row }| {
            let holder = &self.members[member as usize];
            let left_out = |(other, reader): (&Candidate, &RowReader)| {
                (other.ids().contains(&id) || other.has_replaced(holder))
                    && reader.has_every_id()
                    && !reader.id_set.contains(id)
            };
            holder.patch.deleted.contains(row)
                || id != UNKNOWN && self.members.iter().zip(&self.readers).any(left_out)
        })
    }

    /// The row of which these are the copies, unless it is deleted or lost.
    fn save(&mut self, copies: &[Place]) -> Option<Salvaged> {
        let first = copies.first().filter(|_| !self.is_deleted(copies))?;
        let (id, file) = (first.id, self.members[first.member as usize].name());
        let read = (copies.iter()).filter_map(|at| self.readers[at.member as usize].read(at.row));
        let best = read.reduce(|a, b| match (a.1, b.1) {
            (false, true) => b,
            (true, false) => a,
            _ => {
                let seen = a.0.seen.hull(b.0.seen);
                (Salvaged { seen, ..a.0 }, a.1)
            }
        });
        let Some((mut row, has_own_times)) = best else {
            let space = self.readers[first.member as usize].space_of(first.row);
            let place = (file, space.map(Vec::from));
            let (count, ids) = self.tally.lost.entry(place).or_default();
            *count += 1;
            ids.extend(Some(id).filter(|&id| id != UNKNOWN));
            return None;
        };
        for member in self.members {
            row.seen = member.patch.seen.widen(id, row.seen);
        }
        if id == UNKNOWN {
            *self.tally.without_ids.entry(file).or_default() += 1;
        } else if !has_own_times {
            self.tally.without_times.entry(file).or_default().insert(id);
        }
        self.tally.saved += 1;
        Some(row)
    }
}

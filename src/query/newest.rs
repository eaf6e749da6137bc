//! Tells a selection's new series from those that came before and after them.

use labeldex_format::segment::RowSink;

use super::number_set::{Bits, List, NumberSet};
use super::value_counts::Matched;
use super::work::Work;
use crate::engine::Table;
use crate::error::Result;
use crate::model::TimeRange;

/// Which of a selection's series count as new.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Newest {
    /// This share of them, rounded up, by order of creation. Ids tell that order even where the
    /// rounded times are all the same.
    Percent(u8),
    /// Those first seen in this range.
    FirstSeen(TimeRange),
}

impl Newest {
    /// For each part, its earlier matches, its new ones, and those that came later still.
    pub(super) fn split(self, parts: &[Matched], work: &Work) -> Result<Vec<[NumberSet; 3]>> {
        match self {
            Self::Percent(percent) => {
                let all: u64 = parts.iter().map(|part| u64::from(part.rows.len())).sum();
                let mut wanted = (all * u64::from(percent)).div_ceil(100);
                let mut splits = Vec::new();
                for part in parts.iter().rev() {
                    let count = wanted.min(part.rows.len().into());
                    let new = last_created(part, count as u32, work)?;
                    splits.push([part.rows.clone().subtract(&new), new, NumberSet::EMPTY]);
                    wanted -= count;
                }
                splits.reverse();
                Ok(splits)
            }
            Self::FirstSeen(range) => (parts.iter())
                .map(|part| by_first_seen(part, range, work))
                .collect(),
        }
    }
}

/// The `count` matches with the highest ids.
fn last_created(part: &Matched, count: u32, work: &Work) -> Result<NumberSet> {
    /// Where fewer than one row in this many match, their own ids are read.
    const SPARSE: u32 = 32;
    let (table, rows) = (&part.query.part.table, &part.rows);
    if count == 0 {
        return Ok(NumberSet::EMPTY);
    } else if count == rows.len() {
        return Ok(rows.clone());
    } else if rows.len() < table.row_count() / SPARSE {
        let mut by_id = Vec::with_capacity(rows.len() as usize);
        rows.try_for_each(|row| {
            by_id.push((table.id(row)?, row));
            work.spend(1)
        })?;
        let (_, _, last) = by_id.select_nth_unstable((rows.len() - count - 1) as usize);
        return Ok(List(last.iter().map(|&(_, row)| row).collect()).into_set());
    }
    let (matches, mut last) = (rows.clone().into_bits(), Bits::over(&rows.span()));
    let (mut ranks, mut found) = (0..table.row_count(), 0);
    while found < count
        && let Some(rank) = ranks.next_back()
    {
        let row = match table {
            Table::Segment(file) => file.read().row_by_id_rank(rank)?,
            Table::Head(_) => rank,
        };
        if matches.contains(row) {
            last.row(row);
            found += 1;
        }
        work.spend(1)?;
    }
    Ok(last.into_set())
}

fn by_first_seen(part: &Matched, range: TimeRange, work: &Work) -> Result<[NumberSet; 3]> {
    let span = part.rows.span();
    let mut sets = [(); 3].map(|()| Bits::over(&span));
    part.visit_first_seen(work, |time, first, rows| {
        let has_begun = time >= range.start;
        sets[usize::from(has_begun) + usize::from(has_begun & (time > range.end))]
            .word(first, rows);
    })?;
    Ok(sets.map(Bits::into_set))
}

//! Reads the rows of a damaged segment, from a second source where the first fails.

use std::collections::BTreeMap;
use std::ops::Range;

use labeldex_format::patch::Edge;
use labeldex_format::segment::{KeyReader, RowSink, Segment, Space, Term};
use labeldex_format::{Damage, key, verify};
use roaring::RoaringTreemap;

use crate::model::TimeRange;

/// Stands for an id that cannot be read. Real ids start at 1.
pub(super) const UNKNOWN: u64 = 0;
const MOST_IDS_TRIED_PER_ROW: u64 = 16;

pub(super) struct Salvaged {
    pub space: Vec<u8>,
    pub key: Vec<u8>,
    pub id: u64,
    pub seen: TimeRange,
    pub payload: Vec<u8>,
}

pub(super) struct RowReader<'a> {
    segment: Segment<'a>,
    keys: KeyReader<'a>,
    /// The rows and name of each space that can be read, in order.
    spaces: Vec<(Range<u32>, &'a [u8])>,
    /// Each row's id, or [`UNKNOWN`].
    pub ids: Vec<u64>,
    pub id_set: RoaringTreemap,
    /// The terms of rows whose blocks cannot be read, as the postings have them.
    rebuilt: BTreeMap<u32, Vec<Term>>,
}

impl<'a> RowReader<'a> {
    pub fn new(segment: Segment<'a>) -> Self {
        let mut reader = Self {
            segment,
            keys: segment.keys(),
            spaces: Vec::new(),
            ids: read_ids(segment),
            id_set: RoaringTreemap::new(),
            rebuilt: BTreeMap::new(),
        };
        for id in &mut reader.ids {
            let is_possible = segment.id_bounds().contains(id) && (1..1 << 62).contains(id);
            if !is_possible || !reader.id_set.insert(*id) {
                *id = UNKNOWN;
            }
        }
        for number in 0..segment.space_count().min(segment.row_count()) {
            if let (Ok(space), Ok(name)) = (segment.space(number), segment.space_name(number)) {
                let rebuilt = rebuild_keys(segment, &space).unwrap_or_default();
                reader.rebuilt.extend(rebuilt);
                reader.spaces.push((space.rows, name));
            }
        }
        reader
    }

    pub fn has_every_id(&self) -> bool {
        self.id_set.len() == self.ids.len() as u64
    }

    pub fn space_of(&self, row: u32) -> Option<&'a [u8]> {
        let place = self.spaces.partition_point(|(rows, _)| rows.end <= row);
        let (rows, name) = self.spaces.get(place)?;
        rows.contains(&row).then_some(name)
    }

    /// The row, and whether its times are its own. If not, they are the widest in the segment.
    pub fn read(&mut self, row: u32) -> Option<(Salvaged, bool)> {
        let (segment, mut terms) = (self.segment, Vec::new());
        match self.rebuilt.get(&row) {
            Some(rebuilt) => {
                for &term in rebuilt {
                    terms.push(self.keys.strings(term).ok()?);
                }
            }
            None => (self.keys.read(row, |l, value| terms.push((l, value)))).ok()?,
        }
        let names = terms.iter().filter(|term| term.0 == key::NAME_LABEL);
        if names.count() != 1 || !terms.is_sorted_by(|a, b| a < b) {
            return None;
        }
        let (space, payload) = (self.space_of(row)?, segment.payload(row).ok()?);
        verify::row(space, &terms, payload).ok()?;
        let mut key = Vec::new();
        (terms.iter()).for_each(|(label, value)| key::push_term(&mut key, label, value));
        let [first, last] = [Edge::First, Edge::Last].map(|edge| segment.seen(edge, row).ok());
        let salvaged = Salvaged {
            space: space.into(),
            key,
            id: self.ids[row as usize],
            seen: TimeRange::new(
                first.unwrap_or(*segment.seen_bounds(Edge::First).start()),
                last.unwrap_or(*segment.seen_bounds(Edge::Last).end()),
            ),
            payload: payload.into(),
        };
        Some((salvaged, first.and(last).is_some()))
    }
}

fn read_ids(segment: Segment<'_>) -> Vec<u64> {
    let rows = 0..segment.row_count();
    let mut ids = Vec::from_iter(rows.clone().map(|row| segment.id(row).unwrap_or(UNKNOWN)));
    if !ids.contains(&UNKNOWN) {
        return ids;
    }
    // Unless they are sparse, a segment marks which ids exist, and so finds their rows without them.
    let (lowest, highest) = segment.id_bounds().into_inner();
    if highest.saturating_sub(lowest) / MOST_IDS_TRIED_PER_ROW < rows.end.into() {
        for id in lowest..=highest {
            if let Ok(Some(row)) = segment.row_with_id(id) {
                ids[row as usize] = id;
            }
        }
    }
    // Where the ids of two rows leave no gap for those between them in rank, these follow.
    let row_at = |rank| segment.row_by_id_rank(rank).ok().map(|row| row as usize);
    let mut below = (0, lowest);
    for rank in rows.clone() {
        let id = match row_at(rank).map_or(UNKNOWN, |row| ids[row]) {
            UNKNOWN if rank + 1 == rows.end => highest,
            UNKNOWN => continue,
            id => id,
        };
        if id.checked_sub(below.1) == Some(u64::from(rank - below.0)) {
            for (rank, id) in (below.0..=rank).zip(below.1..=id) {
                row_at(rank).into_iter().for_each(|row| ids[row] = id);
            }
        }
        below = (rank, id);
    }
    ids
}

/// Gives a term to those of its rows that are being rebuilt.
struct Giver<'a>(Term, &'a mut BTreeMap<u32, Vec<Term>>);

impl RowSink for Giver<'_> {
    fn row(&mut self, row: u32) {
        self.run(row..row.saturating_add(1));
    }

    fn run(&mut self, rows: Range<u32>) {
        (self.1.range_mut(rows)).for_each(|(_, terms)| terms.push(self.0));
    }
}

/// A key with a term missing would be another key, so every one of the postings must be sound.
fn rebuild_keys(segment: Segment<'_>, space: &Space) -> Result<BTreeMap<u32, Vec<Term>>, Damage> {
    let is_unreadable = |&row: &u32| segment.terms(row).is_err();
    let rows = space.rows.clone().filter(is_unreadable);
    let mut keys = BTreeMap::from_iter(rows.map(|row| (row, Vec::new())));
    let (Some(&first), Some(&last)) = (keys.keys().next(), keys.keys().next_back()) else {
        return Ok(keys);
    };
    for label in space.labels.clone() {
        for number in segment.label(label)?.terms {
            let mut giver = Giver(Term { number, label }, &mut keys);
            segment.read_postings(number, &(first..last + 1), &mut giver)?;
        }
    }
    Ok(keys)
}

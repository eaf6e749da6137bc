//! Looks a whole batch up in a snapshot: the path that nearly all traffic takes.
//!
//! Keys go through each step in small groups, so that their cache misses overlap.

use std::ops::Range;

use labeldex_format::key::{self, SpaceSalt};
use labeldex_format::patch::Edge;
use labeldex_format::segment::{KeyReader, Probe, Segment, Space};

use super::head::{Head, ROOT};
use super::helper::share_work;
use super::snapshot::Snapshot;
use super::table::{Part, Table};
use super::witness::Witnesses;
use crate::error::Result;
use crate::model::{Batch, TimeRange};

const GROUP: usize = 64;
/// The keys that a thread takes at a time.
const PIECE: usize = 8 * GROUP;
/// Fewer keys than this take less time to look up than a thread does to start.
const KEYS_PER_THREAD: usize = 2048;
const MAX_THREADS: usize = 4;
/// Fewer keys than this do not repay reading a segment's index entries or ranking its labels.
const FEWEST_KEYS_TO_PREPARE: usize = 16;

/// What a look-up found for one key.
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    pub key_hash: u64,
    /// 0 if the key has no live row.
    pub id: u64,
    /// For each edge, whether the key was seen beyond the row's time.
    pub widens: [bool; 2],
    part: u32,
    row: u32,
}

impl Snapshot {
    /// What `space` has for each key of `batch`.
    pub(crate) fn look_up(&self, space: &[u8], batch: &Batch) -> Result<Vec<Found>> {
        let prepares = batch.len() >= FEWEST_KEYS_TO_PREPARE;
        let mut places = Vec::with_capacity(self.parts.len());
        for (number, part) in self.parts.iter().enumerate().rev() {
            let rows = match &part.table {
                Table::Segment(file) => match file.read().find_space(space)? {
                    Some(space) => Some(Rows::Segment(SegmentRows {
                        segment: file.read(),
                        index_entries: (prepares.then(|| file.read().index_entries(&space)))
                            .transpose()?,
                        space,
                    })),
                    None => None,
                },
                Table::Head(head) => head.child(ROOT, space).map(|space| Rows::Head(head, space)),
            };
            places.extend(rows.map(|rows| Place {
                number: number as u32,
                part,
                rows,
            }));
        }
        let segments = places.iter().filter_map(|place| match &place.rows {
            Rows::Segment(rows) => Some(rows),
            Rows::Head(..) => None,
        });
        let largest = segments.clone().max_by_key(|rows| rows.space.rows.len());
        let witnesses = (largest.filter(|_| prepares && segments.count() > 1))
            .map(|rows| Witnesses::of(rows.segment, &rows.space, space));
        let lookup = Lookup {
            batch,
            witnesses: witnesses.transpose()?,
            salt: SpaceSalt::of(space),
            places,
        };
        let mut found = vec![Found::default(); batch.len()];
        let threads = (batch.len() / KEYS_PER_THREAD).min(MAX_THREADS);
        let piece = if threads > 1 { PIECE } else { usize::MAX };
        let pieces = found.chunks_mut(piece).enumerate();
        share_work(pieces, threads, |(at, found)| lookup.run(at * piece, found))?;
        Ok(found)
    }
}

struct Lookup<'a> {
    batch: &'a Batch,
    salt: SpaceSalt,
    places: Vec<Place<'a>>,
    witnesses: Option<Witnesses<'a>>,
}

/// A part that has rows of the space.
struct Place<'a> {
    /// Its position in the snapshot.
    number: u32,
    part: &'a Part,
    rows: Rows<'a>,
}

enum Rows<'a> {
    Segment(SegmentRows<'a>),
    Head(&'a Head, u32),
}

struct SegmentRows<'a> {
    segment: Segment<'a>,
    space: Space,
    index_entries: Option<Vec<&'a [u8]>>,
}

/// A key not found so far.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    key: &'a [u8],
    hash: u64,
    /// Its position in the piece.
    at: usize,
    witness: Option<u64>,
    row: Option<u32>,
}

impl Lookup<'_> {
    /// Fills `found` for the keys from position `first` on.
    fn run(&self, first: usize, found: &mut [Found]) -> Result<()> {
        let (mut wanted, mut shortlist) = (Vec::with_capacity(GROUP), Vec::with_capacity(GROUP));
        let mut probes = Vec::with_capacity(GROUP);
        // Neighbours in a batch tend to live in the same place, so the last with a hit goes first.
        let mut latest_hit = None;
        for group in groups(found.len()) {
            wanted.clear();
            wanted.extend(group.map(|at| {
                let key = self.batch.key(first + at);
                found[at].key_hash = key::hash(key);
                Wanted {
                    key,
                    hash: self.salt.apply(found[at].key_hash),
                    at,
                    witness: None,
                    row: None,
                }
            }));
            let (likeliest, mut witnesses) = (latest_hit.take(), self.witnesses.as_ref());
            let start = likeliest.unwrap_or(0);
            for at in (start..self.places.len()).chain(0..start) {
                let Place { number, part, rows } = &self.places[at];
                let mut asked = &mut wanted;
                match rows {
                    Rows::Segment(rows) => {
                        if Some(at) != likeliest && self.witnesses.is_some() {
                            if let Some(witnesses) = witnesses.take() {
                                (asked.iter_mut())
                                    .for_each(|key| key.witness = witnesses.hash(key.key));
                            }
                            rows.shortlist(asked, &mut shortlist)?;
                            asked = &mut shortlist;
                        }
                        rows.search(asked, &mut probes)?;
                    }
                    Rows::Head(head, space) => search_head(head, *space, part, asked),
                }
                for key in &*asked {
                    if let Some(row) = key.row.filter(|&row| part.is_live(row)) {
                        found[key.at].fill(part, row, self.batch.seen(first + key.at))?;
                        (found[key.at].part, found[key.at].row) = (*number, row);
                        latest_hit = Some(at);
                    }
                }
                if latest_hit == Some(at) {
                    wanted.retain(|key| found[key.at].id == 0);
                }
                if wanted.is_empty() {
                    break;
                }
            }
        }
        Ok(())
    }
}

fn groups(len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len)
        .step_by(GROUP)
        .map(move |start| start..len.min(start + GROUP))
}

impl Found {
    /// The row, if there is one, in the snapshot that was searched.
    #[inline]
    pub fn row(self, snapshot: &Snapshot) -> Option<(&Part, u32)> {
        (self.id != 0).then(|| (&snapshot.parts[self.part as usize], self.row))
    }

    #[inline]
    fn fill(&mut self, part: &Part, row: u32, seen: TimeRange) -> Result<()> {
        self.id = part.table.id(row)?;
        for (edge, time) in [(Edge::First, seen.start), (Edge::Last, seen.end)] {
            self.widens[edge as usize] =
                part.all_reach(edge, time) != Some(true) && !part.reaches(edge, row, time)?;
        }
        Ok(())
    }
}

fn search_head(head: &Head, space: u32, part: &Part, wanted: &mut [Wanted<'_>]) {
    wanted.iter().for_each(|key| head.prefetch_row(key.hash));
    for key in wanted {
        key.row = head
            .rows_with_key(space, key.key, key.hash)
            .find(|&row| part.is_live(row));
    }
}

impl SegmentRows<'_> {
    /// Sets `asked` to the keys that their witnesses do not rule out.
    fn shortlist<'k>(&self, wanted: &[Wanted<'k>], asked: &mut Vec<Wanted<'k>>) -> Result<()> {
        asked.clear();
        let alike = wanted.chunk_by(|a, b| a.witness == b.witness);
        let witnesses = alike.clone().filter_map(|same| same[0].witness);
        witnesses.for_each(|hash| self.segment.prefetch_term(hash));
        for same in alike {
            let may_be_here = same[0].witness.map(|hash| self.segment.may_have_term(hash));
            if may_be_here.transpose()? != Some(false) {
                asked.extend_from_slice(same);
            }
        }
        Ok(())
    }

    fn search(&self, wanted: &mut [Wanted<'_>], probes: &mut Vec<Probe>) -> Result<()> {
        let (segment, space) = (self.segment, &self.space);
        let Some(index_entries) = &self.index_entries else {
            for key in wanted {
                key.row = segment.find_row(space, key.key, key.hash)?;
            }
            return Ok(());
        };
        let probe = |key: &Wanted| segment.probe(space, index_entries, key.key, key.hash);
        probes.clear();
        probes.extend(wanted.iter().map(probe));
        for (key, probe) in wanted.iter_mut().zip(probes.iter_mut()) {
            key.row = segment.next_candidate(space, probe)?;
            key.row.map_or(Ok(()), |row| segment.prefetch_row(row))?;
        }
        for row in wanted.iter().filter_map(|key| key.row) {
            segment.block_of(row)?.prefetch(row);
        }
        let mut keys: Option<KeyReader> = None;
        for (key, probe) in wanted.iter_mut().zip(probes) {
            while let Some(row) = key.row {
                if keys
                    .get_or_insert_with(|| segment.keys())
                    .has_key(row, key.key)?
                {
                    break;
                }
                key.row = segment.next_candidate(space, probe)?;
            }
        }
        Ok(())
    }
}

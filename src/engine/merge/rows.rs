//! The second pass of a merge: live rows, in the order of their new term numbers.

use std::ops::Range;

use labeldex_format::key;
use labeldex_format::patch::Edge;
use labeldex_format::segment::{KeyReader, Part, Row, SeriesWriter, Term};

use super::{DROPPED, Failure, Input, Job, Map, MapWriter, finish_maps, lookup};
use crate::engine::spill::FileSpill;
use crate::model::TimeRange;

impl<'a> Job<'a> {
    /// Returns each input's map of rows.
    pub(super) fn merge_rows(
        &self,
        label_maps: &[Map],
        term_maps: &[Map],
        out: &mut SeriesWriter<FileSpill<'a>>,
    ) -> Result<Vec<Map>, Failure> {
        let maps = label_maps.iter().zip(term_maps).zip(self.new_maps());
        let mut cursors: Vec<_> = (self.inputs.iter().zip(maps))
            .map(|(input, ((labels, terms), row_map))| Cursor {
                input,
                keys: input.segment.keys(),
                label_map: labels.numbers(),
                term_map: terms.numbers(),
                row_map,
                rest: 0..0,
                row: 0,
                terms: Vec::new(),
                key: Vec::new(),
            })
            .collect();
        let mut spaces = self.spaces()?;
        while let Some(space_name) = spaces.next_key()? {
            // The inputs with rows left, the one with the least row last.
            let mut queue = Vec::new();
            for &(input, space) in spaces.group() {
                cursors[input].rest = self.inputs[input].segment.space(space)?.rows;
                advance(&mut cursors, &mut queue, input)?;
            }
            if !queue.is_empty() {
                out.start_space(space_name)?;
            }
            while let Some(input) = queue.pop() {
                self.stop.check()?;
                cursors[input].write_row(out)?;
                advance(&mut cursors, &mut queue, input)?;
            }
        }
        Ok(finish_maps(
            cursors.into_iter().map(|cursor| cursor.row_map).collect(),
        )?)
    }
}

fn advance(cursors: &mut [Cursor], queue: &mut Vec<usize>, input: usize) -> Result<(), Failure> {
    if cursors[input].read_next()? {
        let is_later = |other: &usize| cursors[*other].terms > cursors[input].terms;
        // Neighbouring rows often come from the same input.
        if queue.last().is_none_or(is_later) {
            queue.push(input);
        } else {
            queue.insert(queue.partition_point(is_later), input);
        }
    }
    Ok(())
}

struct Cursor<'a, 'm> {
    input: &'m Input<'a>,
    keys: KeyReader<'a>,
    label_map: &'m [[u8; 4]],
    term_map: &'m [[u8; 4]],
    row_map: MapWriter<'a>,
    rest: Range<u32>,
    row: u32,
    /// The row's terms, as the output numbers them.
    terms: Vec<Term>,
    /// Segments keep only a byte of each hash, so the key is rebuilt to hash it again.
    key: Vec<u8>,
}

impl<'a> Cursor<'a, '_> {
    fn read_next(&mut self) -> Result<bool, Failure> {
        let segment = self.input.segment;
        for row in self.rest.by_ref() {
            if !self.input.is_live(row) {
                self.row_map.push(DROPPED)?;
                continue;
            }
            self.row = row;
            self.terms.clear();
            self.key.clear();
            for term in segment.terms(row)? {
                let label = lookup(self.label_map, term.label);
                let number = lookup(self.term_map, term.number);
                if label == DROPPED || number == DROPPED {
                    return Err(segment.malformed(Part::RowBlocks).into());
                }
                self.terms.push(Term { number, label });
                let (label, value) = self.keys.strings(term)?;
                key::push_term(&mut self.key, label, value);
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn write_row(&mut self, out: &mut SeriesWriter<FileSpill<'a>>) -> Result<(), Failure> {
        let (segment, row) = (self.input.segment, self.row);
        let id = segment.id(row)?;
        let stored = TimeRange::new(
            segment.seen(Edge::First, row)?,
            segment.seen(Edge::Last, row)?,
        );
        let seen = self.input.patch.seen.widen(id, stored);
        self.row_map.push(out.row_count())?;
        let new = Row {
            terms: &self.terms,
            key_hash: key::hash(&self.key),
            id,
            first_seen: seen.start,
            last_seen: seen.end,
            payload: segment.payload(row)?,
        };
        Ok(out.push(new, |key| key.extend_from_slice(&self.key))?)
    }
}

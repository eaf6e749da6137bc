//! Encodes row blocks.

use std::io;
use std::ops::Range;

use super::Term;
use super::row_block::{HEADER_LEN, OFFSET_SHIFT, OPTIONAL, SHARED};
use super::shared_labels::{Field, Records};
use crate::bits::{self, Packer};

/// A narrower column stays in its block, where it is quicker to read and has tighter bounds.
const NARROWEST_SHARED: u32 = 2;

/// Gathers rows until they make a block.
#[derive(Default)]
pub(super) struct BlockBuilder {
    terms: Vec<Term>,
    rows: Vec<Range<usize>>,
    columns: Vec<ColumnStats>,
    /// The column of each of `terms`.
    places: Vec<u32>,
    /// The rows' terms, column by column, for the columns that records may hold.
    candidates: Vec<Option<u32>>,
}

#[derive(Clone, Copy)]
struct ColumnStats {
    /// The label, and which of a row's terms with that label this is.
    slot: (u32, u32),
    min: u32,
    max: u32,
    rows: usize,
    /// Where the rows' records have it, if they do.
    shared: Option<Field>,
}

impl ColumnStats {
    /// The base and width of the column in a block of this many rows.
    fn frame(&self, rows: usize) -> (u32, u32) {
        let base = self.min.wrapping_sub((self.rows < rows).into());
        (base, bits::width_of(self.max.wrapping_sub(base).into()))
    }
}

/// The slot of each of a row's terms.
fn slots(terms: &[Term]) -> impl Iterator<Item = (u32, u32)> {
    let by_label = terms.chunk_by(|a, b| a.label == b.label);
    by_label.flat_map(|same| same.iter().map(|term| term.label).zip(0..))
}

fn same_labels(left: &[Term], right: &[Term]) -> bool {
    left.len() == right.len() && left.iter().zip(right).all(|(a, b)| a.label == b.label)
}

impl BlockBuilder {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The terms must ascend.
    pub fn push(&mut self, terms: &[Term]) {
        self.rows
            .push(self.terms.len()..self.terms.len() + terms.len());
        self.terms.extend_from_slice(terms);
    }

    /// Finds the columns, and each term's. Neighbouring rows mostly share theirs.
    fn place_terms(&mut self) {
        let terms = |row: &Range<usize>| &self.terms[row.clone()];
        let groups: Vec<_> = self
            .rows
            .chunk_by(|a, b| same_labels(terms(a), terms(b)))
            .collect();
        let mut all: Vec<_> = groups
            .iter()
            .flat_map(|rows| slots(terms(&rows[0])))
            .collect();
        all.sort_unstable();
        all.dedup();
        for rows in groups {
            let place = |slot| all.partition_point(|&other| other < slot) as u32;
            self.places.extend(slots(terms(&rows[0])).map(place));
            for _ in 1..rows.len() {
                self.places.extend_from_within(rows[0].clone());
            }
        }
        self.columns.extend(all.into_iter().map(|slot| ColumnStats {
            slot,
            min: u32::MAX,
            max: 0,
            rows: 0,
            shared: None,
        }));
    }

    /// Marks the columns that `records` can stand in for, and returns the anchor's column.
    fn share_columns(&mut self, records: &mut Records) -> Option<usize> {
        let rows = self.rows.len();
        let column_of = |label| self.columns.binary_search_by_key(&(label, 0), |c| c.slot);
        let anchor = column_of(records.anchor()).ok()?;
        let fields = records.fields().iter().enumerate();
        let wide: Vec<_> = fields
            .filter_map(|(at, field)| Some((at, column_of(field.label).ok()?)))
            .filter(|&(_, column)| self.columns[column].frame(rows).1 >= NARROWEST_SHARED)
            .collect();
        // The anchor's terms come first. All other columns' go to a last stretch, unread.
        let mut starts = vec![(wide.len() + 1) * rows; self.columns.len()];
        starts[anchor] = 0;
        for (&(_, column), stretch) in wide.iter().zip(1..) {
            starts[column] = stretch * rows;
        }
        self.candidates.clear();
        self.candidates.resize((wide.len() + 2) * rows, None);
        for (at, row) in self.rows.iter().enumerate() {
            for (term, &place) in self.terms[row.clone()]
                .iter()
                .zip(&self.places[row.clone()])
            {
                self.candidates[starts[place as usize] + at] = Some(term.number);
            }
        }
        let (anchors, others) = self.candidates.split_at(rows);
        let mut any = false;
        for ((at, column), terms) in wide.into_iter().zip(others.chunks(rows)) {
            let mut pairs = anchors.iter().zip(terms);
            if pairs.all(|(&anchor, &term)| records.agrees(anchor, at, term)) {
                self.columns[column].shared = Some(records.fields()[at]);
                any = true;
            }
        }
        any.then_some(anchor)
    }

    /// Encodes the block into `out` and starts afresh. `count_label` learns how many of the rows
    /// carry each label.
    pub fn finish(
        &mut self,
        records: Option<&mut Records>,
        out: &mut Vec<u8>,
        mut count_label: impl FnMut(u32, usize),
    ) -> io::Result<()> {
        self.place_terms();
        for (term, &place) in self.terms.iter().zip(&self.places) {
            let column = &mut self.columns[place as usize];
            column.min = column.min.min(term.number);
            column.max = column.max.max(term.number);
            column.rows += 1;
        }
        let sharing = records.and_then(|records| {
            let (anchor, [len, origin]) = (self.share_columns(records)?, records.placement());
            Some([anchor as u32, len, origin])
        });
        out.clear();
        out.resize(HEADER_LEN, 0);
        // Each column's base, and its offset in a row if it takes any bits there.
        let mut layout = Vec::with_capacity(self.columns.len());
        let mut row_bits = 0u32;
        for column in &self.columns {
            if row_bits.leading_zeros() < OFFSET_SHIFT {
                return Err(io::Error::other("a block's rows have too many labels"));
            }
            let (base, width) = column.frame(self.rows.len());
            let (base, field) = match column.shared {
                Some(held) => (held.base, held.offset << OFFSET_SHIFT | SHARED | held.width),
                None => (base, row_bits << OFFSET_SHIFT | width),
            };
            let optional = u32::from(column.rows < self.rows.len()) * OPTIONAL;
            for word in [column.slot.0, base, field | optional] {
                out.extend(word.to_le_bytes());
            }
            let takes_bits = column.shared.is_none() && width > 0;
            layout.push((base, takes_bits.then_some((row_bits, width))));
            row_bits += if takes_bits { width } else { 0 };
            if let (label, 0) = column.slot {
                count_label(label, column.rows);
            }
        }
        let header = [self.columns.len() as u32, row_bits].into_iter();
        let header = header.chain(sharing.unwrap_or_default());
        for (place, word) in out.as_chunks_mut().0.iter_mut().zip(header) {
            *place = word.to_le_bytes();
        }
        let mut packer = Packer::default();
        for row in self.rows.drain(..) {
            let mut packed = 0;
            for (term, &place) in self.terms[row.clone()].iter().zip(&self.places[row]) {
                if let (base, Some((offset, width))) = layout[place as usize] {
                    packer.skip(out, offset - packed);
                    packer.push(out, term.number.wrapping_sub(base).into(), width);
                    packed = offset + width;
                }
            }
            packer.skip(out, row_bits - packed);
        }
        packer.finish(out);
        self.terms.clear();
        self.places.clear();
        self.columns.clear();
        Ok(())
    }
}

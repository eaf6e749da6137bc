//! A block of rows: a column for each label that any of them has, and their bit-packed terms.

use std::io;
use std::ops::Range;

use crate::bits::{self, PADDING, Packer};

/// The number of rows in every block but the last.
pub const BLOCK_ROWS: u32 = 128;

const HEADER_LEN: usize = 8;
const COLUMN_LEN: usize = 12;
const OPTIONAL: u32 = 1 << 6;
const OFFSET_SHIFT: u32 = 7;

/// One of a row's labels with its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Term {
    /// The term's number.
    pub number: u32,
    /// The number of its label.
    pub label: u32,
}

/// Where a block keeps one label. A label that a row repeats has several, side by side.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// The label's number.
    pub label: u32,
    base: u32,
    /// The field's offset in a row, whether 0 means absent, and its width.
    field: u32,
}

impl Column {
    #[inline]
    fn decode(bytes: &[u8; COLUMN_LEN]) -> Self {
        let word = |at| bits::u32_at(bytes, at).unwrap_or(0);
        Self {
            label: word(0),
            base: word(4),
            field: word(8),
        }
    }

    #[inline]
    fn mask(self) -> u64 {
        (1 << (self.field % OPTIONAL)) - 1
    }

    /// Whether some rows of the block have no term here.
    #[inline]
    pub fn is_optional(self) -> bool {
        self.field & OPTIONAL != 0
    }

    /// A range that holds every term of the column, and may be up to twice as long as needed.
    #[inline]
    pub fn term_bounds(self) -> Range<u32> {
        let start = self.base.wrapping_add(self.is_optional().into());
        start
            ..self
                .base
                .saturating_add(self.mask() as u32)
                .saturating_add(1)
    }
}

/// Up to [`BLOCK_ROWS`] consecutive rows.
#[derive(Clone, Copy)]
pub struct RowBlock<'a> {
    columns: &'a [[u8; COLUMN_LEN]],
    row_bits: usize,
    packed: &'a [u8],
}

impl<'a> RowBlock<'a> {
    /// `bytes` includes the padding that follows the block.
    #[inline]
    pub(super) fn decode(bytes: &'a [u8], rows: u32) -> Option<Self> {
        let column_count = bits::u32_at(bytes, 0)? as usize;
        let row_bits = bits::u32_at(bytes, 4)? as usize;
        let (columns, packed) = bytes[HEADER_LEN..].split_at_checked(column_count * COLUMN_LEN)?;
        (packed.len() == (rows as usize * row_bits).div_ceil(8) + PADDING).then_some(Self {
            columns: columns.as_chunks().0,
            row_bits,
            packed,
        })
    }

    /// All columns, in the order of their labels.
    #[inline]
    pub fn columns(self) -> impl Iterator<Item = Column> + 'a {
        self.columns.iter().map(Column::decode)
    }

    /// The columns of one label.
    #[inline]
    pub fn columns_of(self, label: u32) -> impl Iterator<Item = Column> + 'a {
        let start = (self.columns).partition_point(|bytes| Column::decode(bytes).label < label);
        let columns = self.columns[start..].iter().map(Column::decode);
        columns.take_while(move |column| column.label == label)
    }

    /// The number of the term that `row` has in `column`. The row is numbered in the segment.
    #[inline]
    pub fn term(self, column: Column, row: u32) -> Option<u32> {
        let bit = self.first_bit(row) + (column.field >> OFFSET_SHIFT) as usize;
        let field = (bits::load(self.packed, bit) & column.mask()) as u32;
        (field != 0 || !column.is_optional()).then_some(column.base.wrapping_add(field))
    }

    /// The terms of `row`, in key order.
    #[inline]
    pub fn terms(self, row: u32) -> impl Iterator<Item = Term> + 'a {
        self.columns().filter_map(move |column| {
            let (number, label) = (self.term(column, row)?, column.label);
            Some(Term { number, label })
        })
    }

    #[inline]
    fn first_bit(self, row: u32) -> usize {
        (row % BLOCK_ROWS) as usize * self.row_bits
    }

    /// Starts loading `row` into the processor's cache.
    #[inline]
    pub fn prefetch(self, row: u32) {
        let bytes = self.columns.iter().step_by(5).map(|column| &column[0]);
        let fields = self.packed.get(self.first_bit(row) / 8);
        bytes.chain(fields).for_each(crate::prefetch);
    }
}

/// Gathers rows until they make a block.
#[derive(Default)]
pub(super) struct BlockBuilder {
    terms: Vec<Term>,
    rows: Vec<Range<usize>>,
    columns: Vec<ColumnStats>,
    /// The column of each of `terms`.
    places: Vec<u32>,
}

#[derive(Clone, Copy)]
struct ColumnStats {
    /// The label, and which of a row's terms with that label this is.
    slot: (u32, u32),
    min: u32,
    max: u32,
    rows: usize,
    base: u32,
    width: u32,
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
            base: 0,
            width: 0,
        }));
    }

    /// Encodes the block into `out` and starts afresh. `count_label` learns how many of the rows
    /// carry each label.
    pub fn finish(
        &mut self,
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
        out.clear();
        out.extend((self.columns.len() as u32).to_le_bytes());
        out.extend([0; 4]);
        let mut row_bits = 0u32;
        for column in &mut self.columns {
            let optional = column.rows < self.rows.len();
            column.base = column.min.wrapping_sub(optional.into());
            column.width = bits::width_of(column.max.wrapping_sub(column.base).into());
            if row_bits.leading_zeros() < OFFSET_SHIFT {
                return Err(io::Error::other("a block's rows have too many labels"));
            }
            let field = row_bits << OFFSET_SHIFT | (u32::from(optional) * OPTIONAL) | column.width;
            for word in [column.slot.0, column.base, field] {
                out.extend(word.to_le_bytes());
            }
            row_bits += column.width;
            if let (label, 0) = column.slot {
                count_label(label, column.rows);
            }
        }
        out[4..HEADER_LEN].copy_from_slice(&row_bits.to_le_bytes());
        let mut packer = Packer::default();
        for row in self.rows.drain(..) {
            let mut next = row.start;
            for (column, place) in self.columns.iter().zip(0..) {
                let mut field = 0;
                if next < row.end && self.places[next] == place {
                    field = self.terms[next].number.wrapping_sub(column.base);
                    next += 1;
                }
                packer.push(out, field.into(), column.width);
            }
        }
        packer.finish(out);
        self.terms.clear();
        self.places.clear();
        self.columns.clear();
        Ok(())
    }
}

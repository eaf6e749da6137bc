//! A block of rows: a column for each label that any of them has, and their bit-packed terms.

use std::ops::Range;

use super::{Part, Result, Segment};
use crate::Damage;
use crate::bits::{self, PADDING};

/// The number of rows in every block but the last.
pub const BLOCK_ROWS: u32 = 128;

pub(super) const HEADER_LEN: usize = 20;
const COLUMN_LEN: usize = 12;
pub(super) const OPTIONAL: u32 = 1 << 6;
pub(super) const SHARED: u32 = 1 << 7;
pub(super) const OFFSET_SHIFT: u32 = 8;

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
    /// The field's offset, whether that is in a record or a row, whether 0 means absent, and its
    /// width.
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

    /// The bits of its field.
    #[inline]
    pub(super) fn width(self) -> u32 {
        self.field % OPTIONAL
    }

    #[inline]
    fn mask(self) -> u64 {
        (1 << self.width()) - 1
    }

    /// Whether some rows of the block have no term here.
    #[inline]
    pub fn is_optional(self) -> bool {
        self.field & OPTIONAL != 0
    }

    /// Whether its terms are in the rows' records, which are a little slower to read.
    #[inline]
    pub fn is_shared(self) -> bool {
        self.field & SHARED != 0
    }

    /// Its term in the row or record that starts at `first_bit` of `bytes`.
    #[inline(always)]
    fn term_in(self, bytes: &[u8], first_bit: usize) -> Option<u32> {
        let bit = first_bit.wrapping_add((self.field >> OFFSET_SHIFT) as usize);
        let field = (bits::load(bytes, bit) & self.mask()) as u32;
        (field != 0 || !self.is_optional()).then_some(self.base.wrapping_add(field))
    }

    /// A range that holds every term of the column, and may be longer than needed.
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
    segment: Segment<'a>,
    header: &'a [u8; HEADER_LEN],
    columns: &'a [[u8; COLUMN_LEN]],
    packed: &'a [u8],
}

/// The words of a block's header.
enum Header {
    ColumnCount,
    RowBits,
    AnchorColumn,
    RecordLen,
    RecordOrigin,
}

impl Header {
    #[inline(always)]
    fn of(self, header: &[u8; HEADER_LEN]) -> u32 {
        bits::u32_at(header, 4 * self as usize).unwrap_or(0)
    }
}

impl<'a> RowBlock<'a> {
    /// `bytes` includes the padding that follows the block.
    #[inline]
    pub(super) fn decode(segment: Segment<'a>, bytes: &'a [u8], rows: u32) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk()?;
        let (columns, packed) =
            rest.split_at_checked(Header::ColumnCount.of(header) as usize * COLUMN_LEN)?;
        let bits = rows as usize * Header::RowBits.of(header) as usize;
        (packed.len() == bits.div_ceil(8) + PADDING).then_some(Self {
            segment,
            header,
            columns: columns.as_chunks().0,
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

    /// Calls `visit` with each row that has a term in `column` and that term's number, among the
    /// rows `first + n` for each set bit `n` of `rows`. Rows are numbered in the segment.
    #[inline(always)]
    pub fn visit_terms<E: From<Damage>>(
        &self,
        column: Column,
        (first, rows): (u32, u64),
        mut visit: impl FnMut(u32, u32) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        /// For fewer rows, checking each one's page costs less than checking all that they may use.
        const MANY: u32 = 8;
        let many = rows.count_ones() >= MANY;
        let mut rows = bits::set_bits(rows, first);
        let mut visit = |row, term: Option<u32>| term.map_or(Ok(()), |term| visit(row, term));
        if !column.is_shared() {
            return rows
                .try_for_each(|row| visit(row, column.term_in(self.packed, self.first_bit(row))));
        }
        let Some(anchor) = self.anchor().filter(|_| many) else {
            return rows.try_for_each(|row| visit(row, column.term_in(self.record(row)?, 0)));
        };
        let terms = anchor.term_bounds();
        let records = self.records(terms.start, terms.len() as u32)?;
        let record_bits = 8 * Header::RecordLen.of(self.header) as usize;
        rows.try_for_each(|row| {
            let term = anchor.term_in(self.packed, self.first_bit(row));
            let first_bit =
                |term: u32| (term.wrapping_sub(terms.start) as usize).wrapping_mul(record_bits);
            visit(
                row,
                term.and_then(|term| column.term_in(records, first_bit(term))),
            )
        })
    }

    /// The terms of `row`, in key order.
    #[inline(always)]
    pub(super) fn terms(self, row: u32) -> Result<impl Iterator<Item = Term> + 'a> {
        // Indexed, since a branch on each column's kind would be mispredicted in every new block.
        let holders = [(self.packed, self.first_bit(row)), (self.record(row)?, 0)];
        Ok(self.columns().filter_map(move |column| {
            let (bytes, first_bit) = holders[usize::from(column.is_shared())];
            let (number, label) = (column.term_in(bytes, first_bit)?, column.label);
            Some(Term { number, label })
        }))
    }

    #[inline(always)]
    pub(super) fn anchor(&self) -> Option<Column> {
        let column = self
            .columns
            .get(Header::AnchorColumn.of(self.header) as usize);
        (column.filter(|_| Header::RecordLen.of(self.header) > 0)).map(Column::decode)
    }

    /// The record of the row's anchor term, padded. No bytes read as no terms.
    #[inline(always)]
    fn record(&self, row: u32) -> Result<&'a [u8]> {
        let term =
            (self.anchor()).and_then(|anchor| anchor.term_in(self.packed, self.first_bit(row)));
        term.map_or(Ok(&[]), |term| self.records(term, 1))
    }

    /// The records of `count` anchor terms from `first`, or of as many as the part has, padded.
    #[inline(always)]
    fn records(&self, first: u32, count: u32) -> Result<&'a [u8]> {
        let [len, origin] =
            [Header::RecordLen, Header::RecordOrigin].map(|word| word.of(self.header));
        let start = u64::from(origin.wrapping_add(first.wrapping_mul(len)));
        let end = start + u64::from(count) * u64::from(len);
        let end = end.min(self.segment.entry(Part::Records).len as u64);
        self.segment.slice(Part::Records, start..end, PADDING)
    }

    #[inline(always)]
    fn first_bit(&self, row: u32) -> usize {
        (row % BLOCK_ROWS) as usize * Header::RowBits.of(self.header) as usize
    }

    /// Starts loading `row` into the processor's cache.
    #[inline]
    pub fn prefetch(self, row: u32) {
        let bytes = self.columns.iter().step_by(5).map(|column| &column[0]);
        let fields = self.packed.get(self.first_bit(row) / 8);
        bytes.chain(fields).for_each(crate::prefetch);
    }
}

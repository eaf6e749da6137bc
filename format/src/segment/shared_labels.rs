//! Stores a target's labels once, not in each of its series.
//!
//! One label of a space, the *anchor*, stands for the target: a pod, or an instance. Each of its
//! terms has a record of the other labels' terms that first came with it. A row block leaves out
//! every column in which all its rows agree with their records, so nothing depends on the guess.

use std::io::{self, Write};

use super::Label;
use crate::bits::{self, Packer};

/// A smaller space has too little to gain.
const FEWEST_ROWS: u32 = 512;
/// With fewer rows for each of the anchor's terms, records would cost much of what they save.
const FEWEST_ROWS_PER_RECORD: u32 = 8;
/// A label of fewer values takes only a bit or two of a row.
const FEWEST_VALUES: usize = 5;
const MOST_SHARED: usize = 16;
/// Bounds the writer's memory.
const MOST_FIELDS: usize = 1 << 23;

/// Which labels of a space have records.
pub(super) struct Sharing {
    pub anchor: Label,
    /// In the order of their fields.
    pub shared: Vec<Label>,
}

/// Chooses a space's [`Sharing`] from its labels' sizes, which may be estimates.
#[derive(Default)]
pub(super) struct SharingChooser {
    /// The rows of the space's first label, which every row has.
    rows: Option<u32>,
    common: Vec<Label>,
}

impl SharingChooser {
    pub fn add(&mut self, label: Label) {
        let Some(rows) = self.rows else {
            self.rows = Some(label.row_count);
            return;
        };
        let values = label.terms.len();
        let repeats = values <= (label.row_count / FEWEST_ROWS_PER_RECORD) as usize;
        if rows >= FEWEST_ROWS && label.row_count >= rows / 4 && repeats && values >= FEWEST_VALUES
        {
            self.common.push(label);
        }
    }

    /// Ends the space.
    pub fn choose(&mut self) -> Option<Sharing> {
        let Self { rows, mut common } = std::mem::take(self);
        common.sort_by_key(|label| std::cmp::Reverse(label.terms.len()));
        let suits = |label: &Label| {
            Some(label.row_count.saturating_mul(2)) >= rows && label.terms.len() <= MOST_FIELDS
        };
        let anchor = common.remove(common.iter().position(suits)?);
        common.truncate(MOST_SHARED.min(MOST_FIELDS / anchor.terms.len()));
        (!common.is_empty()).then_some(Sharing {
            anchor,
            shared: common,
        })
    }
}

/// Where a record keeps a label.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub label: u32,
    /// One less than the label's first term, so that 0 means none.
    pub base: u32,
    pub width: u32,
    pub offset: u32,
}

/// The records of one space, as they are learned.
pub(super) struct Records {
    anchor: Label,
    fields: Vec<Field>,
    values: Vec<u32>,
    /// The bytes of each record.
    len: u32,
    /// Where the first goes in their part.
    start: u32,
}

const UNSET: u32 = u32::MAX;

impl Records {
    /// None if their part, which has `start` bytes so far, has no room for them.
    pub fn new(Sharing { anchor, shared }: Sharing, start: u64) -> Option<Self> {
        let mut bits = 0;
        let field = |label: &Label| {
            let width = bits::width_of(label.terms.len() as u64);
            bits += width;
            Field {
                label: label.number,
                base: label.terms.start.wrapping_sub(1),
                width,
                offset: bits - width,
            }
        };
        let fields: Vec<_> = shared.iter().map(field).collect();
        let len = bits.div_ceil(8);
        u32::try_from(start + anchor.terms.len() as u64 * u64::from(len)).ok()?;
        Some(Self {
            values: vec![UNSET; anchor.terms.len() * fields.len()],
            anchor,
            fields,
            len,
            start: start as u32,
        })
    }

    pub fn anchor(&self) -> u32 {
        self.anchor.number
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The length of a record, and the offset that term 0's would have.
    pub fn placement(&self) -> [u32; 2] {
        let before = self.anchor.terms.start.wrapping_mul(self.len);
        [self.len, self.start.wrapping_sub(before)]
    }

    /// Whether field `at` of the record of `anchor` is `term`, which it becomes if it is unset. A
    /// row without the anchor has no term in any field.
    #[inline]
    pub fn agrees(&mut self, anchor: Option<u32>, at: usize, term: Option<u32>) -> bool {
        let Some(anchor) = anchor else {
            return term.is_none();
        };
        let field = self.fields[at];
        let value = term.map_or(0, |term| term.wrapping_sub(field.base));
        let record = anchor.wrapping_sub(self.anchor.terms.start) as usize;
        let Some(stored) = self.values.get_mut(record * self.fields.len() + at) else {
            return false;
        };
        if *stored == UNSET && bits::width_of(value.into()) <= field.width {
            *stored = value;
        }
        *stored == value
    }

    /// Returns the number of bytes written.
    pub fn write_to(self, out: &mut impl Write) -> io::Result<u64> {
        let mut bytes = Vec::new();
        for record in self.values.chunks(self.fields.len()) {
            let mut packer = Packer::default();
            for (&value, field) in record.iter().zip(&self.fields) {
                let value = if value == UNSET { 0 } else { value };
                packer.push(&mut bytes, value.into(), field.width);
            }
            packer.finish(&mut bytes);
            out.write_all(&bytes)?;
            bytes.clear();
        }
        Ok(self.anchor.terms.len() as u64 * u64::from(self.len))
    }
}

//! Where a segment's bytes go.

use std::collections::BTreeSet;
use std::ops::Range;

use super::columns::offsets_of;
use super::pages::PAGE;
use super::{BLOCK_ROWS, Label, Layout, Part, Result, Segment, Space};

/// A label's share of a segment, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LabelSize {
    /// Its values, and the fsts and gram filters that find them.
    pub dictionary: u64,
    /// Its values' rows and ids.
    pub postings: u64,
    /// Its fields in the rows' keys, and in the records that they share.
    pub keys: u64,
}

impl Segment<'_> {
    /// The size of each label of `space`, in order.
    pub fn label_sizes(self, space: &Space) -> Result<Vec<LabelSize>> {
        let mut sizes = Vec::new();
        for number in space.labels.clone() {
            let Label { terms, .. } = self.label(number)?;
            let fsts = self.numbers(Part::LabelFsts, number, self.string_count(Part::Fsts))?;
            let grams = self.string_count(Part::GramFilters);
            let grams = self.numbers(Part::LabelGramFilters, number, grams)?;
            sizes.push(LabelSize {
                dictionary: self.strings_size(Part::Values, &terms)?
                    + self.strings_size(Part::Fsts, &fsts)?
                    + self.strings_size(Part::GramFilters, &grams)?,
                postings: self.strings_size(Part::Postings, &terms)?
                    + self.strings_size(Part::IdRuns, &terms)?
                    + self.ints_size(Part::PostingTotals, &terms),
                keys: 0,
            });
        }
        let (mut row, mut in_records) = (space.rows.start, BTreeSet::new());
        while row < space.rows.end {
            let end = space.rows.end.min((row + 1).next_multiple_of(BLOCK_ROWS));
            let block = self.block_of(row)?;
            for column in block.columns() {
                let place = column.label.wrapping_sub(space.labels.start) as usize;
                let fields = match block.anchor().filter(|_| column.is_shared()) {
                    None => (end - row) as usize,
                    Some(anchor) if in_records.insert(column.label) => {
                        self.label(anchor.label)?.terms.len()
                    }
                    Some(_) => 0,
                };
                if let Some(size) = sizes.get_mut(place) {
                    size.keys += u64::from(column.width()) * fields as u64;
                }
            }
            row = end;
        }
        sizes.iter_mut().for_each(|size| size.keys /= 8);
        Ok(sizes)
    }

    fn strings_size(self, part: Part, strings: &Range<u32>) -> Result<u64> {
        let offset = |position| self.int(offsets_of(part), position);
        let bytes = offset(strings.end)?.saturating_sub(offset(strings.start)?);
        Ok(bytes.min(self.entry(part).len as u64) + self.ints_size(offsets_of(part), strings))
    }

    fn ints_size(self, part: Part, ints: &Range<u32>) -> u64 {
        ints.len() as u64 * u64::from(self.entry(part).width) / 8
    }
}

impl Layout {
    /// The bytes of the file that the pages' checksums take. The trailer follows them.
    pub fn checksums_extent(&self) -> Range<usize> {
        self.paged_len..self.paged_len + 4 * self.paged_len.div_ceil(PAGE)
    }
}

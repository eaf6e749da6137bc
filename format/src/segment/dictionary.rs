//! Reads the label blocks: spaces, their labels, and each label's values.
//!
//! A space's first label is its measurement block, whose values are the rows' names.

use std::ops::Range;

use fst::raw::Fst;

use super::{Ints, Part, Result, Segment, fst_walk, partition_point};
use crate::{Sketch, key};

/// How many values share an fst. It bounds what one look-up has to checksum.
pub(super) const FST_RUN: u32 = 1 << 15;

/// A space within a segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Space {
    /// Its number.
    pub number: u32,
    /// The numbers of its labels.
    pub labels: Range<u32>,
    /// The numbers of its rows.
    pub rows: Range<u32>,
}

/// A label name within a space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    /// Its number.
    pub number: u32,
    /// The numbers of its terms, one for each value.
    pub terms: Range<u32>,
    /// How many rows carry it.
    pub row_count: u32,
}

impl<'a> Segment<'a> {
    /// The number of spaces.
    pub fn space_count(self) -> u32 {
        self.string_count(Part::SpaceNames)
    }

    /// The number of labels in all spaces.
    pub fn label_count(self) -> u32 {
        self.string_count(Part::LabelNames)
    }

    /// The number of terms in all labels.
    pub fn term_count(self) -> u32 {
        self.string_count(Part::Values)
    }

    /// The space with this number.
    pub fn space(self, number: u32) -> Result<Space> {
        Ok(Space {
            number,
            labels: self.numbers(Part::SpaceLabels, number, self.label_count())?,
            rows: self.numbers(Part::SpaceRows, number, self.row_count())?,
        })
    }

    /// The name of a space.
    pub fn space_name(self, number: u32) -> Result<&'a [u8]> {
        self.string(Part::SpaceNames, number)
    }

    /// The space with this name.
    pub fn find_space(self, name: &[u8]) -> Result<Option<Space>> {
        let number = self.find_string(Part::SpaceNames, 0..self.space_count(), name)?;
        number.map(|number| self.space(number)).transpose()
    }

    /// The label with this number.
    pub fn label(self, number: u32) -> Result<Label> {
        let terms = self.numbers(Part::LabelTerms, number, self.term_count())?;
        match self.int(Part::LabelRowCounts, number)? {
            rows if rows > self.row_count().into() => Err(self.malformed(Part::LabelRowCounts)),
            rows => Ok(Label {
                number,
                terms,
                row_count: rows as u32,
            }),
        }
    }

    /// The name of a label.
    #[inline]
    pub fn label_name(self, number: u32) -> Result<&'a [u8]> {
        self.string(Part::LabelNames, number)
    }

    /// The label of `space` with this name.
    pub fn find_label(self, space: &Space, name: &[u8]) -> Result<Option<Label>> {
        let number = match name {
            key::NAME_LABEL => Some(space.labels.start),
            _ => self.find_string(Part::LabelNames, space.labels.clone(), name)?,
        };
        number.map(|number| self.label(number)).transpose()
    }

    /// The value of a term.
    #[inline]
    pub fn value(self, term: u32) -> Result<&'a [u8]> {
        self.string(Part::Values, term)
    }

    /// The values of `terms` end to end, and a column whose values at a term and at the next are
    /// the offsets of its value in the whole part.
    pub fn values(self, terms: Range<u32>) -> Result<(&'a [u8], Ints<'a>)> {
        let offsets = self.ints(Part::ValueOffsets, terms.start, terms.len() as u32 + 1)?;
        let extent = offsets.get(terms.start)..offsets.get(terms.end);
        Ok((self.slice(Part::Values, extent, 0)?, offsets))
    }

    /// Where the values of `terms` lie among all values.
    #[inline]
    pub fn value_extent(self, terms: Range<u32>) -> Result<Range<u64>> {
        let offset = |term| self.int(Part::ValueOffsets, term);
        let extent = offset(terms.start)?..offset(terms.end)?;
        if extent.start > extent.end || extent.end > self.entry(Part::Values).len as u64 {
            return Err(self.malformed(Part::ValueOffsets));
        }
        Ok(extent)
    }

    /// The bytes of values that lie at `extent`.
    #[inline]
    pub fn value_text(self, extent: Range<u64>) -> Result<&'a [u8]> {
        self.slice(Part::Values, extent, 0)
    }

    #[inline]
    pub(super) fn prefetch_values(self, extent: Range<u64>) {
        let start = self.entry(Part::Values).offset;
        (extent.step_by(64)).for_each(|offset| self.prefetch(start + offset as usize));
    }

    /// The term of `label` with this value.
    pub fn find_term(self, label: &Label, value: &[u8]) -> Result<Option<u32>> {
        let run_start = |run: u32| label.terms.start + run * FST_RUN;
        let runs = (label.terms.len() as u32).div_ceil(FST_RUN);
        let run = partition_point(1..runs, |run| Ok(self.value(run_start(run))? <= value))? - 1;
        let terms = run_start(run)..label.terms.end.min(run_start(run).saturating_add(FST_RUN));
        let fsts = self.numbers(Part::LabelFsts, label.number, self.string_count(Part::Fsts))?;
        if run as usize >= fsts.len() {
            return self.find_string(Part::Values, terms, value);
        }
        let found = fst_walk::longest_prefix(self.string(Part::Fsts, fsts.start + run)?, value);
        let Some(position) = found.ok_or_else(|| self.malformed(Part::Fsts))? else {
            return Ok(None);
        };
        if position >= terms.len() as u64 {
            return Err(self.malformed(Part::Fsts));
        }
        let term = terms.start + position as u32;
        // The term's rows are wanted next, and these cache misses can overlap the value's.
        for part in [
            Part::PostingTotals,
            Part::IdRunOffsets,
            Part::PostingOffsets,
        ] {
            self.prefetch_int(part, term);
        }
        Ok((self.value(term)? == value).then_some(term))
    }

    /// Those of one label's `terms` whose values start with `prefix`.
    pub fn terms_with_prefix(self, terms: Range<u32>, prefix: &[u8]) -> Result<Range<u32>> {
        let start = partition_point(terms.clone(), |term| Ok(self.value(term)? < prefix))?;
        let has_prefix = |term| Ok(self.value(term)?.starts_with(prefix));
        // The range is usually short, so gallop to its end.
        let (mut low, mut reach) = (start, 4);
        while reach < terms.end - low && has_prefix(low + reach)? {
            (low, reach) = (low + reach, reach.saturating_mul(4));
        }
        let high = terms.end.min(low.saturating_add(reach));
        Ok(start..partition_point(low..high, has_prefix)?)
    }

    /// Checks each fst against a checksum of its own.
    pub(crate) fn verify_fsts(self) -> Result<()> {
        (0..self.string_count(Part::Fsts)).try_for_each(|number| {
            let verified = Fst::new(self.string(Part::Fsts, number)?).and_then(|fst| fst.verify());
            verified.map_err(|_| self.malformed(Part::Fsts))
        })
    }

    /// The sketch of a space's non-empty row names, if it has enough of them to store one.
    pub fn name_sketch(self, space: &Space) -> Result<Option<Sketch>> {
        self.sketch(Part::NameSketches, space)
    }

    pub(super) fn sketch(self, part: Part, space: &Space) -> Result<Option<Sketch>> {
        match self.string(part, space.number)? {
            [] => Ok(None),
            bytes => Sketch::decode(bytes)
                .map(Some)
                .ok_or_else(|| self.malformed(part)),
        }
    }
}

//! Reads rows' keys. Rows that are read together mostly share terms, so the latest are remembered.

use super::{Result, Segment, Term};
use crate::key;

const REMEMBERED_LABELS: usize = 32;

/// Reads the keys of one segment.
pub struct KeyReader<'a> {
    segment: Segment<'a>,
    /// The latest term of each label, in the slot that its number gives.
    latest: [Option<Known<'a>>; REMEMBERED_LABELS],
}

#[derive(Clone, Copy)]
struct Known<'a> {
    term: Term,
    label: &'a [u8],
    value: &'a [u8],
}

impl<'a> Segment<'a> {
    /// A reader of keys. Keep it for as many rows as there are to read.
    #[inline]
    pub fn keys(self) -> KeyReader<'a> {
        KeyReader {
            segment: self,
            latest: [None; _],
        }
    }
}

impl<'a> KeyReader<'a> {
    /// The label and value of `term`.
    #[inline(always)]
    pub fn strings(&mut self, term: Term) -> Result<(&'a [u8], &'a [u8])> {
        let slot = &mut self.latest[term.label as usize % REMEMBERED_LABELS];
        let label = match *slot {
            Some(known) if known.term == term => return Ok((known.label, known.value)),
            Some(known) if known.term.label == term.label => known.label,
            _ => self.segment.label_name(term.label)?,
        };
        let value = self.segment.value(term.number)?;
        *slot = Some(Known { term, label, value });
        Ok((label, value))
    }

    /// Calls `visit` with the label and value of each term of `row`, in key order.
    #[inline]
    pub fn read(&mut self, row: u32, mut visit: impl FnMut(&'a [u8], &'a [u8])) -> Result<()> {
        for term in self.segment.terms(row)? {
            let (label, value) = self.strings(term)?;
            visit(label, value);
        }
        Ok(())
    }

    /// Whether `row` has exactly this canonical key.
    #[inline]
    pub fn has_key(&mut self, row: u32, mut key: &[u8]) -> Result<bool> {
        for term in self.segment.terms(row)? {
            let (label, value) = self.strings(term)?;
            if !key::strip_term(&mut key, label, value) {
                return Ok(false);
            }
        }
        Ok(key.is_empty())
    }
}

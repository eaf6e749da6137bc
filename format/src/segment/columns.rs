//! The two shapes that most parts have: a column of integers, and a list of strings.

use std::io::{self, Write};
use std::ops::{Range, RangeInclusive};

use super::layout::Entry;
use super::pages::PageWriter;
use super::{Part, Result, Segment};
use crate::bits::{self, PADDING, Packer};
use crate::key;

/// Holds a part while a segment is being written. One that moves to a file as it grows keeps the
/// writer's memory bounded.
pub trait Spill: Write {
    /// The bytes, once all are written.
    type Contents: AsRef<[u8]>;

    /// Ends the writing.
    fn into_contents(self) -> io::Result<Self::Contents>;
}

impl Spill for Vec<u8> {
    type Contents = Self;

    fn into_contents(self) -> io::Result<Self> {
        Ok(self)
    }
}

/// A checked stretch of a column of integers.
#[derive(Clone, Copy)]
pub struct Ints<'a> {
    entry: &'a Entry,
    bytes: &'a [u8],
    /// The column's bit that `bytes` starts at.
    first_bit: usize,
}

impl Ints<'_> {
    /// The value at `position` in the column, which must lie in the stretch.
    #[inline]
    pub fn get(self, position: u32) -> u64 {
        let entry = self.entry;
        let bit = (position as usize * entry.width as usize).wrapping_sub(self.first_bit);
        entry.value(bits::load(self.bytes, bit))
    }

    /// Calls `visit` with those values at `positions` that lie in `wanted`. Few are expected to.
    #[inline(always)]
    pub(super) fn visit_within(
        self,
        positions: Range<u32>,
        wanted: &Range<u64>,
        mut visit: impl FnMut(u64),
    ) {
        let (entry, len) = (*self.entry, wanted.end.saturating_sub(wanted.start));
        let width = entry.width as usize;
        let mut bit = (positions.start as usize * width).wrapping_sub(self.first_bit);
        for _ in positions {
            let value = entry.value(bits::load(self.bytes, bit));
            if value.wrapping_sub(wanted.start) < len {
                visit(value);
            }
            bit = bit.wrapping_add(width);
        }
    }
}

impl<'a> Segment<'a> {
    #[inline]
    pub(super) fn ints(self, part: Part, start: u32, count: u32) -> Result<Ints<'a>> {
        let entry = self.entry(part);
        let (start, end) = (start as usize, start as usize + count as usize);
        if end > entry.count {
            return Err(self.malformed(part));
        }
        let width = entry.width as usize;
        let first = start * width / 8;
        let last = end.saturating_sub(1).max(start) * width / 8;
        Ok(Ints {
            entry,
            bytes: self.checked(entry.offset + first, last - first + PADDING)?,
            first_bit: 8 * first,
        })
    }

    #[inline(always)]
    pub(super) fn int(self, part: Part, position: u32) -> Result<u64> {
        let entry = self.entry(part);
        if position as usize >= entry.count {
            return Err(self.malformed(part));
        }
        let bit = position as usize * entry.width as usize;
        Ok(entry.value(bits::load(
            self.checked(entry.offset + bit / 8, PADDING)?,
            bit % 8,
        )))
    }

    #[inline]
    pub(super) fn prefetch_int(self, part: Part, position: u32) {
        let entry = self.entry(part);
        self.prefetch(entry.offset + position as usize * entry.width as usize / 8);
    }

    /// The numbers from the one at `position` up to the one after it.
    #[inline(always)]
    pub(super) fn bounds(self, part: Part, position: u32) -> Result<Range<u64>> {
        let entry = self.entry(part);
        let (bit, width) = (position as usize * entry.width as usize, entry.width);
        if 2 * width > 57 || position as usize + 2 > entry.count {
            return self.wide_bounds(part, position);
        }
        let both = bits::load(self.checked(entry.offset + bit / 8, PADDING)?, bit % 8);
        Ok(entry.value(both)..entry.value(both >> width))
    }

    #[inline(never)]
    fn wide_bounds(self, part: Part, position: u32) -> Result<Range<u64>> {
        let ints = self.ints(part, position, 2)?;
        Ok(ints.get(position)..ints.get(position + 1))
    }

    /// Like [`bounds`](Self::bounds), for numbers of things of which there are `limit`.
    #[inline]
    pub(super) fn numbers(self, part: Part, position: u32, limit: u32) -> Result<Range<u32>> {
        let Range { start, end } = self.bounds(part, position)?;
        if start > end || end > limit.into() {
            return Err(self.malformed(part));
        }
        Ok(start as u32..end as u32)
    }

    /// Some of the bytes of `part`, and `padding` more.
    #[inline(always)]
    pub(super) fn slice(self, part: Part, extent: Range<u64>, padding: usize) -> Result<&'a [u8]> {
        let entry = self.entry(part);
        if extent.start > extent.end || extent.end > entry.len as u64 {
            return Err(self.malformed(part));
        }
        let len = (extent.end - extent.start) as usize + padding;
        self.checked(entry.offset + extent.start as usize, len)
    }

    /// One string of `part`, whose offsets are the part after it.
    #[inline(always)]
    pub(super) fn string(self, part: Part, position: u32) -> Result<&'a [u8]> {
        self.padded_string(part, position, 0)
    }

    #[inline(always)]
    pub(super) fn padded_string(self, part: Part, position: u32, pad: usize) -> Result<&'a [u8]> {
        self.slice(part, self.bounds(offsets_of(part), position)?, pad)
    }

    /// The number of strings in `part`.
    #[inline]
    pub(super) fn string_count(self, part: Part) -> u32 {
        self.entry(offsets_of(part)).count.saturating_sub(1) as u32
    }

    /// Finds `wanted` among strings of `part` that are sorted.
    #[inline]
    pub(super) fn find_string(
        self,
        part: Part,
        among: Range<u32>,
        wanted: &[u8],
    ) -> Result<Option<u32>> {
        let (mut low, mut high) = (among.start, among.end);
        while low < high {
            let middle = low + (high - low) / 2;
            let string = self.string(part, middle)?;

            match key::order(string, wanted) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(Some(middle)),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Ok(None)
    }
}

#[inline]
pub(super) fn offsets_of(strings: Part) -> Part {
    Part::ALL[strings as usize + 1]
}

/// Gathers a column, whose width is known only at its end.
pub(super) struct IntsWriter<S> {
    spill: S,
    count: usize,
    first: u64,
    /// How many values at the start equal the first. They are not spilled.
    repeats: usize,
    min: u64,
    max: u64,
    step: u64,
}

impl<S: Spill> IntsWriter<S> {
    pub fn new(spill: S) -> Self {
        Self {
            spill,
            count: 0,
            first: 0,
            repeats: 0,
            min: 0,
            max: 0,
            step: 0,
        }
    }

    pub fn bounds(&self) -> RangeInclusive<u64> {
        self.min..=self.max
    }

    pub fn len(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn push(&mut self, value: u64) -> io::Result<()> {
        if self.count == 0 {
            (self.first, self.min, self.max) = (value, value, value);
        }
        self.count += 1;
        if self.step != 1 {
            self.step = gcd(value.abs_diff(self.first), self.step);
            if self.step == 0 {
                self.repeats += 1;
                return Ok(());
            }
        }
        (self.min, self.max) = (self.min.min(value), self.max.max(value));
        self.spill.write_all(&value.to_le_bytes())
    }

    pub fn write_to(self, out: &mut PageWriter<impl Write>) -> io::Result<Entry> {
        if self.count >= u32::MAX as usize {
            return Err(io::Error::other("a segment's column has 2^32 values"));
        }
        let entry = Entry::of_ints(self.count, self.min, self.max, self.step);
        if entry.width == 0 {
            return Ok(entry);
        }
        let contents = self.spill.into_contents()?;
        let spilled = contents.as_ref().as_chunks().0.iter();
        let values = std::iter::repeat_n(self.first, self.repeats)
            .chain(spilled.map(|bytes| u64::from_le_bytes(*bytes)));
        let (mut packer, mut packed) = (Packer::default(), Vec::new());
        for value in values {
            let steps = match self.step {
                1 => value - self.min,
                step => (value - self.min) / step,
            };
            packer.push(&mut packed, steps, entry.width);
            if packed.len() >= 1 << 16 {
                out.write(&packed)?;
                packed.clear();
            }
        }
        packer.finish(&mut packed);
        out.write(&packed)?;
        Ok(entry)
    }
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// Gathers a list of strings: their bytes, and where each starts.
pub(super) struct StringsWriter<S> {
    pub bytes: S,
    pub starts: IntsWriter<S>,
    pub len: u64,
}

impl<S: Spill> StringsWriter<S> {
    pub fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            bytes: new_spill(),
            starts: IntsWriter::new(new_spill()),
            len: 0,
        }
    }

    pub fn count(&self) -> u64 {
        self.starts.len() as u64
    }

    #[inline]
    pub fn push(&mut self, string: &[u8]) -> io::Result<()> {
        self.starts.push(self.len)?;
        self.len += string.len() as u64;
        self.bytes.write_all(string)
    }
}

//! Bloom filters of the three-byte grams in a large label's values, so that a search for text
//! reads only the few blocks of them that may hold it.
//!
//! A filter is stored as slices: the same bit of every block's Bloom filter lies together. A search
//! thus reads three slices for each of its grams, and no more of the filter.

use std::io::{self, Write};
use std::ops::Range;

use super::columns::{IntsWriter, StringsWriter};
use super::writer::PartWriter;
use super::{Part, Result, Segment, Spill};
use crate::SpaceName;
use crate::bits::set_bits;

const GRAM: usize = 3;
const BLOCK: usize = 256;
/// A block's filter also covers this much of what follows, so it finds text up to this long that
/// starts in the block.
const OVERLAP: usize = 16;
const BLOCKS_PER_FILTER: usize = 4096;
const TEXT_PER_FILTER: usize = BLOCK * BLOCKS_PER_FILTER;
/// Three grams of random hexadecimal then pass about one block in 300.
const MOST_SLICES: usize = 1024;
const FEWEST_SLICES: usize = 64;
/// The first bytes of the Kelvin sign and of the long s, which a case-blind search takes for
/// ASCII letters.
const THIRD_CASES: [[u8; 2]; 2] = [[0xe2, 0x84], [0xc5, 0xbf]];

/// The slices of each gram of `text`, before folding.
#[inline]
fn grams(text: &[u8]) -> impl Iterator<Item = [usize; 3]> {
    text.array_windows::<GRAM>().map(|&[a, b, c]| {
        let gram = u32::from_le_bytes([a, b, c, 0]) | 0x20_2020;
        let hash = u64::from(gram).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        [54, 44, 34].map(|shift| (hash >> shift) as usize % MOST_SLICES)
    })
}

/// The filters of one label. Offsets are those of [`Segment::value_extent`].
pub struct GramFilters<'a> {
    segment: Segment<'a>,
    numbers: Range<u32>,
    text: Range<u64>,
}

impl<'a> Segment<'a> {
    /// The gram filters of the label with this number, if it has any.
    #[inline]
    pub fn gram_filters(self, label: u32) -> Result<Option<GramFilters<'a>>> {
        let count = self.string_count(Part::GramFilters);
        if count == 0 {
            return Ok(None);
        }
        let numbers = self.numbers(Part::LabelGramFilters, label, count)?;
        if numbers.is_empty() {
            return Ok(None);
        }
        let text = self.value_extent(self.label(label)?.terms)?;
        if numbers.len() as u64 != (text.end - text.start).div_ceil(TEXT_PER_FILTER as u64) {
            return Err(self.malformed(Part::LabelGramFilters));
        }
        Ok(Some(GramFilters {
            segment: self,
            numbers,
            text,
        }))
    }
}

/// One filter.
struct Filter {
    /// The text of its blocks.
    text: Range<u64>,
    /// Where its slices start in their part.
    start: u64,
    slices: usize,
    words_per_slice: usize,
}

impl GramFilters<'_> {
    /// The filters say nothing of a shorter needle.
    pub const SHORTEST_NEEDLE: usize = GRAM;

    fn filter(&self, position: u32) -> Result<Filter> {
        let start = self.text.start + u64::from(position) * TEXT_PER_FILTER as u64;
        let len = (self.text.end - start).min(TEXT_PER_FILTER as u64);
        let words_per_slice = (len as usize).div_ceil(64 * BLOCK);
        let stored =
            (self.segment).bounds(Part::GramFilterOffsets, self.numbers.start + position)?;
        let stored_len = stored.end.saturating_sub(stored.start);
        let slices = stored_len / (8 * words_per_slice as u64);
        if !slices.is_power_of_two()
            || slices > MOST_SLICES as u64
            || slices * 8 * words_per_slice as u64 != stored_len
        {
            return Err(self.segment.malformed(Part::GramFilters));
        }
        Ok(Filter {
            text: start..start + len,
            start: stored.start,
            slices: slices as usize,
            words_per_slice,
        })
    }

    fn slice(&self, filter: &Filter, slice: usize) -> Result<&[[u8; 8]]> {
        let len = 8 * filter.words_per_slice as u64;
        let start = filter.start + (slice % filter.slices) as u64 * len;
        let bytes = (self.segment).slice(Part::GramFilters, start..start + len, 0)?;
        Ok(bytes.as_chunks().0)
    }

    /// A bit for each block in which the end of one of `needles` may start.
    fn passing_blocks(&self, filter: &Filter, needles: &[&[u8]]) -> Result<Blocks> {
        let mut any = [0; _];
        for needle in needles {
            let mut all: Blocks = [u64::MAX; _];
            let all = &mut all[..filter.words_per_slice];
            for gram in grams(&needle[needle.len().saturating_sub(OVERLAP)..]) {
                for slice in gram {
                    let words = all.iter_mut().zip(self.slice(filter, slice)?);
                    words.for_each(|(all, word)| *all &= u64::from_le_bytes(*word));
                }
                if all.iter().all(|&word| word == 0) {
                    break;
                }
            }
            (any.iter_mut().zip(all)).for_each(|(any, all): (&mut u64, _)| *any |= *all);
        }
        Ok(any)
    }

    /// Calls `visit` with ascending stretches of `extent`, none empty. Every occurrence of a needle
    /// in `extent`, in any case of its ASCII letters, overlaps one.
    pub fn visit_candidates<E: From<crate::Damage>>(
        &self,
        extent: Range<u64>,
        needles: &[&[u8]],
        mut visit: impl FnMut(Range<u64>) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let offset = |at: u64| at.clamp(self.text.start, self.text.end) - self.text.start;
        let first = offset(extent.start) / TEXT_PER_FILTER as u64;
        let mut stretches = Vec::<Range<u64>>::new();
        for position in first..offset(extent.end).div_ceil(TEXT_PER_FILTER as u64) {
            let filter = self.filter(position as u32)?;
            let wanted = filter.text.start.max(extent.start)..filter.text.end.min(extent.end);
            // Malformed offsets can put `extent` outside the label's text.
            if wanted.is_empty() {
                continue;
            }
            let blocks = self.passing_blocks(&filter, needles)?;
            // Past this many, searching all the text in one go is quicker.
            let most = 8 * filter.words_per_slice as u32;
            if blocks.iter().map(|word| word.count_ones()).sum::<u32>() > most {
                visit(wanted)?;
                continue;
            }
            let words = blocks.into_iter().zip((0..).step_by(64));
            for block in words.flat_map(|(word, first)| set_bits(word, first)) {
                let start = filter.text.start + u64::from(block) * BLOCK as u64;
                let stretch = start.max(wanted.start)..wanted.end.min(start + BLOCK as u64);
                match stretches.last_mut() {
                    _ if stretch.is_empty() => {}
                    Some(last) if last.end == stretch.start => last.end = stretch.end,
                    _ => {
                        self.segment.prefetch_values(stretch.clone());
                        stretches.push(stretch);
                    }
                }
            }
            stretches.drain(..).try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// Whether each filter is the one that its text gives.
    pub(crate) fn are_sound(&self) -> Result<bool> {
        for position in 0..self.numbers.len() as u32 {
            let filter = self.filter(position)?;
            let covered = filter.text.start..self.text.end.min(filter.text.end + OVERLAP as u64);
            let mut rebuilt = Slices::of(self.segment.value_text(covered)?);
            while rebuilt.count() > filter.slices {
                rebuilt.fold();
            }
            let stored = (self.segment).string(Part::GramFilters, self.numbers.start + position)?;
            if rebuilt.to_bytes() != stored {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

type Blocks = [u64; BLOCKS_PER_FILTER / 64];

/// A filter being built.
struct Slices {
    words: Vec<u64>,
    blocks: usize,
}

impl Slices {
    /// The filter of the start of `text`, which is not empty.
    fn of(text: &[u8]) -> Self {
        let blocks = text.len().div_ceil(BLOCK).min(BLOCKS_PER_FILTER);
        let words_per_slice = blocks.div_ceil(64);
        let mut words = vec![0; MOST_SLICES * words_per_slice];
        for word in 0..words_per_slice {
            // One word of each slice, small enough to stay in the nearest cache.
            let mut across = [0u64; MOST_SLICES];
            for block in 64 * word..blocks.min(64 * (word + 1)) {
                let covered = &text[block * BLOCK..text.len().min((block + 1) * BLOCK + OVERLAP)];
                let bit = 1 << (block % 64);
                let is_third_case = |pair: &[u8; 2]| THIRD_CASES.contains(pair);
                if !covered.is_ascii() && covered.array_windows().any(is_third_case) {
                    across.iter_mut().for_each(|slice| *slice |= bit);
                }
                grams(covered).for_each(|gram| gram.into_iter().for_each(|at| across[at] |= bit));
            }
            let places = words[word..].iter_mut().step_by(words_per_slice);
            places.zip(across).for_each(|(place, bits)| *place = bits);
        }
        Self { words, blocks }
    }

    fn count(&self) -> usize {
        self.words.len() / self.blocks.div_ceil(64)
    }

    /// Halves the number of slices.
    fn fold(&mut self) {
        let upper = self.words.split_off(self.words.len() / 2);
        (self.words.iter_mut().zip(upper)).for_each(|(lower, upper)| *lower |= upper);
    }

    /// Repetitive text has few grams. It is folded while under half of the bits would be set.
    fn shrink(&mut self) {
        let set = |words: &[u64]| -> usize { words.iter().map(|w| w.count_ones() as usize).sum() };
        while self.count() > FEWEST_SLICES && 4 * set(&self.words) < self.count() * self.blocks {
            self.fold();
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        Vec::from_iter(self.words.iter().map(|word| word.to_le_bytes())).into_flattened()
    }
}

/// Takes each label's values, and writes filters for the labels that have enough text.
pub(super) struct GramFilterWriter<S> {
    label_filters: IntsWriter<S>,
    filters: StringsWriter<S>,
    pub least_text: usize,
    /// The label's text from the start of its next filter.
    text: Vec<u8>,
    label_has_filters: bool,
    is_searched: bool,
}

impl<S: Spill> GramFilterWriter<S> {
    pub fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            label_filters: IntsWriter::new(new_spill()),
            filters: StringsWriter::new(new_spill),
            least_text: TEXT_PER_FILTER,
            text: Vec::new(),
            label_has_filters: false,
            is_searched: true,
        }
    }

    pub fn start_label(&mut self, space: SpaceName<'_>) -> io::Result<()> {
        self.end_label()?;
        // The large labels of these models are ids and paths, which are looked up or walked.
        self.is_searched = !matches!(space.model(), "metrics" | "blocks");
        self.label_filters.push(self.filters.count())
    }

    #[inline]
    pub fn push_value(&mut self, value: &[u8]) -> io::Result<()> {
        if self.is_searched {
            self.text.extend_from_slice(value);
        }
        while self.text.len() >= TEXT_PER_FILTER + OVERLAP {
            self.write_filter()?;
        }
        Ok(())
    }

    fn write_filter(&mut self) -> io::Result<()> {
        let mut slices = Slices::of(&self.text);
        slices.shrink();
        self.text.drain(..self.text.len().min(TEXT_PER_FILTER));
        self.label_has_filters = true;
        self.filters.push(&slices.to_bytes())
    }

    fn end_label(&mut self) -> io::Result<()> {
        let is_wanted = self.label_has_filters || self.text.len() >= self.least_text;
        while is_wanted && !self.text.is_empty() {
            self.write_filter()?;
        }
        self.text.clear();
        self.label_has_filters = false;
        Ok(())
    }

    pub fn finish(mut self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        self.end_label()?;
        let count = self.filters.count();
        out.bounds(Part::LabelGramFilters, self.label_filters, count)?;
        out.strings(Part::GramFilters, self.filters)
    }
}

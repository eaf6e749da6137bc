//! Each term's rows: short lists inline as packed runs, long ones as roaring bitmaps.

use std::io::{self, Write};
use std::ops::Range;

use roaring::RoaringBitmap;

use super::columns::{IntsWriter, StringsWriter};
use super::writer::PartWriter;
use super::{MAX_ROWS, Part, Result, Segment, Spill, portable_bitmap};
use crate::bits::{self, PADDING, Packer};
use crate::varint;

const ONE_ROW: u64 = 0;
const ONE_RUN: u64 = 1;
const PACKED_RUNS: u64 = 2;
const ROARING: u64 = 3;

/// More runs than this go in a bitmap, where a reader can skip to the rows that it wants.
const MAX_PACKED_RUNS: usize = 256;

/// Receives a term's rows in ascending order, in whichever shape they are stored.
pub trait RowSink {
    /// Takes one row.
    fn row(&mut self, row: u32);

    /// Takes consecutive rows; never none.
    #[inline]
    fn run(&mut self, rows: Range<u32>) {
        rows.for_each(|row| self.row(row));
    }

    /// Takes `first + n` for each set bit `n`. `first` is a multiple of 64.
    #[inline]
    fn word(&mut self, first: u32, rows: u64) {
        bits::set_bits(rows, first).for_each(|row| self.row(row));
    }

    /// Whether rows may come in any order, which spares sorting some.
    #[inline]
    fn takes_any_order(&self) -> bool {
        false
    }

    /// Whether the reader may stop early.
    #[inline]
    fn is_satisfied(&self) -> bool {
        false
    }
}

/// Gives `sink` those of `rows` that lie in `span`.
#[inline]
pub(super) fn clip_run(rows: Range<u32>, span: &Range<u32>, sink: &mut impl RowSink) {
    let clipped = rows.start.max(span.start)..rows.end.min(span.end);
    if !clipped.is_empty() {
        sink.run(clipped);
    }
}

impl Segment<'_> {
    /// The total length of the postings of `terms`.
    #[inline]
    pub fn postings_len(self, terms: Range<u32>) -> Result<u64> {
        let end = self.int(Part::PostingTotals, terms.end)?;
        let len = end.saturating_sub(self.int(Part::PostingTotals, terms.start)?);
        // Callers add these up, and multiply them by costs.
        if len > terms.len() as u64 * u64::from(MAX_ROWS) {
            return Err(self.malformed(Part::PostingTotals));
        }
        Ok(len)
    }

    /// Gives `sink` the rows of `term` that lie in `span`.
    #[inline]
    pub fn read_postings(
        self,
        term: u32,
        span: &Range<u32>,
        sink: &mut impl RowSink,
    ) -> Result<()> {
        let padded = self.padded_string(Part::Postings, term, PADDING)?;
        if padded.len() == PADDING {
            return self.read_rows_of_id_runs(term, span, sink);
        }
        decode(padded, span, sink).ok_or_else(|| self.malformed(Part::Postings))
    }
}

#[inline]
pub(super) fn decode(mut input: &[u8], span: &Range<u32>, sink: &mut impl RowSink) -> Option<()> {
    let header = varint::take(&mut input).filter(|header| header >> 2 < MAX_ROWS.into())?;
    let first = (header >> 2) as u32;
    if first >= span.end || span.is_empty() {
        return Some(());
    }
    match header & 3 {
        ONE_ROW if first < span.start => {}
        ONE_ROW => sink.row(first),
        ONE_RUN => {
            let len = u32::try_from(varint::take(&mut input)?).ok()?;
            clip_run(first..first.checked_add(len)?, span, sink);
        }
        PACKED_RUNS => decode_runs(input, first, span, sink)?,
        _ => portable_bitmap::read(input, span, sink)?,
    }
    Some(())
}

#[inline]
fn decode_runs(
    mut input: &[u8],
    first: u32,
    span: &Range<u32>,
    sink: &mut impl RowSink,
) -> Option<()> {
    let [more_runs, gap_width, len_width] = bits::take(&mut input)?.map(usize::from);
    let width = gap_width + len_width;
    let stored_len = ((more_runs + 1) * width).div_ceil(8) + PADDING;
    if gap_width.max(len_width) > MAX_ROWS.ilog2() as usize || input.len() != stored_len {
        return None;
    }
    let (gap_mask, len_mask) = ((1 << gap_width) - 1, (1 << len_width) - 1);
    let mut end = first;
    for run in 0..=more_runs {
        let fields = bits::load(input, run * width);
        let start = end.wrapping_add((fields & gap_mask) as u32);
        if start >= span.end || sink.is_satisfied() {
            break;
        }
        end = start + (fields >> gap_width & len_mask) as u32 + 1;
        if end > span.start {
            sink.run(start.max(span.start)..end.min(span.end));
        }
    }
    Some(())
}

/// Takes the rows of each term, in term order.
pub struct PostingsWriter<S> {
    lists: StringsWriter<S>,
    totals: IntsWriter<S>,
    total: u64,
    runs: Vec<Range<u32>>,
    buffer: Vec<u8>,
}

impl<S: Spill> PostingsWriter<S> {
    pub(super) fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            lists: StringsWriter::new(new_spill),
            totals: IntsWriter::new(new_spill()),
            total: 0,
            runs: Vec::new(),
            buffer: Vec::new(),
        }
    }

    /// Adds the next term's rows, which must ascend and be at least one.
    pub fn push(&mut self, rows: impl IntoIterator<Item = u32>) -> io::Result<()> {
        let out_of_order = || io::Error::other("a term's rows are missing or out of order");
        let mut rows = rows.into_iter();
        let first = rows.next().ok_or_else(out_of_order)?;
        let mut run = first..first + 1;
        self.runs.clear();
        for row in rows.by_ref() {
            if row == run.end {
                run.end += 1;
            } else if row < run.end {
                return Err(out_of_order());
            } else {
                self.runs.push(std::mem::replace(&mut run, row..row + 1));
                if self.runs.len() == MAX_PACKED_RUNS {
                    break;
                }
            }
        }
        self.runs.push(run);
        self.totals.push(self.total)?;
        self.buffer.clear();
        if self.runs.len() > MAX_PACKED_RUNS {
            let all = self.runs.drain(..).flatten().chain(rows);
            let bitmap = RoaringBitmap::from_sorted_iter(all).map_err(|_| out_of_order())?;
            self.total += bitmap.len();
            encode_bitmap(&mut self.buffer, bitmap)?;
        } else {
            self.total += self.runs.iter().map(|run| run.len() as u64).sum::<u64>();
            encode_runs(&mut self.buffer, &self.runs)?;
        }
        self.lists.push(&self.buffer)
    }

    /// Adds a term of `len` rows, which readers are to find through its id runs.
    pub(super) fn push_as_id_runs(&mut self, len: u64) -> io::Result<()> {
        self.totals.push(self.total)?;
        self.total += len;
        self.lists.push(&[])
    }

    pub(super) fn finish(self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        out.strings(Part::Postings, self.lists)?;
        out.bounds(Part::PostingTotals, self.totals, self.total)
    }
}

fn encode_bitmap(out: &mut Vec<u8>, mut bitmap: RoaringBitmap) -> io::Result<()> {
    bitmap.optimize();
    varint::put(out, u64::from(bitmap.min().unwrap_or(0)) << 2 | ROARING);
    bitmap.serialize_into(out)
}

/// The runs must ascend without overlapping. None take no bytes.
pub(super) fn encode_runs(out: &mut Vec<u8>, runs: &[Range<u32>]) -> io::Result<()> {
    let header = runs.first().map_or(0, |run| u64::from(run.start) << 2);
    match runs {
        [] => {}
        _ if runs.len() > MAX_PACKED_RUNS => {
            let mut bitmap = RoaringBitmap::new();
            for run in runs {
                bitmap.insert_range(run.clone());
            }
            encode_bitmap(out, bitmap)?;
        }
        [run] if run.len() == 1 => varint::put(out, header | ONE_ROW),
        [run] => {
            varint::put(out, header | ONE_RUN);
            varint::put(out, run.len() as u64);
        }
        _ => {
            let later_gaps = runs
                .windows(2)
                .map(|pair| u64::from(pair[1].start - pair[0].end));
            let gaps = [0].into_iter().chain(later_gaps);
            let lens = runs.iter().map(|run| run.len() as u64 - 1);
            let gap_width = bits::width_of(gaps.clone().max().unwrap_or(0));
            let len_width = bits::width_of(lens.clone().max().unwrap_or(0));
            varint::put(out, header | PACKED_RUNS);
            out.extend([(runs.len() - 1) as u8, gap_width as u8, len_width as u8]);
            let mut packer = Packer::default();
            for (gap, len) in gaps.zip(lens) {
                packer.push(out, gap | len << gap_width, gap_width + len_width);
            }
            packer.finish(out);
        }
    }
    Ok(())
}

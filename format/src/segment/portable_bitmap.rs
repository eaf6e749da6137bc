//! Reads roaring's portable format in place.
//!
//! The roaring crate copies a bitmap to read it, which costs more than most queries do.

use std::ops::Range;

use super::RowSink;
use super::postings::clip_run;
use crate::bits::{u16_at, u32_at};

const COOKIE_WITHOUT_RUNS: u32 = 12346;
const COOKIE_WITH_RUNS: u32 = 12347;
/// With runs, bitmaps of fewer containers than this have no table of offsets.
const OFFSET_THRESHOLD: usize = 4;
const MAX_ARRAY_LEN: usize = 4096;
const BITSET_LEN: usize = 8192;

/// Gives `sink` the values in `span`, touching only the containers that hold them.
pub(super) fn read(bytes: &[u8], span: &Range<u32>, sink: &mut impl RowSink) -> Option<()> {
    let cookie = u32_at(bytes, 0)?;
    let (count, run_marks, descriptions_at) = if cookie == COOKIE_WITHOUT_RUNS {
        (u32_at(bytes, 4)? as usize, &[][..], 8)
    } else if cookie & 0xffff == COOKIE_WITH_RUNS {
        let count = (cookie >> 16) as usize + 1;
        let marks = bytes.get(4..4 + count.div_ceil(8))?;
        (count, marks, 4 + marks.len())
    } else {
        return None;
    };
    let offsets_at = descriptions_at + 4 * count;
    let descriptions = bytes.get(descriptions_at..offsets_at)?.as_chunks::<4>().0;
    let key = |description: &[u8; 4]| u32::from_le_bytes(*description) & 0xffff;
    let (first, mut offset) = if run_marks.is_empty() || count >= OFFSET_THRESHOLD {
        let first = descriptions.partition_point(|description| key(description) < span.start >> 16);
        if first == count {
            return Some(());
        }
        (first, u32_at(bytes, offsets_at + 4 * first)? as usize)
    } else {
        (0, offsets_at)
    };
    for (at, description) in descriptions.iter().enumerate().skip(first) {
        let base = key(description) << 16;
        if base >= span.end || sink.is_satisfied() {
            break;
        }
        let len = usize::from(u16_at(description, 2)?) + 1;
        let rest = bytes.get(offset..)?;
        offset += if run_marks
            .get(at / 8)
            .is_some_and(|marks| marks >> (at % 8) & 1 == 1)
        {
            let runs = rest.get(2..2 + 4 * usize::from(u16_at(rest, 0)?))?;
            read_runs(runs.as_chunks().0, base, span, sink);
            2 + runs.len()
        } else if len <= MAX_ARRAY_LEN {
            read_array(rest.get(..2 * len)?.as_chunks().0, base, span, sink);
            2 * len
        } else {
            read_bitset(rest.get(..BITSET_LEN)?.as_chunks().0, base, span, sink);
            BITSET_LEN
        };
    }
    Some(())
}

#[inline]
fn read_runs(runs: &[[u8; 4]], base: u32, span: &Range<u32>, sink: &mut impl RowSink) {
    let rows = |run: &[u8; 4]| {
        let fields = u32::from_le_bytes(*run);
        let start = base + (fields & 0xffff);
        start..start.saturating_add((fields >> 16) + 1)
    };
    let first = runs.partition_point(|run| rows(run).end <= span.start);
    for run in runs[first..]
        .iter()
        .map(rows)
        .take_while(|run| run.start < span.end)
    {
        clip_run(run, span, sink);
        if sink.is_satisfied() {
            return;
        }
    }
}

#[inline]
fn read_array(values: &[[u8; 2]], base: u32, span: &Range<u32>, sink: &mut impl RowSink) {
    let row = |value: &[u8; 2]| base + u32::from(u16::from_le_bytes(*value));
    let first = match span.start > base {
        true => values.partition_point(|value| row(value) < span.start),
        false => 0,
    };
    for row in values[first..]
        .iter()
        .map(row)
        .take_while(|row| span.contains(row))
    {
        sink.row(row);
        if sink.is_satisfied() {
            return;
        }
    }
}

#[inline]
fn read_bitset(words: &[[u8; 8]], base: u32, span: &Range<u32>, sink: &mut impl RowSink) {
    let first = span.start.saturating_sub(base) as usize / 64;
    let end = words.len().min((span.end - base).div_ceil(64) as usize);
    for (word, at) in words
        .get(first..end)
        .unwrap_or_default()
        .iter()
        .zip(first as u32..)
    {
        let first_row = base + 64 * at;
        let mut bits = u64::from_le_bytes(*word);
        if first_row < span.start {
            bits &= u64::MAX << (span.start - first_row);
        }
        if span.end - first_row < 64 {
            bits &= (1 << (span.end - first_row)) - 1;
        }
        sink.word(first_row, bits);
        if sink.is_satisfied() {
            return;
        }
    }
}

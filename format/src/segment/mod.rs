//! A segment: sorted, immutable rows with their dictionaries, postings and hash indexes.
//!
//! Spaces, labels, terms and rows are each numbered from 0 in sorted order across the whole file.
//! A space is thus a range of labels and of rows, a label a range of terms, and the order of rows
//! the order of their term numbers.

mod block_builder;
mod columns;
mod dictionary;
mod dictionary_writer;
mod fst_walk;
#[cfg(any(fuzzing, test))]
pub mod fuzz;
mod gram_filter;
mod hash_index;
mod id_ranks;
mod id_runs;
mod key_reader;
mod layout;
mod pages;
mod portable_bitmap;
mod postings;
mod row_block;
mod series_block;
mod series_writer;
mod shared_labels;
mod sizes;
mod term_filter;
mod writer;

pub use columns::{Ints, Spill};
pub use dictionary::{Label, Space};
pub use dictionary_writer::DictionaryWriter;
pub use gram_filter::GramFilters;
pub use hash_index::Probe;
pub use id_runs::IdRuns;
pub use key_reader::KeyReader;
pub use layout::{Layout, Part, Segment};
pub use pages::ReadAhead;
pub use postings::{PostingsWriter, RowSink};
pub use row_block::{BLOCK_ROWS, Column, RowBlock, Term};
pub use series_writer::{Row, SeriesWriter};
pub use sizes::LabelSize;
pub use term_filter::TermHasher;
pub use writer::SegmentWriter;

/// The most rows that a segment can hold.
pub const MAX_ROWS: u32 = 1 << 28;

/// Spaces with fewer rows or names than this store no sketch of them: one is cheap to rebuild.
const SKETCH_THRESHOLD: usize = 4096;

type Result<T> = std::result::Result<T, crate::Damage>;

/// The first number in `range` for which `is_before` is false.
#[inline]
pub fn partition_point<E>(
    range: std::ops::Range<u32>,
    mut is_before: impl FnMut(u32) -> std::result::Result<bool, E>,
) -> std::result::Result<u32, E> {
    let (mut low, mut high) = (range.start, range.end);
    while low < high {
        let middle = low + (high - low) / 2;
        if is_before(middle)? {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    Ok(low)
}

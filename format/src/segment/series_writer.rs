//! Writes the series block.

use std::collections::VecDeque;
use std::io::{self, Write};

use super::block_builder::BlockBuilder;
use super::columns::{IntsWriter, StringsWriter};
use super::hash_index::{self, RUN_ROWS};
use super::id_ranks::{self, RanksWriter};
use super::series_block::stored_time;
use super::shared_labels::{Records, Sharing};
use super::writer::PartWriter;
use super::{BLOCK_ROWS, MAX_ROWS, Part, SKETCH_THRESHOLD, Spill, Term};
use crate::Sketch;
use crate::key::SpaceSalt;

/// A row to write.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    /// Its terms, ascending, so its name is first.
    pub terms: &'a [Term],
    /// The [`hash`](crate::key::hash) of its key.
    pub key_hash: u64,
    /// Its id.
    pub id: u64,
    /// When it was first seen.
    pub first_seen: i64,
    /// When it was last seen.
    pub last_seen: i64,
    /// Bytes kept with it.
    pub payload: &'a [u8],
}

/// Takes each space's rows in key order, and all rows' numbers in id order.
pub struct SeriesWriter<S> {
    blocks: StringsWriter<S>,
    ids: IntsWriter<S>,
    ranks: RanksWriter<S>,
    first_seen: IntsWriter<S>,
    last_seen: IntsWriter<S>,
    payloads: StringsWriter<S>,
    hash_indexes: S,
    run_keys: StringsWriter<S>,
    sketches: StringsWriter<S>,
    space_rows: IntsWriter<S>,
    label_row_counts: IntsWriter<S>,
    records: S,
    records_len: u64,
    /// The coming spaces that have records, with their numbers.
    pub(super) sharings: VecDeque<(usize, Sharing)>,
    block: BlockBuilder,
    run_hashes: Vec<u64>,
    space: Option<OpenSpace>,
    /// Row counts of the labels from `label_row_counts.len()` on, which later rows may add to.
    open_label_counts: Vec<u32>,
    /// The first label of the latest row's space. Earlier labels get no more rows.
    first_open_label: usize,
    buffer: Vec<u8>,
}

struct OpenSpace {
    salt: SpaceSalt,
    sketch: Sketch,
    rows: usize,
    records: Option<Records>,
}

impl<S: Spill> SeriesWriter<S> {
    pub(super) fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            blocks: StringsWriter::new(new_spill),
            ids: IntsWriter::new(new_spill()),
            ranks: RanksWriter::new(new_spill),
            first_seen: IntsWriter::new(new_spill()),
            last_seen: IntsWriter::new(new_spill()),
            payloads: StringsWriter::new(new_spill),
            hash_indexes: new_spill(),
            run_keys: StringsWriter::new(new_spill),
            sketches: StringsWriter::new(new_spill),
            space_rows: IntsWriter::new(new_spill()),
            label_row_counts: IntsWriter::new(new_spill()),
            records: new_spill(),
            records_len: 0,
            sharings: VecDeque::new(),
            block: BlockBuilder::default(),
            run_hashes: Vec::new(),
            space: None,
            open_label_counts: Vec::new(),
            first_open_label: 0,
            buffer: Vec::new(),
        }
    }

    /// The number of rows so far, which is the number of the next.
    pub fn row_count(&self) -> u32 {
        self.ids.len() as u32
    }

    /// The lowest id so far.
    pub fn lowest_id(&self) -> u64 {
        *self.ids.bounds().start()
    }

    pub(super) fn has_direct_ranks(&self) -> bool {
        id_ranks::are_direct(&self.ids.bounds(), self.row_count())
    }

    /// Starts the rows of the next space.
    pub fn start_space(&mut self, name: &[u8]) -> io::Result<()> {
        self.end_space()?;
        let number = self.space_rows.len();
        let sharing = self.sharings.pop_front_if(|next| next.0 == number);
        self.space = Some(OpenSpace {
            records: sharing.and_then(|(_, sharing)| Records::new(sharing, self.records_len)),
            salt: SpaceSalt::of(name),
            sketch: Sketch::default(),
            rows: 0,
        });
        self.space_rows.push(self.row_count().into())
    }

    /// Adds the next row. `put_key` appends its canonical key, and is called only for the few rows
    /// that become index entries.
    pub fn push(&mut self, row: Row<'_>, put_key: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        if self.row_count() == MAX_ROWS {
            let limit = format!("a segment holds at most {MAX_ROWS} rows");
            return Err(io::Error::other(limit));
        }
        let (Some(space), Some(name)) = (&mut self.space, row.terms.first()) else {
            return Err(io::Error::other("a row has no space or no name"));
        };
        if !row
            .terms
            .is_sorted_by(|a, b| a.number < b.number && a.label <= b.label)
            || (name.label as usize) < self.first_open_label
        {
            return Err(io::Error::other("a row's terms are out of order"));
        }
        self.first_open_label = name.label as usize;
        if self.run_hashes.is_empty() {
            self.buffer.clear();
            put_key(&mut self.buffer);
            self.run_keys.push(&self.buffer)?;
        }
        self.run_hashes.push(space.salt.apply(row.key_hash));
        space.sketch.insert(row.key_hash);
        space.rows += 1;
        self.block.push(row.terms);
        self.ids.push(row.id)?;
        // A repair may have read the times from a malformed segment.
        let (first, last) = (stored_time(row.first_seen), stored_time(row.last_seen));
        self.first_seen.push(first.min(last))?;
        self.last_seen.push(first.max(last))?;
        self.payloads.push(row.payload)?;
        if self.block.len() == BLOCK_ROWS as usize {
            self.end_block()?;
        }
        if self.run_hashes.len() == RUN_ROWS as usize {
            self.end_run()?;
        }
        Ok(())
    }

    /// Adds the next higher id, and the number of its row. All rows must have been pushed.
    #[inline]
    pub fn push_row_by_id(&mut self, row: u32, id: u64) -> io::Result<()> {
        (self.ranks).push((row, id), &self.ids.bounds(), self.ids.len() as u32)
    }

    fn end_block(&mut self) -> io::Result<()> {
        let (closed, counts) = (self.label_row_counts.len(), &mut self.open_label_counts);
        let records = self.space.as_mut().and_then(|space| space.records.as_mut());
        self.block
            .finish(records, &mut self.buffer, |label, rows| {
                let at = label as usize - closed;
                counts.resize(counts.len().max(at + 1), 0);
                counts[at] += rows as u32;
            })?;
        self.close_labels(self.first_open_label - closed)?;
        self.blocks.push(&self.buffer)
    }

    fn close_labels(&mut self, count: usize) -> io::Result<()> {
        let mut closed = self.open_label_counts.drain(..count);
        closed.try_for_each(|rows| self.label_row_counts.push(rows.into()))
    }

    fn end_run(&mut self) -> io::Result<()> {
        let index = hash_index::encode(&self.run_hashes);
        self.run_hashes.clear();
        self.hash_indexes.write_all(&index)
    }

    fn end_space(&mut self) -> io::Result<()> {
        let Some(space) = self.space.take() else {
            return Ok(());
        };
        if let Some(records) = space.records {
            self.records_len += records.write_to(&mut self.records)?;
        }
        match space.rows {
            ..SKETCH_THRESHOLD => self.sketches.push(&[]),
            _ => self.sketches.push(&space.sketch.encode()),
        }
    }

    pub(super) fn finish(mut self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        if self.block.len() > 0 {
            self.end_block()?;
        }
        self.close_labels(self.open_label_counts.len())?;
        self.end_run()?;
        self.end_space()?;
        let rows = self.row_count().into();
        out.strings(Part::RowBlocks, self.blocks)?;
        out.ints(Part::Ids, self.ids)?;
        out.bytes(Part::Records, self.records)?;
        self.ranks.finish(out)?;
        out.ints(Part::FirstSeen, self.first_seen)?;
        out.ints(Part::LastSeen, self.last_seen)?;
        out.strings(Part::Payloads, self.payloads)?;
        out.bytes(Part::HashIndexes, self.hash_indexes)?;
        out.strings(Part::RunKeys, self.run_keys)?;
        out.strings(Part::SeriesSketches, self.sketches)?;
        out.bounds(Part::SpaceRows, self.space_rows, rows)?;
        out.ints(Part::LabelRowCounts, self.label_row_counts)
    }
}

//! The third pass of a merge: each term's rows, renumbered.

use labeldex_format::segment::{PostingsWriter, RowSink};

use super::id_runs::IdRunMerger;
use super::{DROPPED, Failure, Job, Map, Writer, lookup};
use crate::engine::set_bits;
use crate::engine::spill::FileSpill;

/// A term of the output, as one input has it.
pub(super) struct Origin {
    pub input: usize,
    pub term: u32,
    pub rows: u64,
}

impl<'a> Job<'a> {
    pub(super) fn merge_postings(
        &self,
        term_maps: &[Map],
        row_maps: &[Map],
        out: &mut Writer<'a>,
    ) -> Result<(), Failure> {
        // Each input's surviving terms, as their new and old numbers.
        let surviving = term_maps.iter().map(|map| {
            let numbers = map.numbers().iter().map(|bytes| u32::from_ne_bytes(*bytes));
            numbers
                .zip(0..)
                .filter(|&(new, _)| new != DROPPED)
                .peekable()
        });
        let mut surviving: Vec<_> = surviving.collect();
        let mut gathered = Gathered {
            map: &[],
            list: Vec::new(),
            bits: vec![0; out.series.row_count().div_ceil(64) as usize],
            uses_bits: false,
        };
        let mut id_runs = IdRunMerger::new(&self.inputs, out.series.lowest_id())?;
        let mut origins = Vec::new();
        while let Some((term, _)) = surviving.iter_mut().filter_map(|t| t.peek().copied()).min() {
            self.stop.check()?;
            origins.clear();
            for (input, terms) in surviving.iter_mut().enumerate() {
                if let Some((_, term)) = terms.next_if(|&(new, _)| new == term) {
                    let rows = self.inputs[input].segment.postings_len(term..term + 1)?;
                    origins.push(Origin { input, term, rows });
                }
            }
            out.push_term(id_runs.merge(&origins)?, |postings| {
                for origin in &origins {
                    let segment = self.inputs[origin.input].segment;
                    gathered.map = row_maps[origin.input].numbers();
                    gathered.expect(origin.rows);
                    segment.read_postings(origin.term, &(0..segment.row_count()), &mut gathered)?;
                }
                Ok::<_, Failure>(gathered.write_to(postings)?)
            })?;
        }
        Ok(())
    }
}

/// One term's new rows: a list to sort while they are few, then a bit for each row of the output.
struct Gathered<'m> {
    map: &'m [[u8; 4]],
    list: Vec<u32>,
    bits: Vec<u64>,
    uses_bits: bool,
}

impl Gathered<'_> {
    fn expect(&mut self, more: u64) {
        self.uses_bits |= self.list.len() as u64 + more > self.bits.len() as u64 / 8;
    }

    #[inline]
    fn set(bits: &mut [u64], row: u32) {
        // `DROPPED` lies past the end.
        if let Some(word) = bits.get_mut(row as usize / 64) {
            *word |= 1 << (row % 64);
        }
    }

    fn write_to(&mut self, out: &mut PostingsWriter<FileSpill<'_>>) -> std::io::Result<()> {
        if !std::mem::take(&mut self.uses_bits) {
            self.list.sort_unstable();
            return out.push(self.list.drain(..));
        }
        self.list
            .drain(..)
            .for_each(|row| Self::set(&mut self.bits, row));
        let words = self.bits.iter_mut().map(std::mem::take).zip(0..);
        out.push(words.flat_map(|(word, at)| set_bits(word, 64 * at)))
    }
}

impl RowSink for Gathered<'_> {
    #[inline]
    fn row(&mut self, old: u32) {
        let row = lookup(self.map, old);
        if self.uses_bits {
            Self::set(&mut self.bits, row);
        } else if row != DROPPED {
            self.list.push(row);
        }
    }

    fn takes_any_order(&self) -> bool {
        true
    }
}

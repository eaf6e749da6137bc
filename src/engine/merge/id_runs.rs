//! Each term's id runs in a merge. The inputs' ids ascend, so their runs are joined end to end.

use std::ops::Range;

use labeldex_format::segment::{IdRuns, MAX_ROWS, RowSink};
use roaring::RoaringBitmap;

use super::postings::Origin;
use super::{Failure, Input};

/// An input without runs for a term has its ids read row by row, if it has at most this many.
const MOST_SCATTERED_IDS: u64 = 1 << 12;

pub(super) struct IdRunMerger<'m, 'a> {
    inputs: &'m [Input<'a>],
    /// Each input's deleted ids, as offsets from its lowest id.
    deleted: Vec<RoaringBitmap>,
    lowest_id: u64,
    runs: IdRuns,
}

impl<'m, 'a> IdRunMerger<'m, 'a> {
    pub fn new(inputs: &'m [Input<'a>], lowest_id: u64) -> Result<Self, Failure> {
        let mut deleted = Vec::new();
        for input in inputs {
            let (segment, mut offsets) = (input.segment, RoaringBitmap::new());
            for row in input.patch.deleted.iter() {
                let offset = segment.id(row)?.wrapping_sub(*segment.id_bounds().start());
                offsets.extend(u32::try_from(offset));
            }
            deleted.push(offsets);
        }
        Ok(Self {
            inputs,
            deleted,
            lowest_id,
            runs: IdRuns::default(),
        })
    }

    /// The runs of the output's term that has these origins.
    pub fn merge(&mut self, origins: &[Origin]) -> Result<&IdRuns, Failure> {
        let total = origins.iter().map(|origin| origin.rows).sum();
        if self.runs.restart(total) && !self.gather(origins, total)? {
            self.runs.restart(0);
        }
        Ok(&self.runs)
    }

    fn gather(&mut self, origins: &[Origin], total: u64) -> Result<bool, Failure> {
        let mut scattered = 0;
        for &Origin { input, term, rows } in origins {
            scattered += if self.inputs[input].segment.has_id_runs(term)? {
                0
            } else {
                rows
            };
        }
        if scattered > MOST_SCATTERED_IDS.min(total / 2) {
            return Ok(false);
        }
        for &Origin {
            input: at, term, ..
        } in origins
        {
            let (input, segment) = (&self.inputs[at], self.inputs[at].segment);
            if segment.has_id_runs(term)? {
                let mut sink = LiveRuns {
                    deleted: &self.deleted[at],
                    shift: segment.id_bounds().start().wrapping_sub(self.lowest_id),
                    runs: &mut self.runs,
                };
                segment.read_id_runs(term, &(0..MAX_ROWS), &mut sink)?;
                continue;
            }
            let mut rows = Rows(Vec::new());
            segment.read_postings(term, &(0..segment.row_count()), &mut rows)?;
            let live = rows.0.into_iter().filter(|&row| input.is_live(row));
            let mut ids: Vec<u64> = live.map(|row| segment.id(row)).collect::<Result<_, _>>()?;
            ids.sort_unstable();
            for id in ids {
                self.runs.push(id.wrapping_sub(self.lowest_id), 1);
            }
        }
        Ok(true)
    }
}

struct Rows(Vec<u32>);

impl RowSink for Rows {
    fn row(&mut self, row: u32) {
        self.0.push(row);
    }

    fn takes_any_order(&self) -> bool {
        true
    }
}

/// Passes on an input's runs, without its deleted ids and counted from the output's lowest id.
struct LiveRuns<'m> {
    deleted: &'m RoaringBitmap,
    shift: u64,
    runs: &'m mut IdRuns,
}

impl RowSink for LiveRuns<'_> {
    fn row(&mut self, offset: u32) {
        self.run(offset..offset + 1);
    }

    fn run(&mut self, offsets: Range<u32>) {
        let mut start = offsets.start;
        for end in self.deleted.range(offsets.clone()).chain([offsets.end]) {
            if start < end {
                self.runs
                    .push(self.shift.wrapping_add(start.into()), (end - start).into());
            }
            start = end + 1;
        }
    }
}

//! Runs merges, and puts new segments in the place of the tables that they replace.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::patch::Patch;
use super::policy::{self, Effort, Summary};
use super::segment_file::SegmentFile;
use super::state::State;
use super::store::Stored;
use super::{Core, merge};
use crate::error::Result;

impl Core {
    /// Flushes, then merges until `effort` finds nothing more to do among the rows of that moment.
    pub(crate) fn compact(&self, effort: Effort) -> Result<()> {
        self.flush()?;
        let _turn = self.merge_turn.lock();
        // Writers that go on adding segments and changes must not keep this call from ending.
        let below = self.snapshot().next_id;
        let most_merges = 2 * self.store.lock().segments.len();
        for _ in 0..most_merges {
            if !self.merge_in_turn(effort, below)? {
                break;
            }
        }
        Ok(())
    }

    /// Runs one merge, if any is due, and says whether one was.
    pub(crate) fn merge_once(&self, effort: Effort) -> Result<bool> {
        let _turn = self.merge_turn.lock();
        self.merge_in_turn(effort, u64::MAX)
    }

    fn merge_in_turn(&self, effort: Effort, ids_below: u64) -> Result<bool> {
        let Some((range, inputs)) = self.start_merge(effort, ids_below) else {
            self.merger.set_failure(None);
            return Ok(false);
        };
        let merged = merge::merge(self, &inputs).and_then(|output| self.end_merge(range, output));
        self.store.lock().flushed_during_merge = None;
        self.merger.record(merged).map(|()| true)
    }

    /// Flushes only append, and one merge runs at a time, so the positions hold until it ends.
    fn start_merge(&self, effort: Effort, ids_below: u64) -> Option<(Range<usize>, Vec<Stored>)> {
        let mut store = self.store.lock();
        let eligible = store
            .segments
            .iter()
            .take_while(|s| s.part().table.ids().start < ids_below);
        let summaries = eligible.map(|stored| Summary {
            rows: stored.segment.read().row_count().into(),
            deleted: stored.patch.deleted.len(),
            update_depth: stored.patch.seen.depth(),
        });
        let range = policy::choose(&summaries.collect::<Vec<_>>(), effort, &self.config)?;
        store.flushed_during_merge = Some(Vec::new());
        Some((range.clone(), store.segments[range].to_vec()))
    }

    fn end_merge(&self, inputs: Range<usize>, output: Option<Arc<SegmentFile>>) -> Result<()> {
        let mut store = self.store.lock();
        let output = store.add_merged(inputs.clone(), output)?;
        let installed = output
            .as_ref()
            .map(|stored| (&stored.segment, stored.patch.clone()));
        self.install(self.state.lock(), inputs, installed)
    }

    /// Shows readers a segment that the manifest now lists, with its saved patch, in place of the
    /// parts that it was made from. The caller holds the store.
    pub(super) fn install(
        &self,
        mut state: MutexGuard<'_, State>,
        replaced: Range<usize>,
        segment: Option<(&Arc<SegmentFile>, Arc<Patch>)>,
    ) -> Result<()> {
        state.check()?;
        let part = segment
            .map(|(segment, saved)| state.catch_up(segment, &saved))
            .transpose();
        let part = part.inspect_err(|error| state.fail(error))?;
        let retired = state.replace(replaced, part);
        self.publish(&state);
        // Freeing a head or removing a large file takes a while, and need not hold up writers.
        drop(state);
        drop(retired);
        Ok(())
    }
}

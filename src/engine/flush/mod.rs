//! Turns a frozen head into a segment.

mod encode;

use std::sync::Arc;

use labeldex_format::FileName;

pub(super) use self::encode::encode;
use super::Core;
use super::folder::OwnedFile;
use super::patch::Patch;
use super::segment_file::SegmentFile;
use super::state::Frozen;
use super::table::Table;
use crate::error::Result;

impl Core {
    /// Writes everything committed so far to segments.
    pub(crate) fn flush(&self) -> Result<()> {
        self.check_writable()?;
        let last = {
            let _turn = self.write_turn.lock();
            self.freeze()?
        };
        self.flush_through(last)
    }

    /// Flushes the frozen heads that end at or before the entry with this index.
    pub(super) fn flush_through(&self, index: u64) -> Result<()> {
        let due = || {
            let oldest = self.state.lock().frozen.front().cloned();
            oldest.filter(|frozen| frozen.applied.index <= index)
        };
        while due().is_some() {
            let turn = self.flush_turn.lock();
            if let Some(frozen) = due() {
                self.flusher.record(self.flush_head(&frozen))?;
                self.merger.wake();
            }
            // A writer waiting for this head must not also wait for the next.
            parking_lot::MutexGuard::unlock_fair(turn);
        }
        Ok(())
    }

    fn flush_head(&self, frozen: &Frozen) -> Result<()> {
        let table = Table::Head(frozen.head.clone());
        let patch = Patch::default().with_all(&table, [&*frozen.changes])?;
        let file = OwnedFile::fresh(&self.folder, FileName::Segment);
        let writer = encode(&frozen.head, &patch);
        let writer = writer.map_err(|cause| self.folder.error("write", file.name, cause))?;
        let segment = SegmentFile::write(&self.folder, file, writer, &self.stop)?;

        let mut store = self.store.lock();
        let place = store.segments.len();
        store.add_flushed(frozen, segment.clone())?;
        let mut state = self.state.lock();
        state.frozen.pop_front();
        let installed = segment.as_ref().map(|segment| (segment, Arc::default()));
        self.install(state, place..place + 1, installed)?;
        drop(store);

        if let Some(log) = self.own_log() {
            self.remove_logs_through(log, frozen.applied.index);
        }
        Ok(())
    }
}

//! What the engine reports about itself.

use super::Core;
use super::table::Table;
use crate::error::Error;

/// The state of an index's storage, over all tenants and models. Every stored row counts as a
/// series here: metric definitions and the catalog's records too.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// The number of segments.
    pub segments: u64,
    /// The bytes of the segments' files.
    pub segment_bytes: u64,
    /// The bytes of log that a restart would replay.
    pub log_bytes: u64,
    /// Live series that are in no segment yet.
    pub head_series: u64,
    /// Live series in segments.
    pub segment_series: u64,
    /// Deleted series whose space a merge has yet to return.
    pub deleted_series: u64,
    /// Flushes completed since opening.
    pub flushes: u64,
    /// Merges completed since opening.
    pub merges: u64,
    /// Flushes and merges that have failed since opening.
    pub failures: u64,
    /// Whether a merge is running.
    pub merging: bool,
    /// The bytes of an interrupted, unacknowledged write found at the end of the log on opening.
    pub torn_tail_bytes: u64,
    /// Why the latest flush or merge failed, until one succeeds. They are retried with back-off.
    pub background_error: Option<Error>,
}

impl Core {
    pub(crate) fn status(&self) -> Status {
        let (flushes, merges) = (self.flusher.progress(), self.merger.progress());
        let log_bytes = self.log.as_ref().map(|log| log.lock().size_in_bytes());
        let mut status = Status {
            log_bytes: log_bytes.unwrap_or(self.log_bytes_at_open),
            flushes: flushes.successes,
            merges: merges.successes,
            failures: flushes.failures + merges.failures,
            merging: self.merge_turn.is_locked(),
            torn_tail_bytes: self.torn_tail_bytes,
            background_error: flushes.failure.or(merges.failure),
            ..Status::default()
        };
        for part in &self.snapshot().parts {
            let deleted = part.patch.deleted.len();
            let live = u64::from(part.table.row_count()) - deleted;
            status.deleted_series += deleted;
            match &part.table {
                Table::Segment(file) => {
                    status.segments += 1;
                    status.segment_bytes += file.listing().len;
                    status.segment_series += live;
                }
                Table::Head(_) => status.head_series += live,
            }
        }
        status
    }
}

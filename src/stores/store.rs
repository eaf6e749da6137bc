//! What Cassandra and Bigtable have in common: Metrictank's tables, read by the page.

#![cfg_attr(
    not(any(feature = "cassandra", feature = "bigtable")),
    allow(dead_code, reason = "only the drivers read most fields")
)]

use super::row::Row;
use crate::Result;

/// A connection to Metrictank's tables. Every call blocks, gives up in time, and may be repeated.
pub(crate) trait Store: Send {
    /// `after` is the `next` of the page before. A table that is absent is `NotFound`.
    fn read(&self, part: Part, after: Option<&[u8]>) -> Result<Page>;

    /// Whether the row is within the store's limits. Writing one that is not would fail for ever.
    fn can_hold(&self, _row: &Row) -> bool {
        true
    }

    /// Makes the changes in any order. After a failure, any of them may have been made.
    fn write(&self, changes: &[Change]) -> Result<()>;

    /// Every batch of meta records, superseded ones too.
    fn batches(&self) -> Result<Vec<RecordBatch>>;

    fn records(&self, batch: &RecordBatch) -> Result<Vec<StoredRecord>>;

    /// Writes the records and then the batch, so that no reader finds half of them.
    fn add_batch(&self, batch: &RecordBatch, records: &[StoredRecord]) -> Result<()>;

    fn remove_batch(&self, batch: &RecordBatch) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    All,
    Partition(i32),
    Archive,
}

impl Part {
    /// No sender uses this partition, so reading it is a cheap test of the connection and the table.
    pub(crate) const EMPTY: Self = Self::Partition(i32::MIN);
}

#[derive(Default)]
pub(crate) struct Page {
    /// A row that cannot be decoded is there as its key and the cause.
    pub rows: Vec<Result<Row, String>>,
    pub next: Option<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Change {
    Save(Row),
    Delete(Row),
    /// Adds the row to the archive, if there is one.
    Archive(Row),
}

/// A whole set of an org's meta records. The one created last is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RecordBatch {
    pub org: u32,
    /// A UUID.
    pub id: u128,
    /// In milliseconds.
    pub created_at: i64,
    pub last_update: i64,
}

/// A meta record as two JSON arrays of strings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct StoredRecord {
    pub expressions: String,
    pub meta_tags: String,
}

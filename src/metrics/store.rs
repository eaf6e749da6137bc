//! How the index keeps a store outside it, such as Cassandra, up to date.

use super::{Definition, MetricId};
use crate::error::Result;

/// What a save does when the store's queue has no room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WhenFull {
    /// The definition is new, has moved, or was last saved long ago.
    Wait,
    /// The next point will try again.
    Skip,
}

/// A copy of the definitions that is written behind. The node that makes a change calls it, on
/// the thread that made the change, which may block. Calls on one row must take effect in order.
pub(crate) trait Store: Send + Sync {
    /// Queues a write of the whole row, and says whether it did.
    fn save(&self, definition: &Definition, when_full: WhenFull) -> bool;

    /// Queues the removal of the row that `id` has in `partition`, waiting for room.
    fn delete(&self, id: MetricId, partition: i32);

    /// Moves these rows to the archive. It is called before the index changes, so a store that
    /// has no archive refuses with an error, and nothing is removed.
    fn archive(&self, definitions: &[Definition], archived_at: i64) -> Result<()>;
}

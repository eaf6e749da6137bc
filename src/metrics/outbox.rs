//! Where the index leaves its changes for a store outside it, such as Cassandra.

use super::{Definition, MetricId, UnixSeconds};
use crate::error::Result;

/// What becomes of a save when the outbox has no room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WhenFull {
    /// It must be made up for: the definition is new, has moved, or was last saved long ago.
    Defer,
    /// The next point will try again.
    Skip,
}

/// The node that makes a change calls this, on the thread that made it. It never waits for the
/// store.
pub(crate) trait Outbox: Send + Sync {
    /// Asks for the row of `id` to be written, and says whether it will be.
    fn save(&self, id: MetricId, when_full: WhenFull) -> bool;

    /// Asks for the row that `id` has in `partition` to be removed.
    fn delete(&self, id: MetricId, partition: i32);

    /// Asks for these rows to be moved to the archive. It is called before the index changes, so
    /// a store that has no archive refuses with an error, and nothing is removed.
    fn archive(&self, definitions: &[Definition], archived_at: UnixSeconds) -> Result<()>;
}

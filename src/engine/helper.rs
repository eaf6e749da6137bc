//! Borrows other cores for the length of one call.

use std::panic::resume_unwind;
use std::sync::LazyLock;
use std::thread;

use parking_lot::Mutex;

use crate::error::Result;

/// Calls `work` with each of `pieces`, on up to `threads` threads, of which this is one. Pieces are
/// taken from a queue, so a thread that starts late or not at all leaves none undone.
pub(crate) fn share_work<P>(
    pieces: impl Iterator<Item = P> + Send,
    threads: usize,
    work: impl Fn(P) -> Result<()> + Sync,
) -> Result<()> {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    let pieces = Mutex::new(pieces);
    let take_pieces = || std::iter::from_fn(|| pieces.lock().next()).try_for_each(&work);
    if threads <= 1 {
        return take_pieces();
    }
    thread::scope(|scope| {
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, take_pieces).ok();
        let helpers: Vec<_> = (1..threads.min(*CORES)).filter_map(spawn).collect();
        take_pieces()?;
        (helpers.into_iter())
            .try_for_each(|helper| helper.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

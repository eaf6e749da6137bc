//! The same work on several threads.

use std::thread;

use anyhow::{Result, anyhow};

/// Does `work` on each item at once, and gives the results in order, or the first error.
pub fn in_parallel<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let work = &work;
    thread::scope(|scope| {
        let spawn = |item| scope.spawn(move || work(item));
        let workers: Vec<_> = items.into_iter().map(spawn).collect();
        (workers.into_iter())
            .map(|worker| worker.join().map_err(|_| anyhow!("a thread panicked"))?)
            .collect()
    })
}

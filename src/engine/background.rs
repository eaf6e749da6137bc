//! The two background threads: one flushes, one merges. Both back off after a failure.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Core;
use super::policy::Effort;
use crate::error::{Error, ErrorKind, Result};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// Tells flushes and merges that the index is closing.
#[derive(Default)]
pub(super) struct Stop(AtomicBool);

impl Stop {
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "the index is closing"));
        }
        Ok(())
    }
}

/// One kind of background work: how to wake it, and how it has gone.
#[derive(Default)]
pub(super) struct Worker {
    progress: Mutex<Progress>,
    changed: Condvar,
}

#[derive(Clone, Default)]
pub(super) struct Progress {
    woken: bool,
    pub successes: u64,
    pub failures: u64,
    /// Why the latest attempt failed, if it did.
    pub failure: Option<Error>,
}

impl Worker {
    pub fn wake(&self) {
        self.progress.lock().woken = true;
        self.changed.notify_all();
    }

    pub fn record(&self, attempt: Result<()>) -> Result<()> {
        let mut progress = self.progress.lock();
        progress.successes += u64::from(attempt.is_ok());
        progress.failures += u64::from(attempt.is_err());
        progress.failure = attempt.clone().err();
        attempt
    }

    pub fn set_failure(&self, failure: Option<Error>) {
        self.progress.lock().failure = failure;
    }

    pub fn progress(&self) -> Progress {
        self.progress.lock().clone()
    }

    /// Runs `work` whenever woken and once every `period`, until the index closes.
    fn run(&self, stop: &Stop, period: Duration, mut work: impl FnMut() -> Result<()>) {
        let mut backoff = None;
        while stop.check().is_ok() {
            backoff = work().err().map(|_| next_backoff(backoff));
            let mut progress = self.progress.lock();
            let waits = |progress: &mut Progress| {
                stop.check().is_ok() && (backoff.is_some() || !progress.woken)
            };
            self.changed
                .wait_while_for(&mut progress, waits, backoff.unwrap_or(period));
            progress.woken = false;
        }
    }
}

fn next_backoff(last: Option<Duration>) -> Duration {
    last.map_or(FIRST_BACKOFF, |last| (2 * last).min(LONGEST_BACKOFF))
}

/// Notices when no entry has been applied for a while.
struct IdleWatch {
    index: u64,
    since: Instant,
}

impl IdleWatch {
    fn new() -> Self {
        let since = Instant::now();
        Self { index: 0, since }
    }

    fn is_idle(&mut self, core: &Core) -> bool {
        let index = core.state.lock().applied.index;
        if index != self.index {
            (self.index, self.since) = (index, Instant::now());
        }
        self.since.elapsed() >= core.config.idle_after
    }
}

fn flush_forever(core: &Core) {
    let mut watch = IdleWatch::new();
    core.flusher
        .run(&core.stop, core.config.idle_after / 2, || {
            core.flush_through(u64::MAX)?;
            if watch.is_idle(core) {
                // Starting the next log can fail before there is a flush to record.
                core.flush()
                    .inspect_err(|error| core.flusher.set_failure(Some(error.clone())))?;
            }
            Ok(())
        });
}

fn merge_forever(core: &Core) {
    let mut watch = IdleWatch::new();
    core.merger.run(&core.stop, core.config.idle_after / 2, || {
        loop {
            let effort = if watch.is_idle(core) {
                Effort::Idle
            } else {
                Effort::Busy
            };
            if !core.merge_once(effort)? {
                return Ok(());
            }
        }
    });
}

/// Lets queries and writes go first when the cores are all busy. The thread still gets about a tenth
/// of a contested core, and writers that outrun it wait, which frees one.
fn lower_priority() {
    // Elsewhere the call would lower the whole process.
    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "the standard library has no thread priorities")]
    // SAFETY: it takes no pointer. If it fails, the priority stays as it was.
    unsafe {
        libc::nice(10);
    }
}

/// Stops and joins the threads when dropped.
pub(super) struct Threads {
    core: Arc<Core>,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    pub fn start(core: &Arc<Core>) -> Result<Self> {
        let mut threads = Self {
            core: core.clone(),
            handles: Vec::new(),
        };
        for (name, work) in [
            ("flush", flush_forever as fn(&Core)),
            ("merge", merge_forever),
        ] {
            let core = core.clone();
            let builder = std::thread::Builder::new().name(format!("labeldex-{name}"));
            let run = move || {
                lower_priority();
                work(&core);
            };
            threads.handles.push(builder.spawn(run).map_err(|cause| {
                Error::new(
                    ErrorKind::Io,
                    format!("cannot start the {name} thread: {cause}"),
                )
            })?);
        }
        Ok(threads)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.core.cancel_maintenance();
        for handle in self.handles.drain(..) {
            // A panic has been printed already, and must not become a second one here.
            let _ = handle.join();
        }
    }
}

impl Core {
    /// Makes running and later flushes and merges fail promptly, ahead of closing.
    pub(crate) fn cancel_maintenance(&self) {
        self.stop.0.store(true, Ordering::Relaxed);
        self.flusher.wake();
        self.merger.wake();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_slow_down_to_a_ceiling() {
        let waits =
            std::iter::successors(Some(next_backoff(None)), |&w| Some(next_backoff(Some(w))));
        let millis: Vec<_> = waits.map(|wait| wait.as_millis()).take(12).collect();
        assert_eq!(millis[..3], [100, 200, 400]);
        assert_eq!(millis[10..], [60_000, 60_000]);
    }
}

//! Tests of whole clusters in one process: real engines and the real protocol, over disks and a
//! network that fail on demand.
//!
//! `LABELDEX_SEEDS=100` runs the seeded ones a hundred times as long, and `LABELDEX_LOG=1` shows
//! what the nodes log.

mod failures;
mod forming;
mod golden;
mod histories;
mod members;
mod model;
mod net;
mod protocol;
mod rig;
mod storage;

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Repeats `attempt` until it succeeds. The deadline only turns a hang into a failure.
#[track_caller]
fn eventually<T, E: Debug>(mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(why) => assert!(Instant::now() < deadline, "it never happened: {why:?}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Waits until what `look` sees satisfies `condition`.
#[track_caller]
fn wait_for<T: Debug>(mut look: impl FnMut() -> T, condition: impl Fn(&T) -> bool) -> T {
    eventually(|| match look() {
        seen if condition(&seen) => Ok(seen),
        seen => Err(seen),
    })
}

/// Waits until `attempt` fails with a message that has these words.
#[track_caller]
fn fails_with<T: Debug>(words: &str, attempt: impl FnMut() -> crate::Result<T>) -> crate::Error {
    let has_them = |error: &crate::Error| error.to_string().contains(words);
    wait_for(attempt, |outcome| outcome.as_ref().is_err_and(has_them)).unwrap_err()
}

//! Tests of the whole index, from the calls of its API down to its files.
//!
//! `LABELDEX_SEEDS=100` runs the seeded ones a hundred times as long.

mod arrival;
mod compare;
mod crashes;
mod damage;
#[cfg(feature = "server")]
mod growth;
mod interleavings;
mod keeping;
mod large;
mod model;
mod naive;
mod operation;
mod question;
mod random;
#[cfg(feature = "server")]
mod replicas;
mod scale;
mod scenarios;
mod spelled;
mod threads;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::fs::FileSystem;
use crate::engine::{Access, Config, Folder};
use crate::{Index, Result};

/// The update interval of every index here.
const INTERVAL: i64 = 10;

/// No threads, so only calls and full heads flush and merge.
fn manual() -> Config {
    Config {
        background: false,
        update_interval: INTERVAL,
        ..Config::default()
    }
}

fn read_only() -> Config {
    Config {
        access: Access::ReadOnly,
        ..manual()
    }
}

fn open(files: &Arc<impl FileSystem + 'static>, config: Config) -> Result<Index> {
    Index::over(Folder::new(files.clone(), "data"), config)
}

/// Runs `test` with `usual` seeds, or with `LABELDEX_SEEDS` times as many.
fn for_seeds(usual: u64, mut test: impl FnMut(&mut fastrand::Rng)) {
    let factor = std::env::var("LABELDEX_SEEDS").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..usual * factor {
        let _context = Context(format!("seed {seed}"));
        test(&mut fastrand::Rng::with_seed(seed));
    }
}

/// Waits for another thread. The deadline only turns a hang into a failure.
#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !is_done() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Says where a test was, if it fails while this lives.
struct Context<T: std::fmt::Debug>(T);

impl<T: std::fmt::Debug> Drop for Context<T> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("  during {:.2000}", format!("{:?}", self.0));
        }
    }
}

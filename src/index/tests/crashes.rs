//! A crash, or a failure, at every step of I/O.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use parking_lot::Mutex;

use super::naive::{Naive, contents_of};
use super::operation::Operation;
use super::random::{self, Universe};
use super::spelled::{TENANT, delete, delete_name, numbered, stray_files, write, write_at};
use super::{Context, for_seeds, manual, open, read_only};
use crate::engine::fs::faulty::{Action, FaultyFolder, Survivors};
use crate::engine::{Config, Effort};
use crate::{Error, ErrorKind};

/// Makes every kind of file and command, and a merge while the log holds changes to its inputs.
fn workload() -> Vec<Operation> {
    vec![
        write(numbered("a", 0..50)),
        Operation::Flush,
        write_at(100, ["a,i=1", "b,i=1", "b,i=2", "c"]),
        delete("i", "2"),
        Operation::Flush,
        write_at(200, ["a,i=2", "b,i=1"]),
        Operation::Expire(TENANT, 50),
        Operation::Merge(Effort::Full),
        delete_name("c"),
        Operation::Compact,
        Operation::DeleteTenant(TENANT),
        write(["b,i=1"]),
    ]
}

/// Small enough that a merge uses scratch files.
fn config() -> Config {
    Config {
        spill_size: 300,
        ..manual()
    }
}

/// What crashes would leave, each with a description.
type Wrecks = Arc<Mutex<Vec<(String, Arc<FaultyFolder>)>>>;

/// Collects what a kill and each kind of power cut would leave, before every step.
fn collect_wrecks(files: &FaultyFolder, rng: &mut Rng) -> Wrecks {
    let (wrecks, seed) = (Wrecks::default(), rng.u64(..));
    let collected = wrecks.clone();
    files.before_each_step(move |files, action, name| {
        if !matches!(action, Action::List | Action::Read | Action::Renamed) {
            let mut wrecks = collected.lock();
            wrecks.push((format!("kill at {action:?} {name}"), files.after_kill()));
            let random = Survivors::Random(seed ^ files.steps());
            for survivors in [Survivors::Nothing, Survivors::Names, random] {
                let when = format!("{survivors:?} kept at {action:?} {name}");
                wrecks.push((when, files.after_power_cut(survivors)));
            }
        }
        Ok(())
    });
    wrecks
}

/// Opens `wreck`, which must hold one of the `allowed` states and go on from it.
fn assert_recovers(wreck: &Arc<FaultyFolder>, allowed: &[&Naive]) {
    let index = open(wreck, manual()).unwrap();
    wreck.remove_hook();
    let contents = contents_of(&index).unwrap();
    let state = allowed.iter().find(|naive| naive.contents == contents);
    let mut naive = Naive::clone(state.unwrap_or_else(|| panic!("found {contents:?}")));
    assert_eq!(stray_files(&**wreck), [""; 0]);

    let stored = || {
        let files = wreck.after_power_cut(Survivors::Nothing);
        contents_of(&open(&files, read_only()).unwrap()).unwrap()
    };
    assert_eq!(stored(), contents, "what has been shown must be safe");
    // Its id shows that none is reused.
    write(["later"]).run_on_both(&index, &mut naive);
    assert_eq!(stored(), naive.contents);
}

/// One in `again` of the recoveries is itself crashed at every step. Returns the crashes tried.
fn crash_everywhere(operations: &[Operation], config: Config, again: u8, rng: &mut Rng) -> usize {
    let files = Arc::new(FaultyFolder::default());
    let wrecks = collect_wrecks(&files, rng);
    let index = open(&files, config).unwrap();
    let (mut naive, mut crashes) = (Naive::default(), 0);
    for operation in operations {
        let (_context, before) = (Context(operation), naive.clone());
        operation.run_on_both(&index, &mut naive);
        for (when, wreck) in wrecks.lock().drain(..) {
            let _context = Context(when);
            let later = (rng.u8(..again) == 0).then(|| collect_wrecks(&wreck, rng));
            assert_recovers(&wreck, &[&before, &naive]);
            for (when, wreck) in later.unwrap_or_default().lock().drain(..) {
                let _context = Context(when);
                assert_recovers(&wreck, &[&before, &naive]);
                crashes += 1;
            }
            crashes += 1;
        }
        assert_recovers(&files.after_power_cut(Survivors::Nothing), &[&naive]);
    }
    crashes
}

#[test]
fn a_crash_at_any_step_keeps_what_was_acknowledged() {
    for_seeds(1, |rng| {
        assert!(crash_everywhere(&workload(), config(), 12, rng) > 500);
    });
}

#[test]
fn a_crash_at_any_step_of_a_random_workload_keeps_what_was_acknowledged() {
    for_seeds(3, |rng| {
        let universe = Universe::of_odd_keys(rng, 12);
        let operations: Vec<_> = (0..14).map(|_| universe.operation(rng)).collect();
        let config = Config {
            spill_size: 300,
            ..random::config(rng)
        };
        assert!(crash_everywhere(&operations, config, 60, rng) > 50);
    });
}

fn assert_names_place_and_cause(error: &Error) {
    let kinds = (ErrorKind::Io, Some(io::ErrorKind::StorageFull));
    assert_eq!((error.kind(), error.io_kind()), kinds, "{error}");
    let message = error.to_string();
    assert!(message.contains(" data") && message.contains("no storage space"));
}

/// Runs the workload with these steps failing, until a call reports it. Says if any step failed.
fn fail_steps(failing: std::ops::Range<u64>, config: &Config) -> bool {
    let _context = Context(("failing steps", failing.clone()));
    let (files, first) = (Arc::new(FaultyFolder::default()), failing.start);
    let steps = AtomicU64::new(0);
    files.fail(move |_, _| failing.contains(&steps.fetch_add(1, Relaxed)));
    let index = open(&files, config.clone()).unwrap_or_else(|error| {
        assert_names_place_and_cause(&error);
        files.remove_hook();
        open(&files, config.clone()).unwrap()
    });
    let mut naive = Naive::default();
    for operation in workload() {
        let (_context, before) = (Context(&operation), naive.clone());
        let expected = naive.apply(&operation);
        let answer = operation.run(&index).unwrap_or_else(|error| {
            assert_names_place_and_cause(&error);
            assert_eq!(contents_of(&index).unwrap(), before.contents);
            // A second try meets what the first left behind.
            operation.run(&index).unwrap_or_else(|_| {
                assert_recovers(&files.after_kill(), &[&before, &naive]);
                let wreck = files.after_power_cut(Survivors::Random(first));
                assert_recovers(&wreck, &[&before, &naive]);
                files.remove_hook();
                operation.run(&index).unwrap()
            })
        });
        assert_eq!(answer, expected);
    }
    assert_eq!(contents_of(&index).unwrap(), naive.contents);
    assert_recovers(&files.after_kill(), &[&naive]);
    files.steps() > first
}

#[test]
fn after_one_failed_step_reads_go_on_and_writes_resume() {
    let steps = (0..).take_while(|&step| fail_steps(step..step + 1, &config()));
    assert!(steps.count() > 80);
}

#[test]
fn while_every_step_fails_reads_go_on_and_nothing_is_lost() {
    let steps = (0..).take_while(|&step| fail_steps(step..u64::MAX, &config()));
    assert!(steps.count() > 80);
}

#[test]
fn a_writer_that_must_flush_for_room_reports_the_failure_and_resumes() {
    let head_size = 1;
    let config = Config {
        head_size,
        ..manual()
    };
    let steps = (0..).step_by(3);
    assert!(
        steps
            .take_while(|&at| fail_steps(at..u64::MAX, &config))
            .count()
            > 30
    );
}

/// The new segment was removed as unlisted, though the manifest on disk listed it.
#[test]
fn a_rename_that_fails_yet_happens_loses_no_file() {
    let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
    let index = open(&files, manual()).unwrap();
    write(["m"]).run_on_both(&index, &mut naive);
    files.fail(|action, _| action == Action::Renamed);
    assert_names_place_and_cause(&index.flush().unwrap_err());
    assert_recovers(&files.after_kill(), &[&naive]);
}

#[test]
fn known_series_cause_no_io() {
    let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
    let index = open(&files, manual()).unwrap();
    write_at(11, ["flushed"]).run_on_both(&index, &mut naive);
    index.flush().unwrap();
    let steps_at = |time, naive: &mut Naive| {
        let before = files.steps();
        write_at(time, ["flushed", "logged"]).run_on_both(&index, naive);
        files.steps() - before
    };
    // A write and a sync for the new series, then the same once in each interval.
    let steps = [11, 10, 20, 21, 30, 15, 9, 0].map(|time| steps_at(time, &mut naive));
    assert_eq!(steps, [2, 0, 0, 2, 0, 0, 2, 0]);
}

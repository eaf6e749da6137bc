//! Real threads: writers, readers and the background flushes and merges, all at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use super::naive::{Naive, contents_of};
use super::operation::Operation;
use super::random::Universe;
use super::spelled::{TENANT, found, numbered, run, selector, stray_files, write};
use super::{for_seeds, manual, open, read_only, wait_until};
use crate::engine::Config;
use crate::engine::fs::faulty::{Action, FaultyFolder, Survivors};
use crate::engine::fs::{DiskFolder, FileSystem};
use crate::{ErrorKind, Index};

/// Background threads that always have something to do.
fn restless() -> Config {
    Config {
        background: true,
        head_size: 4 << 10,
        merge_factor: 4,
        idle_after: Duration::from_millis(10),
        ..manual()
    }
}

/// Runs `work`, and `beside` over and over until it has ended.
fn while_running(work: impl FnOnce() + Send, mut beside: impl FnMut()) {
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while {
            beside();
            !worker.is_finished()
        } {}
    });
}

#[test]
fn background_flushes_and_merges_change_no_answer() {
    for_seeds(3, |rng| {
        let universe = Universe::of_odd_keys(rng, 60);
        let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
        let index = open(&files, restless()).unwrap();
        for _ in 0..100 {
            universe.operation(rng).run_on_both(&index, &mut naive);
            assert_eq!(contents_of(&index).unwrap(), naive.contents);
            let wreck = files.after_power_cut(Survivors::Random(rng.u64(..)));
            let recovered = open(&wreck, manual()).unwrap();
            assert_eq!(contents_of(&recovered).unwrap(), naive.contents);
        }
        assert_eq!(index.status().failures, 0);
    });
}

#[test]
fn racing_writers_of_the_same_series_get_the_same_ids() {
    let index = open(&Arc::new(FaultyFolder::default()), restless()).unwrap();
    let write_all = || {
        let batches = (0..60).map(|at| write(numbered("m", 20 * at..20 * at + 20)));
        let ids = batches.flat_map(|batch| batch.run(&index).unwrap().into_iter().take(20));
        Vec::from_iter(ids)
    };
    std::thread::scope(|scope| {
        for writer in [(); 3].map(|()| scope.spawn(write_all)) {
            assert_eq!(writer.join().unwrap(), Vec::from_iter(1..=1200));
        }
    });
}

#[test]
fn a_reader_that_stops_reading_holds_up_nothing_but_its_files() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, restless()).unwrap();
    run(&index, [write(numbered("first", 0..50)), Operation::Flush]);
    let stalled = index.reader(TENANT);
    let mut reply = stalled.all().series().unwrap();
    reply.next().unwrap().unwrap();

    let writes = || {
        let batches = (0..100).map(|at| write(numbered("m", 10 * at..10 * at + 10)));
        run(&index, batches);
    };
    let (doomed, mut deleted) = (selector("{i=~'.*[05]'}"), 0);
    let mut drop_some = || deleted += index.delete(TENANT, &doomed).unwrap();
    while_running(writes, || {
        drop_some();
        assert_eq!(found(&index, "first{i=~'.*1'}").len(), 5);
    });
    drop_some();
    assert_eq!(deleted, 1050 / 5);
    index.compact().unwrap();

    assert_ne!(stray_files(&*files), [""; 0]);
    assert_eq!(reply.map(Result::unwrap).count(), 49);
    drop(stalled);
    wait_until(|| stray_files(&*files).is_empty());
}

#[test]
fn a_query_sees_one_snapshot_with_whole_batches() {
    let index = open(&Arc::new(FaultyFolder::default()), restless()).unwrap();
    let batches = (0..200).map(|at| write(numbered("m,dc=dc1", 7 * at..7 * at + 7)));
    let (never, always) = (selector("{dc!='dc1',dc=~'dc.*'}"), selector("{dc='dc1'}"));
    let mut latest = 0;
    let check = || {
        let reader = index.reader(TENANT);
        assert_eq!(reader.select(&never).count().unwrap(), 0);
        let count = reader.select(&always).count().unwrap();
        assert!(
            count.is_multiple_of(7) && count >= latest,
            "{count} after {latest}"
        );
        assert!(reader.all().id_iter().unwrap().eq(1..=count));
        latest = count;
    };
    while_running(|| run(&index, batches), check);
}

#[test]
fn a_read_only_opening_beside_a_writer_has_every_acknowledged_batch() {
    let folder = tempfile::tempdir().unwrap();
    let files = Arc::new(DiskFolder::new(folder.path()).unwrap());
    let index = open(&files, restless()).unwrap();
    assert_eq!(
        open(&files, manual()).unwrap_err().kind(),
        ErrorKind::Locked
    );
    let acknowledged = AtomicUsize::new(0);
    let writes = || {
        for at in 0..80 {
            run(&index, [write(numbered("m", 20 * at..20 * at + 20))]);
            acknowledged.store(20 * at + 20, SeqCst);
        }
    };
    while_running(writes, || {
        let least = acknowledged.load(SeqCst) as u64;
        let reader = open(&files, read_only()).unwrap().reader(TENANT);
        let count = reader.all().count().unwrap();
        assert!(
            count.is_multiple_of(20) && count >= least,
            "{count} of {least}"
        );
    });
}

/// A folder with two segments that an idle index will merge, using scratch files.
fn due_for_a_merge() -> (Arc<FaultyFolder>, Config) {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    for name in ["a", "b"] {
        run(&index, [write(numbered(name, 0..500)), Operation::Flush]);
    }
    let config = Config {
        spill_size: 500,
        ..restless()
    };
    (files, config)
}

/// Stalls the merge at its first scratch file until the returned flag is set.
fn open_with_stalled_merge() -> (Arc<FaultyFolder>, Index, Arc<AtomicBool>) {
    let (files, config) = due_for_a_merge();
    let [reached, released] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let flags = (reached.clone(), released.clone());
    files.before_each_step(move |_, action, name| {
        if action == Action::Write && name.ends_with(".ldxtmp") {
            flags.0.store(true, SeqCst);
            wait_until(|| flags.1.load(SeqCst));
        }
        Ok(())
    });
    let index = open(&files, config).unwrap();
    wait_until(|| reached.load(SeqCst));
    (files, index, released)
}

#[test]
fn deleting_a_tenant_does_not_wait_for_a_merge() {
    let (_, index, released) = open_with_stalled_merge();
    assert_eq!(index.delete_tenant(TENANT).unwrap(), 1000);
    index.flush().unwrap();
    released.store(true, SeqCst);
    wait_until(|| index.status().segments == 0);
    assert_eq!(index.tenants().unwrap(), [""; 0]);
}

#[test]
fn closing_cancels_a_merge_and_leaves_no_scratch_file() {
    let (files, index, released) = open_with_stalled_merge();
    let killed = files.after_kill();
    assert_ne!(stray_files(&*killed), [""; 0]);
    index.engine().cancel_maintenance();
    files.before_each_step(|_, action, name| {
        assert!(action != Action::Create || !name.ends_with(".ldxseg"));
        Ok(())
    });
    released.store(true, SeqCst);
    wait_until(|| index.status().failures == 1);
    drop(index);
    assert_eq!(stray_files(&*files), [""; 0]);
    for files in [files, killed] {
        let status = open(&files, manual()).unwrap().status();
        assert_eq!((status.segments, status.segment_series), (2, 1000));
        assert_eq!(stray_files(&*files), [""; 0]);
    }
}

#[test]
fn a_failing_merge_waits_longer_before_each_retry() {
    let (files, config) = due_for_a_merge();
    files.fail(|action, name| action == Action::Write && name.ends_with(".ldxtmp"));
    let began = std::time::Instant::now();
    let index = open(&files, config).unwrap();
    wait_until(|| index.status().failures >= 4);
    // A slow machine only makes it later.
    assert!(began.elapsed() >= Duration::from_millis(100 + 200 + 400));
}

#[test]
fn failing_merges_leak_no_file_show_in_the_status_and_are_retried() {
    for failing in [
        (Action::Write, ".ldxtmp"),
        (Action::Sync, ".ldxseg"),
        (Action::Rename, "MANIFEST"),
    ] {
        let (files, config) = due_for_a_merge();
        let before = files.list().unwrap().len();
        files.fail(move |action, name| action == failing.0 && name.ends_with(failing.1));
        let index = open(&files, config).unwrap();
        for _ in 0..5 {
            index.compact().unwrap_err();
        }
        // Two more are the background thread's.
        wait_until(|| index.status().failures >= 7);
        let error = index.status().background_error.unwrap().to_string();
        assert!(error.contains(failing.1), "{error}");
        // The next manifest may stay, to be overwritten.
        wait_until(|| files.list().unwrap().len() <= before + 1);
        assert_eq!(found(&index, "{i='7'}"), [r#"a{i="7"}"#, r#"b{i="7"}"#]);

        files.remove_hook();
        wait_until(|| index.status().merges == 1);
        assert!(index.status().background_error.is_none());
        wait_until(|| stray_files(&*files).is_empty());
    }
}

//! Races, made to happen in a chosen order.

use std::sync::Arc;

use parking_lot::Mutex;

use super::naive::{Naive, contents_of};
use super::operation::Operation;
use super::random::Universe;
use super::spelled::{TENANT, delete_name, key, stray_files, write, write_at};
use super::{compare, for_seeds, manual, open, read_only, wait_until};
use crate::Index;
use crate::engine::fs::faulty::{Action, FaultyFolder, Survivors};
use crate::engine::{Config, Effort};

/// Calls `work` in the midst of the next step of this kind on a file with this ending.
fn at_step(
    files: &FaultyFolder,
    step: (Action, &'static str),
    work: impl FnOnce() + Send + 'static,
) {
    let work = Mutex::new(Some(work));
    files.before_each_step(move |files, action, name| {
        if action == step.0 && name.ends_with(step.1) {
            files.remove_hook();
            work.lock().take().unwrap()();
        }
        Ok(())
    });
}

/// Runs random operations after `outer` has read its inputs and before it installs its output.
fn interrupt(outer: &Operation, is_possible: fn(&Operation) -> bool) {
    let mut interrupted = 0;
    for_seeds(12, |rng| {
        let universe = Universe::of_odd_keys(rng, 25);
        let files = Arc::new(FaultyFolder::default());
        let index = Arc::new(open(&files, manual()).unwrap());
        let naive = Arc::new(Mutex::new(Naive::default()));
        for _ in 0..3 {
            let mut operations = |count| {
                let all = std::iter::repeat_with(|| universe.operation(rng));
                Vec::from_iter(all.filter(is_possible).take(count))
            };
            for operation in [operations(6), vec![Operation::Flush], operations(6)].concat() {
                operation.run_on_both(&index, &mut naive.lock());
            }
            let (meanwhile, shared) = (operations(8), (index.clone(), naive.clone()));
            at_step(&files, (Action::Create, ".ldxseg"), move || {
                for operation in meanwhile {
                    operation.run_on_both(&shared.0, &mut shared.1.lock());
                }
            });
            outer.run(&index).unwrap();
            interrupted += usize::from(Arc::strong_count(&index) == 1);
            files.remove_hook();

            let after_crash = open(&files.after_power_cut(Survivors::Nothing), manual()).unwrap();
            compare::whole_index(&index, &naive.lock(), &universe, 1, rng).unwrap();
            assert_eq!(contents_of(&after_crash).unwrap(), naive.lock().contents);
            assert_eq!(stray_files(&*files), [""; 0]);
        }
    });
    assert!(interrupted > 20, "{interrupted}");
}

#[test]
fn writes_deletes_and_flushes_during_a_merge_reach_its_output() {
    use Operation::{Compact, Merge, Settle};
    let is_possible = |operation: &Operation| !matches!(operation, Merge(_) | Settle | Compact);
    interrupt(&Merge(Effort::Full), is_possible);
}

#[test]
fn writes_deletes_and_merges_during_a_flush_reach_its_output() {
    use Operation::{Compact, Flush, Settle};
    let is_possible = |operation: &Operation| !matches!(operation, Flush | Settle | Compact);
    interrupt(&Flush, is_possible);
}

/// Starts each operation from the same snapshot, then lets them commit in order. They must answer
/// as if each had begun when the one before it ended.
fn race(index: &Index, naive: &mut Naive, operations: &[Operation]) {
    std::thread::scope(|scope| {
        let held = index.engine().hold_writes();
        let mut threads = Vec::new();
        for operation in operations {
            threads.push(scope.spawn(|| operation.run(index).unwrap()));
            wait_until(|| index.engine().waiting_writes() == threads.len());
        }
        drop(held);
        for (thread, operation) in threads.into_iter().zip(operations) {
            let answer = thread.join().unwrap();
            assert_eq!(answer, naive.apply(operation), "{operation:?}");
        }
    });
}

/// The smallest head is frozen between any two commits, and flushed two commits later.
fn race_with_each_head_size(before: &[Operation], racing: &[Operation]) {
    for head_size in [1, 1 << 20] {
        let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
        let config = Config {
            head_size,
            ..manual()
        };
        let index = open(&files, config).unwrap();
        for operation in before {
            operation.run_on_both(&index, &mut naive);
        }
        race(&index, &mut naive, racing);
        assert_eq!(contents_of(&index).unwrap(), naive.contents);
        let replayed = open(&files, read_only()).unwrap();
        assert_eq!(contents_of(&replayed).unwrap(), naive.contents);
    }
}

#[test]
fn racing_creates_agree_on_ids_and_keep_each_others_times() {
    let times = [0, 50, -50, 20, 90, -90];
    let racing = times.map(|time| write_at(time, ["shared".into(), format!("own,t={time}")]));
    race_with_each_head_size(&[write(["old"])], &racing);
}

#[test]
fn racing_creates_do_not_pass_a_limit_together() {
    let within = |name| Operation::Write(TENANT, vec![(key(name), 0.into())], Some(3));
    race_with_each_head_size(&[write(["old"])], &["a", "b", "c", "a"].map(within));
}

#[test]
fn a_create_after_a_racing_create_and_delete_gets_a_new_id() {
    let racing = [write(["m"]), Operation::DeleteTenant(TENANT), write(["m"])];
    race_with_each_head_size(&[], &racing);
}

#[test]
fn a_series_that_is_seen_during_an_expiry_exists_afterwards() {
    let (seen, expiry) = (write_at(100, ["live"]), Operation::Expire(TENANT, 50));
    for before in [
        &[write(["live", "old"])][..],
        &[write(["live", "old"]), Operation::Flush],
    ] {
        race_with_each_head_size(before, &[seen.clone(), expiry.clone()]);
        race_with_each_head_size(before, &[expiry.clone(), seen.clone()]);
    }
}

#[test]
fn racing_deletes_count_a_series_once() {
    race_with_each_head_size(&[write(["m"])], &[delete_name("m"), delete_name("m")]);
}

#[test]
fn waiting_writes_share_one_sync() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    let steps = Arc::new(Mutex::new(Vec::new()));
    let noted = steps.clone();
    files.before_each_step(move |_, action, _| {
        noted.lock().push(action);
        Ok(())
    });
    let writes = ["a", "b", "c", "d", "e"].map(|name| write([name]));
    race(&index, &mut Naive::default(), &writes);
    assert_eq!(*steps.lock(), [Action::Write, Action::Sync]);
}

#[test]
fn a_read_only_opening_starts_again_when_the_writer_replaces_its_files() {
    for ending in [".ldxlog", ".ldxseg", ".ldxpatch"] {
        let (files, mut naive) = (Arc::new(FaultyFolder::default()), Naive::default());
        let index = open(&files, manual()).unwrap();
        let flush = || Operation::Flush;
        let (old, new) = (write(["a", "b"]), write(["c"]));
        for operation in [old, flush(), delete_name("a"), flush(), new] {
            operation.run_on_both(&index, &mut naive);
        }
        at_step(&files, (Action::Read, ending), move || {
            index.compact().unwrap();
        });
        let beside = open(&files, read_only()).unwrap();
        assert_eq!(contents_of(&beside).unwrap(), naive.contents);
        assert_eq!(beside.status().head_series, 0, "it read the new files");
    }
}

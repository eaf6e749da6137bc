//! The engine as a replica, driven by hand in place of a consensus layer.

use std::sync::{Arc, Weak};

use fastrand::Rng;
use labeldex_format::log::{Entry, Position};
use parking_lot::Mutex;

use super::naive::{Naive, contents_of};
use super::operation::Operation;
use super::random::{self, Universe};
use super::spelled::{TENANT, delete, found, numbered, run, write};
use super::{Context, for_seeds, manual, open, read_only};
use crate::engine::Config;
use crate::engine::fs::faulty::{FaultyFolder, Survivors};
use crate::engine::replica::Checkpoint;
use crate::{ErrorKind, Index, Result};

type Log = Vec<(Position, Vec<u8>)>;

fn member(files: &Arc<FaultyFolder>, config: Config) -> Index {
    let for_cluster = true;
    let index = open(
        files,
        Config {
            for_cluster,
            ..config
        },
    )
    .unwrap();
    index.replica().save_member_state(b"state").unwrap();
    index
}

fn entries(log: &[(Position, Vec<u8>)]) -> Vec<Entry<'_>> {
    let entries = log.iter().map(|(position, commands)| Entry {
        position: *position,
        commands,
    });
    entries.collect()
}

fn whole_log(index: &Index) -> Log {
    index.replica().read(0..u64::MAX, usize::MAX).unwrap()
}

/// A member that commits whatever it is given at once, in term 1.
fn leader(files: &Arc<FaultyFolder>, config: Config) -> Arc<Index> {
    let index = Arc::new(member(files, config));
    let weak: Weak<Index> = Arc::downgrade(&index);
    index.replica().set_proposer(Box::new(move |commands| {
        let leader = weak.upgrade().unwrap();
        let (replica, term) = (leader.replica(), 1);
        replica.check_commands(&commands)?;
        let index = replica.log_bounds().end;
        let log = [(Position { term, index }, commands)];
        replica.append(&entries(&log))?;
        Ok(replica.apply(&entries(&log))?.remove(0))
    }));
    index
}

/// Sends what `to` lacks, up to `budget` bytes, and returns how many were sent.
fn send(checkpoint: &Checkpoint, to: &Index, budget: usize) -> Result<usize> {
    let mut sent = 0;
    for (name, missing) in to
        .replica()
        .begin_receiving(&checkpoint.manifest().encode())?
    {
        for offset in missing.step_by(700) {
            if sent < budget {
                let bytes = checkpoint.read(name, offset, 700)?;
                to.replica().receive(name, offset, &bytes)?;
                sent += bytes.len();
            }
        }
    }
    Ok(sent)
}

fn catch_up(checkpoint: &Checkpoint, to: &Index) -> Result<()> {
    send(checkpoint, to, usize::MAX)?;
    to.replica().install(&to.replica().finish_receiving()?)
}

/// Followers of a leader that took `steps`. Bit `n` of `flushes` makes them flush after step `n`.
/// The first gets the whole log. The second is down during the last step, and gets a snapshot.
pub(super) fn followers(steps: &[Operation], flushes: u32) -> [Index; 2] {
    let leader = leader(&Arc::default(), manual());
    let followers = [(); 2].map(|()| member(&Arc::default(), manual()));
    for (at, step) in steps.iter().enumerate() {
        let next = leader.replica().log_bounds().end;
        step.run(&leader).unwrap();
        let log = leader.replica().read(next..u64::MAX, usize::MAX).unwrap();
        for follower in &followers[..if at + 1 < steps.len() { 2 } else { 1 }] {
            follower.replica().append(&entries(&log)).unwrap();
            follower.replica().apply(&entries(&log)).unwrap();
            run(
                follower,
                (flushes >> at & 1 == 1).then_some(Operation::Flush),
            );
        }
    }
    leader.flush().unwrap();
    catch_up(&leader.replica().checkpoint(), &followers[1]).unwrap();
    followers
}

/// Keeps what a power cut would leave at each step from now on.
fn record_crashes(files: &FaultyFolder, rng: &mut Rng) -> Arc<Mutex<Vec<Arc<FaultyFolder>>>> {
    let (crashes, seed) = (Arc::new(Mutex::new(Vec::new())), rng.u64(..));
    let recorded = crashes.clone();
    files.before_each_step(move |files, _, _| {
        let mut crashes = recorded.lock();
        let random = Survivors::Random(seed ^ crashes.len() as u64);
        crashes.extend(
            [Survivors::Nothing, Survivors::Names, random].map(|s| files.after_power_cut(s)),
        );
        Ok(())
    });
    crashes
}

#[test]
fn replicas_agree_whatever_their_files_and_however_they_catch_up() {
    for_seeds(6, |rng| {
        let universe = Universe::of_odd_keys(rng, 60);
        let (leader, mut naive) = (
            leader(&Arc::default(), random::config(rng)),
            Naive::default(),
        );
        let files = Arc::<FaultyFolder>::default();
        let mut follower = member(&files, random::config(rng));
        let mut held = Vec::new();
        for step in 0..60 {
            let _context = Context(("step", step));
            universe.operation(rng).run_on_both(&leader, &mut naive);
            let checkpoint = leader.replica().checkpoint();
            match rng.u8(..8) {
                0 => {
                    drop(follower);
                    held.clear();
                    follower = member(&files, random::config(rng));
                }
                1 => follower.compact().unwrap(),
                2 => held.push(follower.reader(TENANT)),
                3 | 4
                    if checkpoint.manifest().applied.index
                        > follower.replica().applied().0.index =>
                {
                    catch_up(&checkpoint, &follower).unwrap();
                }
                _ => {}
            }
            if rng.u8(..3) == 0 {
                let replica = follower.replica();
                let unlogged = leader
                    .replica()
                    .read(replica.log_bounds().end..u64::MAX, usize::MAX);
                replica.append(&entries(&unlogged.unwrap())).unwrap();
                replica.apply(&entries(&whole_log(&follower))).unwrap();
                replica.purge_through(u64::MAX - 1).unwrap();
                assert_eq!(
                    contents_of(&follower).unwrap(),
                    contents_of(&leader).unwrap()
                );
            }
        }
    });
}

#[test]
fn a_crash_while_appending_or_taking_entries_back_keeps_the_rest() {
    for_seeds(3, |rng| {
        let config = || Config {
            head_size: 2000,
            ..manual()
        };
        let files = Arc::<FaultyFolder>::default();
        let (index, mut log) = (member(&files, config()), Log::new());
        for term in 1..25 {
            let (crashes, before) = (record_crashes(&files, rng), log.clone());
            if rng.u8(..3) == 0 {
                log.truncate(rng.usize(..=log.len()));
                index.replica().truncate_after(log.len() as u64).unwrap();
            } else {
                for index in log.len() as u64 + 1..log.len() as u64 + rng.u64(2..5) {
                    log.push((Position { term, index }, vec![1; rng.usize(..300)]));
                }
                index
                    .replica()
                    .append(&entries(&log[before.len()..]))
                    .unwrap();
            }
            files.remove_hook();
            let from = rng.usize(..=log.len());
            let some = index
                .replica()
                .read(from as u64 + 1..u64::MAX, 400)
                .unwrap();
            assert!(log[from..].starts_with(&some) && some.is_empty() == (from == log.len()));
            let kept = &log[..log.len().min(before.len())];
            for crashed in crashes.lock().iter() {
                assert!(whole_log(&member(crashed, config())).starts_with(kept));
            }
            let rebooted = files.after_power_cut(Survivors::Nothing);
            assert_eq!(whole_log(&member(&rebooted, config())), log);
        }
    });
}

fn leader_with_two_segments() -> Arc<Index> {
    let leader = leader(&Arc::default(), manual());
    for name in ["a", "b"] {
        run(&leader, [write(numbered(name, 0..200)), delete("i", "7")]);
        run(&leader, [delete("i", if name == "a" { "8" } else { "9" })]);
        leader.flush().unwrap();
    }
    leader
}

#[test]
fn a_crash_while_installing_leaves_the_old_state_or_the_new() {
    let (leader, files) = (leader_with_two_segments(), Arc::<FaultyFolder>::default());
    let follower = member(&files, manual());
    // Entries that were never committed, and that reach past the checkpoint.
    let stale: Log = (1..20)
        .map(|index| (Position { term: 0, index }, Vec::new()))
        .collect();
    follower.replica().append(&entries(&stale)).unwrap();
    let crashes = record_crashes(&files, &mut Rng::with_seed(1));
    catch_up(&leader.replica().checkpoint(), &follower).unwrap();
    files.remove_hook();
    let mut installed = 0;
    for crashed in crashes.lock().iter() {
        let reopened = member(crashed, manual());
        if reopened.replica().applied().0.index == 0 {
            assert_eq!(
                (found(&reopened, "{}").len(), whole_log(&reopened)),
                (0, stale.clone())
            );
        } else {
            installed += 1;
            assert_eq!(
                contents_of(&reopened).unwrap(),
                contents_of(&leader).unwrap()
            );
            let next = leader.replica().log_bounds().end;
            assert_eq!(reopened.replica().log_bounds(), next..next);
        }
    }
    assert!(installed > 0);
}

#[test]
fn a_transfer_resumes_skips_what_is_held_and_refuses_damage() {
    let (leader, follower) = (
        leader_with_two_segments(),
        member(&Arc::default(), manual()),
    );
    let checkpoint = leader.replica().checkpoint();
    let whole = send(&checkpoint, &member(&Arc::default(), manual()), usize::MAX).unwrap();

    let wanted = follower
        .replica()
        .begin_receiving(&checkpoint.manifest().encode());
    let name = wanted.unwrap()[0].0;
    let mut flipped = checkpoint.read(name, 0, 700).unwrap();
    flipped[100] ^= 1;
    follower.replica().receive(name, 0, &flipped).unwrap();
    assert_eq!(send(&checkpoint, &follower, 1000).unwrap(), 1400);
    assert_eq!(
        send(&checkpoint, &follower, usize::MAX).unwrap(),
        whole - 2100
    );
    let error = follower.replica().finish_receiving().err().unwrap();
    assert!(error.to_string().contains(&name.to_string()), "{error}");

    let first_len = checkpoint.manifest().segments[0].segment.len as usize;
    assert_eq!(send(&checkpoint, &follower, usize::MAX).unwrap(), first_len);
    catch_up(&checkpoint, &follower).unwrap();
    assert_eq!(
        contents_of(&follower).unwrap(),
        contents_of(&leader).unwrap()
    );
    let patches = checkpoint
        .manifest()
        .segments
        .iter()
        .filter_map(|listed| listed.patch);
    let patch_bytes: u64 = patches.map(|patch| patch.len).sum();
    assert_eq!(
        send(&checkpoint, &follower, usize::MAX).unwrap() as u64,
        patch_bytes
    );
}

#[test]
fn work_planned_in_another_term_is_ignored() {
    let leader = leader_with_two_segments();
    assert_eq!(leader.expire_in_term(TENANT, 1000, 0).unwrap(), 0);
    assert_eq!(leader.expire_in_term(TENANT, 1000, 1).unwrap(), 395);
}

#[test]
fn a_folder_joins_a_cluster_and_leaves_it_with_all_its_series() {
    let files = Arc::<FaultyFolder>::default();
    let single = open(&files, manual()).unwrap();
    run(&single, [write(["before"])]);
    let founded = single.replica().found(b"members").unwrap();
    single.replica().save_member_state(b"state").unwrap();
    drop(single);
    assert_eq!(
        open(&files, manual()).unwrap_err().kind(),
        ErrorKind::Locked
    );

    let first = leader(&files, manual());
    assert_eq!(
        first.replica().applied(),
        (founded, Some((founded, b"members".to_vec())))
    );
    assert_eq!(first.replica().member_state().unwrap().unwrap(), b"state");
    run(&first, [write(["during"])]);
    drop(first);
    assert_eq!(found(&open(&files, read_only()).unwrap(), "{}"), ["before"]);

    member(&files, manual()).replica().leave().unwrap();
    let single = open(&files, manual()).unwrap();
    run(&single, [write(["after"])]);
    assert_eq!(found(&single, "{}"), ["after", "before", "during"]);
}

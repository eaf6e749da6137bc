//! Clients write, delete and read on all nodes while faults come and go. What they saw must be
//! linearizable.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::thread::{scope, sleep};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Operation};

use super::model::{self, OneSeries, Op};
use super::net::Fault;
use super::rig::{ELECTION_TIMEOUT, Rig, TENANT, address, batch, key};
use super::wait_for;
use crate::cluster::{Change, Role};
use crate::engine::fs::faulty::{Action, Survivors};

const SERIES: usize = 8;
const CLIENTS_PER_NODE: u64 = 2;
/// Node 4 comes and goes.
const NODES: u64 = 4;

#[derive(Clone, Copy, Debug)]
enum Trouble {
    Isolation,
    OneWay,
    Delays,
    Crash,
    PowerCut,
    Restart,
    Stall,
    FullDisk,
    LostDisk,
    Members,
    Transfer,
}

const TROUBLES: [Trouble; 11] = {
    use Trouble::*;
    [
        Isolation, OneWay, Delays, Crash, PowerCut, Restart, Stall, FullDisk, LostDisk, Members,
        Transfer,
    ]
};

struct Run {
    rig: Rig,
    uses_barrier: bool,
    /// Orders calls and returns exactly.
    clock: AtomicI64,
    answered: AtomicUsize,
    histories: [Mutex<Vec<Operation<OneSeries>>>; SERIES],
    is_over: AtomicBool,
}

/// Ends the clients even if the test fails.
struct EndOnDrop<'a>(&'a AtomicBool);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

impl Run {
    /// Returns the checker's verdict on each series.
    fn verdicts(seed: u64, troubles: &[Trouble], uses_barrier: bool) -> [CheckResult; SERIES] {
        let mut rng = Rng::with_seed(seed);
        let run = &Self {
            rig: Rig::of_three(),
            uses_barrier,
            clock: AtomicI64::new(0),
            answered: AtomicUsize::new(0),
            histories: Default::default(),
            is_over: AtomicBool::new(false),
        };
        run.rig.start(4);
        run.rig.node(1).change(Change::AddLearner(4, address(4)));
        scope(|threads| {
            let _end = EndOnDrop(&run.is_over);
            for client in 0..NODES * CLIENTS_PER_NODE {
                let mut rng = rng.fork();
                threads.spawn(move || {
                    while !run.is_over.load(SeqCst) {
                        run.operate(client % NODES + 1, rng.usize(..SERIES), rng.u8(..4));
                        sleep(Duration::from_millis(rng.u64(..20)));
                    }
                });
            }
            for &trouble in troubles {
                eprintln!("seed {seed}: {trouble:?}");
                run.cause(trouble, &mut rng);
                run.rig.net.heal();
                let goal = run.answered.load(SeqCst) + 50;
                let progress = || (run.answered.load(SeqCst), run.rig.reports());
                wait_for(progress, |(answered, _)| *answered >= goal);
            }
        });
        run.rig.agreed();
        for number in 1..=NODES {
            run.rig.node(number).health().unwrap();
            (0..SERIES).for_each(|series| run.operate(number, series, 3));
        }
        let histories = run.histories.each_ref().map(|history| history.lock());
        let all = || histories.iter().flat_map(|history| history.iter());
        let unknown = all().filter(|operation| operation.op.is_unknown()).count();
        eprintln!(
            "seed {seed}: {} operations, {unknown} unanswered",
            all().count()
        );
        histories.map(|history| model::check(&history))
    }

    fn operate(&self, number: u64, series: usize, kind: u8) {
        let Some(node) = self.rig.find(number) else {
            return;
        };
        let (name, called) = (format!("s{series}"), self.clock.fetch_add(1, SeqCst));
        if self.uses_barrier && node.catch_up().is_err() {
            return;
        }
        // A crashed node's threads run on for a moment, but its answers would never have left it.
        let is_heard = || !node.host.is_dead();
        let op = match kind {
            0 => match node.index.get_or_create(TENANT, &batch([name])) {
                Ok(done) if is_heard() => Op::Write(Some((done.ids()[0], done.created() == 1))),
                Err(error) if changed_nothing(&error) => return,
                _ => Op::Write(None),
            },
            1 => match node.index.delete_series(TENANT, &key(&name)) {
                Ok(existed) if is_heard() => Op::Delete(Some(existed)),
                Err(error) if changed_nothing(&error) => return,
                _ => Op::Delete(None),
            },
            _ => match node.index.reader(TENANT).id_of(&key(&name)).unwrap() {
                id if is_heard() => Op::Read(id),
                _ => return,
            },
        };
        let returned = self.clock.fetch_add(1, SeqCst);
        self.answered
            .fetch_add(usize::from(!op.is_unknown()), SeqCst);
        (self.histories[series].lock()).push(model::operation(op, called, returned));
    }

    fn cause(&self, trouble: Trouble, rng: &mut Rng) {
        let (rig, net) = (&self.rig, &self.rig.net);
        let (leader, _) = rig.lead();
        let victim = if rng.bool() { leader } else { rng.u64(1..=3) };
        let others = || (1..=NODES).filter(|&number| number != victim);
        let length = ELECTION_TIMEOUT * rng.u32(2..=8) / 2;
        match trouble {
            Trouble::Isolation => {
                let fault = rng.choice([Fault::Hold, Fault::Lose]).unwrap();
                for other in others() {
                    net.set(victim, other, fault);
                    net.set(other, victim, fault);
                }
                sleep(length);
            }
            Trouble::OneWay => {
                for other in others() {
                    let faults = [Fault::Hold, Fault::Lose, Fault::Refuse, Fault::LoseAnswers];
                    match (rng.bool(), rng.choice(faults).unwrap()) {
                        (true, fault) => net.set(victim, other, fault),
                        (false, fault) => net.set(other, victim, fault),
                    }
                }
                sleep(length);
            }
            Trouble::Delays => {
                for (from, to) in (1..=NODES).flat_map(|a| (1..=NODES).map(move |b| (a, b))) {
                    net.set(from, to, Fault::Delay(Duration::from_millis(rng.u64(..50))));
                }
                sleep(length);
            }
            Trouble::Crash => {
                rig.crash(victim, Survivors::Random(rng.u64(..)));
                sleep(length * rng.u32(..2));
                rig.start(victim);
            }
            Trouble::PowerCut => {
                // Slow syncs leave more to lose.
                (1..=NODES).for_each(|number| self.stall(number, Duration::from_millis(20)));
                sleep(ELECTION_TIMEOUT);
                (1..=NODES).for_each(|number| rig.crash(number, Survivors::Random(rng.u64(..))));
                (1..=NODES).for_each(|number| rig.start(number));
            }
            Trouble::Restart => {
                rig.stop(victim);
                rig.start(victim);
            }
            Trouble::Stall => {
                self.stall(victim, length);
                sleep(length);
                rig.disk(victim).remove_hook();
            }
            Trouble::FullDisk => {
                rig.disk(victim).fail(|action, _| action == Action::Write);
                sleep(length);
                rig.disk(victim).remove_hook();
            }
            Trouble::LostDisk => {
                rig.lose_disk(victim);
                rig.start(victim);
                super::eventually(|| rig.node(victim).catch_up());
                self.wait_for_fourth(Role::Learner);
            }
            Trouble::Members => {
                rig.node(1).change(Change::AddVoter(4, address(4)));
                // The change is still under way, and the next leader has to finish it.
                rig.crash(victim, Survivors::Random(rng.u64(..)));
                rig.start(victim);
                self.wait_for_fourth(Role::Voter);
                if rng.bool() {
                    rig.node(2).change(Change::Remove(4));
                }
                rig.node(3).change(Change::AddLearner(4, address(4)));
                self.wait_for_fourth(Role::Learner);
            }
            Trouble::Transfer => rig.node(victim).change(Change::Transfer(None)),
        }
    }

    fn stall(&self, number: u64, length: Duration) {
        self.rig.disk(number).before_each_step(move |_, action, _| {
            sleep(length * u32::from(action == Action::Sync));
            Ok(())
        });
    }

    fn wait_for_fourth(&self, role: Role) {
        let voter = Role::Voter;
        (self.rig).wait_for_members(&[(1, voter), (2, voter), (3, voter), (4, role)]);
    }
}

/// The checker holds the cluster to this promise too.
fn changed_nothing(error: &crate::Error) -> bool {
    error.to_string().starts_with("nothing was changed")
}

#[test]
fn histories_are_linearizable() {
    let factor: u64 = std::env::var("LABELDEX_SEEDS").map_or(1, |factor| factor.parse().unwrap());
    let check = |seed| {
        let mut troubles = [&TROUBLES[..], &TROUBLES[..4]].concat();
        Rng::with_seed(seed).shuffle(&mut troubles);
        for (series, verdict) in Run::verdicts(seed, &troubles, true).iter().enumerate() {
            assert_eq!(*verdict, CheckResult::Ok, "seed {seed}, series {series}");
        }
    };
    // A run mostly waits.
    for seeds in Vec::from_iter(0..factor).chunks(4) {
        scope(|threads| {
            seeds
                .iter()
                .for_each(|&seed| _ = threads.spawn(move || check(seed)))
        });
    }
}

#[test]
fn histories_without_the_barrier_are_not() {
    let is_caught = |seed| {
        let verdicts = Run::verdicts(seed, &[Trouble::Delays, Trouble::Isolation], false);
        verdicts.contains(&CheckResult::Illegal)
    };
    assert!((0..10).any(is_caught));
}

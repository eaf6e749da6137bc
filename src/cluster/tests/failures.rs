//! Single faults, each with the promise that it must not break.

use std::thread::scope;

use super::net::Fault;
use super::rig::{Rig, TENANT, batch, config, contents};
use super::{eventually, fails_with, wait_for};
use crate::ErrorKind;
use crate::engine::fs::faulty::{Action, Survivors};

#[test]
fn without_a_majority_requests_fail_and_stale_reads_work() {
    let rig = Rig::of_three();
    let [leader, second, third] = rig.roles();
    let node = rig.node(leader);
    node.write("before");
    rig.crash(second, Survivors::Nothing);
    rig.crash(third, Survivors::Nothing);
    let read = fails_with("cannot confirm", || node.catch_up());
    let write = fails_with("nothing was changed", || {
        node.index.get_or_create(TENANT, &batch(["during"]))
    });
    assert_eq!([read.kind(), write.kind()], [ErrorKind::Unavailable; 2]);
    assert!(contents(&node.index).keys().eq(["before"]));
    rig.start(second);
    node.write("after");
}

#[test]
fn a_write_whose_answer_is_lost_is_not_sent_again() {
    let rig = Rig::new();
    for number in 1..=3 {
        let mut config = config(number, &[1, 2, 3]);
        // There is all the time that a retry would need.
        config.request_timeout *= 30;
        rig.start_with(number, config).unwrap();
    }
    let mut attempts = (0..).map(|n| format!("revived{n}"));
    let name = eventually(|| {
        let name = attempts.next().unwrap();
        let [leader, follower, _] = rig.roles();
        let (node, series) = (rig.node(follower), batch([&name]));
        eventually(|| node.catch_up());
        rig.net.set(leader, follower, Fault::LoseAnswers);
        let outcome = scope(|threads| {
            let write = threads.spawn(|| node.index.get_or_create(TENANT, &series));
            let has_landed = || contents(&rig.node(leader).index).contains_key(&name);
            wait_for(|| has_landed() || write.is_finished(), |&yes| yes);
            rig.net.heal();
            rig.node(leader).delete(&name);
            // Breaks the connection on which the answer was lost.
            rig.crash(leader, Survivors::Nothing);
            rig.start(leader);
            write.join().unwrap()
        });
        // An election at the wrong moment may have sent the write elsewhere.
        match outcome {
            Err(error) if error.to_string().contains("may or may not") => Ok(name),
            other => Err(other),
        }
    });
    assert!(!rig.agreed().contains_key(&name));
}

#[test]
fn a_leader_whose_disk_is_full_hands_over_and_recovers() {
    let rig = Rig::of_three();
    let [leader, second, third] = rig.roles();
    rig.disk(leader).fail(|action, _| action == Action::Write);
    rig.node(second).write("a");
    rig.node(third).write("b");
    assert_ne!(rig.node(third).cluster.report().leader, Some(leader));
    fails_with("no storage space", || rig.node(leader).catch_up());
    assert!(rig.node(leader).cluster.report().is_disk_failing);
    let members = || rig.node(rig.lead().0).cluster.report().members;
    let problem = || members().swap_remove(leader as usize - 1).problem;
    wait_for(problem, |why| {
        why.as_ref()
            .is_some_and(|why| why.contains("cannot write its log"))
    });

    rig.disk(leader).remove_hook();
    rig.node(leader).write("c");
    assert_eq!(rig.names(), ["a", "b", "c"]);
}

#[test]
fn a_restarted_leader_does_not_answer_from_its_last_flush() {
    let rig = Rig::of_three();
    for round in 0..3 {
        let [leader, ..] = rig.roles();
        let name = format!("unflushed{round}");
        rig.node(leader).write(&name);
        rig.crash(leader, Survivors::Nothing);
        rig.start(leader);
        eventually(|| rig.node(leader).catch_up());
        assert!(contents(&rig.node(leader).index).contains_key(&name));
    }
}

#[test]
fn a_leader_that_is_heard_but_hears_nothing_is_replaced() {
    let rig = Rig::of_three();
    let [leader, second, third] = rig.roles();
    rig.net.set(second, leader, Fault::Lose);
    rig.net.set(third, leader, Fault::Lose);
    rig.node(second).write("during");
    rig.net.heal();
    assert_eq!(rig.names(), ["during"]);
}

#[test]
fn a_node_that_is_cut_off_does_not_raise_the_term() {
    let rig = Rig::of_three();
    let [leader, second, third] = rig.roles();
    for other in [leader, second] {
        rig.net.set(third, other, Fault::Refuse);
        rig.net.set(other, third, Fault::Refuse);
    }
    let (node, raft) = (rig.node(third), |n| rig.node(n).cluster.node.id);
    // It has asked for votes once it has failed to reach the other follower.
    wait_for(
        || node.cluster.node.peers.failure(raft(second)),
        Option::is_some,
    );
    let term = node.cluster.report().term;
    for _ in 0..2 {
        assert!(node.catch_up().is_err());
    }
    assert_eq!(node.cluster.report().term, term);
}

#[test]
fn a_hand_over_to_a_node_that_vanishes_is_undone() {
    let rig = Rig::of_three();
    let [leader, second, third] = rig.roles();
    // The leader's log is now the longest, so only it can be elected.
    rig.crash(third, Survivors::Nothing);
    rig.node(leader).write("a");
    let (node, vanished) = (rig.node(leader), rig.node(second).cluster.node.id);
    rig.crash(second, Survivors::Nothing);
    let node = &node.cluster.node;
    let handing = crate::cluster::members::hand_over(node, node.raft().unwrap(), vanished);
    assert_eq!(rig.runtime.block_on(handing), None);
    rig.start(third);
    assert_eq!(rig.names(), ["a"]);
}

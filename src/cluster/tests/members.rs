//! Adding and removing nodes, snapshots, and moving the leadership.

use openraft::ChangeMembers;

use super::net::Fault;
use super::rig::{Rig, TENANT, address, batch, config};
use super::{eventually, fails_with, wait_for};
use crate::cluster::Change;
use crate::cluster::Role::{Learner, Voter};
use crate::cluster::members::View;
use crate::cluster::message::Refusal;
use crate::cluster::types::NodeId;
use crate::engine::fs::faulty::Survivors;

#[test]
fn nodes_come_and_go_and_restart_with_their_first_flags() {
    let rig = Rig::of_three();
    rig.node(1).write("a");
    rig.start(4);
    fails_with("labeldex cluster add 4=node4:1", || rig.node(4).catch_up());
    rig.node(2).change(Change::AddLearner(4, address(4)));
    rig.node(4).write("b");
    rig.wait_for_members(&[(1, Voter), (2, Voter), (3, Voter), (4, Learner)]);
    let lead = || rig.node(1).try_change(Change::Transfer(Some(4)));
    fails_with("node 4 does not vote", lead);

    rig.node(4).change(Change::AddVoter(4, address(4)));
    rig.wait_for_members(&[(1, Voter), (2, Voter), (3, Voter), (4, Voter)]);
    rig.node(3).change(Change::Transfer(Some(1)));
    rig.node(2).change(Change::Remove(1));
    rig.wait_for_members(&[(2, Voter), (3, Voter), (4, Voter)]);
    rig.node(2).write("c");
    fails_with("this node is not a member", || rig.node(1).catch_up());

    (1..=4).for_each(|number| rig.crash(number, Survivors::Nothing));
    [2, 4].into_iter().for_each(|number| rig.start(number));
    assert_eq!(rig.names(), ["a", "b", "c"]);
}

#[test]
fn a_change_that_would_lose_the_majority_is_refused() {
    let rig = Rig::of_three();
    rig.crash(3, Survivors::Nothing);
    let problem = || rig.node(rig.lead().0).cluster.report().members[2].silent_millis;
    wait_for(problem, |silence| silence.is_none_or(|ms| ms > 1000));
    let remove = |number| rig.node(1).try_change(Change::Remove(number));
    fails_with("only 1 of 2 voters would be answering", || remove(2));
    fails_with("node 7 is not a member", || remove(7));
    let add = || rig.node(1).try_change(Change::AddVoter(4, address(4)));
    fails_with("cannot reach node 4", add);

    rig.node(1).change(Change::Remove(3));
    rig.node(1).change(Change::Remove(2));
    fails_with("node 1 is the only voter", || remove(1));
    rig.node(1).write("alone");
}

/// Nothing can stop Raft between a change's two entries, so another change stands for the first.
#[test]
fn a_refusal_once_the_members_have_changed_leaves_the_outcome_open() {
    let rig = Rig::of_three();
    rig.wait_for_members(&[(1, Voter), (2, Voter), (3, Voter)]);
    let live = rig.node(rig.lead().0);
    let (node, raft) = (&live.cluster.node, live.cluster.node.raft().unwrap());
    let promote_a_stranger = |view: &View<'_>| {
        let step = ChangeMembers::AddVoterIds([NodeId::from(9)].into());
        rig.runtime.block_on(view.commit(vec![step], true))
    };
    let before = View::of(node, raft);
    assert!(matches!(
        promote_a_stranger(&before),
        Err(Refusal::NotNow(_))
    ));

    rig.start(4);
    live.change(Change::AddLearner(4, address(4)));
    wait_for(|| View::of(node, raft).seats().count(), |&seats| seats == 4);
    assert!(matches!(
        promote_a_stranger(&before),
        Err(Refusal::Unknown(_))
    ));
}

#[test]
fn a_second_node_with_a_members_number_is_refused() {
    let rig = Rig::of_three();
    let mut twin = config(2, &[1, 2, 3]);
    twin.peers.insert(2, address(9));
    rig.start_with(9, twin).unwrap();
    let add = || rig.node(1).try_change(Change::AddVoter(2, address(9)));
    fails_with("node 2 is already running at node2:1", add);
}

#[test]
fn a_snapshot_resumes_over_connections_that_cannot_carry_it_whole() {
    const CARRIED: usize = 400_000;
    let (rig, mut rng) = (Rig::of_three(), fastrand::Rng::with_seed(1));
    let mut name = || String::from_iter((0..400).map(|_| rng.alphabetic()));
    let series = batch((0..2500).map(|_| name()));
    eventually(|| rig.node(1).try_write(&series));
    (0..40).for_each(|n| _ = rig.node(1).write(&format!("small{n}")));
    rig.agreed();
    for number in 1..=3 {
        let node = rig.node(number);
        node.index.compact().unwrap();
        wait_for(|| node.cluster.report(), |report| report.purged_index > 10);
        rig.net.set(number, 4, Fault::BreakAfter(CARRIED));
    }
    let size = rig.node(1).index.status().segment_bytes;
    assert!(size > 2 * CARRIED as u64, "{size}");

    rig.start(4);
    rig.node(1).change(Change::AddLearner(4, address(4)));
    assert_eq!(rig.agreed().len(), 2540);
    assert!(rig.node(4).cluster.report().snapshot_bytes_received >= size * 9 / 10);
}

#[test]
fn a_node_that_missed_a_delete_learns_it_from_a_snapshot() {
    let rig = Rig::of_three();
    rig.node(3).write("deleted");
    rig.node(3).index.flush().unwrap();
    rig.crash(3, Survivors::Nothing);
    rig.node(1).delete("deleted");
    (0..40).for_each(|n| _ = rig.node(1).write(&format!("later{n}")));
    for number in [1, 2] {
        let report = || rig.node(number).cluster.report();
        wait_for(report, |report| report.purged_index > 20);
    }
    rig.start(3);
    let series = rig.agreed();
    assert_eq!((series.len(), series.get("deleted")), (40, None));
    wait_for(
        || rig.node(3).cluster.report(),
        |r| r.snapshots_received > 0,
    );
}

#[test]
fn retention_is_ignored_if_the_leader_changes_after_its_read() {
    let rig = Rig::of_three();
    rig.node(1).write("stale");
    let (old, term) = rig.lead();
    rig.node(old).change(Change::Transfer(Some(old % 3 + 1)));
    rig.agreed();
    let expire = |number, term| rig.node(number).index.expire_in_term(TENANT, 2000, term);
    assert_eq!(eventually(|| expire(old, term)), 0);
    assert_eq!(rig.names(), ["stale"]);

    let remaining = || {
        let (leader, term) = rig.lead();
        expire(leader, term).ok();
        rig.names()
    };
    wait_for(remaining, Vec::is_empty);
}

/// Nobody may stand for election, so only a hand-over can make a leader.
#[test]
fn a_leader_hands_over_when_it_stops() {
    let rig = Rig::of_three();
    let allow_elections = |allowed| {
        for number in rig.running() {
            let node = rig.node(number);
            node.cluster
                .node
                .raft()
                .unwrap()
                .runtime_config()
                .elect(allowed);
        }
    };
    eventually(|| {
        let (leader, _) = rig.lead();
        rig.agreed();
        allow_elections(false);
        rig.stop(leader);
        let reports = rig.reports();
        allow_elections(true);
        rig.start(leader);
        let successor = reports
            .iter()
            .find(|report| report.leader == Some(report.node));
        successor.map(drop).ok_or_else(|| format!("{reports:?}"))
    });
}

//! How clusters start, and what they refuse to start from.

use std::sync::Arc;

use super::rig::{Rig, TENANT, address, batch, config, contents, open};
use super::{eventually, fails_with, wait_for};
use crate::cluster::message::Standing;
use crate::cluster::{Change, Config, Role};
use crate::engine::fs::faulty::Survivors;

const THREE_VOTERS: [(u64, Role); 3] = [(1, Role::Voter), (2, Role::Voter), (3, Role::Voter)];

fn fill(rig: &Rig, number: u64, name: &str) {
    let single = open(&rig.disk(number), false);
    single.get_or_create(TENANT, &batch([name])).unwrap();
}

#[test]
fn a_single_nodes_folder_founds_the_cluster_though_it_starts_last() {
    let rig = Rig::new();
    fill(&rig, 3, "old");
    let before = contents(&open(&rig.disk(3), false));
    rig.start(1);
    rig.start(2);
    for number in [1, 2] {
        let awaited = "needs every node in --peers once; waiting for node 3 at node3:1";
        fails_with(awaited, || rig.node(number).catch_up());
    }
    rig.start(3);
    assert_eq!(rig.agreed(), before);
    assert!(rig.node(1).write("new") > before["old"]);
    assert_eq!(rig.names(), ["new", "old"]);
}

#[test]
fn two_folders_with_data_are_an_error_and_stay_as_they_were() {
    let rig = Rig::new();
    fill(&rig, 1, "first");
    fill(&rig, 2, "second");
    (1..=3).for_each(|number| rig.start(number));
    for (number, name) in [(1, "first"), (2, "second")] {
        fails_with("nodes 1 and 2 both hold", || rig.node(number).health());
        let single = open(&rig.disk(number).after_kill(), false);
        assert!(contents(&single).keys().eq([name]));
    }
    assert_eq!(rig.node(3).cluster.report().cluster, None);
}

#[test]
fn different_lists_of_peers_found_nothing() {
    let rig = Rig::new();
    rig.start_with(1, config(1, &[1, 2])).unwrap();
    rig.start(2);
    rig.start(3);
    fails_with("node 2 lists [1, 2, 3]", || rig.node(1).catch_up());
    fails_with("node 1 lists [1, 2]", || rig.node(3).catch_up());
}

#[test]
fn a_lost_disk_is_replaced_by_starting_the_node_again() {
    let rig = Rig::of_three();
    for number in 1..=3 {
        rig.node(number).write(&format!("before{number}"));
        rig.lose_disk(number);
        rig.start(number);
        assert_eq!(rig.agreed().len() as u64, number);
        rig.wait_for_members(&THREE_VOTERS);
    }
}

/// The write is on two disks. If the node that lost one of them could vote, the third node would
/// be elected without the write.
#[test]
fn a_node_that_lost_its_disk_does_not_vote() {
    let rig = Rig::of_three();
    rig.crash(3, Survivors::Nothing);
    rig.node(1).write("acknowledged");
    rig.crash(2, Survivors::Nothing);
    let first = rig.node(1).cluster.node.id;
    rig.lose_disk(1);
    rig.start(1);
    rig.start(3);
    let third = rig.node(3);
    let refusal = wait_for(
        || third.cluster.node.peers.failure(first),
        |why| why.is_some(),
    );
    assert!(refusal.unwrap().contains("has another data folder"));
    assert!(third.catch_up().is_err());
    assert_eq!(rig.node(1).cluster.report().cluster, None);

    rig.start(2);
    assert_eq!(rig.names(), ["acknowledged"]);
}

#[test]
fn a_founder_that_lists_only_itself_rejoins_after_losing_its_disk() {
    let rig = Rig::new();
    // It waits for a call for longer than this test can take.
    let patient = Config {
        election_timeout: std::time::Duration::from_secs(60),
        ..config(1, &[1])
    };
    fill(&rig, 1, "old");
    rig.start_with(1, config(1, &[1])).unwrap();
    for number in [2, 3] {
        rig.start(number);
        rig.node(1)
            .change(Change::AddVoter(number, address(number)));
    }
    rig.wait_for_members(&THREE_VOTERS);
    rig.agreed();
    rig.lose_disk(1);
    rig.start_with(1, patient).unwrap();
    assert_eq!(rig.names(), ["old"]);
}

#[test]
fn a_lost_majority_is_recovered_from_the_last_folder() {
    let rig = Rig::of_three();
    rig.node(3).write("kept");
    let before = rig.agreed();
    rig.crash(3, Survivors::Nothing);
    for number in [1, 2] {
        rig.lose_disk(number);
    }
    (1..=3).for_each(|number| rig.start(number));
    fails_with("a cluster exists", || rig.node(1).catch_up());
    fails_with("cannot confirm", || rig.node(3).catch_up());

    (1..=3).for_each(|number| rig.crash(number, Survivors::Nothing));
    open(&rig.disk(3), true).replica().leave().unwrap();
    (1..=3).for_each(|number| rig.start(number));
    assert_eq!(rig.agreed(), before);
    rig.node(1).write("later");
    assert_eq!(rig.names(), ["kept", "later"]);
}

#[test]
fn a_folder_of_another_node_or_cluster_is_refused() {
    let (rig, other) = (Rig::of_three(), Rig::of_three());
    rig.node(1).write("ours");
    other.node(3).write("theirs");
    other.crash(3, Survivors::Nothing);
    rig.crash(3, Survivors::Nothing);

    rig.set_disk(9, other.disk(3).after_kill());
    let error = rig.start_with(9, config(4, &[4])).unwrap_err().to_string();
    assert_eq!(error, "the data folder is that of node 3, but node-id is 4");

    rig.set_disk(3, other.disk(3));
    rig.start(3);
    let add = || rig.node(1).try_change(Change::AddVoter(3, address(3)));
    fails_with("belongs to another cluster", add);
    let problem = || {
        rig.node(rig.lead().0).cluster.report().members[2]
            .problem
            .clone()
    };
    wait_for(problem, |why| {
        (why.as_ref()).is_some_and(|why| why.contains("node 3 belongs to cluster"))
    });
    fails_with("most nodes in --peers belong to", || rig.node(3).health());
    assert!(rig.node(3).catch_up().is_err());
    assert!(!contents(&rig.node(3).index).contains_key("ours"));
}

#[test]
fn a_folder_with_data_is_not_overwritten_by_a_running_cluster() {
    let rig = Rig::of_three();
    rig.crash(3, Survivors::Nothing);
    rig.set_disk(3, Arc::default());
    fill(&rig, 3, "precious");
    rig.start(3);
    fails_with("holds a single node's series", || rig.node(3).health());
    let add = || rig.node(1).try_change(Change::AddVoter(3, address(3)));
    fails_with("joining would overwrite", add);
    assert_eq!(rig.node(3).cluster.node.disk.standing(), Standing::HasData);
}

#[test]
fn a_wrong_secret_or_a_wrong_number_is_named() {
    let rig = Rig::new();
    rig.start_with(1, config(1, &[1, 2])).unwrap();
    let mut stranger = config(2, &[1, 2]);
    stranger.secret = Some("some other secret".into());
    rig.start_with(2, stranger).unwrap();
    fails_with("not have the same cluster-secret", || {
        rig.node(1).catch_up()
    });

    rig.crash(2, Survivors::Nothing);
    let mut misplaced = config(5, &[1, 5]);
    misplaced.peers.insert(5, address(2));
    rig.start_with(5, misplaced).unwrap();
    fails_with("at this address is 5, not 2", || rig.node(1).catch_up());
}

#[test]
fn a_whole_cluster_moves_to_new_addresses() {
    let rig = Rig::of_three();
    rig.node(1).write("kept");
    (1..=3).for_each(|number| rig.crash(number, Survivors::Nothing));
    for number in 1..=3 {
        let mut moved = config(number, &[1, 2, 3]);
        (moved.peers.values_mut()).for_each(|address| address.push('0'));
        rig.start_with(number, moved).unwrap();
    }
    eventually(|| rig.node(2).try_write(&batch(["later"])));
    assert_eq!(rig.names(), ["kept", "later"]);
}

//! `labeldex cluster`.

use super::nodes::{Nodes, assert_says, refusal};
use super::{list_names, names, store};
use crate::harness::prometheus::samples;
use crate::harness::{Reply, Server, labeldex};

#[test]
fn members_are_shown_added_and_removed_and_the_leadership_moves() {
    let mut nodes = Nodes::three("--quorum-timeout 2s");
    store(&nodes[1], ["before"]);
    let table = nodes.operate(2, "status").unwrap();
    for node in [1, 2, 3] {
        assert_says(&table, &nodes.entry(node)[2..]);
    }

    nodes.start(4);
    let add = format!("add {}", nodes.entry(4));
    nodes[4].logs(&format!("labeldex cluster {add}"));
    nodes.operate(3, &add).unwrap();
    nodes.wait_for_members(4, "1 voter, 2 voter, 3 voter, 4 voter");
    for (words, cause) in [
        ("remove 9", "node 9 is not a member"),
        ("transfer 9", "node 9 is not a member"),
    ] {
        assert_says(&nodes.operate(1, words).unwrap_err(), cause);
    }

    nodes.operate(2, "transfer 4").unwrap();
    assert_eq!(nodes.status(1)["leader"], 4);
    nodes.operate(2, "transfer").unwrap();
    let (leader, others) = nodes.roles();
    assert_ne!(leader, 4);

    // Even the leader can go. It must then turn clients away, not serve them what it last knew.
    let removal = nodes.operate(others[0], &format!("remove {leader}"));
    let remaining = Vec::from_iter(others.iter().map(|node| format!("{node} voter")));
    assert!(removal.is_ok(), "{removal:?}");
    nodes.wait_for_members(others[0], &remaining.join(", "));
    nodes[leader].wait_for_metric("labeldex_raft_is_leader", |leads| leads == 0.0);
    store(&nodes[others[1]], ["later"]);
    let read = list_names(&nodes[leader]);
    let write = nodes[leader].write(&samples(["refused"]));
    for waiting in [read, write].map(|request| request.open().unwrap()) {
        Reply::read(waiting).unwrap().is(503);
    }
    nodes.kill(leader);
    assert_eq!(nodes.stop_and_compare().len(), 2);
}

#[test]
fn a_learner_serves_but_makes_no_majority_until_it_is_promoted() {
    let mut nodes = Nodes::planned("--quorum-timeout 1s");
    nodes.founders = vec![1, 2];
    nodes.start_all([2, 1]);
    store(&nodes[1], ["before"]);
    nodes.start(3);
    let add = format!("add {}", nodes.entry(3));
    nodes.operate(1, &format!("{add} --learner")).unwrap();
    nodes.wait_for_members(3, "1 voter, 2 voter, 3 learner");
    store(&nodes[3], ["forwarded"]);
    assert_eq!(names(&nodes[3]), ["before", "forwarded"]);
    assert_eq!(nodes[3].metric("labeldex_raft_learners"), 1.0);
    assert_says(&nodes.operate(1, "transfer 3").unwrap_err(), "not vote");

    nodes.kill(2);
    nodes[3].write(&samples(["refused"])).send().is(503);
    nodes.start_all([2]);
    nodes.operate(1, &add).unwrap();
    nodes.wait_for_members(3, "1 voter, 2 voter, 3 voter");
    nodes.kill(2);
    store(&nodes[3], ["later"]);
    assert_eq!(names(&nodes[1]), ["before", "forwarded", "later"]);
}

#[test]
fn only_an_operators_token_changes_a_cluster() {
    let mut nodes = Nodes::planned("--config settings.toml");
    let token = |secret: &str, role: &str, tenant: &str| {
        format!("[[tokens]]\nsecret = '{secret}'\nroles = ['{role}']\ntenants = ['{tenant}']\n")
    };
    let tokens = [
        token("operator", "admin", "*"),
        token("reader", "read", "*"),
        token("owner", "admin", "a"),
    ];
    let settings = nodes.data(1).with_file_name("settings.toml");
    std::fs::write(settings, tokens.concat()).unwrap();
    nodes.start_all([3, 2, 1]);
    for (words, cause) in [
        ("remove 3", "--token"),
        ("remove 3 --token reader", "HTTP 403"),
        ("remove 3 --token owner", "HTTP 403"),
    ] {
        assert_says(&refusal(nodes.command(1, words)), cause);
    }
    nodes.operate(1, "remove 3 --token operator").unwrap();
    let table = nodes.operate(2, "status --token operator").unwrap();
    let is_listed = |node| table.contains(&nodes.entry(node)[2..]);
    assert_eq!([1, 2, 3].map(is_listed), [true, true, false]);
}

#[test]
fn a_server_in_no_cluster_says_so() {
    let server = Server::start("");
    let words = format!("cluster status --url {}", server.url());
    assert_says(&refusal(labeldex(&server.folder, &words)), "in no cluster");
}

//! How a cluster begins, and begins again.

use std::io::{BufRead, BufReader};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use super::nodes::{Nodes, Port, assert_says, contents, refusal};
use super::{delete, insist, list_names, names, store};
use crate::harness::prometheus::{VERSION_ONE, message_one, samples};
use crate::harness::{Process, Request, Server, folder_with, wait_for};

#[test]
fn three_nodes_form_one_cluster_in_any_order() {
    for order in [
        [1, 2, 3],
        [1, 3, 2],
        [2, 1, 3],
        [2, 3, 1],
        [3, 1, 2],
        [3, 2, 1],
    ] {
        let mut nodes = Nodes::planned("");
        for node in &order[..2] {
            nodes.start(*node);
            nodes[*node].get("/-/healthy").send().is(200);
            let readiness = nodes[*node].get("/-/ready").send();
            readiness.is(503).says("in no cluster yet");
            nodes[*node].write(&samples(["early"])).send().is(503);
        }
        nodes.start_all([order[2]]);
        store(&nodes[order[0]], ["up"]);
        for node in order {
            assert_eq!(names(&nodes[node]), ["up"], "{order:?}");
        }
    }
}

#[test]
fn a_single_nodes_folder_becomes_the_first_member() {
    let mut nodes = Nodes::planned("");
    let alone = Server::spawn(folder_with(&[]), nodes.serve_alone(2));
    alone.load(["deleted", "kept"]);
    delete(&alone, "deleted");
    // It is killed, so its writes are only in its log.
    drop(alone);
    let before = contents(&nodes.data(2));
    assert_eq!(before.len(), 1);

    nodes.start_all([1, 3, 2]);
    assert_eq!(names(&nodes[1]), ["kept"]);
    store(&nodes[3], ["later"]);
    let mut after = nodes.stop_and_compare();
    let (_, (id, ..)) = after.pop_last().unwrap();
    assert_eq!((id, after), (3, before));
    assert_says(&refusal(nodes.serve_alone(2)), "belongs to a cluster");
}

#[test]
fn a_cluster_of_one_grows_to_three_while_it_serves() {
    let mut nodes = Nodes::planned("");
    Server::spawn(folder_with(&[]), nodes.serve_alone(1)).load(["first"]);
    nodes.founders = vec![1];
    nodes.start_all([1]);
    store(&nodes[1], ["second"]);
    for node in [2, 3] {
        nodes.start(node);
        let add = format!("add {}", nodes.entry(node));
        nodes.operate(1, &add).unwrap();
    }
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");
    nodes.kill(1);
    store(&nodes[2], ["third"]);
    assert_eq!(names(&nodes[3]), ["first", "second", "third"]);
}

#[test]
fn a_lost_disk_is_replaced_by_starting_the_node_with_an_empty_folder() {
    let mut nodes = Nodes::three("");
    store(&nodes[1], ["before"]);
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");
    // The founder is the one most likely to found a second cluster.
    nodes.lose_disk(1);
    nodes.start_all([1]);
    assert_eq!(names(&nodes[1]), ["before"]);
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");

    // It counts towards a majority again.
    nodes.kill(2);
    store(&nodes[1], ["later"]);
    assert_eq!(nodes.stop_and_compare().len(), 2);
}

#[test]
fn a_lost_majority_is_recovered_from_the_last_folder() {
    let mut nodes = Nodes::three("--quorum-timeout 1s");
    store(&nodes[3], ["deleted", "kept"]);
    delete(&nodes[3], "deleted");
    let old_cluster = nodes.status(3)["cluster"].clone();
    for node in [1, 2] {
        nodes.lose_disk(node);
    }
    // Two empty folders neither outvote the survivor nor start afresh.
    for node in [1, 2] {
        nodes.start(node);
        nodes[node].logs("a cluster exists");
    }
    for node in [1, 2, 3] {
        list_names(&nodes[node]).send().is(503);
    }

    let recover = |nodes: &Nodes| nodes.labeldex("cluster recover --data node3");
    refusal(recover(&nodes));
    // It is killed, so the series are only in its log.
    nodes.kill(3);
    for node in [1, 2] {
        nodes.lose_disk(node);
    }
    assert!(recover(&nodes).output().unwrap().status.success());
    nodes.start_all([1, 2, 3]);
    assert_ne!(nodes.status(1)["cluster"], old_cluster);
    store(&nodes[1], ["later"]);
    assert_eq!(names(&nodes[2]), ["kept", "later"]);
    let ids = nodes.stop_and_compare().into_values().map(|(id, ..)| id);
    assert_eq!(Vec::from_iter(ids), [2, 3]);
}

/// The longest log may be a deposed leader's, whose last entries were never committed.
#[test]
fn the_metrics_tell_which_survivor_to_recover() {
    let mut nodes = Nodes::three("");
    store(&nodes[1], ["before"]);
    let (old_leader, others) = nodes.roles();
    nodes.kill(old_leader);
    store(&nodes[others[0]], ["later"]);
    let term = nodes[others[0]].metric("labeldex_raft_last_term");
    others.iter().for_each(|&node| nodes.kill(node));
    nodes.start(old_leader);
    nodes[old_leader].wait_for_metric("labeldex_raft_last_term", |term| term > 0.0);
    assert!(nodes[old_leader].metric("labeldex_raft_last_term") < term);
}

/// Unlike a kill, SIGTERM lets the script stop its nodes.
struct Script(Process);

impl Drop for Script {
    fn drop(&mut self) {
        if let Ok(None) = self.0.0.try_wait() {
            self.0.terminate();
        }
    }
}

#[test]
fn one_command_runs_a_local_cluster() {
    let ports = wait_for("a run of free ports", || {
        let first = Port::any().address.port();
        let ports = [0, 1, 2, 10, 11, 12].map(|offset| Port::at(first.checked_add(offset)?));
        ports.into_iter().collect::<Option<Vec<_>>>()
    });
    let folder = folder_with(&[]);
    let mut command = Command::new(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tools/local-cluster.sh"
    ));
    command.arg(folder.path()).env_clear();
    command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.env("LABELDEX", env!("CARGO_BIN_EXE_labeldex"));
    command.env("PORT", ports[0].address.port().to_string());
    let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut script = Script(Process(child.unwrap()));
    let stdout = BufReader::new(script.0.0.stdout.take().unwrap());
    let reader = std::thread::spawn(|| Vec::from_iter(stdout.lines().take(4).map(Result::unwrap)));
    wait_for("the script", || reader.is_finished().then_some(()));
    let printed = reader.join().unwrap().join("\n");
    assert_says(&printed, "The cluster is up");

    let write = Request::new(ports[1].address, "POST", "/api/v1/write");
    insist(write.remote_write(VERSION_ONE, &message_one(&samples(["up"])))).is(204);
    for port in &ports[..3] {
        assert_says(&printed, &format!("http://{}", port.address));
        let read = Request::new(port.address, "GET", "/api/v1/series").param("match[]", "up");
        assert_eq!(insist(read).keys(), ["up"]);
    }
    assert!(script.0.terminate().success());
    for port in &ports {
        assert!(TcpStream::connect(port.address).is_err(), "a node is left");
    }
}

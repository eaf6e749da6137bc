//! Nodes that die, freeze, stop and come back.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::nodes::{Nodes, assert_says};
use super::{delete, files, insist, list_names, names, store};
use crate::harness::prometheus::{Sample, VERSION_ONE, message_one, now, samples};
use crate::harness::{Reply, Request, wait_for};

const BATCH: usize = 10;

/// The batches whose fate a client was told.
#[derive(Default)]
struct Told {
    kept: BTreeSet<String>,
    deleted: BTreeSet<String>,
}

/// Ends the clients when dropped, as by a failing test.
struct Done<'a>(&'a AtomicBool);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Writes batches through one node, up or not, and deletes every third.
fn churn(address: SocketAddr, progress: &AtomicUsize, is_done: &AtomicBool) -> Told {
    let is_acknowledged = |request: Request| match request.try_send() {
        Ok(reply) if reply.status != 503 => reply.is(204).body.is_empty(),
        _ => {
            std::thread::sleep(std::time::Duration::from_millis(20));
            false
        }
    };
    let mut told = Told::default();
    for number in (0..).take_while(|_| !is_done.load(Relaxed)) {
        let name = format!("m{}_{number}", address.port());
        let batch = samples((0..BATCH).map(|n| format!("{name}{{n='{n}'}}")));
        let write = Request::new(address, "POST", "/api/v1/write");
        if !is_acknowledged(write.remote_write(VERSION_ONE, &message_one(&batch))) {
            continue;
        }
        let delete = Request::new(address, "POST", "/api/v1/admin/tsdb/delete_series");
        if number % 3 != 1 {
            told.kept.insert(name);
        } else if is_acknowledged(delete.param("match[]", &name)) {
            told.deleted.insert(name);
        }
        progress.fetch_add(1, Relaxed);
    }
    told
}

#[test]
fn killing_leaders_under_load_loses_nothing_acknowledged_and_writes_resume() {
    // So small a head keeps flushes and merges running.
    let mut nodes = Nodes::three("--head-size 16KiB");
    let (progress, is_done) = (&AtomicUsize::new(0), &AtomicBool::new(false));
    let more_writes = || {
        let goal = progress.load(Relaxed) + 30;
        wait_for("writes", || (progress.load(Relaxed) >= goal).then_some(()));
    };
    let told = std::thread::scope(|scope| {
        let done = Done(is_done);
        let clients = [1, 2, 3].map(|node| {
            let address = nodes.address(node);
            scope.spawn(move || churn(address, progress, is_done))
        });
        for _ in 0..3 {
            more_writes();
            let (leader, _) = nodes.roles();
            nodes.kill(leader);
            more_writes();
            nodes.start_all([leader]);
        }
        // Then all at once, as in a power cut.
        more_writes();
        (1..=3).for_each(|node| nodes.kill(node));
        drop(done);
        clients.map(|client| client.join().unwrap())
    });

    nodes.start_all([1, 2, 3]);
    let present = BTreeSet::from_iter(names(&nodes[1]));
    for told in &told {
        assert!(told.kept.is_subset(&present), "a write is lost");
        assert!(told.deleted.is_disjoint(&present), "a delete is undone");
    }
    assert!(told.iter().map(|told| told.deleted.len()).sum::<usize>() > 20);
    // Even a batch that was not acknowledged is all there or all absent.
    assert_eq!(nodes.stop_and_compare().len(), present.len() * BATCH);
}

#[test]
fn a_node_that_missed_a_delete_does_not_revive_it() {
    let mut nodes = Nodes::three("");
    store(&nodes[3], ["again", "deleted", "kept"]);
    // A clean stop puts the series in its segments.
    nodes.stop(3);
    delete(&nodes[1], "{__name__=~'again|deleted'}");
    nodes.start(3);
    // Its folder still has this series, which must not pass for a known one.
    store(&nodes[3], ["again"]);
    assert_eq!(names(&nodes[3]), ["again", "kept"]);

    nodes.operate(1, "transfer 3").unwrap();
    assert_eq!(names(&nodes[2]), ["again", "kept"]);
    let ids = nodes.stop_and_compare().into_values().map(|(id, ..)| id);
    assert_eq!(Vec::from_iter(ids), [4, 3]);
}

#[test]
fn a_frozen_leader_wakes_without_answering_from_the_past() {
    let nodes = Nodes::three("");
    store(&nodes[1], ["deleted", "kept"]);
    let (leader, followers) = nodes.roles();
    assert_eq!(names(&nodes[leader]), ["deleted", "kept"]);
    nodes.signal(leader, "STOP");
    delete(&nodes[followers[0]], "deleted");
    // The request is waiting for it when it wakes, still believing that it leads.
    let waiting = list_names(&nodes[leader]).open().unwrap();
    nodes.signal(leader, "CONT");
    let reply = Reply::read(waiting).unwrap();
    if reply.status != 503 {
        assert_eq!(reply.strings(), ["kept"]);
    }
    assert_eq!(names(&nodes[leader]), ["kept"]);
}

#[test]
fn the_log_is_purged_and_nodes_behind_it_catch_up_by_snapshot() {
    let mut nodes = Nodes::three("--head-size 4MiB");
    store(&nodes[3], ["deleted", "kept"]);
    nodes.stop(3);
    delete(&nodes[1], "deleted");
    let missed = nodes.status(1)["last_index"].as_f64().unwrap();
    let early_logs = [1, 2].map(|node| files(&nodes.data(node), ".ldxlog"));

    // Each entry repeats the value, so together they pass the 16 MiB kept for followers.
    let bulk = "x".repeat(200_000);
    for number in 0..110 {
        let mut sample = Sample::at(&format!("large{{n='{number}'}}"), now());
        sample.labels.push(("value".into(), bulk.clone()));
        insist(nodes[1].write(&[sample])).is(204);
    }
    for (node, early) in [1, 2].into_iter().zip(early_logs) {
        nodes[node].wait_for_metric("labeldex_raft_purged_index", |index| index > missed);
        assert!(!early.is_empty());
        wait_for("old logs to go", || {
            (files(&nodes.data(node), ".ldxlog").is_disjoint(&early)).then_some(())
        });
    }

    nodes.start(3);
    nodes.start(4);
    let add = format!("add {}", nodes.entry(4));
    nodes.operate(2, &add).unwrap();
    for node in [3, 4] {
        assert_eq!(names(&nodes[node]), ["kept", "large"]);
        nodes[node].logs("installed a snapshot");
        assert!(nodes[node].metric("labeldex_raft_snapshots_received_total") >= 1.0);
        assert!(nodes[node].metric("labeldex_raft_snapshot_received_bytes_total") > 0.0);
    }
    assert_eq!(nodes.stop_and_compare().len(), 111);
}

#[test]
fn without_a_majority_requests_are_told_to_retry_and_stale_reads_work() {
    let mut nodes = Nodes::three("--quorum-timeout 500ms");
    for survivor_leads in [true, false] {
        store(&nodes[1], ["kept"]);
        let (leader, followers) = nodes.roles();
        let survivor = if survivor_leads { leader } else { followers[0] };
        assert_eq!(names(&nodes[survivor]), ["kept"]);
        let lost = Vec::from_iter((1..=3).filter(|&node| node != survivor));
        lost.iter().for_each(|&node| nodes.kill(node));

        let node = &nodes[survivor];
        let requests = [
            node.write(&samples(["refused"])),
            // Even a known series may have been deleted elsewhere.
            node.write(&samples(["kept"])),
            node.write(&samples(["kept"]))
                .header("x-labeldex-stale", "true"),
            node.delete_series("kept"),
            node.series("kept"),
            node.post("/write?db=d").body("refused v=1"),
            node.post("/query?db=d").form("q", "SHOW SERIES"),
        ];
        for waiting in requests.map(|request| request.open().unwrap()) {
            let reply = Reply::read(waiting).unwrap().is(503);
            assert!(reply.header("retry-after").is_some(), "{}", reply.text());
        }
        let by_header = list_names(node).header("x-labeldex-stale", "true");
        for stale in [by_header, list_names(node).param("stale", "true")] {
            assert_eq!(stale.send().strings(), ["kept"]);
        }
        node.get("/-/ready").send().is(503);
        node.get("/-/healthy").send().is(200);
        assert_says(&nodes.operate(survivor, "status").unwrap(), "voter");

        nodes.start_all(lost);
        assert_eq!(names(&nodes[survivor]), ["kept"]);
    }
}

#[test]
fn a_leader_hands_over_before_it_stops() {
    // The longer timeout gives a busy machine time to finish the hand-over.
    let mut nodes = Nodes::three("--election-timeout 4s");
    store(&nodes[1], ["before"]);
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");
    let (leader, followers) = nodes.roles();
    let stopped = nodes.stop(leader);
    stopped.logs("handing the leadership over");
    // Only a hand-over lets a leader see its successor.
    stopped.logs(&format!("has a leader leader={}", nodes.roles().0));
    store(&nodes[followers[0]], ["later"]);
    assert_eq!(names(&nodes[followers[1]]), ["before", "later"]);
}

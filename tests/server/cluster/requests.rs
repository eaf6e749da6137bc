//! What a healthy cluster does for its clients.

use super::nodes::Nodes;
use super::{delete, insist, names, store};
use crate::harness::prometheus::{Sample, now};
use crate::harness::{Server, wait_for};

/// The first column of the first table of a statement's result.
#[track_caller]
fn influxql(node: &Server, statement: &str) -> Vec<String> {
    let reply = insist(node.post("/query?db=d").form("q", statement));
    let result = &reply.is(200).json()["results"][0];
    assert!(result["error"].is_null(), "{result}");
    let rows = result["series"][0]["values"].as_array().into_iter();
    let first = |row: &serde_json::Value| row[0].as_str().expect("text").to_owned();
    rows.flatten().map(first).collect()
}

#[test]
fn every_node_takes_every_request_and_the_others_see_it_at_once() {
    let mut nodes = Nodes::three("");
    for (writer, deleter, reader) in [(1, 2, 3), (2, 3, 1), (3, 1, 2)] {
        let (kept, all) = (format!("kept{writer}"), [writer, deleter, reader]);
        store(&nodes[writer], ["brief", &kept]);
        for node in all {
            assert_eq!(insist(nodes[node].series("brief")).keys(), ["brief"]);
        }
        delete(&nodes[deleter], "brief");
        assert!(insist(nodes[reader].series("brief")).keys().is_empty());

        let lines = format!("brief,host=a v=1\n{kept} v=1");
        insist(nodes[writer].post("/write?db=d").body(lines)).is(204);
        for node in all {
            let series = influxql(&nodes[node], "SHOW SERIES FROM brief");
            assert_eq!(series, ["brief,host=a"]);
        }
        influxql(&nodes[deleter], "DROP SERIES WHERE host = 'a'");
        assert!(influxql(&nodes[reader], "SHOW SERIES FROM brief").is_empty());
    }
    let contents = nodes.stop_and_compare();
    assert_eq!(contents.len(), 6, "{contents:?}");
}

#[test]
fn nodes_that_race_to_create_a_series_give_it_one_id() {
    let mut nodes = Nodes::three("--head-size 8KiB");
    std::thread::scope(|scope| {
        for node in [&nodes[1], &nodes[2], &nodes[3]] {
            scope.spawn(move || {
                for batch in 0..20 {
                    store(node, (0..20).map(|n| format!("m{batch}{{n='{n}'}}")));
                }
            });
        }
    });
    let mut ids = Vec::from_iter(nodes.stop_and_compare().into_values().map(|(id, ..)| id));
    ids.sort_unstable();
    assert_eq!(ids, Vec::from_iter(1..=400));
}

#[test]
fn retention_is_the_job_of_whichever_node_leads() {
    let mut nodes = Nodes::planned("");
    // Series are a day old or new, so the short period only makes sweeps frequent.
    let settings = nodes.data(1).with_file_name("settings.toml");
    let toml = "retention = '1h'\n[tenants.other]\nretention = '2s'";
    std::fs::write(settings, toml).unwrap();
    nodes.flags = "--config settings.toml".into();
    nodes.start_all([3, 2, 1]);
    store(&nodes[1], ["live"]);
    for _ in 0..2 {
        let (leader, followers) = nodes.roles();
        let old = [Sample::at("old", now() - 86_400_000)];
        insist(nodes[followers[0]].write(&old)).is(204);
        for node in nodes.running() {
            wait_for("the old series to expire", || {
                (names(&nodes[node]) == ["live"]).then_some(())
            });
        }
        nodes.stop(leader);
    }
}

#[test]
fn metrics_show_the_state_of_raft_and_each_members_lag() {
    let mut nodes = Nodes::three("");
    store(&nodes[1], ["a"]);
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");
    for node in [1, 2, 3] {
        for (name, least) in [
            ("has_leader", 1.0),
            ("term", 1.0),
            ("leader_changes_total", 1.0),
            // The members, a leader's first entry, and the write.
            ("last_index", 3.0),
            ("committed_index", 3.0),
            ("applied_index", 3.0),
        ] {
            nodes[node].wait_for_metric(&format!("labeldex_raft_{name}"), |value| value >= least);
        }
        assert_eq!(nodes[node].metric("labeldex_raft_voters"), 3.0);
    }

    let gone = nodes.roles().1[0];
    nodes.kill(gone);
    for name in ["b", "c", "d"] {
        store(&nodes[nodes.running()[0]], [name]);
    }
    let lag = format!("labeldex_raft_member_lag_entries{{node=\"{gone}\"}}");
    let lag = |nodes: &Nodes| nodes[nodes.roles().0].metric(&lag);
    wait_for("the lag to show", || (lag(&nodes) >= 3.0).then_some(()));
    nodes.start(gone);
    wait_for("the lag to go", || (lag(&nodes) == 0.0).then_some(()));
}

//! Wrong answers that series indexes are known for, asked of a follower wherever its rows live.

use serde_json::json;

use super::nodes::Nodes;
use super::{delete, insist, names, store};
use crate::harness::Server;
use crate::influx::brief;

fn influxql(node: &Server, statement: &str) -> String {
    let reply = insist(node.post("/query?db=d").form("q", statement));
    brief(&reply.is(200).json()["results"][0])
}

fn write_lines(node: &Server, lines: &str) {
    insist(node.post("/write?db=d").body(lines)).is(204);
}

fn compact(node: &Server) {
    insist(node.post("/api/v1/admin/tsdb/clean_tombstones")).is(204);
}

fn check(node: &Server) {
    for (statement, rows) in [
        ("SHOW TAG VALUES FROM cpu WITH KEY = host", "cpu: host a"),
        (
            "SHOW TAG VALUES FROM cpu WITH KEY = host WHERE host != ''",
            "cpu: host a",
        ),
        ("SHOW TAG KEYS FROM cpu", "cpu: host, region"),
        ("SHOW SERIES FROM cpu WHERE region != ''", "cpu,region=west"),
        ("SHOW SERIES FROM cpu WHERE region = ''", "cpu,host=a"),
        ("SHOW SERIES FROM m", "m,h=a"),
    ] {
        assert_eq!(influxql(node, statement), rows, "{statement}");
    }
    assert_eq!(names(node), ["good"]);
    assert_eq!(insist(node.get("/api/v1/labels")).strings(), ["__name__"]);
    let status = insist(node.get("/api/v1/status/tsdb")).json();
    assert_eq!(status["data"]["headStats"]["numSeries"], json!(1));
}

#[test]
fn deleted_series_leave_no_trace_on_a_follower_in_any_state() {
    let mut nodes = Nodes::three("");
    let (leader, followers) = nodes.roles();
    let (flushing, absent) = (followers[0], followers[1]);
    write_lines(&nodes[leader], "cpu,host=a v=1\ncpu,host=b,rack=r v=1");
    write_lines(&nodes[leader], "m,h=a v=1\nm,h=b v=1");
    store(&nodes[leader], ["good", "typo{x='1'}"]);
    compact(&nodes[flushing]);
    compact(&nodes[absent]);
    nodes.kill(absent);

    for drop in [
        "DROP SERIES FROM cpu WHERE host = 'b'",
        "DROP MEASUREMENT m",
    ] {
        assert_eq!(influxql(&nodes[leader], drop), "");
    }
    write_lines(&nodes[leader], "m,h=a v=1\ncpu,region=west v=1");
    delete(&nodes[leader], "typo");
    check(&nodes[leader]);
    check(&nodes[flushing]);
    nodes.start_all([absent]);
    check(&nodes[absent]);

    // A clean stop flushes.
    nodes.stop(flushing);
    nodes.start_all([flushing]);
    check(&nodes[flushing]);
    compact(&nodes[flushing]);
    check(&nodes[flushing]);
    nodes.lose_disk(absent);
    nodes.start_all([absent]);
    check(&nodes[absent]);
}

//! Metric definitions in a cluster.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;

use super::insist;
use super::nodes::Nodes;
use crate::graphite::CARBON;
use crate::harness::{folder_with, wait_for};

#[test]
fn points_sent_to_one_node_keep_a_metric_alive_on_all_through_a_failover() {
    let folder = folder_with(&[("rules", "[all]\npattern = ^p\nmax-stale = 1d")]);
    let rules = folder.path().join("rules").display().to_string();
    let flags = "--meta-tag-support --prune-interval 50ms --update-interval 10y";
    let mut nodes = Nodes::three(&format!("{CARBON} {flags} --index-rules {rules}"));
    let (leader, followers) = nodes.roles();
    let (first, second) = (followers[0], followers[1]);
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs();

    // The leader sees only the old point. The newer one is logged nowhere.
    insist(nodes[leader].publish(1, &["plive", "gone.a", "t;k=v"], now as u32 - 200_000)).is(200);
    nodes[first].send_carbon(format!("plive 1 {now}\nnew 1 {now}\n"));
    insist(nodes[second].ask("/metrics/delete query=gone"))
        .is(200)
        .says(":1}");
    insist(nodes[first].ask("/metaTags/upsert expressions=k=v metaTags=m=1")).is(200);
    let live = format!("/tags/findSeries expr=name=~[png] from={now}");
    for node in [leader, first, second] {
        assert_eq!(
            insist(nodes[node].ask(&live)).json(),
            json!(["new", "plive"])
        );
    }

    nodes.kill(leader);
    nodes[second].send_carbon(format!("next 1 {now}\n"));
    insist(nodes[first].publish(1, &["pstale"], 1)).is(200);
    assert_eq!(
        insist(nodes[first].ask(&live)).json(),
        json!(["new", "next", "plive"])
    );
    assert_eq!(
        insist(nodes[second].ask("/tags/findSeries expr=m=1")).json(),
        json!(["t;k=v"])
    );
    let left = || insist(nodes[second].ask("/metrics/expand query=p*")).json();
    wait_for("the prune", || {
        (left() == json!({"results": ["plive"]})).then_some(())
    });
}

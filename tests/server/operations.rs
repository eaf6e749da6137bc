//! Health, metrics, logs, retention and stopping.

use crate::harness::prometheus::{Sample, now};
use crate::harness::{Server, folder_with, labeldex, wait_for};

#[test]
fn a_fresh_server_is_healthy_and_ready() {
    let server = Server::start("");
    server.get("/-/healthy").send().is(200);
    server.get("/-/ready").send().is(200);
    server.get("/nowhere").send().is(404).says("/nowhere");
    assert_eq!(server.metric("labeldex_series"), 0.0);
}

#[test]
fn metrics_count_answers_and_load_as_exposition() {
    let server = Server::start("");
    server.load(["a", "b"]);
    server.series("{").send().is(400);
    let refused = r#"labeldex_http_requests_total{route="series",code="400"}"#;
    assert_eq!(server.metric(refused), 1.0);
    assert_eq!(server.metric("labeldex_series"), 2.0);

    let folder = folder_with(&[("page", &server.get("/metrics").send().text())]);
    let words = "query --input page --format prometheus labeldex_series";
    let output = labeldex(&folder, words).output().unwrap();
    assert!(output.status.success());
    assert_eq!(output.stdout, b"labeldex_series\n");
}

#[test]
fn the_log_can_be_json() {
    let server = Server::start("--log-format json");
    server.load(["a", "b"]);
    server.delete_series("a").send().is(204);
    let event: serde_json::Value = serde_json::from_str(&server.logs("deleted")).unwrap();
    assert_eq!(event["tenant"], "default");
    assert_eq!(event["count"], 1);
}

#[test]
fn sigterm_waits_for_no_client_and_leaves_no_log_to_replay() {
    let mut server = Server::start("--client-timeout 1h");
    server.load(["up"]);
    let _silent = std::net::TcpStream::connect(server.address).unwrap();
    let _stalled = server.write(&[]).header("content-length", "99").open();
    server.wait_for_metric("labeldex_http_buffered_bytes", |bytes| bytes > 0.0);
    assert!(server.process.terminate().success());
    server.restart();
    assert_eq!(server.series("up").send().keys(), ["up"]);
    assert_eq!(server.metric("labeldex_head_series"), 0.0);
}

#[test]
fn retention_removes_what_is_no_longer_seen_tenant_by_tenant() {
    let server = Server::with_settings("retention = '3s'\n[tenants.kept]\nretention = 'off'");
    let old = [Sample::at("old", now() - 1000)];
    server.write(&old).send().is(204);
    server.write(&old).tenant("kept").send().is(204);
    wait_for("the old series to expire", || {
        server.load(["live"]);
        server.series("old").send().keys().is_empty().then_some(())
    });
    server.logs("expired series");
    assert_eq!(server.series("old").tenant("kept").send().keys(), ["old"]);
    // Had the live series ever vanished, it would have been created again.
    assert_eq!(server.metric("labeldex_series_created_total"), 3.0);
    assert_eq!(server.metric("labeldex_series_expired_total"), 1.0);
}

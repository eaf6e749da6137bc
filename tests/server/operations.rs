//! Health, metrics, logs and stopping.

use crate::harness::Server;

#[test]
fn a_fresh_server_is_healthy_and_ready() {
    let server = Server::start("");
    server.get("/-/healthy").send().is(200);
    server.get("/-/ready").send().is(200);
    server.get("/nowhere").send().is(404).says("/nowhere");
    assert_eq!(server.metric("labeldex_series"), 0.0);
}

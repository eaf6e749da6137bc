//! `/api/v1/write`.

use crate::harness::prometheus::*;
use crate::harness::{Reply, Server};

const ALL: &str = r#"{__name__=~".+"}"#;

fn samples_written(reply: &Reply) -> Option<&str> {
    reply.header("x-prometheus-remote-write-samples-written")
}

fn write_two(server: &Server, samples: &[Sample]) -> Reply {
    let request = server.post("/api/v1/write");
    (request.remote_write(VERSION_TWO, &message_two(samples))).send()
}

#[test]
fn both_versions_write_the_same_series_once() {
    let server = Server::start("");
    let keys = [r#"{"a.b","user.id"="é\n"}"#, r#"up{job="api"}"#];
    server.load(keys);
    let reply = write_two(&server, &samples(keys)).is(204);
    assert_eq!(samples_written(&reply), Some("2"));
    assert_eq!(server.series(ALL).send().keys(), keys);
    assert_eq!(server.metric("labeldex_series_received_total"), 4.0);
    assert_eq!(server.metric("labeldex_series_created_total"), 2.0);
    server.write(&[]).send().is(204);
}

#[test]
fn a_bad_series_is_skipped_quietly_under_one_and_loudly_under_two() {
    let server = Server::start("");
    server.load(["one", r#"{no="name"}"#]);
    server.logs("no __name__");
    let reply = write_two(&server, &samples([r#"{no="name"}"#, "two"]));
    assert_eq!(samples_written(&reply), Some("1"));
    reply.is(400).says("series 1").says("no __name__");
    let all = server.series(ALL).param("match[]", r#"{no="name"}"#);
    assert_eq!(all.send().keys(), ["one", "two"]);
    assert_eq!(server.metric("labeldex_series_invalid_total"), 2.0);
}

#[test]
fn a_body_that_is_not_what_its_headers_say_is_never_acknowledged() {
    let server = Server::start("");
    let up = samples(["up"]);
    let (one, two) = (message_one(&up), message_two(&up));
    let send = |content_type, message| {
        let request = server.post("/api/v1/write");
        request.remote_write(content_type, message).send()
    };
    send(VERSION_ONE, &two).is(400).says("2.0 request");
    let refused = send(VERSION_TWO, &one).is(400).says("1.0 request");
    assert_eq!(samples_written(&refused), Some("0"));
    send("application/json", &one).is(415);
    send("application/x-protobuf;proto=other", &one).is(415);
    let cut = [&one[..], &one[..one.len() - 1]].concat();
    send(VERSION_ONE, &cut).is(400).says("malformed at byte");
    let uncompressed = server.write(&up).body(one.clone());
    uncompressed.send().is(400).says("Snappy");
    server.get("/api/v1/write").send().is(405);
    assert_eq!(server.metric("labeldex_series"), 0.0);

    send(
        "application/x-protobuf; proto=prometheus.WriteRequest",
        &one,
    )
    .is(204);
}

/// vmagent tries zstd first and falls back on 415, if it gets to read the status.
#[test]
fn a_sender_that_is_refused_early_can_finish_sending_and_try_again() {
    use std::io::Write;
    let server = Server::start("");
    let zstd = (server.write(&[]).header("content-encoding", "zstd")).body(vec![0; 16 << 20]);
    let mut connection = std::net::TcpStream::connect(server.address).unwrap();
    connection.write_all(&zstd.bytes()).unwrap();
    Reply::read(&connection).unwrap().is(415).says("snappy");
    let snappy = server.write(&samples(["up"]));
    connection.write_all(&snappy.bytes()).unwrap();
    Reply::read(&connection).unwrap().is(204);
}

#[test]
fn tenants_are_apart() {
    let server = Server::start("--default-tenant home");
    server.load(["a"]);
    server.write(&samples(["b"])).tenant("shop").send().is(204);
    assert_eq!(server.series(ALL).tenant("home").send().keys(), ["a"]);
    assert_eq!(server.series(ALL).tenant("shop").send().keys(), ["b"]);
    server.delete_series(ALL).tenant("shop").send().is(204);
    assert_eq!(server.series(ALL).send().keys(), ["a"]);
    let long = "t".repeat(256);
    server.series(ALL).tenant(&long).send().is(400).says("255");
}

#[test]
fn a_full_tenant_refuses_new_series_and_takes_known_ones() {
    let server = Server::with_settings("max-series = 2\n[tenants.big]\nmax-series = 0");
    let reply = write_two(&server, &samples(["a", "b", "c"]));
    assert_eq!(samples_written(&reply), Some("2"));
    reply.is(400).says("the limit is 2 (max-series)");
    server.load(["a", "b"]);
    let more = server.write(&samples(["a", "c", "d"]));
    more.clone().send().is(400).says("2 new series");
    more.tenant("big").send().is(204);
    assert_eq!(server.series(ALL).send().keys(), ["a", "b"]);
    assert_eq!(server.metric("labeldex_series_refused_total"), 3.0);

    server.delete_series("a").send().is(204);
    server.load(["c"]);
}

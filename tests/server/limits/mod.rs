//! Each limit at its value and just past it, and clients that stall or leave.
//!
//! Every server here has a cap on its memory, and every reply the harness's patience.

mod fixed;
mod grpc;

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::process::Command;

use tempfile::TempDir;

use crate::harness::prometheus::*;
use crate::harness::{Reply, Request, Server, folder_with, labeldex, wait_for};

const WIDE_SERIES: usize = 8_000;
const MEMORY_KIB: usize = 400 << 10;

/// A server that dies if it asks for more memory than that. `flags` is split at spaces.
fn capped(flags: &str) -> Server {
    let folder = folder_with(&[]);
    let command = capped_command(&folder, flags);
    Server::spawn(folder, command)
}

fn capped_command(folder: &TempDir, flags: &str) -> Command {
    let serve = labeldex(
        folder,
        &format!("serve --data data --listen 127.0.0.1:0 {flags}"),
    );
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        &format!(r#"ulimit -d {MEMORY_KIB} && exec "$0" "$@""#),
    ]);
    shell.arg(serve.get_program()).args(serve.get_args());
    // Each thread's stack counts.
    shell
        .current_dir(folder)
        .env_clear()
        .env("TOKIO_WORKER_THREADS", "2");
    shell
}

/// `piece`, `times` over, in gzip. Members may follow one another, so it is compressed once.
fn gzip(piece: &[u8], times: usize) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(piece).expect("room in memory");
    packed.finish().expect("room in memory").repeat(times)
}

/// Series named `wide`, whose reply is larger than the sockets' buffers.
fn load_wide(server: &Server) {
    let mut wide = samples(["wide"; WIDE_SERIES]);
    for (number, sample) in wide.iter_mut().enumerate() {
        let value = format!("{number:04}").repeat(500);
        sample.labels.push(("text".into(), value));
    }
    server.write(&wide).send().is(204);
}

/// Adds selectors that test every byte of every wide series a thousand times, and find none.
fn endless(request: Request) -> Request {
    let selector = |n| {
        format!(
            r#"{{text=~`(\w\w?)*\W{{{}}}\W{{{}}}`}}"#,
            1 + n / 30,
            n % 30
        )
    };
    (0..1000).fold(request, |request, n| request.form("match[]", &selector(n)))
}

#[test]
fn the_body_is_limited_as_sent_and_as_decoded() {
    let series = samples([format!(r#"m{{a="{}"}}"#, "x".repeat(1000))]);
    let decoded = message_one(&series).len();
    let sent = snappy(&message_one(&series)).len();
    for (setting, size, status) in [
        ("max-body-size", sent, 413),
        ("max-decoded-size", decoded, 413),
        ("max-buffered-size", sent + decoded, 503),
    ] {
        let roomy = capped(&format!("--{setting} {size}"));
        roomy.write(&series).send().is(204);
        roomy.write(&series).send().is(204);
        let tight = capped(&format!("--{setting} {}", size - 1));
        let named = format!("the limit is {} ({setting})", size - 1);
        tight.write(&series).send().is(status).says(&named);
        let refusals = format!(r#"labeldex_limit_refusals_total{{limit="{setting}"}}"#);
        assert_eq!(tight.metric(&refusals), 1.0);
        assert_eq!(tight.metric("labeldex_http_buffered_bytes"), 0.0);
    }
}

#[test]
fn a_size_is_refused_however_it_is_declared() {
    let server = capped("--max-body-size 100 --max-decoded-size 1MiB");
    let announced = server.write(&[]).header("content-length", "999999999999");
    announced.send().is(413).says("max-body-size");
    let chunked = server.write(&[]).header("transfer-encoding", "chunked");
    let chunks = format!("64\r\n{}\r\n1\r\nx\r\n0\r\n\r\n", "x".repeat(100));
    chunked.body(chunks).send().is(413).says("max-body-size");
    let claims_4_gib = server.write(&[]).body([0xff, 0xff, 0xff, 0xff, 0x0f]);
    claims_4_gib.send().is(413).says("max-decoded-size");

    let server = capped("--max-decoded-size 1MiB");
    let repeated = vec![samples(["m".repeat(10_000)]).remove(0); 200];
    let request = server.post("/api/v1/write");
    let expands = request.remote_write(VERSION_TWO, &message_two(&repeated));
    expands.send().is(413).says("max-decoded-size");
}

#[test]
fn a_write_is_limited_in_series_however_short() {
    let server = capped("--max-decoded-size 256KiB --max-buffered-size 512KiB");
    for (count, status, limit) in [
        (2047, 204, ""),
        (2048, 503, "max-buffered-size"),
        (2049, 413, "max-decoded-size"),
    ] {
        let lines = server.post("/write?db=d").body("m v=1\n".repeat(count));
        for write in [server.write(&samples(vec!["m"; count])), lines] {
            write.send().is(status).says(limit);
        }
    }
}

#[test]
fn a_write_of_metric_records_is_limited_likewise() {
    let server = capped("--max-decoded-size 256KiB --max-buffered-size 512KiB");
    for (count, status, limit) in [
        (2047, 200, ""),
        (2048, 503, "max-buffered-size"),
        (2049, 413, "max-decoded-size"),
        (2050, 413, "max-decoded-size"),
    ] {
        let write = server.publish(1, &vec!["m"; count], 1);
        write.send().is(status).says(limit);
    }
}

#[test]
fn a_series_is_limited_in_labels_and_bytes() {
    let server = capped("");
    let with = |labels: usize, length: usize| {
        let mut series = samples(["m"]);
        let label = |n| (format!("l{n:04}"), "v".repeat(length));
        series[0].labels.extend((0..labels).map(label));
        series
    };
    server.write(&with(4096, 1)).send().is(204);
    server.write(&with(4097, 1)).send().is(400).says("4096");
    server.write(&with(1, 1_048_000)).send().is(204);
    server
        .write(&with(1, 1 << 20))
        .send()
        .is(400)
        .says("1048576");
}

#[test]
fn a_query_is_limited_in_size() {
    let server = capped("--max-query-size 100");
    for (length, status) in [(100, 200), (101, 413)] {
        let form = format!("match[]={}", "m".repeat(length - "match[]=".len()));
        let in_url = server.get(&format!("/api/v1/series?{form}"));
        for request in [in_url, server.post("/api/v1/series").body(form)] {
            let expected = if status == 200 {
                "[]"
            } else {
                "max-query-size"
            };
            request.send().is(status).says(expected);
        }
    }

    let server = capped("");
    let ask = |form: String| server.post("/api/v1/series").body(form).send();
    ask("match[]=m&".repeat(10_000)).is(200);
    ask("match[]=m&".repeat(10_001)).is(400).says("10000");
    ask("a&".repeat(20_001)).is(400).says("20000");
    let regex = |regex: String| ask(format!("match[]=m{{a=~`{regex}`}}"));
    regex("(".repeat(101) + &")".repeat(101))
        .is(400)
        .says("100");
    regex(r"\pL{1000}".into()).is(400).says("limit");
}

#[test]
fn too_many_results_are_refused_before_the_reply_begins() {
    let server = capped(&format!("--max-results {}", WIDE_SERIES - 1));
    load_wide(&server);
    for request in [
        server.series("wide"),
        server.get("/api/v1/label/text/values"),
    ] {
        request.clone().send().is(422).says("max-results");
        let page = request.param("limit", "3").send().is(200).json();
        assert_eq!(page["data"].as_array().unwrap().len(), 3);
    }
    let server = capped("--max-results 2");
    server.load(["a", "b", "c"]);
    let names = |regex| server.series(&format!("{{__name__=~'{regex}'}}")).send();
    assert_eq!(names("a|b").keys(), ["a", "b"]);
    names("a|b|c").is(422).says("the limit is 2 (max-results)");
}

#[test]
fn a_query_stops_at_its_deadline_and_is_logged() {
    let server = capped("--query-timeout 200ms --slow-query 100ms");
    load_wide(&server);
    let reply = endless(server.post("/api/v1/series"))
        .param("p", "hidden")
        .send();
    let error = reply.is(503).says("query-timeout").json();
    assert_eq!(error["errorType"], "timeout");
    let line = server.logs("slow query");
    assert!(line.contains("match[]={text=~") && !line.contains("hidden"));
}

#[test]
fn influxql_and_deletes_stop_at_the_deadline_too() {
    let server = capped("--query-timeout 200ms");
    load_wide(&server);
    let delete = endless(server.post("/api/v1/admin/tsdb/delete_series"));
    delete
        .form("match[]", "wide{text=~'0000.*'}")
        .send()
        .is(503)
        .says("query-timeout");
    let test = |n| format!(r"text =~ /(\w\w?)*\W{{{}}}\W{{{}}}/", 1 + n / 30, n % 30);
    let tests = Vec::from_iter((0..1000).map(test)).join(" OR ");
    for statement in ["SHOW SERIES", "DROP SERIES"] {
        let text = format!("{statement} WHERE {tests} OR text =~ /^0000/");
        let reply = server.post("/query?db=default").form("q", &text).send();
        reply.is(200).says("query-timeout");
    }
    // One more row keeps the database in being.
    assert_eq!(server.metric("labeldex_series"), WIDE_SERIES as f64 + 1.0);
}

#[test]
fn a_busy_server_refuses_until_the_client_that_keeps_it_busy_leaves() {
    let server = capped("--max-requests 1 --query-timeout 1h");
    load_wide(&server);
    let busy = endless(server.post("/api/v1/series")).open().unwrap();
    server.wait_for_metric("labeldex_http_requests_in_flight", |count| count == 1.0);
    let refused = server.series("up").send().is(503).says("max-requests");
    assert_eq!(refused.header("retry-after"), Some("1"));

    drop(busy);
    server.wait_for_metric("labeldex_queries_cancelled_total", |count| count == 1.0);
    server.wait_for_metric("labeldex_http_requests_in_flight", |count| count == 0.0);
    server.series("up").send().is(200);
}

#[test]
fn stalled_clients_block_nobody_and_see_one_snapshot_when_they_resume() {
    let server = capped("--max-requests 1 --client-timeout 1h");
    load_wide(&server);
    let _uploading = server.write(&[]).header("content-length", "99").open();
    let stalled = server.series("wide").open().unwrap();
    let while_it_waits = |request: Request| {
        let admitted = |reply: &Reply| reply.status != 503;
        wait_for("a slot", || Some(request.clone().send()).filter(admitted))
    };
    server.wait_for_metric("labeldex_http_replies_waiting", |count| count == 1.0);
    while_it_waits(server.delete_series("wide")).is(204);
    while_it_waits(server.post("/api/v1/admin/tsdb/clean_tombstones")).is(204);
    assert!(while_it_waits(server.series("wide")).keys().is_empty());

    let reply = Reply::read(stalled).unwrap();
    assert_eq!(reply.header("transfer-encoding"), Some("chunked"));
    let data = &reply.json()["data"];
    assert_eq!(data.as_array().unwrap().len(), WIDE_SERIES);
}

#[test]
fn a_stalled_client_is_cut_off_and_can_tell() {
    let server = capped("--client-timeout 1s");
    load_wide(&server);
    let uploading = server.write(&[]).header("content-length", "99").open();
    let stalled = server.series("wide").open().unwrap();
    let mut half_a_head = TcpStream::connect(server.address).unwrap();
    half_a_head.write_all(b"GET /-/ready HT").unwrap();
    let reply = Reply::read(uploading.unwrap()).unwrap();
    reply.is(408).says("client-timeout");
    server.wait_for_metric("labeldex_http_replies_broken_off_total", |count| {
        count == 1.0
    });
    // Only the connection that asks for the metric is left.
    server.wait_for_metric("labeldex_http_connections", |count| count == 1.0);
    assert!(Reply::read(stalled).is_err());
}

#[test]
fn a_failure_after_the_first_bytes_breaks_the_reply_off() {
    let server = capped("--query-timeout 2s --client-timeout 1h");
    load_wide(&server);
    let slow_reader = server.series("wide").open().unwrap();
    server.wait_for_metric("labeldex_http_replies_waiting", |count| count == 1.0);
    std::thread::sleep(std::time::Duration::from_secs(2));
    let error = Reply::read(slow_reader).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
    server.logs("query-timeout");
}

#[test]
fn one_connection_too_many_is_told_why() {
    let server = capped("--max-connections 2");
    let held = [(); 2].map(|()| server.get("/-/ready").open().unwrap());
    (held.iter()).for_each(|held| drop(Reply::read(held).unwrap().is(200)));
    let mut told = String::new();
    let mut third = TcpStream::connect(server.address).unwrap();
    third.read_to_string(&mut told).unwrap();
    assert!(
        told.contains("503") && told.contains("retry-after") && told.contains("max-connections")
    );
    drop(held);
    let ready = || server.get("/-/ready").try_send().ok();
    wait_for("room", || ready().filter(|reply| reply.status == 200));
}

//! The limits of HTTP's routes, and of the settings file, that are no settings.

use serde_json::json;

use super::{capped, capped_command, folder_with, gzip};

#[test]
fn a_settings_file_is_limited_before_it_is_parsed() {
    for (len, cause) in [
        (2 << 20, "s.toml:1: "),
        ((2 << 20) + 1, "the limit of 2 MiB"),
    ] {
        let folder = folder_with(&[("s.toml", &format!("a={}", "[".repeat(len - 2)))]);
        let output = capped_command(&folder, "--config s.toml").output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && said.contains(cause),
            "{said}"
        );
    }
}

#[test]
fn a_requests_head_is_limited() {
    let server = capped("");
    for (len, status) in [(65_534, 200), (65_535, 414)] {
        let target = format!("{:a<len$}", "/api/v1/labels?a=");
        server.get(&target).send().is(status);
    }
    // The client adds two.
    for (count, status) in [(98, 200), (99, 431)] {
        let names = (0..count).map(|number| format!("h{number}"));
        let request = names.fold(server.get("/-/ready"), |request, name| {
            request.header(&name, "v")
        });
        request.send().is(status);
    }
    let with_header = |len| server.get("/-/ready").header("h", &"v".repeat(len));
    with_header(127 << 10).send().is(200);
    // The server may close while the rest is still being sent.
    let refusal = with_header(512 << 10).try_send();
    assert_eq!(refusal.map_or(431, |reply| reply.status), 431);
    for (len, status) in [(255, 200), (256, 400)] {
        server
            .series("up")
            .tenant(&"t".repeat(len))
            .send()
            .is(status);
    }
}

#[test]
fn parameters_are_counted_in_every_kind_of_body() {
    let server = capped("");
    for (count, status) in [(20_000, 200), (20_001, 400)] {
        server
            .post("/api/v1/labels")
            .body("a&".repeat(count))
            .send()
            .is(status);
        server
            .post_json("/tags", &json!({"a": vec![1; count]}))
            .send()
            .is(status);
        let part = "--x\r\ncontent-disposition: form-data; name=q\r\n\r\nSHOW DATABASES\r\n";
        let form = server.post("/query").body(part.repeat(count) + "--x--");
        form.header("content-type", "multipart/form-data; boundary=x")
            .send()
            .is(status);
    }
}

#[test]
fn the_lengths_of_lists_are_limited() {
    let server = capped("");
    for (route, most) in [
        ("/api/v1/status/tsdb?limit=", 10_000),
        ("/api/v1/search/label_names?limit=", 100_000),
        ("/api/v1/search/label_names?batch_size=", 100_000),
        ("/-/explorer/api/series?limit=", 1000),
    ] {
        server.get(&format!("{route}{most}")).send().is(200);
        let past = server.get(&format!("{route}{}", most + 1)).send();
        past.is(400).says(&format!("to {most}"));
    }
    for (terms, len, status) in [(32, 256, 200), (33, 1, 400), (1, 257, 400)] {
        let search = (0..terms).fold(server.post("/api/v1/search/label_names"), |request, _| {
            request.form("search[]", &"é".repeat(len))
        });
        search.send().is(status);
    }
    let queries = |count| String::from_iter((0..count).map(|n| format!("query=a{n}&")));
    let expand = |count| server.post("/metrics/expand").body(queries(count)).send();
    expand(10_000).is(200);
    expand(10_001).is(400).says("10000");
    let find = |count| {
        server
            .post("/tags/findSeries")
            .body("expr=k%3Dv&".repeat(count))
            .send()
    };
    find(1000).is(200);
    find(1001).is(400).says("1000");
}

#[test]
fn influxql_is_limited_in_terms_depth_and_bound_text() {
    let server = capped("");
    let ask = |text: &str| server.post("/query?db=d").form("q", text);
    ask(&"SHOW SERIES;".repeat(20_000)).send().is(200);
    ask(&"SHOW SERIES;".repeat(20_001))
        .send()
        .is(400)
        .says("20000");
    for (depth, status) in [(100, 200), (101, 400)] {
        let (open, close) = ("(".repeat(depth), ")".repeat(depth));
        ask(&format!("SHOW SERIES WHERE {open}k = 'v'{close}"))
            .send()
            .is(status);
    }
    let value = json!({"v": "v".repeat(1 << 20)}).to_string();
    let bound = |times| ask(&"SHOW SERIES WHERE k = $v;".repeat(times)).form("params", &value);
    bound(7).send().is(200);
    bound(8).send().is(400).says("8388608");
}

#[test]
fn line_protocol_is_limited_in_its_keys_and_its_lines() {
    let server = capped("");
    let write = || server.post("/write?db=d");
    let point = |key_len: usize| format!("{} v=1", "m".repeat(key_len));
    write().body(point(65_530)).send().is(204);
    write().body(point(65_531)).send().is(400).says("65535");
    let packed = |body| write().header("content-encoding", "gzip").body(body).send();
    // Parsed, these would pass the cap on memory.
    packed(gzip(&b"m v=1\n".repeat(1 << 17), 170))
        .is(413)
        .says("128 bytes each");
    packed(gzip(&[b' '; 1 << 20], 129))
        .is(413)
        .says("max-decoded-size");
}

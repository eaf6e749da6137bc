//! `POST /metrics`.

use super::*;

#[test]
fn bad_records_are_counted_by_cause_and_the_rest_stored() {
    let server = Server::start("--max-series 2");
    let mut records = vec![record(1, "..a..b.", 10, 1), record(0, "x", 10, 1)];
    records.extend(vec![record(1, "...", 10, 1); 11]);
    records.extend([record(1, "x;k=", 10, 1), record(1, "x", 10, 0)]);
    records.push(json!({"org_id": 1, "name": "c", "interval": 1, "time": 1, "tags": null}));
    records.push(record(1, "one;too=many", 10, 1));
    let reply = server.post_json("/metrics", &json!(records)).send().is(200);
    let errors = |count: u32, ids: &[u32]| json!({"Count": count, "ExampleIds": ids});
    let expected = json!({"Invalid": 15, "Published": 2, "ValidationErrors": {
        "org-id cannot be 0": errors(1, &[1]),
        "name cannot be empty": errors(11, &[2, 3, 4, 5, 6, 7, 8, 9, 10]),
        "invalid input": errors(1, &[13]),
        "time must be from 1 to 2147483646": errors(1, &[14]),
        "the org has as many definitions as max-series allows": errors(1, &[16]),
    }});
    assert_eq!(reply.json(), expected);
    assert_eq!(server.all_series(), json!(["a.b", "c"]));

    let null = json!([{"org_id": 1, "name": "x", "interval": null, "time": 1}]);
    server
        .post_json("/metrics", &null)
        .send()
        .is(200)
        .says("interval cannot be 0");
    let broken = server
        .publish(2, &["x"], 1)
        .body(r#"[{"org_id":2,"name":"x"},"#);
    broken.send().is(400).says("line 1");
    server
        .publish(2, &["x"], 1)
        .header("content-type", "text/plain")
        .send()
        .is(400);
}

#[test]
fn binary_bodies_are_read_and_damaged_ones_refused() {
    let server = Server::start("");
    let post = |media, body: &[u8]| {
        let request = server.post("/metrics").header("content-type", media);
        request.body(body).send()
    };
    let packed = |name: &[u8]| {
        let start = b"\x89\xa2Id\xa0\xa5OrgId\x01\xa4Name\xa2";
        let rest = b"\xa8Interval\x0a\xa5Value\xcb\0\0\0\0\0\0\0\0\xa4Unit\xa0\
                     \xa4Time\xd2\x65\x53\xf1\x00\xa5Mtype\xa4rate\xa4Tags\x91\xa3k=v";
        [&start[..], name, rest].concat()
    };
    let header = b"\x01\0\0\0\0\0\0\0\x07";
    let body = [&header[..], b"\x92", &packed(b"m1"), &packed(b"\xff\xfe")].concat();
    post("rt-metric-binary", &body)
        .is(200)
        .says(r#"{"invalid input":{"Count":1,"#);
    for len in 0..body.len() {
        post("rt-metric-binary", &body[..len]).is(400);
    }
    let deep = [&header[..], b"\x91\x81\xa1x", &[0x91; 100_000]].concat();
    post("rt-metric-binary", &deep).is(400);

    let mut framed = snap::write::FrameEncoder::new(Vec::new());
    write!(
        framed,
        "\0\0\0\0\0\0\0\0\0{}",
        json!([record(1, "m2", 1, 1)])
    )
    .unwrap();
    post("rt-metric-binary-snappy", &framed.into_inner().unwrap()).is(200);
    post("rt-metric-binary-snappy", &body)
        .is(400)
        .says("Snappy");
    assert_eq!(server.all_series(), json!(["m1;k=v", "m2"]));
}

#[test]
fn settings_choose_partitions_and_let_malformed_tags_in() {
    let server = Server::start("--partition-count 1000 --reject-invalid-input false");
    server.publish(1, &["a;k=v;odd"], 1).send().is(200);
    let found = server
        .ask("/tags/findSeries expr=k=v format=defs-json")
        .send()
        .json();
    assert_eq!(found["series"][0]["partition"], 76);
    assert_eq!(found["series"][0]["tags"], json!(["k=v", "odd"]));
}

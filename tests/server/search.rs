//! `/api/v1/search/*`.

use serde_json::{Value, json};

use crate::harness::Server;

/// The lines of a reply. `query` follows `/api/v1/search/`.
fn lines(server: &Server, query: &str) -> Vec<Value> {
    let reply = server
        .get(&format!("/api/v1/search/{query}"))
        .send()
        .is(200);
    assert_eq!(reply.header("content-type"), Some("application/x-ndjson"));
    let parse = |line| serde_json::from_str(line).expect("a line of JSON");
    reply.text().lines().map(parse).collect()
}

/// The metric names found, with a final `+` if there are more.
fn names(server: &Server, parameters: &str) -> String {
    let mut lines = lines(server, &format!("metric_names?{parameters}"));
    let trailer = lines.pop().expect("a trailer");
    assert_eq!(trailer["status"], "success");
    let results = lines
        .iter()
        .flat_map(|l| l["results"].as_array().expect("results"));
    let mut names: Vec<_> = results
        .map(|hit| hit["name"].as_str().expect("a name"))
        .collect();
    names.extend((trailer["has_more"] == true).then_some("+"));
    names.join(" ")
}

#[test]
fn names_are_found_by_a_part_a_subsequence_or_a_misspelling() {
    let server = Server::start("");
    server.load(["HTTP_REQ", "a_http_req", "http_requests", "up"]);
    for (parameters, expected) in [
        ("limit=3", "HTTP_REQ a_http_req http_requests +"),
        ("search[]=http_req", "a_http_req http_requests"),
        ("search[]=http_req&limit=1", "a_http_req +"),
        ("search[]=http_req&limit=2", "a_http_req http_requests"),
        (
            "search[]=http_req&sort_by=score",
            "http_requests a_http_req",
        ),
        ("search[]=ests&search[]=up", "http_requests up"),
        ("search[]=Req&case_sensitive=false&limit=1", "HTTP_REQ +"),
        ("search[]=.", ""),
        ("search[]=hrqs&fuzz_alg=jarowinkler", ""),
        ("search[]=hrqs", "http_requests"),
        ("search[]=hrqs&fuzz_alg=subsequence&fuzz_threshold=90", ""),
        (
            "search[]=http_reqeusts&fuzz_alg=jarowinkler&fuzz_threshold=90",
            "http_requests",
        ),
        ("sort_by=alpha&sort_dir=dsc&limit=1", "up +"),
        ("match[]=up", "up"),
        ("end=1", ""),
    ] {
        assert_eq!(names(&server, parameters), expected, "{parameters}");
    }
}

#[test]
fn a_fuzzy_search_reads_on_until_it_has_enough() {
    let server = Server::start("");
    server.load((0..2000).map(|n| format!("a{n}")).chain(["zebra".into()]));
    let found = names(
        &server,
        "search[]=zerba&fuzz_alg=jarowinkler&fuzz_threshold=80&limit=1",
    );
    assert_eq!(found, "zebra");
}

#[test]
fn results_come_in_batches_before_a_trailer() {
    let server = Server::start("");
    server.load([r#"m{job="a"}"#, r#"m{job="b"}"#, r#"m{job="c"}"#]);
    let end = json!({"status": "success", "has_more": false});
    let first = json!({"results": [{"value": "a"}, {"value": "b"}]});
    let second = json!({"results": [{"value": "c"}]});
    let found = lines(&server, "label_values?label=job&batch_size=2");
    assert_eq!(found, [first, second, end.clone()]);
    let scored = json!({"results": [{"name": "job", "score": 1}]});
    let found = lines(&server, "label_names?search[]=jo&include_score=true");
    assert_eq!(found, [scored, end.clone()]);
    let found = lines(&server, "label_values?label=none");
    assert_eq!(found, [json!({"results": []}), end]);
}

#[test]
fn a_bad_parameter_is_named() {
    let server = Server::start("");
    for (query, name) in [
        ("label_values", "label"),
        ("label_names?limit=0", "limit"),
        ("label_names?batch_size=x", "batch_size"),
        ("label_names?fuzz_alg=x", "fuzz_alg"),
        ("label_names?fuzz_threshold=101", "fuzz_threshold"),
        ("label_names?sort_by=score", "sort_by"),
        ("label_names?sort_dir=dsc", "sort_dir"),
        ("label_names?start=2&end=1", "end"),
        (&format!("label_names?{}", "search[]=a&".repeat(33)), "32"),
    ] {
        let reply = server.get(&format!("/api/v1/search/{query}")).send();
        reply.is(400).says(name);
    }
}

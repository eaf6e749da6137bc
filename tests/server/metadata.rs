//! Prometheus's routes that ask about series and labels, and those that delete.

use serde_json::{Value, json};

use crate::harness::prometheus::Sample;
use crate::harness::{Request, Server};

const NONE: [&str; 0] = [];
const HOUR: i64 = 3_600_000;

fn values(server: &Server, label: &str) -> Request {
    server.get(&format!("/api/v1/label/{label}/values"))
}

fn tsdb(server: &Server) -> Request {
    server.get("/api/v1/status/tsdb")
}

#[test]
fn selectors_are_united_in_a_url_or_a_form() {
    let server = Server::start("");
    let keys = [r#"a{x="1"}"#, r#"b{x="1",y="2"}"#, r#"c{z="3"}"#];
    server.load(keys);
    let union = server.series("a").param("match[]", r#"{x="1"}"#).send();
    assert_eq!(union.header("content-type"), Some("application/json"));
    assert!(union.header("content-length").is_some());
    assert_eq!(union.keys(), keys[..2]);
    let form = server.post("/api/v1/series").form("match[]", "c");
    let both = form.param("match[]", "a").param("stale", "true");
    assert_eq!(both.send().keys(), [keys[0], keys[2]]);

    let labels = server.get("/api/v1/labels").send();
    assert_eq!(labels.strings(), ["__name__", "x", "y", "z"]);
    let labels = server.post("/api/v1/labels").form("match[]", "c").send();
    assert_eq!(labels.strings(), ["__name__", "z"]);
    let names = values(&server, "__name__").param("match[]", r#"{x="1"}"#);
    assert_eq!(names.send().strings(), ["a", "b"]);

    let empty = json!({"status": "success", "data": []});
    assert_eq!(server.series("none").send().json(), empty);
    assert_eq!(values(&server, "none").send().json(), empty);
}

#[test]
fn mistakes_get_prometheus_errors() {
    let server = Server::start("");
    let error = |request: Request, start: &str| {
        let reply = request.send().is(400).json();
        assert_eq!(reply["errorType"], "bad_data");
        let message = reply["error"].as_str().unwrap();
        assert!(message.starts_with(start), "{message}");
    };
    error(
        server.get("/api/v1/series"),
        "no match[] parameter provided",
    );
    let rule = "match[] must contain at least one non-empty matcher";
    for selector in ["{}", r#"{a=""}"#, r#"{a=~".*"}"#] {
        let prefixed = format!(r#"invalid parameter "match[]": {rule}"#);
        error(server.series("up").param("match[]", selector), &prefixed);
        error(values(&server, "a").param("match[]", selector), rule);
    }
    for selector in ["", "m[5m]", "a or b", r#"{a=~"a)|(b"}"#, r#"{a="\."}"#] {
        error(server.series(selector), r#"invalid parameter "match[]": "#);
    }
    for (name, value) in [
        ("start", "yesterday"),
        ("end", "2024-13-01"),
        ("limit", "-1"),
        ("limit", "1.5"),
        ("after", "{"),
        ("stale", "maybe"),
    ] {
        let prefix = format!("invalid parameter {name:?}: ");
        error(server.series("up").param(name, value), &prefix);
    }
    for limit in ["0", "10001"] {
        error(tsdb(&server).param("limit", limit), "invalid parameter");
    }
    let stale = server.series("up").header("x-labeldex-stale", "maybe");
    error(stale, "X-Labeldex-Stale");
    error(values(&server, "%ff"), "invalid label name");

    let json = server.post("/api/v1/labels").body(r#"{"match[]":"up"}"#);
    json.header("content-type", "application/json")
        .send()
        .is(415);
    server.post("/api/v1/label/a/values").send().is(405);
    server.post("/api/v1/status/tsdb").send().is(405);
    server
        .get("/api/v1/targets")
        .send()
        .is(404)
        .says("not_found");
}

#[test]
fn matchers_that_accept_the_empty_value_find_series_without_the_label() {
    let server = Server::start("");
    let keys = ["m", r#"m{foo="bar"}"#, r#"m{foo="baz"}"#];
    server.load(keys);
    let found = |selector| server.series(selector).send().keys();
    assert_eq!(found(r#"m{foo=~"bar|"}"#), keys[..2]);
    assert_eq!(found(r#"m{foo!~"|bar"}"#), keys[2..]);
    assert_eq!(found(r#"m{foo=~".+|^$"}"#), keys);
    assert_eq!(found(r#"m{x=~"a|",y=~"b|"}"#), keys);
}

#[test]
fn any_name_and_value_comes_back_exactly_and_can_be_deleted() {
    let server = Server::start("");
    let keys = [
        r#"{"a.b","a/b"="C:\\","user.id"="v"}"#,
        r#"m{a="a,b=c d\"\u0000é"}"#,
    ];
    server.load(keys);
    for label in ["U__user_2e_id", "user.id", "user%2Eid"] {
        assert_eq!(values(&server, label).send().strings(), ["v"]);
    }
    for label in ["U__a_2f_b", "a%2Fb"] {
        assert_eq!(values(&server, label).send().strings(), ["C:\\"]);
    }
    for key in keys {
        assert_eq!(server.series(key).send().keys(), [key]);
        server.delete_series(key).send().is(204);
    }
    assert_eq!(server.get("/api/v1/labels").send().strings(), NONE);
}

#[test]
fn times_choose_series() {
    let server = Server::start("");
    let written = [("early", HOUR), ("late", 9 * HOUR)];
    let written = written.map(|(key, time)| Sample::at(key, time));
    server.write(&written).send().is(204);
    let names = |start, end| {
        let request = values(&server, "__name__").param("start", start);
        request.param("end", end).send().strings()
    };
    assert_eq!(names("", "3600.5"), ["early"]);
    assert_eq!(names("1970-01-01T10:00:00+01:00", ""), ["late"]);
    assert_eq!(names("7200", "1970-01-01T08:59:59.999Z"), NONE);
    let (first, last) = (
        "-292273086-05-16T16:47:06Z",
        "292277025-08-18T07:12:54.999999999Z",
    );
    assert_eq!(names(first, last), ["early", "late"]);
    let head = &tsdb(&server).send().json()["data"]["headStats"];
    assert_eq!([&head["minTime"], &head["maxTime"]], [HOUR, 9 * HOUR]);
}

#[test]
fn a_limit_warns_only_when_there_is_more_and_pages_cover_everything() {
    let server = Server::start("");
    server.load((0..10).map(|n| format!(r#"m{{"a \"b"="\n{n}",l{n}="1"}}"#)));
    for (request, count) in [
        (server.series("m"), 10),
        (values(&server, "a%20%22b"), 10),
        (server.get("/api/v1/labels"), 12),
    ] {
        let limited = |limit: usize| request.clone().param("limit", &limit.to_string());
        let all = limited(0).send().json();
        assert_eq!(all["data"].as_array().unwrap().len(), count);
        assert_eq!(limited(count).send().json(), all);

        let (mut paged, mut after) = (Vec::new(), String::new());
        loop {
            let page = limited(3).param("after", &after).send().json();
            paged.extend(page["data"].as_array().unwrap().clone());
            let Some(next) = page["next"].as_str() else {
                assert_eq!(page["warnings"], Value::Null);
                break;
            };
            assert_eq!(page["warnings"], json!(["results truncated due to limit"]));
            after = next.into();
        }
        assert_eq!(Value::from(paged), all["data"]);
    }
}

#[test]
fn more_values_than_are_held_at_once_come_whole_and_in_order() {
    let server = Server::start("");
    let expected: Vec<_> = (0..200_010).map(|n| format!("{n:06}")).collect();
    let series = |name: &String| Sample {
        labels: vec![("__name__".into(), name.clone())],
        time: 0,
    };
    let written: Vec<_> = expected.iter().map(series).collect();
    server.write(&written).send().is(204);
    assert!(values(&server, "__name__").send().strings() == expected);
}

#[test]
fn cardinality_counts_only_the_matches() {
    let server = Server::start("");
    server.load((0..1000).map(|n| format!(r#"big{{job="a",n="{n}"}}"#)));
    server.load((0..5).map(|n| format!(r#"small{{job="b",n="{n}"}}"#)));
    let all = &tsdb(&server).send().json()["data"];
    assert_eq!(all["headStats"]["numSeries"], 1005);
    let pairs = all["seriesCountByLabelValuePair"].as_array().unwrap();
    assert_eq!(pairs.len(), 10);

    let request = tsdb(&server).param("match[]", r#"{job="b"}"#);
    let data = &request.param("limit", "2").send().json()["data"];
    assert_eq!(data["headStats"]["numSeries"], 5);
    assert_eq!(data["headStats"]["numLabelPairs"], 7);
    let top = |entries: &[(&str, u64)]| -> Value {
        let entry = |(name, value): &(&str, u64)| json!({"name": name, "value": value});
        entries.iter().map(entry).collect()
    };
    assert_eq!(data["seriesCountByMetricName"], top(&[("small", 5)]));
    let labels = top(&[("n", 5), ("__name__", 1)]);
    assert_eq!(data["labelValueCountByLabelName"], labels);
    let bytes = top(&[("__name__", 5), ("n", 5)]);
    assert_eq!(data["memoryInBytesByLabelName"], bytes);
    let pairs = top(&[("__name__=small", 5), ("job=b", 5)]);
    assert_eq!(data["seriesCountByLabelValuePair"], pairs);

    let explain = server.get("/api/v1/explain").param("match[]", "small");
    let plan = &explain.clone().send().is(200).json()["data"];
    assert_eq!(plan["results"], 5);
    assert!(plan["steps"].to_string().contains("small"), "{plan}");
    let plan = explain.param("label", "job").send().json();
    assert_eq!(plan["data"]["results"], 1);
}

#[test]
fn a_deleted_series_leaves_every_answer_at_once() {
    let mut server = Server::start("");
    server.load(["good", r#"typo{x="1"}"#]);
    let route = "/api/v1/admin/tsdb/delete_series";
    server.post(route).send().is(400).says("no match[]");
    server.get(route).param("match[]", "good").send().is(405);
    server.delete_series("typo").send().is(204);
    let check = |server: &Server| {
        assert_eq!(values(server, "__name__").send().strings(), ["good"]);
        assert_eq!(server.get("/api/v1/labels").send().strings(), ["__name__"]);
        let status = tsdb(server).send().json();
        assert_eq!(status["data"]["headStats"]["numSeries"], 1);
    };
    check(&server);
    server.restart();
    check(&server);
    let clean = server.post("/api/v1/admin/tsdb/clean_tombstones");
    clean.send().is(204);
    assert_eq!(server.metric("labeldex_tombstones"), 0.0);
    check(&server);

    server.delete_series("{}").send().is(204);
    assert_eq!(server.metric("labeldex_series"), 0.0);
}

#[test]
fn deleting_a_range_spares_the_series_seen_outside_it() {
    let server = Server::start("");
    let spans = [("before", 1, 5), ("within", 4, 6), ("after", 5, 9)];
    for (key, first, last) in spans {
        let ends = [first, last].map(|hour| Sample::at(key, hour * HOUR + 1000));
        server.write(&ends).send().is(204);
    }
    let delete = |start: i64, end: i64| {
        let request = server.delete_series("{}").param("end", &end.to_string());
        request.param("start", &start.to_string()).send()
    };
    delete(2, 1).is(400);
    delete(4 * 3600 + 1, 6 * 3600 + 1).is(204);
    let names = values(&server, "__name__").send().strings();
    assert_eq!(names, ["after", "before"]);
}

#[test]
fn grafana_accepts_the_data_source_and_samples_are_refused() {
    let server = Server::start("");
    let data = |request: Request| request.send().is(200).json()["data"].take();
    let query = |text| server.post("/api/v1/query").form("query", text);
    let two = json!({"resultType": "scalar", "result": [4, "2"]});
    assert_eq!(data(query("1+1").form("time", "4")), two);
    assert_eq!(data(query("-3 * 1e-1"))["resultType"], "scalar");
    let build = data(server.get("/api/v1/status/buildinfo"));
    assert_eq!(build["application"], "labeldex");
    assert_eq!(data(server.get("/api/v1/metadata")), json!({}));
    assert_eq!(data(server.get("/api/v1/rules")), json!({"groups": []}));
    for request in [
        query("up"),
        query("1+up"),
        server.get("/api/v1/query_range").param("query", "up"),
        server.get("/api/v1/query_exemplars").param("query", "test"),
        server.post("/api/v1/read").body("?"),
    ] {
        request.send().is(400).says("is an index");
    }
}

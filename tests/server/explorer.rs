//! The explorer's files and routes. `tests/browser` drives the page itself.

use serde_json::{Value, json};

use crate::harness::prometheus::{Sample, samples};
use crate::harness::{Request, Server};

const HOUR: i64 = 3_600_000;
const ROUTES: [&str; 6] = ["growth", "timeline", "plan", "series", "suggest", "storage"];

fn ask(server: &Server, route: &str) -> Request {
    server.post(&format!("/-/explorer/api/{route}"))
}

#[track_caller]
fn answer(request: Request) -> Value {
    request.send().is(200).json()
}

/// Six steady series, and two hours later four with a label whose every value is new.
fn blown_up(flags: &str) -> Server {
    let server = Server::start(flags);
    let steady = (0..6).map(|n| Sample::at(&format!("up{{job='j{}',pod='p{n}'}}", n % 2), HOUR));
    let blown = (0..4).map(|n| Sample::at(&format!("hits{{job='j0',user='u{n}'}}"), 3 * HOUR));
    server.write(&Vec::from_iter(steady)).send().is(204);
    server.write(&Vec::from_iter(blown)).send().is(204);
    server
}

#[test]
fn every_file_of_the_page_is_served_under_a_strict_policy_without_a_token() {
    let server = Server::start("--admin-token secret");
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/server/explorer/page");
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let request = match file.file_name().to_str().unwrap() {
            "index.html" => server.get("/"),
            name => server.get(&format!("/-/explorer/{name}")),
        };
        let reply = request.clone().send().is(200);
        assert_eq!(reply.body, std::fs::read(file.path()).unwrap());
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
        let held = request.header("if-none-match", reply.header("etag").unwrap());
        let mut status = [0; 12];
        std::io::Read::read_exact(&mut held.open().unwrap(), &mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 304");
    }
    server.get("/-/explorer/absent.js").send().is(404);
}

#[test]
fn growth_names_the_label_with_the_most_new_values() {
    let server = blown_up("");
    let by_time = ask(&server, "growth").form("from", &(2 * HOUR).to_string());
    for request in [ask(&server, "growth").form("newest", "40"), by_time] {
        let growth = answer(request.form("focus", "job"));
        assert_eq!(growth["series"], json!({"all": 10, "new": 4}));
        let first = |list: &str, order: &str| growth[list][order][0].clone();
        assert_eq!(
            first("labels", "byNew"),
            json!({"key": "user", "all": 4, "new": 4})
        );
        assert_eq!(
            first("labels", "byAll"),
            json!({"key": "pod", "all": 6, "new": 0})
        );
        assert_eq!(
            first("pairs", "byNew"),
            json!({"key": ["job", "j0"], "all": 7, "new": 4})
        );
        assert_eq!(first("values", "byAll")["key"], "j0");
    }
    let timeline =
        json!({"start": HOUR, "step": HOUR, "counts": [6, 0, 4], "earlier": 0, "terms": []});
    assert_eq!(answer(ask(&server, "timeline")), timeline);
}

#[test]
fn a_reply_takes_its_selector_apart_and_a_fault_is_named() {
    let server = blown_up("");
    let plan = answer(ask(&server, "plan").form("selector", "(up or hits) and {job!~`j1`}"));
    let terms = json!([{"group": "up or hits"}, {"label": "job", "op": "!~", "value": "j1"}]);
    assert_eq!((&plan["terms"], &plan["results"]), (&terms, &json!(7)));
    for (route, name, value, cause) in [
        ("series", "selector", "up{job=}", "column 8"),
        ("series", "after", "{", "invalid parameter \"after\""),
        ("growth", "newest", "101", "from 1 to 100"),
        ("growth", "limit", "1001", "from 1 to 1000"),
        ("timeline", "since", "soon", "invalid parameter \"since\""),
    ] {
        let refusal = ask(&server, route).form(name, value).send();
        refusal.is(400).says(cause);
    }
}

#[test]
fn pages_of_series_cover_them_all_within_the_limit_on_results() {
    let server = blown_up("--max-results 4");
    let (mut after, mut ids) = (String::new(), Vec::new());
    for skipped in [0, 4, 8] {
        let page = answer(ask(&server, "series").form("after", &after));
        assert_eq!(
            (&page["count"], &page["skipped"]),
            (&json!(10), &json!(skipped))
        );
        let series = page["series"].as_array().unwrap();
        ids.extend(series.iter().map(|series| series["id"].as_u64().unwrap()));
        after = page["next"].as_str().unwrap_or_default().into();
    }
    assert_eq!(
        (after.as_str(), ids),
        ("", vec![7, 8, 9, 10, 1, 3, 5, 2, 4, 6])
    );
}

#[test]
fn suggestions_put_prefixes_first_and_keep_to_the_selector() {
    let server = Server::start("");
    server.load([
        "a_load{x='1'}",
        "load1{y='a.b&-~#'}",
        "LOAD",
        "other{y='aXb'}",
    ]);
    for (selector, label, text, expected) in [
        ("", "__name__", "load", json!(["load1", "LOAD", "a_load"])),
        ("load1", "", "", json!(["__name__", "y"])),
        ("", "y", ".b&-~#", json!(["a.b&-~#"])),
        ("", "y", "a.b", json!(["a.b&-~#"])),
    ] {
        let request = ask(&server, "suggest").form("selector", selector);
        let reply = answer(request.form("label", label).form("text", text));
        assert_eq!(reply["suggestions"], expected);
    }
}

#[test]
fn the_routes_obey_tokens_roles_and_tenants() {
    let server = Server::with_settings(
        r#"admin-token = "root"
        tokens = [
            { secret = "reader", roles = ["read"], tenants = ["a"] },
            { secret = "writer", roles = ["write"], tenants = ["*"] },
        ]"#,
    );
    for tenant in ["a", "b"] {
        let write = server.write(&samples([tenant])).tenant(tenant);
        write.bearer("writer").send().is(204);
    }
    for route in ROUTES {
        let request = |tenant| ask(&server, route).tenant(tenant);
        let refusal = request("a").send().is(401);
        assert!(
            refusal
                .header("www-authenticate")
                .unwrap()
                .starts_with("Bearer")
        );
        request("a").bearer("reader").send().is(200);
        request("b").bearer("reader").send().is(403);
        request("a").bearer("writer").send().is(403);
    }
    ask(&server, "session").send().is(401);
    for (secret, tenants) in [
        ("root", &["a", "b"][..]),
        ("reader", &["a"]),
        ("writer", &[]),
    ] {
        let session = answer(ask(&server, "session").bearer(secret));
        assert_eq!(session["tenants"], json!(tenants));
    }
    for (secret, is_operator) in [("root", true), ("reader", false)] {
        let storage = answer(ask(&server, "storage").tenant("a").bearer(secret));
        assert_eq!(storage["isOperator"], is_operator);
        let parts = storage["parts"].as_array().unwrap().iter();
        assert_eq!(
            parts
                .filter_map(|part| part["matches"].as_u64())
                .sum::<u64>(),
            1
        );
    }
}

#[test]
fn the_routes_stop_at_the_deadline() {
    let server = Server::start("--query-timeout 1ms");
    server.load(["up"]);
    // Parsing this takes far longer than the deadline.
    let slow = Vec::from_iter((0..9000).map(|n| format!("{{a=~'x{n}.*y'}}"))).join(" or ");
    for route in ROUTES {
        let refusal = ask(&server, route).form("selector", &slow).send();
        refusal.is(503).says("query-timeout");
    }
}

#[test]
fn a_selector_in_the_log_cannot_drive_a_terminal() {
    for format in ["text", "json"] {
        let server = Server::start(&format!("--slow-query 1ms --log-format {format}"));
        let slow = vec!["{a=~'\u{202e}\u{9b}.*'}"; 5000].join(" or ");
        answer(ask(&server, "plan").form("selector", &slow));
        let line = server.logs("slow query");
        assert!(line.is_ascii() && line.contains("202e"), "{line}");
    }
}

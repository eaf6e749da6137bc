//! Who may do what through InfluxDB's routes.

use super::{Influx, brief, loaded};
use crate::harness::{Request, Server};

const TOKENS: &str = r#"
admin-token = "root-0123456789abcdef"
tokens = [
    { secret = "read-0123456789abcdef", roles = ["read"], tenants = ["d"] },
    { secret = "write-0123456789abcdef", roles = ["write"], tenants = ["d"] },
    { secret = "admin-0123456789abcdef", roles = ["admin"], tenants = ["d"] },
]
"#;

fn by(role: &str, request: Request) -> Request {
    request.header(
        "authorization",
        &format!("Token any:{role}-0123456789abcdef"),
    )
}

#[test]
fn every_statement_needs_its_role_in_the_database_that_it_touches() {
    let server = Server::with_settings(TOKENS);
    let other = || server.post("/write?db=other").body("secret,k=v v=1");
    by("root", other()).send().is(204);
    by("admin", other()).send().is(403);
    by("read", server.write_lines("m v=1")).send().is(403);
    by("write", server.write_lines("m v=1")).send().is(204);
    server.query("SHOW DATABASES").send().is(401);
    server.get("/ping").send().is(204);

    for (role, statements) in [
        ("write", "SHOW SERIES"),
        ("write", "DROP MEASUREMENT m"),
        ("write", "CREATE DATABASE d"),
        ("read", "SHOW SERIES; /* */ dRoP SERIES FROM m"),
        ("read", "SHOW SERIES; SHOW SERIES ON other"),
        ("read", "SHOW SERIES FROM other..secret"),
        (
            "read",
            "SHOW MEASUREMENTS WITH MEASUREMENT =~ other.autogen././",
        ),
        ("read", "SHOW TAG VALUES CARDINALITY ON $other WITH KEY = k"),
        ("read", "SHOW RETENTION POLICIES ON absent"),
        ("admin", "DROP MEASUREMENT m; DROP DATABASE other"),
        ("admin", "CREATE DATABASE new"),
    ] {
        let request = server
            .query(statements)
            .form("params", r#"{"other":{"ident":"other"}}"#);
        by(role, request)
            .send()
            .is(403)
            .says("error authorizing query");
    }
    for (role, statement, rows) in [
        ("read", "SHOW SERIES", "m"),
        ("write", "SHOW DATABASES", "databases: d"),
        ("admin", "DROP DATABASE d", ""),
        ("root", "SHOW DATABASES", "databases: other"),
    ] {
        let reply = by(role, server.query(statement)).send().is(200);
        assert_eq!(brief(&reply.json()["results"][0]), rows, "{statement}");
    }
}

#[test]
fn a_page_of_another_origin_can_change_nothing() {
    let server = loaded("");
    let get = |statements| server.get("/query?db=d").param("q", statements);
    for request in [
        get("SHOW DATABASES; DROP DATABASE d"),
        get("CREATE DATABASE e"),
        server.query("DROP SERIES FROM /./"),
        server.write_lines("m v=1"),
        server.post("/api/v2/write?bucket=d").body("m v=1"),
    ] {
        request
            .clone()
            .header("origin", "http://pages.example")
            .send()
            .is(403);
        request
            .header("sec-fetch-site", "cross-site")
            .send()
            .is(403);
    }
    assert_eq!(server.brief("SHOW DATABASES"), "databases: d");
    assert_eq!(server.brief("SHOW SERIES CARDINALITY"), "8");
}

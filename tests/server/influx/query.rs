//! What `/query` answers.

use super::{Influx, brief, items, loaded};
use crate::harness::{Server, folder_with, labeldex};

/// Runs `check` on the log, after a crash, and on a segment.
fn in_every_state(server: &mut Server, check: impl Fn(&Server)) {
    check(server);
    server.restart();
    check(server);
    assert!(server.process.terminate().success());
    let compacted = labeldex(&server.folder, "compact --data data").output();
    assert!(compacted.expect("the command starts").status.success());
    server.restart();
    check(server);
}

#[test]
fn statements_give_these_rows() {
    #[rustfmt::skip]
    let cases = [
        ("SHOW DATABASES", "databases: d"),
        ("SHOW RETENTION POLICIES", "autogen 0s 168h0m0s 1 true"),
        ("SHOW MEASUREMENTS", "measurements: a, a b, a-b, b, c"),
        ("SHOW MEASUREMENTS WITH MEASUREMENT =~ /b/ LIMIT 1 OFFSET 1", "measurements: a-b"),
        ("SHOW MEASUREMENTS WHERE h = '3' AND r = 'x'", "measurements: b"),
        ("SHOW MEASUREMENTS WHERE h != '1'", "measurements: a b, a-b"),
        ("SHOW MEASUREMENTS WHERE h = ''", ""),
        ("SHOW MEASUREMENTS WHERE time < '2002-01-01'", "measurements: b"),
        ("SHOW SERIES LIMIT 4", r"a,h=1,z=<\ >, a,h=2, a\ b,h=9, a-b,h=9"),
        ("SHOW SERIES WHERE time > now() - 1h LIMIT 3 OFFSET 1", r"a,h=2, a-b,h=9, a\ b,h=9"),
        ("SHOW SERIES FROM c, /^b/ LIMIT 9 OFFSET 2", "b,h=3, c"),
        ("SHOW SERIES FROM b WHERE r = '' OR (h =~ /2|9/ AND r != 'y')", "b,h=2,r=x, b,h=3"),
        ("SHOW SERIES WHERE __name__ = 'c'", ""),
        ("SHOW SERIES WHERE __name__ = '' AND _name = 'c'", "c"),
        ("SHOW TAG KEYS", "a: h, z; a b: h; a-b: h; b: h, r"),
        ("SHOW TAG KEYS LIMIT 1 OFFSET 1", "a: z; b: r"),
        ("SHOW TAG KEYS FROM b, nope WHERE time > now() - 1h", "b: h"),
        ("SHOW TAG VALUES FROM b, a WITH KEY IN (r, h) LIMIT 2 OFFSET 2", "b: h 3, r x"),
        ("SHOW TAG VALUES WITH KEY != h", "a: z < >; b: r x"),
        ("SHOW TAG VALUES FROM a WITH KEY =~ /./ WHERE h = '1'", "a: h 1, z < >"),
        ("SHOW TAG VALUES FROM a WITH KEY = __name__", ""),
        ("SHOW SERIES CARDINALITY", "8"),
        ("SHOW SERIES CARDINALITY WHERE h =~ /[12]/ LIMIT 1", "a: 2; b: 2"),
        ("SHOW SERIES EXACT CARDINALITY OFFSET 1", ""),
        ("SHOW MEASUREMENT CARDINALITY", "5"),
        ("SHOW MEASUREMENT CARDINALITY WHERE h = '9'", "2"),
        ("SHOW MEASUREMENT CARDINALITY WHERE h = '7'", ""),
        ("SHOW TAG KEY CARDINALITY FROM a, c", "a: 2"),
        ("SHOW TAG VALUES CARDINALITY FROM b WITH KEY = h", "b: 3"),
        ("SHOW TAG VALUES CARDINALITY WITH KEY !~ /z/ WHERE h != '9'", "a: 2; b: 4"),
        ("SHOW SERIES ON nope", "error: database not found: nope"),
        ("SHOW TAG KEYS FROM nope..a", "error: database not found: nope"),
        (r#"CREATE DATABASE "a/b""#, "error: invalid name"),
        ("DROP SERIES WHERE time > 0", "error: DROP SERIES doesn't support time in WHERE clause"),
        (r#"SHOW SERIES WHERE "h" != "r""#, "error: comparing a tag with another tag is \
            unsupported; a string takes single quotes"),
    ];
    in_every_state(&mut loaded(""), |server| {
        for (statement, rows) in cases {
            assert_eq!(server.brief(statement), rows, "{statement}");
        }
    });
}

#[test]
fn replies_are_these_bytes() {
    let server = loaded("");
    for (statements, options, reply) in [
        (
            "SHOW TAG KEYS FROM b, a; SHOW SERIES FROM nope; SHOW SERIES CARDINALITY",
            "chunk_size=1",
            r#"{"results":[{"statement_id":0,"series":[{"name":"a","columns":["tagKey"],"values":[["h"],["z"]]},{"name":"b","columns":["tagKey"],"values":[["h"],["r"]]}]},{"statement_id":1},{"statement_id":2,"series":[{"columns":["cardinality estimation"],"values":[[8]]}]}]}
"#,
        ),
        (
            "SHOW SERIES FROM b; SHOW SERIES FROM b LIMIT 2",
            "chunked=true&chunk_size=2",
            r#"{"results":[{"statement_id":0,"series":[{"columns":["key"],"values":[["b,h=1,r=x"],["b,h=2,r=x"]],"partial":true}],"partial":true}]}
{"results":[{"statement_id":0,"series":[{"columns":["key"],"values":[["b,h=3"]]}]}]}
{"results":[{"statement_id":1,"series":[{"columns":["key"],"values":[["b,h=1,r=x"],["b,h=2,r=x"]]}]}]}
"#,
        ),
        (
            "SHOW SERIES CARDINALITY FROM a, c; SHOW TAG VALUES WITH KEY = h WHERE h =~ /1|2/",
            "chunked=true&chunk_size=1",
            r#"{"results":[{"statement_id":0,"series":[{"name":"a","columns":["count"],"values":[[2]]}],"partial":true}]}
{"results":[{"statement_id":0,"series":[{"name":"c","columns":["count"],"values":[[1]]}]}]}
{"results":[{"statement_id":1,"series":[{"name":"a","columns":["key","value"],"values":[["h","1"],["h","2"]]}]}]}
{"results":[{"statement_id":1,"series":[{"name":"b","columns":["key","value"],"values":[["h","1"],["h","2"]]}]}]}
"#,
        ),
        (
            "SHOW SERIES FROM nope; SHOW SERIES ON nope; DROP DATABASE d",
            "",
            r#"{"results":[{"statement_id":0},{"statement_id":1,"error":"database not found: nope"},{"statement_id":2,"error":"not executed"}]}
"#,
        ),
        (
            "SHOW SERIES FROM c",
            "pretty=true",
            r#"{
    "results": [
        {
            "statement_id": 0,
            "series": [
                {
                    "columns": [
                        "key"
                    ],
                    "values": [
                        [
                            "c"
                        ]
                    ]
                }
            ]
        }
    ]
}
"#,
        ),
        (
            "drop measurement nope",
            "",
            r#"{"results":[{"statement_id":0,"messages":[{"level":"warning","text":"deprecated use of 'drop measurement nope' in a read only context, please use a POST request instead"}]}]}
"#,
        ),
        (
            "DROP DATABASE d; SHOW DATABASES",
            "chunked=true",
            r#"{"results":[{"statement_id":0,"messages":[{"level":"warning","text":"deprecated use of 'DROP DATABASE d' in a read only context, please use a POST request instead"}]}]}
{"results":[{"statement_id":1,"series":[{"name":"databases","columns":["name"]}]}]}
"#,
        ),
    ] {
        let request = server.get(&format!("/query?db=d&{options}"));
        assert_eq!(request.param("q", statements).send().is(200).text(), reply);
    }
}

#[test]
fn a_malformed_query_runs_no_statement() {
    let server = loaded("");
    let reply = server
        .query("DROP DATABASE d; SELECT * FROM a")
        .send()
        .is(400);
    let error = reply.json()["error"].as_str().unwrap().to_owned();
    assert!(
        error.starts_with("error parsing query: SELECT is not supported"),
        "{error}"
    );
    assert_eq!(reply.header("x-influxdb-error"), Some(&*error));
    assert!(
        reply
            .header("x-influxdb-version")
            .unwrap()
            .starts_with("1.8")
    );
    assert_eq!(server.brief("SHOW SERIES CARDINALITY"), "8");
    server
        .query(" ")
        .send()
        .is(400)
        .says("missing required parameter");
    let no_database = server.get("/query").param("q", "DROP MEASUREMENT a");
    no_database.send().is(200).says("database name required");
}

#[test]
fn a_query_may_come_as_a_file_and_with_bound_parameters() {
    let server = loaded("");
    let body = "--x\r\nContent-Disposition: form-data; name=\"q\"; filename=\"q.txt\"\r\n\r\n\
        SHOW SERIES FROM $m WHERE h = $h OR h =~ $r LIMIT $n\r\n--x--\r\n";
    let request = server.post("/query?db=d").body(body);
    let request = request.header("content-type", "multipart/form-data; boundary=x");
    let bound = r#"{"m": {"identifier": "b"}, "h": "3", "r": {"regex": "^1"}, "n": 5}"#;
    let reply = request.clone().param("params", bound).send().is(200);
    assert_eq!(brief(&reply.json()["results"][0]), "b,h=1,r=x, b,h=3");
    for (bound, error) in [
        ("{}", "missing parameter: m"),
        ("[", "error parsing query parameters"),
        (r#"{"m": null}"#, "unable to bind"),
    ] {
        request
            .clone()
            .param("params", bound)
            .send()
            .is(400)
            .says(error);
    }
    request.body("--x\r\n").send().is(400).says("malformed");
}

#[test]
fn a_database_lasts_until_it_is_dropped() {
    let mut server = loaded("");
    let changes = "CREATE DATABASE e; CREATE DATABASE f; DROP DATABASE f; DROP SERIES FROM /./";
    server.query(changes).send().is(200);
    in_every_state(&mut server, |server| {
        assert_eq!(server.brief("SHOW DATABASES"), "databases: d, e");
        assert_eq!(server.brief("SHOW SERIES"), "");
    });
    server.write_lines("m v=1").send().is(204);
    assert_eq!(server.brief("DROP DATABASE d"), "");
    in_every_state(&mut server, |server| {
        assert_eq!(server.brief("SHOW DATABASES"), "databases: e");
        assert_eq!(server.brief("SHOW SERIES"), "error: database not found: d");
    });
}

#[test]
fn dropped_series_leave_no_keys_or_values_and_can_return() {
    let mut server = Server::start("");
    let lines = "cpu,host=a v=1\ncpu,host=b,rack=r v=1\nm,h=a v=1\nm,h=b v=1";
    server.write_lines(lines).send().is(204);
    assert_eq!(server.brief("DROP SERIES FROM cpu WHERE host = 'b'"), "");
    assert_eq!(server.brief("DROP MEASUREMENT m"), "");
    server.write_lines("m,h=a v=1").send().is(204);
    in_every_state(&mut server, |server| {
        for (statement, rows) in [
            ("SHOW TAG VALUES WITH KEY = host", "cpu: host a"),
            (
                "SHOW TAG VALUES FROM cpu WITH KEY = host WHERE host != ''",
                "cpu: host a",
            ),
            ("SHOW TAG KEYS FROM cpu", "cpu: host"),
            ("SHOW SERIES", "cpu,host=a, m,h=a"),
        ] {
            assert_eq!(server.brief(statement), rows, "{statement}");
        }
    });
}

#[test]
fn a_long_list_of_measurements_answers_as_a_short_one_does() {
    let server = loaded("");
    let absent = String::from_iter((0..20).map(|number| format!(", absent{number}")));
    for (start, end) in [
        ("SHOW TAG KEYS FROM a, b, c", "WHERE h != '2'"),
        ("SHOW TAG VALUES FROM a, b, c", "WITH KEY = h"),
        ("SHOW SERIES EXACT CARDINALITY FROM a, b, c", ""),
    ] {
        let short = server.brief(&format!("{start} {end}"));
        assert!(short.starts_with("a: "), "{short}");
        assert_eq!(server.brief(&format!("{start}{absent} {end}")), short);
    }
}

#[test]
fn what_may_be_a_field_cannot_drop_a_measurement() {
    let server = Server::start("");
    let lines = "cpu,host=a state=\"ok\"\ncpu,host=b v=1\ncpu v=1\ndisk,path=p host=\"a\"";
    server.write_lines(lines).send().is(204);
    for (statement, measurement) in [
        ("DROP SERIES WHERE state != 'ok'", "cpu"),
        (
            "DROP SERIES FROM cpu WHERE host = 'a' AND state !~ /ok/",
            "cpu",
        ),
        ("DROP SERIES WHERE host = 'b' OR state = ''", "cpu"),
        ("DROP SERIES WHERE host != 'a'", "disk"),
    ] {
        let said = server.brief(statement);
        assert!(
            said.starts_with("error: fields not supported in WHERE"),
            "{said}"
        );
        assert!(said.contains(measurement), "{said}");
    }
    for (statement, left) in [
        (
            "DROP SERIES WHERE state = 'ok'",
            "cpu, cpu,host=a, cpu,host=b, disk,path=p",
        ),
        (
            "DROP SERIES FROM cpu WHERE host != 'a'",
            "cpu,host=a, disk,path=p",
        ),
        ("DROP SERIES WHERE host::tag != 'a'", "cpu,host=a"),
    ] {
        assert_eq!(server.brief(statement), "");
        assert_eq!(server.brief("SHOW SERIES"), left, "{statement}");
    }
}

#[test]
fn the_server_says_that_it_is_up_as_influxdb_does() {
    let server = Server::start("--admin-token unused");
    for (verbose, status) in [
        ("", 204),
        ("0", 204),
        ("false", 204),
        ("true", 200),
        ("yes", 200),
    ] {
        server
            .get("/ping")
            .param("verbose", verbose)
            .send()
            .is(status);
    }
    assert_eq!(
        server.get("/health").send().is(200).json()["status"],
        "pass"
    );
}

#[test]
fn values_from_exposition_come_back_exactly_and_can_be_dropped() {
    let scrape = "m{p=\"C:\\\\\"} 1\nm{p=\"a,b=c d\"} 1\n";
    let folder = folder_with(&[("a.prom", scrape), ("b.jsonl", r#"{"p":"nameless"}"#)]);
    let loaded = labeldex(&folder, "load --data data --tenant d a.prom b.jsonl").output();
    assert!(loaded.unwrap().status.success());
    let server = Server::start_in(folder, "");
    server
        .write_lines("n,a=1\\,b\\=2 v=1\nn,a=1,b=2 v=1")
        .send()
        .is(204);
    assert_eq!(
        server.brief("SHOW TAG VALUES WITH KEY = p"),
        r"m: p C:\, p a,b=c d"
    );
    assert_eq!(
        server.brief("SHOW SERIES FROM /.*/"),
        r"m,p=C:\, m,p=a\,b\=c\ d, n,a=1,b=2, n,a=1\,b\=2"
    );
    assert_eq!(
        server.brief(r"DROP SERIES WHERE p = 'C:\\' OR p = 'a,b=c d' OR b = '2'"),
        ""
    );
    assert_eq!(server.brief("SHOW SERIES"), r"n,a=1\,b\=2");
}

/// Named measurements are queried one by one, and those of a regex are here read in one pass.
#[test]
fn many_small_measurements_give_the_same_answers_by_name_and_by_regex() {
    let server = Server::start("");
    let mut random = fastrand::Rng::with_seed(3);
    let mut line = |at: u32| {
        let [key, value, other] = [(); 3].map(|()| random.u8(..4));
        format!("m{},k{key}={value},x={other} v=1\n", at % 3000)
    };
    server
        .write_lines(&(0..9000).map(&mut line).collect::<String>())
        .send()
        .is(204);
    let names: Vec<_> = (0..3000).map(|at| format!("m{at}")).collect();
    for statement in [
        "SHOW TAG KEYS FROM * WHERE x != '0' OFFSET 1",
        "SHOW TAG VALUES FROM * WITH KEY =~ /[x12]/ LIMIT 3 OFFSET 1",
        "SHOW TAG VALUES CARDINALITY FROM * WITH KEY IN (k0, x)",
        "SHOW SERIES CARDINALITY FROM * WHERE k1 = ''",
    ] {
        let answer = |sources: &str| server.query(&statement.replace('*', sources)).send().json();
        let by_regex = answer("/m/");
        assert!(
            items(&by_regex["results"][0]["series"]).count() > 2000,
            "{statement}"
        );
        assert!(by_regex == answer(&names.join(",")), "{statement}");
    }
}

#[test]
fn too_many_rows_are_an_error_that_names_the_limit() {
    let server = loaded("--max-results 3");
    for statement in [
        "SHOW SERIES",
        "SHOW SERIES WHERE time > 0",
        "SHOW MEASUREMENTS",
        "SHOW MEASUREMENTS WHERE h != '7'",
        "SHOW TAG KEYS",
        "SHOW TAG VALUES WITH KEY =~ /./ OFFSET 2",
    ] {
        assert!(
            server.brief(statement).ends_with("3 (max-results)"),
            "{statement}"
        );
    }
    assert_eq!(
        server.brief("SHOW SERIES LIMIT 3 OFFSET 5"),
        "b,h=2,r=x, b,h=3, c"
    );
    assert_eq!(
        server.brief("SHOW TAG VALUES CARDINALITY FROM /^b/ WITH KEY = h"),
        "b: 3"
    );
}

#[test]
fn prometheus_clients_see_the_same_series() {
    let server = Server::start("");
    server
        .write_lines(r"disk\ io,path=a\,b\=c v=1")
        .send()
        .is(204);
    let request = server.get("/api/v1/series").header("x-scope-orgid", "d");
    let found = request.param("match[]", r#"{path="a,b=c"}"#).send().is(200);
    let expected = serde_json::json!([{"__name__": "disk io", "path": "a,b=c"}]);
    assert_eq!(found.json()["data"], expected);
}

#[test]
fn an_error_after_streaming_has_begun_still_ends_the_document() {
    let server = Server::start("--max-results 20000");
    let lines: String = (0..20_001)
        .map(|at| format!("m,id={at:020} v=1\n"))
        .collect();
    server.write_lines(&lines).send().is(204);
    let reply = server.query("SHOW SERIES; SHOW DATABASES").send().is(200);
    assert_eq!(reply.header("transfer-encoding"), Some("chunked"));
    let results = &reply.json()["results"];
    assert_eq!(items(&results[0]["series"][0]["values"]).count(), 20_000);
    assert!(brief(&results[0]).ends_with("(max-results)"));
    assert_eq!(brief(&results[1]), "error: not executed");
}

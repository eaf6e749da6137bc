//! A user's own series and queries.

use std::fs;

use anyhow::Result;

use crate::run::{LIBRARIES, SERVERS};
use crate::{assert_refused, bench, report, result_sizes};

const EXPOSITION: &str = r#"# TYPE up gauge
up{job="api",Zone="a b",path="/x,y=z"} 1
up{job="api",Zone="a b",path="/x,y=z"} 1
up{job="db",note="it's \"é\" \\d"} 1
down 1
"#;
const JSON_LINES: &str = r#"{"__name__":"load","job":"api"}
{"job":"nameless"}
"#;
const QUERIES: [(&str, u64); 13] = [
    ("up", 2),
    ("{}", 5),
    (r#"{__name__=~"up|down"}"#, 3),
    (r#"{Zone="a b"}"#, 1),
    (r#"{path=~"/x,.*"}"#, 1),
    (r#"{note="it's \"é\" \\d"}"#, 1),
    (r#"{job=~"(api)?"}"#, 3),
    (r#"{job!~"a.*|"}"#, 2),
    (r#"up{absent="x"}"#, 0),
    (r#"count({job="api"})"#, 2),
    (r#"first({job!=""}, 3)"#, 3),
    ("label_values(up, note)", 1),
    ("label_names(up)", 5),
];

fn assert_agreement(systems: &str) -> Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("a.prom"), EXPOSITION)?;
    fs::write(folder.path().join("b.jsonl"), JSON_LINES)?;
    let queries = QUERIES.map(|(query, _)| query).join("\n");
    fs::write(folder.path().join("q"), queries)?;
    let mut command = bench("run --input=a.prom --input=b.jsonl --selectors=q --no-compact");
    command.args(["--rounds=1", "--queries=2", "--systems", systems]);
    let report = report(command.current_dir(&folder))?;
    assert_eq!(report["plan"]["series"], 5);
    assert_eq!(result_sizes(&report), QUERIES.map(|(_, size)| size));
    Ok(())
}

#[test]
#[ignore = "needs `cargo build`, `--features tantivy`, Go and InfluxDB's sources"]
fn every_library_agrees_on_awkward_series() -> Result<()> {
    assert_agreement(LIBRARIES)
}

#[test]
#[ignore = "needs PEER_PROGRAMS, and `cargo build` for the labeldex binary"]
fn every_server_agrees_on_awkward_series() -> Result<()> {
    assert_agreement(SERVERS)
}

#[test]
#[ignore = "needs `cargo build` for the labeldex binary"]
fn a_bad_line_stops_the_run_and_is_named() -> Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("a.prom"), "a 1\nb{ 1\nc 1\n")?;
    let mut command = bench("run --input=a.prom --systems=labeldex");
    assert_refused(command.current_dir(&folder), "a.prom:2:");
    Ok(())
}

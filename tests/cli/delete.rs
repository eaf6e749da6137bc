use crate::{SAMPLE, Shell, many_series};

#[test]
fn a_dry_run_lists_what_a_delete_then_removes() {
    let shell = Shell::with_index("good 1\ntypo{x=\"1\"} 1\n");
    let dry = shell.run("delete --data index --dry-run typo").succeeds();
    dry.prints(&[r#"typo{x="1"}"#])
        .remarks("would delete 1 series");
    shell.run("names --data index").answers(&["good", "typo"]);
    let real = shell.run("delete --data index typo").succeeds();
    real.prints(&[]).remarks("deleted 1 series");
    shell.run("names --data index").answers(&["good"]);
    shell.run("labels --data index").answers(&["__name__"]);
}

#[test]
fn deleting_everything_needs_the_flag() {
    let shell = Shell::with_index(SAMPLE);
    shell
        .pipe("a 1", "load --data index --tenant other -")
        .succeeds();
    for selector in [
        "",
        "{}",
        r#"{jbo!="api"}"#,
        r#"{job=~".*"}"#,
        r#"{__name__=~".+"}"#,
    ] {
        let ran = shell.run(&format!("delete --data index {selector}"));
        ran.exits(2).remarks("--all");
    }
    let ran = shell.run(r#"delete --data index {job!="api"}"#);
    ran.succeeds().remarks("deleted 16 series");
    shell
        .run("delete --data index --all")
        .succeeds()
        .remarks("deleted 14 series");
    shell.run("tenants --data index").answers(&["other"]);
    shell
        .run("delete --data index --tenant other a")
        .succeeds()
        .remarks("deleted 1 series");
}

#[test]
fn series_expire_by_their_last_sighting() {
    let shell = Shell::with_index("old 1 1600000000000\nlive 1 1600000000000\nlive 1\n");
    let words = "delete --data index --not-seen-since -30d";
    shell
        .run(&format!("{words} --dry-run"))
        .succeeds()
        .prints(&["old"]);
    shell.run(words).succeeds().remarks("deleted 1 series");
    shell.run("names --data index").answers(&["live"]);
}

#[test]
fn compact_returns_the_space() {
    let shell = Shell::with_index(&format!("kept 1\n{}", many_series(20_000)));
    let storage = || shell.run("stats --data index --output json").json()["storage"].take();
    let before = storage()["segment_bytes"].as_u64().unwrap();
    shell.run("delete --data index requests_total").succeeds();
    shell
        .run("compact --data index")
        .succeeds()
        .remarks("in 1 segment");
    let after = storage();
    assert!(
        after["segment_bytes"].as_u64().unwrap() < before / 10,
        "{after}"
    );
    assert_eq!(after["deleted_series"], 0);
    shell.run("query --data index {}").answers(&["kept"]);
}

#[test]
fn awkward_values_come_back_exactly_and_can_be_deleted() {
    let shell = Shell::with_index("w{p=\"C:\\\\\"} 1\nw{p=\"a,b=c d\"} 1\n");
    shell
        .pipe("m,a=1\\,b\\=2 v=1\nm,a=1,b=2 v=1", "load --data index -")
        .succeeds();
    shell
        .run("values p --data index")
        .answers(&["C:\\", "a,b=c d"]);
    shell
        .run("query --data index m")
        .answers(&[r#"m{a="1",b="2"}"#, r#"m{a="1,b=2"}"#]);
    shell.run(r#"delete --data index w{p="C:\\"}"#).succeeds();
    shell.run("values p --data index").answers(&["a,b=c d"]);
}

use std::io::{BufRead, BufReader};

use serde_json::json;

use crate::{Ran, SAMPLE, Shell, many_series};

#[test]
fn a_file_and_its_index_give_the_same_answers() {
    let shell = Shell::with_index(SAMPLE);
    shell.write("sample.prom", SAMPLE);
    let down = r#"up{instance="db-1:9187",job="db",zone="east"}"#;
    let object = r#"{"__name__":"up","instance":"db-1:9187","job":"db","zone":"east"}"#;
    for (words, lines) in [
        (r#"query up{job!~"api|check.*"}"#, &[down][..]),
        (r#"query --output json up{job="db"}"#, &[object]),
        (r#"query --count {status=~"5.."}"#, &["3"]),
        ("query --count --limit 2 up", &["2"]),
        ("query nothing", &[]),
        ("query --count --end 2020-01-01 up", &["0"]),
        ("names --prefix b", &["build_info"]),
        (r#"names {job="db"}"#, &["db_connections", "up"]),
        ("labels up", &["__name__", "instance", "job", "zone"]),
        ("labels --regex st.*", &["state", "status"]),
        ("values job --after api", &["checkout", "db"]),
        (
            r#"values status {zone="west"} --regex 2.."#,
            &["200", "201"],
        ),
        ("values zone --output json", &["\"east\"", "\"west\""]),
        ("values zone --after -x", &["east", "west"]),
        ("values nothing", &[]),
    ] {
        shell.run(&format!("{words} --data index")).answers(lines);
        shell
            .run(&format!("{words} --input sample.prom"))
            .answers(lines);
    }
}

#[test]
fn pages_join_up_in_both_styles() {
    let shell = Shell::with_index(&format!("{SAMPLE}{{\"a.b\",k=\"\t\\\\\"}} 1\na 1\n"));
    for style in ["text", "json"] {
        let words = format!("query --data index --output {style} {{}}");
        let mut pages = String::new();
        for limit in [1, 1, 20, 10] {
            let mut command = shell.command(&format!("{words} --limit {limit}"));
            command.args(pages.lines().last().map(|key| format!("--after={key}")));
            let page = Ran::of(&mut command, b"").succeeds();
            assert_eq!(page.stderr.contains("more series"), limit != 10, "{page:?}");
            pages += &page.stdout;
        }
        assert_eq!(pages, shell.run(&words).stdout);
    }
    let ran = shell.run("values job --data index --limit 1");
    ran.prints(&["api"]).remarks("there are more");
    shell
        .run("values zone --data index --limit 2")
        .answers(&["east", "west"]);
}

#[test]
fn the_explanation_stays_off_stdout() {
    let ran = Shell::with_index(SAMPLE).run(r#"query --data index --count --explain {job="db"}"#);
    ran.succeeds().prints(&["4"]).remarks(r#"job="db""#);
}

#[test]
fn stats_count_a_tenant_or_a_selection() {
    let shell = Shell::with_index(SAMPLE);
    let stats = shell
        .run("stats --data index --output json --limit 1")
        .json();
    assert_eq!((&stats["series"], &stats["names"]), (&json!(30), &json!(8)));
    assert_eq!(
        stats["top_names"],
        json!([{"name": "http_requests_total", "value": 11}])
    );
    assert!(stats["estimated_series"].as_u64().unwrap().abs_diff(30) <= 1);
    assert_eq!(stats["storage"]["segments"], 1);
    let selected = shell
        .run(r#"stats --data index --output json {job="db"}"#)
        .json();
    assert_eq!(
        (&selected["series"], &selected["estimated_series"]),
        (&json!(4), &json!(null))
    );
    let text = shell.run("stats --data index").succeeds().stdout;
    assert!(text.contains(" 30  series\n") && text.contains(" 11  http_requests_total\n"));
}

#[test]
fn tenants_are_apart_and_an_unknown_one_gets_a_hint() {
    let shell = Shell::new();
    shell
        .pipe("a 1", "load --data index --tenant red -")
        .succeeds();
    shell
        .pipe("b 1", "load --data index --tenant blue -")
        .succeeds();
    shell.run("tenants --data index").answers(&["blue", "red"]);
    shell
        .run("query --data index --tenant red {}")
        .answers(&["a"]);
    for words in ["query {}", "labels", "delete a"] {
        let ran = shell.run(&format!("{words} --data index")).succeeds();
        ran.prints(&[])
            .remarks(r#"tenant "default" has no series; --tenant can be "blue", "red""#);
    }
}

#[test]
fn only_load_creates_a_folder() {
    let shell = Shell::new();
    for words in [
        "query a", "names", "labels", "values a", "tenants", "stats", "delete a", "compact",
    ] {
        let ran = shell.run(&format!("{words} --data typo"));
        ran.exits(1).prints(&[]).remarks("typo");
        assert!(!shell.has("typo"), "{words}");
    }
}

#[test]
fn a_wrong_command_line_is_status_2_with_the_cause() {
    let shell = Shell::with_index(SAMPLE);
    for (words, cause) in [
        ("query up{job=api}", "up{job=api}\n"),
        ("query up{job=api}", "       ^"),
        ("query up --start yesterday", "is not a time"),
        ("query up --start now --end -1h", "--end is before --start"),
        ("delete --not-seen-since -6M", "months in days"),
        (&format!("load - --tenant {}", "x".repeat(256)), "255"),
        ("query up --input x", "cannot be used with"),
        (r#"query up --after a{b!="c"}"#, "labels take `=`"),
        ("labels --regex (", "regex"),
        ("load - --encoding klingon", "windows-1252"),
    ] {
        let ran = shell.run(&format!("{words} --data index"));
        ran.exits(2).prints(&[]).remarks(cause);
    }
}

#[test]
fn label_text_cannot_drive_a_terminal() {
    assert_is_escaped_everywhere(
        r#"{"__name__":"m\u001b[2J","k\u009b":"\u007f\r"}"#,
        '\u{9b}',
    );
}

/// Only control characters were escaped, so an override could reverse the rest of a line.
#[test]
fn label_text_cannot_reorder_a_line() {
    let series = r#"{"__name__":"m\u202e","k\u2067":"\u200f\u2028"}"#;
    assert_is_escaped_everywhere(series, '\u{2067}');
}

#[test]
fn messages_do_not_pass_on_what_they_quote() {
    let (shell, odd) = (Shell::with_index("up 1"), "\x1b[2J\u{9b}\u{202e}");
    shell.write(
        "bad",
        format!("up 1\nup{{{odd}}} 1\nup{{a=\"{odd}\",a=\"b\"}} 1\n"),
    );
    shell.write(odd, "up 1\nup 1\n{");
    for words in [
        "load --data index bad".into(),
        format!("load --data index --tenant \u{202e} {odd}"),
        "query --data index --tenant other up".into(),
        "tenants --data index".into(),
        format!("query --data index {{a='{odd}'"),
        format!("query --data index --explain {{__name__!='{odd}'}}"),
        format!("query --data index --after {odd} up"),
        format!("names --data index --regex ({odd}"),
    ] {
        let ran = shell.run(&words);
        let said = ran.stdout + &ran.stderr;
        assert!(!said.is_empty() && is_plain(&said), "{words:?}: {said:?}");
    }
}

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~'))
}

/// `series` has a label named `k` and then `odd`.
fn assert_is_escaped_everywhere(series: &str, odd: char) {
    let shell = Shell::with_index(series);
    for words in [
        "query {}",
        "names",
        "labels",
        &format!("values k{odd}"),
        "stats",
        "delete --all --dry-run",
    ] {
        for style in ["text", "json"] {
            let ran = shell
                .run(&format!("{words} --data index --output {style}"))
                .succeeds();
            assert!(ran.stdout.contains("\\u"), "{ran:?}");
            assert!(is_plain(&ran.stdout), "{ran:?}");
        }
    }
}

#[test]
fn a_closed_pipe_is_quiet() {
    let shell = Shell::with_index(&many_series(20_000));
    let mut child = shell.command("query --data index {}").spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next();
    assert!(first.unwrap().unwrap().starts_with("requests_total{"));
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

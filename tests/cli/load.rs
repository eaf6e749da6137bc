use std::io::Write;

use crate::{Ran, SAMPLE, Shell, many_series};

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder
        .write_all(text.as_bytes())
        .expect("writing to memory");
    encoder.finish().expect("writing to memory")
}

#[test]
fn one_load_takes_every_format_whatever_the_files_are_called() {
    let shell = Shell::new();
    shell.write("my scrape.TXT", "a{k=\"1\"} 1\r\n");
    shell.write("b", gzip("b{k=\"2\"} 1 1700000000.5\n# EOF\n"));
    shell.write("c.prom", zstd::encode_all(&b"c,k=3 v=1u"[..], 1).unwrap());
    let mut command = shell.command("load --data index b c.prom -");
    Ran::of(command.arg("my scrape.TXT"), br#"{"__name__":"d","k":4}"#)
        .succeeds()
        .prints(&[])
        .remarks("loaded 4 lines")
        .remarks("4 new series");
    let all = [r#"a{k="1"}"#, r#"b{k="2"}"#, r#"c{k="3"}"#, r#"d{k="4"}"#];
    shell.run("query --data index {}").answers(&all);
}

#[test]
fn loading_again_creates_nothing() {
    let text = many_series(70_000);
    let shell = Shell::with_index(&text);
    let again = shell.pipe(&text, "load --data index -").succeeds();
    again.remarks("70,000 lines").remarks(": 0 new series");
    shell
        .run("query --data index --count {}")
        .answers(&["70000"]);
}

#[test]
fn bad_lines_are_placed_and_good_ones_load() {
    let shell = Shell::new();
    shell.write("m.prom", b"a 1\nb{k=1} 1\n\nc{k=\"\xe9\"} 1\nd 1\n");
    shell
        .run("load --data index m.prom")
        .exits(1)
        .remarks("m.prom:2: expected a label value in double quotes at column 5")
        .remarks("m.prom:4: byte 0xE9 is not UTF-8")
        .remarks("2 bad lines");
    shell.run("names --data index").answers(&["a", "d"]);
    shell
        .run("names --input m.prom")
        .exits(1)
        .prints(&["a", "d"]);
    shell
        .run("values k --input m.prom --encoding latin-1")
        .prints(&["é"]);
}

#[test]
fn bad_lines_past_the_report_limit_are_counted() {
    let ran = Shell::new().pipe("a 1\nx\nx\nx\n", "load --data index --report-limit 1 -");
    let ran = ran
        .exits(1)
        .remarks("<stdin>:2:")
        .remarks("2 more bad lines");
    assert!(!ran.stderr.contains("<stdin>:3:"));
}

#[test]
fn a_missing_file_creates_no_index_and_hides_no_other() {
    let shell = Shell::new();
    shell
        .run("load --data index nope")
        .exits(1)
        .remarks("nope: cannot read");
    shell
        .run("query --count --input nope {}")
        .exits(1)
        .prints(&[]);
    assert!(!shell.has("index"));
    shell
        .pipe("a 1", "load --data index nope . -")
        .exits(1)
        .remarks("2 failed files");
    shell.run("names --data index").answers(&["a"]);
}

#[test]
fn an_empty_file_gives_an_empty_index() {
    let ran = Shell::with_index("").run("query --data index --count {}");
    ran.succeeds().prints(&["0"]).remarks("the index is empty");
}

#[test]
fn a_cut_archive_fails_and_keeps_what_was_read() {
    let shell = Shell::new();
    let packed = gzip(&many_series(5_000));
    shell.write("m.gz", &packed[..packed.len() / 2]);
    let ran = shell.run("load --data index m.gz").exits(1);
    ran.remarks("m.gz: the gzip data is cut short after line");
    let count = shell.run("query --data index --count {}").json();
    assert!((2_000..3_000).contains(&count.as_u64().unwrap()), "{count}");
}

#[test]
fn each_format_has_its_own_unit_of_time() {
    let shell = Shell::new();
    let padding = "# padding\n".repeat(50_000);
    shell.write("a", "a 1 1700000000000");
    shell.write("b", format!("b 1 1700000000\n{padding}# EOF\n"));
    shell.write("c", gzip(&format!("c 1 1700000000\n{padding}# EOF\n")));
    shell.write("d", "d v=1 1700000000000000000\nundated v=1");
    shell.run("load --data index a b c d").succeeds();
    shell
        .pipe("e v=1 1700000000", "load --data index --precision s -")
        .succeeds();
    shell
        .pipe(
            "f 1 1700000000\n# EOF",
            "load --data index --format openmetrics -",
        )
        .succeeds();
    let that_day = shell.run("names --data index --start 2023-11-14 --end 2023-11-15");
    that_day.answers(&["a", "b", "c", "d", "e", "f"]);
    shell
        .run("names --data index --start -1h --end now")
        .answers(&["undated"]);
}

#[test]
fn a_finer_update_interval_tells_minutes_apart() {
    let (shell, text) = (Shell::new(), "a 1 1700000000000\nb 1 1700000300000");
    let words = "names --input - --start 1700000200";
    shell.pipe(text, words).answers(&["a", "b"]);
    shell
        .pipe(text, &format!("{words} --update-interval 1m"))
        .answers(&["b"]);
}

#[test]
fn a_named_format_is_not_second_guessed() {
    let ran = Shell::new().pipe("m 1", "load --data index --format line-protocol -");
    ran.exits(1).remarks("<stdin>:1: invalid field format");
}

#[test]
fn json_output_loads_back() {
    let odd = r#"{"a.b"="C:\\",c="x,y=z \"\n\u{1b}é"}"#.replace("\\u{1b}", "\x1b");
    let shell = Shell::with_index(&format!("{SAMPLE}m{odd} 1\n"));
    shell
        .pipe(r#"{"no":"name"}"#, "load --data index -")
        .succeeds();
    let json = shell
        .run("query --data index --output json {}")
        .succeeds()
        .stdout;
    assert_eq!(json.lines().count(), 32);
    let again = shell.pipe(&json, "query --input - --output json {}");
    assert_eq!(again.succeeds().stdout, json);
}

#[test]
fn a_writer_keeps_out_writers_but_not_readers() {
    let shell = Shell::with_index("a 1");
    let _writer = labeldex::Index::open(shell.0.path().join("index")).unwrap();
    shell
        .pipe("b 1", "load --data index -")
        .exits(1)
        .remarks("index");
    shell.run("names --data index").answers(&["a"]);
    shell
        .run("delete --data index --dry-run a")
        .succeeds()
        .prints(&["a"]);
}

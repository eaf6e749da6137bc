use std::io::Write;

use super::super::lines::{LINE_TOO_LONG, MAX_LINE_BYTES};
use super::super::tests::{NOW, spell};
use super::*;

fn read_with(bytes: &[u8], tail: Option<&[u8]>, options: InputOptions) -> (Vec<String>, String) {
    let mut input = Input::open(Box::new(bytes), tail.map(Vec::from), options).unwrap();
    let (mut batch, mut problems) = (Batch::new(), Vec::new());
    while input.read_block(NOW, &mut batch, &mut |problem| problems.push(problem)) {
        assert!(input.pending.len() <= 2 * MAX_LINE_BYTES);
    }
    let problems: Vec<_> = problems.iter().map(|p| format!("{p:?}")).collect();
    (spell(&batch), problems.join("\n"))
}

fn read(bytes: impl AsRef<[u8]>) -> (Vec<String>, String) {
    read_with(bytes.as_ref(), None, InputOptions::default())
}

#[track_caller]
fn assert_clean(bytes: impl AsRef<[u8]>, series: &[&str]) {
    let (found, problems) = read(bytes);
    assert_eq!(problems, "");
    assert_eq!(found, series);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn utf16(text: &str, spell: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(spell).collect()
}

/// `text`, whose lines end in LF, as editors, shells and archivers save it.
pub(crate) fn ways_to_save(text: &str) -> [Vec<u8>; 14] {
    let marked = format!("\u{feff}{text}");
    let (front, back) = text.as_bytes().split_at(9);
    [
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " \n\n\t").into(),
        marked.replace('\n', "\n\u{feff}").into(),
        format!("{text}\x1a").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        [gzip(front), gzip(back)].concat(),
        [zstd(front), zstd(back)].concat(),
        gzip(&zstd(&utf16(&marked, u16::to_le_bytes))),
    ]
}

#[test]
fn every_way_of_saving_gives_the_same_series() {
    for text in [
        "# note\na{k=\"é😀\"} 1\nb 2\n",
        "a{k=\"é😀\"} 1\nb 2\n# EOF\n",
        "a,k=é😀 v=1\nb v=\"x\ny\"\n",
        "{\"__name__\":\"a\",\"k\":\"é😀\"}\n{\"__name__\":\"b\"}\n",
    ] {
        for bytes in ways_to_save(text) {
            assert_clean(bytes, &["a{k=\"é😀\"}", "b"]);
        }
    }
}

#[test]
fn a_carriage_return_in_a_value_is_kept() {
    assert_clean("m{a=\"x\ry\"} 1\n", &[r#"m{a="x\ry"}"#]);
}

#[test]
fn ambiguous_starts_are_told_apart() {
    assert_clean("", &[]);
    assert_clean("# only a comment\n", &[]);
    assert_clean("m 1", &["m"]);
    assert_clean("// note\n{\"__name__\":\"m\"}", &["m"]);
    assert_clean("cpu v=1", &["cpu"]);
    assert_clean(r#"{"a.b"} 1"#, &[r#"{"a.b"}"#]);
    assert_clean("m 1 5\n", &["m @5"]);
    assert_clean("m 1 5\n# EOF\n", &["m @5000"]);
    assert_clean("# comment\n".repeat(BLOCK_BYTES / 4) + "cpu v=1", &["cpu"]);
    let (series, problems) = read("title 1\ncpu v=1\nmem v=2\n");
    assert_eq!(series, ["cpu", "mem"]);
    assert_eq!(problems, r#"Line(1, "invalid field format")"#);
    assert!(read("m{a=\"b\" 1").1.contains("expected ',' or '}'"));
    assert!(read("m,a=b v=x").1.contains("invalid boolean"));
    assert!(read("[\n{").1.contains("one JSON object on each line"));
}

#[test]
fn a_distant_end_marker_decides_the_unit_of_time() {
    let first = |time: &str, end: &str, seekable: bool| {
        let text = format!("m 1 {time}\n").repeat(BLOCK_BYTES / 4) + end;
        let tail = seekable.then(|| &text.as_bytes()[text.len() - 20..]);
        let (mut series, problems) = read_with(text.as_bytes(), tail, InputOptions::default());
        (series.swap_remove(0), problems)
    };
    for (time, end, seekable, series, problem) in [
        ("5", "# EOF\n", true, "m @5000", ""),
        ("5", "", true, "m @5", ""),
        ("1700000000", "# EOF\n", false, "m @1700000000000", ""),
        ("1700000000000", "", false, "m @1700000000000", ""),
        ("5", "# EOF\n", false, "m @5", "--format openmetrics"),
        (
            "1700000000",
            "",
            false,
            "m @1700000000000",
            "--format prometheus",
        ),
        ("1700000000", "", true, "m @1700000000", "January 1970"),
    ] {
        let (found, problems) = first(time, end, seekable);
        assert_eq!(found, series);
        assert!(problems.contains(problem), "{time}: {problems}");
        assert_eq!(problems.is_empty(), problem.is_empty(), "{problems}");
    }
}

#[test]
fn seconds_taken_for_nanoseconds_are_pointed_out() {
    assert!(read("m v=1 1700000000").1.contains("--precision"));
}

#[test]
fn colour_codes_are_named_as_the_cause() {
    assert!(read("\x1b[32mm 1\x1b[0m").1.contains("colour codes"));
}

#[test]
fn a_code_page_is_refused_by_line_or_read_by_name() {
    let bytes = b"# caf\xe9\na 1\nb{k=\"caf\xe9\"} 1\nc 1\n";
    let (series, problems) = read(bytes);
    assert_eq!(series, ["a", "c"]);
    assert!(problems.starts_with("Line(3, \"byte 0xE9 is not UTF-8"));
    assert!(problems.contains("--encoding"));
    let options = InputOptions {
        encoding: Some(encoding_rs::WINDOWS_1252),
        ..InputOptions::default()
    };
    let (series, problems) = read_with(bytes, None, options);
    assert_eq!((&series[1][..], &problems[..]), ("b{k=\"café\"}", ""));
}

#[test]
fn broken_utf16_spoils_only_its_line() {
    let half = |text| utf16(text, u16::to_le_bytes);
    let lone_surrogate = vec![0x00, 0xd8];
    let (series, problems) =
        read([half("\u{feff}a{k=\""), lone_surrogate, half("\"} 1\nb 1")].concat());
    assert_eq!(series, ["b"]);
    assert!(problems.starts_with("Line(1, \"the line is not valid UTF-16LE"));
}

#[test]
fn a_cut_archive_keeps_its_whole_lines() {
    let text: String = (0..40_000)
        .map(|n| format!("m{{n=\"{n}\"}} 1 123456789012\n"))
        .collect();
    let (all, _) = read(&text);
    for packed in [gzip(text.as_bytes()), zstd(text.as_bytes())] {
        let mut loaded = Vec::new();
        for kept in [5, packed.len() / 2, packed.len() - 1] {
            let (series, problems) = read(&packed[..kept]);
            assert!(
                problems.contains("cut short") && !problems.contains("Line"),
                "{problems}"
            );
            assert!(all.starts_with(&series));
            loaded.push(series.len());
        }
        // zstd gives back only whole blocks of 128 KiB.
        assert!(loaded[1] > 0 && loaded[2] > 35_000, "{loaded:?}");
    }
}

#[test]
fn other_archives_are_named() {
    let xz = Box::new(&b"\xfd7zXZ\0..."[..]);
    let error = Input::open(xz, None, InputOptions::default())
        .err()
        .unwrap();
    assert!(error.to_string().contains("xz -dc"));
}

#[test]
fn the_limits_on_compression_are_exact() {
    let thrice = gzip(&zstd(&gzip(b"a 1")));
    assert_clean(&thrice, &["a"]);
    let deeper = io::Cursor::new(zstd(&thrice));
    let refused = Input::open(Box::new(deeper), None, InputOptions::default()).err();
    assert!(refused.unwrap().to_string().contains("limit of 3 times"));

    // A frame's header with this window, and one block that is not compressed.
    let frame = |window: u8| [&[0x28, 0xb5, 0x2f, 0xfd, 0, window, 25, 0, 0][..], b"a 1"].concat();
    let of_128_mib = (27 - 10) << 3;
    assert_clean(frame(of_128_mib), &["a"]);
    assert!(read(frame(of_128_mib + 1)).1.contains("limit of 128 MiB"));
}

#[test]
fn the_limits_on_a_series_are_exact() {
    let labels = |count| (0..count).map(|n| format!(",\"l{n}\":\"v\""));
    let sized = |bytes| format!(",\"l\":\"{}\"", "v".repeat(bytes));
    // The key also holds `m`, `l` and three lengths.
    let room = Batch::MAX_SERIES_BYTES - 7;
    for (most, too_many, limit) in [
        (labels(4096).collect(), labels(4097).collect(), "4096"),
        (sized(room), sized(room + 1), "1048576"),
    ] {
        let line = |labels: &String| format!("{{\"__name__\":\"m\"{labels}}}\n");
        let (series, problems) = read(line(&most) + &line(&too_many));
        assert_eq!(series.len(), 1, "{problems}");
        assert!(problems.starts_with("Line(2,") && problems.contains(limit));
    }
    let point = |bytes: usize| format!("{} v=1\n", "m".repeat(bytes - 1));
    let (series, problems) = read(point(65_531) + &point(65_532));
    assert!(series.len() == 1 && problems.starts_with("Line(2, \"max key length"));
}

#[test]
fn the_line_limit_is_exact_and_the_next_line_loads() {
    let padded = |bytes: usize| format!("a 1\nb{}1\nc 1\nbad\n", " ".repeat(bytes - 2));
    let (series, problems) = read(padded(MAX_LINE_BYTES));
    assert_eq!((series.len(), &problems[..7]), (3, "Line(4,"));
    for bytes in [MAX_LINE_BYTES + 1, 3 * MAX_LINE_BYTES] {
        let (series, problems) = read(padded(bytes));
        assert_eq!(series, ["a", "c"]);
        assert!(problems.starts_with(&format!("Line(2, {LINE_TOO_LONG:?})\nLine(4,")));
    }
}

#[test]
fn only_a_block_of_an_export_may_be_longer() {
    let read = |start: &str, spaces: usize, end: &str| {
        let start = format!("{{\"labeldex_export\":{{\"version\":1}}}}\n{start}");
        let end = format!("{end}\n{{\"end\":{{}}}}");
        let text = [start, " ".repeat(spaces), end].concat();
        let options = InputOptions::default();
        let mut input = Input::open(Box::new(text.as_bytes()), None, options).unwrap();
        let mut problems = Vec::new();
        while input.read_block(NOW, &mut Batch::new(), &mut |problem| {
            problems.push(problem)
        }) {}
        (input.take_records(true).blocks.len(), problems)
    };
    let refusal = |cause: &'static str| (0, vec![Problem::Line(2, cause.into())]);
    let block = r#"{"id":"01KJKZPXQ80000000000000001","min_time":1,"max_time":2}}"#;
    assert_eq!(read(r#"{ "block":"#, MAX_LINE_BYTES, block), (1, vec![]));
    let tenant = read(r#"{"tenant":"#, MAX_LINE_BYTES, r#"{"name":"a"}}"#);
    assert_eq!(tenant, refusal(LINE_TOO_LONG));
    let huge = read(r#"{"block":"#, (256 << 20) + BLOCK_BYTES, block);
    assert_eq!(
        huge,
        refusal("the block is longer than the limit of 256 MiB")
    );
}

#[test]
fn a_string_field_may_cross_blocks() {
    let lines = BLOCK_BYTES / 4;
    let (series, problems) = read(format!(
        "a v=1\nb s=\"{}\"\nbad\n",
        "a long note\n".repeat(lines)
    ));
    assert_eq!(series, ["a", "b"]);
    assert_eq!(problems, format!("Line({}, \"missing fields\")", lines + 3));
}

#[test]
fn a_quote_left_open_holds_back_only_so_much() {
    let line = format!("m,t={} v=1\n", "x".repeat(60_000));
    let (series, problems) = read(format!("a s=\"open\n{}", line.repeat(300)));
    assert_eq!(series.len(), 300);
    assert_eq!(problems, r#"Line(1, "unbalanced quotes")"#);
}

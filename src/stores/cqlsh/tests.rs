use super::*;

const DISK: &str = "1.1982a1f6859ef0a451930d2c04726f8a";
const TAGS: &str = "{'dc=east', 'host=h1'}";

fn disk() -> Row {
    Row {
        id: DISK.into(),
        org: 1,
        partition: 3,
        name: "disk.used".into(),
        interval: 60,
        unit: "unknown".into(),
        mtype: "gauge".into(),
        tags: vec!["dc=east".into(), "host=h1".into()],
        last_update: 1_700_000_000,
        archived_at: None,
    }
}

fn parse(text: &str) -> Vec<Line> {
    let mut parser = Parser::new(None);
    let lines = text.lines().map(|line| parser.parse(line));
    lines.filter(|line| *line != Line::Blank).collect()
}

#[test]
fn every_layout_gives_the_same_row() {
    for text in [
        format!("3,{DISK},60,1700000000,gauge,disk.used,1,\"{TAGS}\",unknown"),
        format!("3,{DISK},60,1700000000,,gauge,disk.used,1,\"{TAGS}\",unknown"),
        format!("{DISK},1,3,disk.used,60,unknown,gauge,\"{TAGS}\",1700000000"),
        format!("sep=;\n3;{DISK};60;1700000000;gauge;disk.used;1;{TAGS};unknown;;\n;;;;"),
        format!("3, {DISK} ,60.0,1700000000,gauge, disk.used ,1, \"{TAGS}\" ,unknown "),
        format!(
            "Unit\tName\tID\ttags\torgid\tnote\tmtype\tinterval\tlastupdate\tpartition\n\
             unknown\tdisk.used\t{DISK}\t{TAGS}\t1\tx\tgauge\t60\t1700000000\t3"
        ),
        format!(
            "\n {}\n---+---\n 3 | {DISK} | 60 | 1700000000 | gauge | disk.used | 1 | {TAGS} | unknown\n\n(1 rows)",
            PLAIN.replace(',', " | ")
        ),
    ] {
        assert_eq!(parse(&text), [Line::Row(disk(), true)], "{text}");
    }
    let text = format!("3,{DISK},1700000500,60,1700000000,gauge,disk.used,1,\"{TAGS}\",unknown");
    let archived_at = Some(1_700_000_500);
    assert_eq!(
        parse(&text),
        [Line::Row(
            Row {
                archived_at,
                ..disk()
            },
            true
        )]
    );
}

#[test]
fn the_id_tells_how_backslashes_and_spaces_are_meant() {
    let tags = [r#"path=C:\new "x", it's"#];
    let data = crate::metrics::MetricData::raw(1, " a\\b", 60, 5).unit("m\ts");
    let definition = crate::metrics::Definition::new(&data.tags(&tags)).unwrap();
    let row = Row::from(definition);
    for fields in [
        r#" a\\\\b,1,"{'path=C:\\\\new \"x\", it''s'}",m\\ts"#,
        r#"" a\\b",1,"{'path=C:\\new \"x\", it''s'}","m\ts""#,
        r#" a\\b,1,"{'path=C:\\new ""x"", it''s'}",m\ts"#,
        " a\\b,1,\"{'path=C:\\new \"\"x\"\", it''s'}\",m\ts",
    ] {
        let line = format!("0,{},60,5,gauge,{fields}", row.id);
        assert_eq!(parse(&line), [Line::Row(row.clone(), true)], "{line}");
    }
}

#[test]
fn a_bad_line_is_named_and_spoils_no_other() {
    let good = format!("3,{DISK},60,1700000000,gauge,disk.used,1,\"{TAGS}\",unknown");
    for (from, to, cause) in [
        (",unknown", "", "expected 9 fields, found 8"),
        ("unknown", "unknown,x", "expected 9 fields, found 10"),
        ("}\"", "}", "is not closed"),
        (
            "1700000000",
            "1.7E+09",
            "lastupdate is \"1.7E+09\", not a whole number",
        ),
        ("'host=h1'", "host=h1", "not a set"),
    ] {
        let lines = parse(&[&*good, &good.replace(from, to), &good].join("\n"));
        assert!(
            matches!(&lines[1], Line::Bad(why) if why.contains(cause)),
            "{lines:?}"
        );
        assert_eq!(lines[2], Line::Row(disk(), true));
    }
    let lines = parse(&format!("An export\n{good}"));
    assert!(
        matches!(&lines[..], [Line::Bad(_), Line::Row(..)]),
        "{lines:?}"
    );
    let header = Line::BadHeader("there is no column orgid".into());
    assert_eq!(parse("id,name,unit"), [header]);
}

#[test]
fn no_damage_to_a_line_panics() {
    let good = format!("3,{DISK},60,1700000000,gauge,é\\\\x41,1,\"{TAGS}\",unknown");
    let (mut random, alphabet) = (
        fastrand::Rng::with_seed(1),
        Vec::from_iter("\\\"',;{}é x".chars()),
    );
    let mut rows = 0;
    for _ in 0..2000 {
        let mut line: Vec<_> = good.chars().collect();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..line.len());
            line[at] = alphabet[random.usize(..alphabet.len())];
        }
        line.truncate(random.usize(..2 * line.len()));
        let lines = parse(&String::from_iter(line));
        rows += lines.iter().filter(|l| matches!(l, Line::Row(..))).count();
    }
    assert!((1..2000).contains(&rows), "{rows}");
}

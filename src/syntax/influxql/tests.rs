use std::collections::HashMap;

use super::lexer::KEYWORDS;
use super::*;
use crate::model::TimeRange;

const NOW: i64 = 1_700_000_000_000;

fn parameters() -> HashMap<String, Parameter> {
    let text = String::from;
    HashMap::from([
        (text("s"), Parameter::String(text("x' OR 'a' = 'a"))),
        (text("a b"), Parameter::Identifier(text("from"))),
        (text("r"), Parameter::Regex(text("^a/b$"))),
        (text("d"), Parameter::Duration(text("1s"))),
        (text("n"), Parameter::Integer(3)),
        (text("big"), Parameter::String("x".repeat(1 << 20))),
    ])
}

fn parsed<T>(text: &str, read: impl FnOnce(Statement<'_>) -> T) -> T {
    let parameters = parameters();
    let mut statements = parse(text, &parameters, NOW).unwrap_or_else(|e| panic!("{text}: {e}"));
    assert_eq!(statements.len(), 1, "{text}");
    read(statements.remove(0))
}

fn show(text: &str) -> Show {
    parsed(text, |statement| match statement.action {
        Action::Show(show) => *show,
        other => panic!("{text}: {other:?}"),
    })
}

fn error_of(text: &str) -> String {
    parse(text, &parameters(), NOW).map(drop).expect_err(text)
}

#[test]
fn keywords_are_sorted() {
    assert!(KEYWORDS.is_sorted());
}

#[test]
fn conditions_become_selectors() {
    for (condition, selector) in [
        ("a = 'x'", r#"{a="x"}"#),
        ("'x' <> a", r#"{a!="x"}"#),
        (r#""a \"b\"" != 'it\'s\\\n'"#, r#"{"a \"b\""!="it's\\\n"}"#),
        ("a='1' OR b='2' and c='3'", r#"{a="1"} or {b="2",c="3"}"#),
        (
            "(a='1' OR b='2') AND c=''",
            r#"({a="1"} or {b="2"}) and {c=""}"#,
        ),
        ("a.b::tag = 'x' -- OR c = 'y'", r#"{"a.b"="x"}"#),
        ("/* b = 'y' AND */ time::tag = 'x'", r#"{time="x"}"#),
        ("_name = 'cpu'", "cpu"),
        ("1 = 1 AND a = 'x' OR false", r#"{a="x"}"#),
        ("a = $s", r#"{a="x' OR 'a' = 'a"}"#),
        (r#"$"a b" = ''"#, r#"{from=""}"#),
    ] {
        let show = show(&format!("show series where {condition}"));
        assert_eq!(show.condition.to_string(), selector, "{condition}");
        assert_eq!(show.time, None);
    }
}

#[test]
fn a_backslash_in_a_regex_escapes_only_a_slash() {
    for (written, regex) in [
        (r"/a\/b/", "a/b"),
        (r"/\d\.;'/", r"\d\.;'"),
        (r"/a\\/b/", r"a\/b"),
        ("//", ""),
        ("$r", "^a/b$"),
    ] {
        let show = show(&format!("SHOW TAG VALUES WITH KEY =~ {written} LIMIT $n"));
        let Subject::TagValues(Keys::Matching(matcher)) = show.subject else {
            panic!("{written}");
        };
        assert_eq!((matcher.value(), show.limit), (regex, 3));
    }
}

#[test]
fn times_become_a_range_in_milliseconds() {
    let (min, max) = (i64::MIN, i64::MAX);
    for (condition, start, end) in [
        ("time >= now() - 1h30m", NOW - 5_400_000, max),
        ("now() - 2 * $d <= TIME", NOW - 2000, max),
        ("time < 1700000000s", min, NOW - 1),
        ("time <= 1700000000000000000", min, NOW),
        ("time = '2023-11-14T22:13:20Z'", NOW, NOW),
        ("time = '2023-11-15T00:13:20.5+02:00'", NOW + 500, NOW + 500),
        ("time = '2023-11-14 22:13:20'", NOW, NOW),
        ("time = '1970-01-01' + 1d", 86_400_000, 86_400_000),
        ("time >= -1500u and (a = 'b' and time <= 2000000.0)", -2, 2),
        ("time > 5 AND time < 5", 1, 0),
    ] {
        let show = show(&format!("SHOW TAG KEYS WHERE {condition}"));
        assert_eq!(show.time, Some(TimeRange::new(start, end)), "{condition}");
    }
}

#[test]
fn only_a_bare_cardinality_is_an_estimate() {
    for (text, form) in [
        ("SHOW SERIES", Form::List),
        ("SHOW SERIES CARDINALITY ON d", Form::Estimate),
        ("SHOW MEASUREMENT CARDINALITY LIMIT 0", Form::Estimate),
        ("SHOW MEASUREMENT EXACT CARDINALITY", Form::Count),
        ("SHOW SERIES CARDINALITY FROM m", Form::Count),
        ("SHOW SERIES CARDINALITY WHERE true", Form::Count),
        ("SHOW SERIES CARDINALITY OFFSET 1", Form::Count),
        ("SHOW TAG KEY CARDINALITY", Form::Count),
        ("SHOW TAG VALUES CARDINALITY WITH KEY = k", Form::Count),
    ] {
        assert_eq!(show(text).form, form, "{text}");
    }
}

#[test]
fn a_statement_tells_which_database_it_names_in_any_clause() {
    for (text, database) in [
        ("SHOW SERIES FROM autogen.m", None),
        ("SHOW SERIES ON d FROM m, d..n", Some("d")),
        ("SHOW SERIES FROM d.autogen.m, d../x/", Some("d")),
        ("SHOW MEASUREMENTS WITH MEASUREMENT = d..m", Some("d")),
        (r#"SHOW RETENTION POLICIES ON "a b""#, Some("a b")),
        (";DROP DATABASE d;;", Some("d")),
    ] {
        assert_eq!(parsed(text, |s| s.database).as_deref(), database, "{text}");
    }
    assert_eq!(
        show("SHOW SERIES FROM b, rp.a, b").names.unwrap(),
        ["a", "b"]
    );
    assert_eq!(show("SHOW SERIES FROM b, /a/").names, None);
}

#[test]
fn a_condition_with_no_answer_refuses_its_statement() {
    for (condition, reason) in [
        (r#""a" != "b""#, "another tag is unsupported"),
        ("a = 'x' OR usage > 0.5", "fields"),
        ("a::field = 'x'", "fields"),
        ("a::string =~ /x/", "fields"),
        ("a = true", "fields"),
        ("a > 'x'", "invalid tag comparison operator"),
        ("a", "stands alone"),
        ("a + 1 = 2", "arithmetic"),
        ("time > 1 / 0", "arithmetic"),
        ("time > 'yesterday'", "only with a time"),
        ("time != 0", "invalid time comparison operator"),
        ("time > 0 OR a = 'x'", "only by AND"),
        ("time =~ /1/", "must be a tag key"),
    ] {
        for verb in ["SHOW", "DROP"] {
            let text = format!("{verb} SERIES WHERE {condition}");
            let action = parsed(&text, |statement| statement.action);
            let is_right = matches!(&action, Action::Refuse(why) if why.contains(reason));
            assert!(is_right, "{text}: {action:?}");
        }
    }
}

#[test]
fn a_syntax_error_names_the_place_and_the_cause() {
    for (text, error) in [
        ("show series x", "found x, expected ; at line 1, char 13"),
        (
            "show series\n limit x",
            "found x, expected integer at line 2, char 8",
        ),
        (
            "show series from é",
            "found é, expected identifier at line 1, char 18",
        ),
        (
            "show series where name = 'x'",
            "found NAME, expected identifier",
        ),
        ("show series where (a = 'x'", "found EOF, expected )"),
        ("show series where a =~ 'x'", "found x, expected regex"),
        (
            "show series where a = 'x",
            "unclosed quote at line 1, char 23",
        ),
        (r"show series where a = 'C:\d'", "bad escape"),
        ("show series where a =~ /x", "unclosed regex"),
        ("show series where a =~ /(/", "error parsing regex `(`"),
        ("show series where time > 1y", "invalid duration"),
        ("show series where a = $nope", "missing parameter: nope"),
        ("show series where f(a) = 'x'", "no function but now()"),
        ("show series /* x", "unclosed comment"),
        ("show series limit -1", "found -, expected integer"),
        ("show series from a.b.c.d", "found ., expected ;"),
        ("show series on d from e..m", "only one database"),
        ("show series from d..m, n", "only one database"),
        ("show series from m, d..n", "only one database"),
        ("show tag values", "found EOF, expected WITH"),
        ("show tag keys slimit 1", "SLIMIT is not supported"),
        (
            "show series cardinality group by a",
            "GROUP BY is not supported",
        ),
        ("drop series", "found EOF, expected FROM, WHERE"),
        ("drop series from d..m", "database not supported"),
        ("drop measurement /x/", "found /, expected identifier"),
        (
            "create database d with duration 1d",
            "retention is a server setting",
        ),
        ("show databases; SELECT * FROM m", "SELECT is not supported"),
        ("show field keys", "SHOW FIELD is not supported"),
        ("delete from m", "DELETE is not supported"),
    ] {
        assert!(error_of(text).contains(error), "{text}: {}", error_of(text));
    }
}

#[test]
fn size_and_nesting_are_bounded() {
    let alternating = "a = '1' AND (b = '2' OR (".repeat(40) + "true = true" + &"))".repeat(40);
    for (condition, limit) in [
        ("(".repeat(100_000), "limit of 100"),
        ("- ".repeat(100_000), "limit of 100"),
        (alternating.replace("true = true", "c = '3'"), "64 deep"),
        ("a = 'x' OR ".repeat(100_000), "limit of 20000"),
        ("a = $big OR ".repeat(10), "limit of 8388608 bytes"),
    ] {
        let error = error_of(&format!("SHOW SERIES WHERE {condition}"));
        assert!(error.contains(limit), "{error}");
    }
}

#[test]
fn no_mangled_query_panics() {
    let whole = r#"SHOW TAG VALUES EXACT CARDINALITY ON "é" FROM "é".rp./µ\/x/, m WITH KEY IN (a, b)
        WHERE (a::tag =~ $r OR 'x\n' != b.c) AND time > now() - 1.5 * 10µ /* c */ LIMIT 1 OFFSET $n"#;
    let characters: Vec<char> = whole.chars().collect();
    let (mut random, parameters) = (fastrand::Rng::with_seed(1), parameters());
    let mut accepted = 0;
    for _ in 0..20_000 {
        let mut text = characters.clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..text.len());
            match random.u8(..3) {
                0 => text[at] = characters[random.usize(..characters.len())],
                1 => text.truncate(at + 1),
                _ => drop(text.drain(at + 1..text.len().min(at + 4))),
            }
        }
        accepted += u32::from(parse(&String::from_iter(text), &parameters, NOW).is_ok());
    }
    assert!((500..19_500).contains(&accepted), "{accepted}");
}

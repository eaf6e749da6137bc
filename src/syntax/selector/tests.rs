use fastrand::Rng;

use super::*;
use crate::error::{Error, ErrorKind};
use crate::query::Expr;

fn refusal(text: &str) -> SelectorError {
    text.parse::<Selector>().expect_err(text)
}

#[test]
fn every_spelling_parses_to_its_canonical_form() -> Parsed<()> {
    for (text, canonical) in [
        ("up", "up"),
        (" job:up:sum { } ", "job:up:sum"),
        ("{}", "{}"),
        (
            r#"m{a="1",b!='2',c=~`\d`,d!~"",}"#,
            r#"m{a="1",b!="2",c=~"\\d",d!~""}"#,
        ),
        (
            r#"m{__name__="m",a="1",a="2"}"#,
            r#"m{__name__="m",a="1",a="2"}"#,
        ),
        (
            r#"{"http.requests", 'host.name' = "a"}"#,
            r#"{__name__="http.requests","host.name"="a"}"#,
        ),
        (r#"{a="1","up"}"#, r#"{a="1",__name__="up"}"#),
        ("m # one\n{ # two\r\n a = '#' } # three", r##"m{a="#"}"##),
        (
            r#"{a="\a\b\f\n\r\t\v\\\"'"}"#,
            r#"{a="\u0007\u0008\u000c\n\r\t\u000b\\\"'"}"#,
        ),
        (
            r#"{a='\'"\101\x41\xc3\xa9\u00e9\U0001F600'}"#,
            r#"{a="'\"AAéé😀"}"#,
        ),
        ("{a=`x\n\"\\`}", r#"{a="x\n\"\\"}"#),
        ("a or b AND c", r#"a or b{__name__="c"}"#),
        ("(a OR b) and {x='1'}", r#"(a or b) and {x="1"}"#),
        ("((a)or(b or{x='1'}))", r#"a or b or {x="1"}"#),
        ("or or and", "or or and"),
        ("order or {} or android", "{}"),
    ] {
        assert_eq!(text.parse::<Selector>()?.to_string(), canonical, "{text}");
    }
    Ok(())
}

#[test]
fn a_refusal_names_the_place_and_the_cause() {
    // `§` marks the place.
    for (marked, cause) in [
        ("§", "expected a metric name or `{`, found the end"),
        ("§1a", "expected a metric name"),
        ("m§[5m]", "no range such as [5m]"),
        ("(m{} §[5m])", "no range such as [5m]"),
        ("m §offset 5m", "no `offset`"),
        ("rate§(m)", "functions are not supported"),
        ("job§='a'", "matchers go in braces"),
        ("http§.requests", "quote such a metric name"),
        ("{host§.name='a'}", "quote such a label name"),
        ("{a§:b='a'}", "quote such a label name"),
        ("{§é='a'}", "quote such a label name"),
        ("{a§}", "expected `=`, `!=`, `=~` or `!~`"),
        ("{§,}", "expected a label name"),
        ("{a='1',§", "found the end"),
        ("{a='1' §b='2'}", "expected `,` or `}`, found `b`"),
        ("{a='1' §or b='2'}", "expected `,` or `}`"),
        ("{a=§='1'}", "expected a value in quotes"),
        ("{a=§'1}", "no closing quote"),
        ("{a=§'1\n'}", "no closing quote"),
        ("{a=§`1}", "no closing quote"),
        (r#"{a=~"a§\.b"}"#, "unknown escape"),
        (r#"{a="§\'"}"#, "unknown escape"),
        (r#"{a="§\"#, "unknown escape"),
        (r#"{a="§\400"}"#, "octal"),
        (r#"{a="§\x4"}"#, "two hex digits"),
        (r#"{a="§\u+123"}"#, "four hex digits"),
        (r#"{a="§\ud800"}"#, "not a Unicode character"),
        (r#"{a="é\n§\xff"}"#, "not UTF-8"),
        (
            r#"{a=~"\\.\u00e9§(b"}"#,
            "regex: missing closing parenthesis",
        ),
        (r"{a=~`\.é§**`}", "regex: invalid nested repetition"),
        ("{a=~'a§)|(b'}", "regex: unexpected closing parenthesis"),
        ("a or§", "expected a metric name"),
        ("(a§", "expected `and`, `or` or `)`"),
        ("a §b", "found `b`"),
        ("a§\u{1b}", r"found `\u{1b}`"),
    ] {
        let error = refusal(&marked.replace('§', ""));
        assert!(error.message().contains(cause), "{marked}: {error}");
        assert_eq!(Some(error.offset()), marked.find('§'), "{marked}: {error}");
        assert_eq!(Error::from(error).kind(), ErrorKind::InvalidInput);
    }
}

#[test]
fn the_caret_stands_under_the_place() {
    let text = "m{\n\t'é'='1',b=~'(',c='x',\n}";
    let error = refusal(text);
    assert!(
        error.to_string().starts_with("line 2, column 14: "),
        "{error}"
    );
    assert_eq!(error.caret(text), " 'é'='1',b=~'(',c='x',\n             ^");

    let long = format!("{{a='{}'!{}", "x".repeat(200), "y".repeat(200));
    let shown = format!(
        "…{}'!{}…\n{}^",
        "x".repeat(49),
        "y".repeat(49),
        " ".repeat(51)
    );
    assert_eq!(refusal(&long).caret(&long), shown);
    assert_eq!(refusal(&long).caret("é"), "é\n ^");
}

#[test]
fn prometheus_syntax_has_no_joins() -> Parsed<()> {
    assert_eq!(
        parse_prometheus(["or{a='1'} # c"])
            .next()
            .unwrap()?
            .to_string(),
        r#"or{a="1"}"#
    );
    for text in ["a or b", "a and b", "(a)", "m[5m]"] {
        assert!(
            parse_prometheus([text]).all(|parsed| parsed.is_err()),
            "{text}"
        );
    }
    Ok(())
}

#[test]
fn limits_are_named() -> Parsed<()> {
    let parentheses = |n: usize| format!("{}a{}", "(".repeat(n), ")".repeat(n));
    let matchers = |n: usize, matcher: &str| format!("{{{}}}", matcher.repeat(n));
    parentheses(64).parse::<Selector>()?;
    matchers(10_000, "a=~'x-[a-z]+',").parse::<Selector>()?;
    for (text, limit) in [
        (parentheses(65), "64 levels"),
        ("(".repeat(1_000_000), "64 levels"),
        (
            format!("{}a{}", "a or b and (".repeat(40), ")".repeat(40)),
            "64 levels",
        ),
        (matchers(10_001, "a='1',"), "10000 matchers"),
        (matchers(100, r"a=~`\pL{300}`,"), "64 MiB"),
        (matchers(1000, "a=~'[0-9][0-9]x{1000}',"), "64 MiB"),
        (" ".repeat(MAX_BYTES + 1), "8388608 bytes"),
    ] {
        let error = Error::from(text.parse::<Selector>().expect_err(limit));
        assert_eq!(error.kind(), ErrorKind::LimitExceeded, "{error}");
        assert!(error.to_string().contains(limit), "{error}");
    }
    Ok(())
}

fn random_text(rng: &mut Rng) -> String {
    const PIECES: [&str; 14] = [
        "a", "or", "_", ":", "1", ".", "é", "\"", "'", "`", "\\", "\n", "\u{85}", NAME_LABEL,
    ];
    (0..rng.usize(..3))
        .map(|_| PIECES[rng.usize(..PIECES.len())])
        .collect()
}

fn random_selector(rng: &mut Rng, depth: u32) -> Selector {
    let (name, value) = (random_text(rng), random_text(rng));
    match rng.u32(..if depth == 0 { 5 } else { 15 }) {
        0 => Matcher::equal(NAME_LABEL, value).into(),
        1 => Matcher::equal(name, value).into(),
        2 => Matcher::not_equal(name, value).into(),
        3 => Matcher::regex(name, value).map_or(Selector::all(), Selector::from),
        4 => Matcher::not_regex(name, value).map_or(Selector::all(), Selector::from),
        5..10 => random_selector(rng, depth - 1).and(random_selector(rng, depth - 1)),
        _ => random_selector(rng, depth - 1).or(random_selector(rng, depth - 1)),
    }
}

fn structure(expr: &Expr) -> String {
    let list = |members: &[Expr]| members.iter().map(structure).collect::<Vec<_>>().join(",");
    match expr {
        Expr::Match(matcher) => format!("{:?}", (matcher.name(), matcher.op(), matcher.value())),
        Expr::And(members) => format!("and({})", list(members)),
        Expr::Or(members) => format!("or({})", list(members)),
    }
}

#[test]
fn a_printed_selector_parses_back() -> Parsed<()> {
    let mut rng = Rng::with_seed(1);
    for _ in 0..5000 {
        let selector = random_selector(&mut rng, 4);
        let parsed: Selector = selector.to_string().parse()?;
        assert_eq!(
            structure(parsed.expr()),
            structure(selector.expr()),
            "{selector}"
        );
    }
    Ok(())
}

#[test]
fn mangled_text_is_parsed_or_refused_at_a_character() {
    let mut rng = Rng::with_seed(2);
    let mut refused = 0;
    for _ in 0..20_000 {
        let mut text: Vec<char> = random_selector(&mut rng, 2).to_string().chars().collect();
        let at = rng.usize(..text.len());
        match rng.u8(..3) {
            0 => text.truncate(at),
            1 => text[at] = text[rng.usize(..text.len())],
            _ => text.insert(
                at,
                rng.choice(['\\', 'é', '#', '(', '[', 'x', '0']).unwrap(),
            ),
        }
        let text = String::from_iter(text);
        if let Err(error) = text.parse::<Selector>() {
            assert!(text.is_char_boundary(error.offset()), "{text}");
            assert!(error.caret(&text).ends_with('^'));
            refused += 1;
        }
    }
    assert!(refused > 5000, "{refused}");
}

#[test]
fn a_printed_key_parses_back() -> Parsed<()> {
    let mut rng = Rng::with_seed(3);
    let mut keys = 0;
    for _ in 0..5000 {
        let labels: Vec<_> = (0..rng.u8(..4))
            .map(|_| (random_text(&mut rng), random_text(&mut rng)))
            .collect();
        if let Ok(key) = SeriesKey::new(&random_text(&mut rng), labels) {
            assert_eq!(key.to_string().parse::<SeriesKey>()?, key);
            keys += 1;
        }
    }
    assert!(keys > 1000, "{keys}");
    Ok(())
}

#[test]
fn a_key_takes_only_equalities_and_each_label_once() {
    for (text, cause) in [
        ("m{a=~'1'}", "column 4: a series' labels take `=`, not `=~`"),
        ("m{a='1',a='2'}", "given twice"),
        ("m{'n'}", "given twice"),
        ("{}", "needs a name or a label"),
        ("a or b", "expected the end of the series"),
    ] {
        let error = text.parse::<SeriesKey>().unwrap_err();
        assert!(error.to_string().contains(cause), "{text}: {error}");
    }
}

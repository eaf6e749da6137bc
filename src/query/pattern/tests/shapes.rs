//! Common shapes keep their fast paths.

use std::sync::Arc;

use super::super::{Access, Kind, Pattern, engine, parse::parse};
use super::model::candidates;

fn anchored(source: &str) -> Pattern {
    Pattern::anchored(source).unwrap()
}

fn search(source: &str) -> Pattern {
    Pattern::unanchored(source).unwrap()
}

fn describe(access: Access<'_>) -> String {
    let list = |texts: &[Box<[u8]>]| String::from_utf8(texts.join(&b',')).unwrap();
    match access {
        Access::NonEmpty => "non-empty".to_owned(),
        Access::Literal(value) => format!("is {}", str::from_utf8(value).unwrap()),
        Access::Literals(values) => format!("in {}", list(values)),
        Access::Prefixes {
            prefixes,
            exact: true,
        } => format!("all under {}", list(prefixes)),
        Access::Prefixes { prefixes, .. } => format!("some under {}", list(prefixes)),
        Access::Scan => "scan".to_owned(),
    }
}

#[test]
fn common_shapes_get_their_access_and_need_no_engine() {
    for (pattern, access, matching) in [
        (anchored(r"^(10\.0\.0\.1)$"), "is 10.0.0.1", "10.0.0.1"),
        (anchored(r"b\-1|a|a|"), "in ,a,b-1", "a"),
        (anchored("x-(?:b|(a))-y"), "in x-a-y,x-b-y", "x-a-y"),
        (anchored("^a$|^b$"), "in a,b", "b"),
        (
            anchored("50[0-2]s?"),
            "in 500,500s,501,501s,502,502s",
            "501",
        ),
        (
            anchored("(?i)a1k"),
            "in A1K,A1k,A1\u{212a},a1K,a1k,a1\u{212a}",
            "a1K",
        ),
        (anchored(".*"), "non-empty", "a"),
        (anchored("^(.+)$"), "non-empty", "a"),
        (anchored("abc.*"), "all under abc", "abc"),
        (anchored("ab.*|a.*|c.*"), "all under a,c", "ab"),
        (anchored("(?i)a-.*"), "all under A-,a-", "A-1"),
        (anchored("abc.+"), "some under abc", "abcd"),
        (anchored("a.*b"), "some under a", "ab"),
        (anchored("5.."), "some under 5", "503"),
        (
            anchored("(ab|bc|cd|de)-.*-foo"),
            "some under ab-,bc-,cd-,de-",
            "cd-x-foo",
        ),
        (anchored(".*abc"), "scan", "xabc"),
        (anchored(".*a.*b.*"), "scan", "xaxb"),
        (
            anchored(".*?(redis|sentinel).*"),
            "scan",
            "/bin/redis-server",
        ),
        (anchored("(?i).*kube.*"), "scan", "x\u{212a}UBE"),
        (anchored("(?i)checkout-service"), "scan", "Checkout-Service"),
        (search("^(a|b)$"), "in a,b", "a"),
        (search("^abc"), "all under abc", "abc\n"),
        (search("^abc.*"), "all under abc", "abc\n"),
        (search("^abc.*$"), "some under abc", "abcd"),
        (search(".*"), "non-empty", "\n"),
        (search("abc"), "scan", "xabcx"),
    ] {
        assert_eq!(describe(pattern.access()), access, "{pattern:?}");
        assert!(pattern.matches(matching.as_bytes()), "{pattern:?}");
        assert!(!has_compiled(&pattern), "{pattern:?}");
    }
}

fn has_compiled(pattern: &Pattern) -> bool {
    matches!(&pattern.0, Kind::Regex(regex) if regex.has_compiled())
}

#[test]
fn the_engine_is_compiled_only_for_many_values_that_fit_the_outline() {
    let pattern = anchored("id-([a-z]+-)+x");
    assert_eq!(describe(pattern.access()), "some under id-");
    assert!((0..1000).all(|_| !pattern.matches(b"id-a-y")));
    assert!((0..10).all(|_| pattern.matches(b"id-a-x")) && !has_compiled(&pattern));
    assert!((0..1000).all(|_| pattern.matches(b"id-a-x")) && has_compiled(&pattern));
}

#[test]
fn a_compiled_regex_is_kept_unless_it_is_large() {
    let compiled =
        |source, anchored| engine::compiled(source, &parse(source, anchored).unwrap(), anchored);
    let is_kept = |source| Arc::ptr_eq(&compiled(source, true), &compiled(source, true));
    // Other tests share the cache and may push an entry out between two calls.
    assert!((0..100).any(|_| is_kept("kept[a-z]+")));
    assert!(!is_kept(r"\pL{40}"));
    assert!(compiled("kept[a-z]+", false).is_match("-kepta"));
}

#[test]
fn thousands_of_alternatives_are_looked_up() {
    let hosts: Vec<String> = (0..20_000).map(|n| format!(r"host\-{n}")).collect();
    let pattern = anchored(&format!(r"^eu\.({})\.example:(80|443)$", hosts.join("|")));
    assert!(matches!(pattern.access(), Access::Literals(values) if values.len() == 40_000));
}

#[test]
fn a_scan_stops_only_at_the_most_selective_text() {
    let mut values: Vec<String> = (0..200).map(|n| format!("pod-{n}-main")).collect();
    values[50] = "pod-redis-main".to_owned();
    values[100] = "pod-ſentinel-main".to_owned();
    values[199] = "pod-sentinel-REDIS".to_owned();
    for (source, stops) in [
        (".*redis.*", &[50][..]),
        (".*-.*redis.*n", &[50]),
        ("pod-.*redis.*", &[50]),
        (r".*\d*redis\b.*", &[50]),
        (".*(-|o|d).*redis.*", &[50]),
        (".*?(redis|sentinel).*", &[50, 199]),
        (".*pod-(redis|sentinel).*", &[50, 199]),
        ("(?i).*red.*", &[50, 199]),
        ("(?i).*(redis|sentinel).*", &[50, 100, 199]),
    ] {
        let pattern = anchored(source);
        assert!(pattern.has_prefilter(), "{source}");
        assert_eq!(candidates(&pattern, &values), stops, "{source}");
    }
    assert!(!anchored("[a-z]+|x").has_prefilter());
}

//! Where Go's syntax differs from Rust's, and the limits.

use super::super::Pattern;
use crate::error::ErrorKind;

/// An anchored regex, values that it matches, and values that it does not.
pub const ACCEPTED: &[(&str, &[&str], &[&str])] = &[
    (r"\d", &["3"], &["٣"]),
    (r"\D\W", &["٣é"], &["3é", "٣e"]),
    (r"\w", &["e", "_"], &["é", "\u{212a}"]),
    (r"\s", &["\t", "\n", "\x0c", "\r", " "], &["\x0b", "\u{a0}"]),
    (r"\S", &["\x0b", "\u{a0}"], &[" "]),
    (r"a\b.", &["aé", "a-"], &["ab"]),
    (r"a\B.", &["ab"], &["aé"]),
    ("[a[b]]", &["a]", "[]", "b]"], &["a", "b"]),
    ("[a&&b]", &["a", "&", "b"], &["c"]),
    ("[a~~b]", &["a", "~", "b"], &["c"]),
    ("[+--]", &["+", ",", "-"], &["."]),
    ("[a-z--b]", &["b", "z", "-", "A"], &[","]),
    (r"\<a\>", &["<a>"], &["a"]),
    (r"a\b{start}", &["a{start}"], &["a"]),
    ("a{1, 2}", &["a{1, 2}"], &["a"]),
    ("a{01}", &["a{01}"], &["a"]),
    ("a{", &["a{"], &["a"]),
    ("/api/{id}", &["/api/{id}"], &["/api/"]),
    ("a{,2}", &["a{,2}"], &["a"]),
    (r"\Qa.b\E+", &["a.b", "a.bb"], &["axb", "a.ba.b"]),
    (r"\Qa)", &["a)"], &["a"]),
    ("[[]", &["["], &["]"]),
    (r"[\w-.]", &["-", ".", "a"], &[","]),
    (r"\101\0\08", &["A\0\08"], &["101"]),
    (r"\p{^Greek}", &["a"], &["α"]),
    (r"\P{^Greek}", &["α"], &["a"]),
    (r"\pC", &["\0", "\u{e000}"], &["\u{378}"]),
    ("(?ii)a(?)", &["A"], &["b"]),
    ("(?P<1>a)(?P<n>b)(?<n>c)", &["abc"], &["ab"]),
    (r"\x{41}\x42\z", &["AB"], &["AB\n"]),
    (r"\pL", &["é"], &["1"]),
    ("[]a]", &["]", "a"], &["["]),
    ("[^]a]", &["\n"], &["]"]),
    ("(?U)a+", &["aa"], &[""]),
    ("[[:space:]]", &["\x0b"], &["\u{a0}"]),
    ("[[:^alpha:]]", &["é"], &["e"]),
    ("(?i)k", &["K", "\u{212a}"], &["x"]),
    (r"(?i)\w", &["\u{212a}", "ſ"], &["é"]),
    (r"(?i)\W", &["é"], &["\u{212a}", "k"]),
    ("(?i)[^k]", &["x"], &["K", "\u{212a}"]),
    ("(?i)ß", &["ß", "ẞ"], &["ss"]),
    ("(a(?i)b|c)d", &["aBd", "Cd"], &["Abd", "cD"]),
    ("ab(?i)*", &["a", "abb"], &["aB", "abab"]),
    ("a.b", &["a\nb", "aéb"], &["ab"]),
    ("a$", &["a"], &["a\n"]),
    ("(?m)a$\n^b", &["a\nb"], &["ab"]),
    ("(a{100}){10}|b{1000}|^*c", &["c"], &["a"]),
    (r"a|[\x{d800}-\x{dfff}]", &["a"], &["\u{fffd}"]),
    (r"[^\x{d7ff}\x{e000}]", &["a"], &["\u{d7ff}", "\u{e000}"]),
];

/// A regex, where its fault starts, and part of the message.
pub const REFUSED: &[(&str, usize, &str)] = &[
    ("a**", 1, "nested repetition operator: `**`"),
    ("a++", 1, "nested repetition"),
    ("a*??", 1, "nested repetition"),
    ("a{2}{3}", 1, "nested repetition"),
    ("a{1001}", 1, "repeat count, over 1000"),
    ("a{1,99999999999}", 1, "repeat count, over 1000"),
    ("a{2,1}", 1, "invalid repeat count"),
    ("(a{100}){11}", 8, "over 1000 with those inside"),
    ("*a", 0, "missing argument"),
    ("a|(+)", 3, "missing argument"),
    ("(?x)", 0, "group flags: `(?x`"),
    ("(?u)", 0, "group flags"),
    ("(?R)", 0, "group flags"),
    ("(?i-)", 0, "group flags"),
    ("(?P=n)", 0, "group flags"),
    ("(?P<>a)", 0, "named capture"),
    ("(?P<é>a)", 0, "named capture"),
    (r"\u0041", 0, r"escape sequence: `\u`"),
    (r"a\C", 1, "escape sequence"),
    (r"a\Z", 1, "escape sequence"),
    (r"a\E", 1, "escape sequence"),
    (r"\é", 0, "escape sequence"),
    (r"[\b]", 1, "escape sequence"),
    (r"[a-\d]", 3, "escape sequence"),
    (r"\x{110000}", 0, "escape sequence"),
    (r"\x4", 0, "escape sequence"),
    ("a\\", 1, "trailing backslash"),
    ("[[:foo:]]", 1, "unknown POSIX"),
    (r"\p{greek}", 0, "unknown Unicode"),
    (r"\p{Letter}", 0, "unknown Unicode"),
    (r"\p{Alphabetic}", 0, "unknown Unicode"),
    (r"\p{Script=Greek}", 0, "unknown Unicode"),
    (r"\p{Greek", 0, "missing closing brace"),
    ("a(?=b)", 1, "look-around"),
    ("(?<!a)b", 0, "look-around"),
    (r"(a)\1", 3, "backreferences"),
    ("[z-a]", 1, "class range: `z-a`"),
    ("é[]", 2, "missing closing bracket"),
    ("(a", 0, "missing closing parenthesis"),
    ("a)|(b", 1, "unexpected closing parenthesis"),
];

#[test]
fn accepted_regexes_mean_what_they_do_in_go() {
    for (source, matching, others) in ACCEPTED {
        let pattern = Pattern::anchored(source).expect(source);
        for value in *matching {
            assert!(pattern.matches(value.as_bytes()), "{source} on {value:?}");
        }
        for value in *others {
            assert!(!pattern.matches(value.as_bytes()), "{source} on {value:?}");
        }
    }
}

#[test]
fn refusals_name_the_place_and_the_cause() {
    for &(source, offset, cause) in REFUSED {
        let error = Pattern::anchored(source).expect_err(source);
        assert!(error.message().contains(cause), "{source}: {error}");
        assert_eq!(
            (error.kind(), error.offset()),
            (ErrorKind::InvalidInput, offset),
            "{source}"
        );
        assert_eq!(Pattern::unanchored(source).unwrap_err(), error);
    }
}

#[test]
fn a_search_keeps_to_lines_and_whole_characters() {
    for (source, value, matches) in [
        ("b.d", "abcde", true),
        ("b.d", "ab\nde", false),
        ("^a.*$", "a\n", false),
        (".+", "\n", false),
        (".*", "\n", true),
        (r"\B", "aéa", false),
        (r"\B", "aééa", true),
    ] {
        let pattern = Pattern::unanchored(source).unwrap();
        assert_eq!(
            pattern.matches(value.as_bytes()),
            matches,
            "{source} on {value:?}"
        );
    }
}

#[test]
fn limits_are_named() {
    for (source, limit) in [
        ("(".repeat(500_000), "100 levels"),
        (
            format!("{}a{}", "(".repeat(101), ")".repeat(101)),
            "100 levels",
        ),
        (format!("a{}", "*(?i)".repeat(100_000)), "100 levels"),
        ("a?".repeat(600_000), "1048576 bytes"),
        (r"\pL{1000}".to_owned(), "250000 characters"),
        (r"\pL".repeat(100_000), "250000 characters"),
        (r"(?i)[\x00-\x{10ffff}]".repeat(10_000), "250000 characters"),
        (format!("[{}a]", "[:a".repeat(100_000)), "250000 characters"),
    ] {
        let error = Pattern::anchored(&source).map(|_| ()).expect_err(limit);
        assert_eq!(error.kind(), ErrorKind::LimitExceeded, "{error}");
        assert!(error.message().contains(limit), "{error}");
    }
}

#[test]
fn the_deepest_and_most_explosive_regexes_still_match() {
    for (source, matching, other) in [
        (
            format!("{}a{}", "(b|c".repeat(100), ")*".repeat(100)),
            "ccb".to_owned(),
            "a",
        ),
        (
            format!("{}a{}", "(b|c".repeat(100), ")?".repeat(100)),
            "ccb".to_owned(),
            "a",
        ),
        ("(a|b)".repeat(2000), "ab".repeat(1000), "ab"),
        ("(a|bc?){0,30}".repeat(30), "abc".repeat(100), "c"),
        (
            format!("({}){{1000}}", "a".repeat(50)),
            "a".repeat(50_000),
            "a",
        ),
    ] {
        let pattern = Pattern::anchored(&source).unwrap();
        assert!(pattern.matches(matching.as_bytes()) && !pattern.matches(other.as_bytes()));
    }
}

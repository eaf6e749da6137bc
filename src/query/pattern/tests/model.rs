//! Every shortcut against the general engine, which takes none.

use std::collections::HashMap;

use fastrand::Rng;

use super::super::{Access, Pattern, engine, interpret, list, parse::parse};
use super::random;

fn new_pattern(source: &str, anchored: bool) -> Pattern {
    let new = if anchored {
        Pattern::anchored
    } else {
        Pattern::unanchored
    };
    new(source).unwrap_or_else(|error| panic!("{source}: {error}"))
}

fn check_against_engine(source: &str, anchored: bool, values: &[String]) -> Pattern {
    let pattern = new_pattern(source, anchored);
    let tree = parse(source, anchored).unwrap();
    let plain = engine::compile(&tree, anchored);
    for value in values
        .iter()
        .filter(|value| value.is_ascii() && value.len() < 128)
    {
        let interpreted = interpret::matches(&tree, anchored, value.as_bytes(), &mut { u32::MAX });
        assert_eq!(
            interpreted,
            Some(plain.is_match(value)),
            "{pattern:?} on {value:?}"
        );
    }
    check(&pattern, values, |value| plain.is_match(value));
    pattern
}

fn check(pattern: &Pattern, values: &[String], truth: impl Fn(&[u8]) -> bool) {
    assert_eq!(pattern.matches_empty(), truth(b""), "{pattern:?}");
    let access = pattern.access();
    match access {
        Access::Literal(value) => assert!(truth(value), "{pattern:?}"),
        Access::Literals(listed) => {
            assert!(listed.is_sorted_by(|a, b| a < b), "{pattern:?}");
            assert!(listed.iter().all(|value| truth(value)), "{pattern:?}");
        }
        Access::Prefixes { prefixes, exact } => {
            assert!(
                prefixes.is_sorted_by(|a, b| a < b && !b.starts_with(a)),
                "{pattern:?}"
            );
            assert!(
                prefixes
                    .iter()
                    .all(|p| !p.is_empty() && (!exact || truth(p))),
                "{pattern:?}"
            );
        }
        Access::NonEmpty | Access::Scan => {}
    }
    for text in values {
        let value = text.as_bytes();
        let matches = truth(value);
        assert_eq!(pattern.matches(value), matches, "{pattern:?} on {text:?}");
        let agrees = match access {
            Access::NonEmpty => matches || value.is_empty(),
            Access::Literal(only) => matches == (value == only),
            Access::Literals(listed) => matches == listed.iter().any(|v| **v == *value),
            Access::Prefixes { prefixes, exact } => {
                let starts = prefixes.iter().any(|prefix| value.starts_with(prefix));
                matches == starts || starts && !exact
            }
            Access::Scan => true,
        };
        assert!(agrees, "{pattern:?} as {access:?} on {text:?}");
    }
    let candidates = candidates(pattern, values);
    for (position, value) in values.iter().enumerate() {
        let is_due = !value.is_empty() && truth(value.as_bytes());
        assert!(
            !is_due || candidates.contains(&position),
            "{pattern:?} skipped {value:?}"
        );
    }
}

/// The positions of the values at which a scan of `values` stops.
pub fn candidates(pattern: &Pattern, values: &[String]) -> Vec<usize> {
    let haystack = values.concat();
    let end_of = |end: &mut usize, value: &String| {
        *end += value.len();
        Some(*end)
    };
    let ends: Vec<usize> = values.iter().scan(0, end_of).collect();
    let (mut from, mut stops) = (0, Vec::new());
    while let Some(at) = pattern.next_candidate(haystack.as_bytes(), from) {
        assert!((from..haystack.len()).contains(&at), "{pattern:?}");
        let position = ends.partition_point(|&end| end <= at);
        stops.push(position);
        from = ends[position];
    }
    stops
}

fn random_values(rng: &mut Rng) -> Vec<String> {
    let longest_interpreted = ["a".repeat(127), "a".repeat(128)];
    (0..80)
        .map(|_| random::value(rng))
        .chain(longest_interpreted)
        .collect()
}

#[test]
fn random_regexes_agree_with_the_engine() {
    let mut accesses = HashMap::new();
    for seed in 0..4000 {
        let mut rng = Rng::with_seed(seed);
        let (source, values) = (random::regex(&mut rng), random_values(&mut rng));
        let pattern = check_against_engine(&source, seed % 3 > 0, &values);
        let kind = match pattern.access() {
            Access::NonEmpty => "non-empty",
            Access::Literal(_) => "literal",
            Access::Literals(_) => "literals",
            Access::Prefixes { exact: true, .. } => "exact prefixes",
            Access::Prefixes { .. } => "prefixes",
            Access::Scan => "scan",
        };
        *accesses.entry(kind).or_insert(0) += 1;
    }
    assert!(
        accesses.len() == 6 && accesses.values().all(|&n| n >= 10),
        "{accesses:?}"
    );
}

#[test]
fn long_lists_of_alternatives_agree_with_the_engine() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let count = rng.usize(2..90);
        let word = |_| regex_syntax::escape(&format!("a{}b", random::value(&mut rng)));
        let list = (0..count).map(word).collect::<Vec<_>>().join("|");
        let flags = if seed % 4 == 0 { "(?i)" } else { "" };
        let [before, after] = [(); 2].map(|()| rng.choice(["", ".*", "k", ".*ab", "s.*"]).unwrap());
        let source = format!("{flags}{before}({list}){after}");
        check_against_engine(&source, rng.bool(), &random_values(&mut rng));
    }
}

#[test]
fn what_is_read_as_a_plain_list_means_the_same_to_the_parser() {
    let tokens: Vec<_> = r"a b a é | | ( ( (?: ) ) ^ $ \ \) \| \$ ? ] \."
        .split(' ')
        .collect();
    let mut rng = Rng::with_seed(1);
    let mut lists = [0, 0];
    for _ in 0..20_000 {
        let mut text = || {
            (0..rng.u8(..3))
                .map(|_| *rng.choice(&tokens).unwrap())
                .collect::<String>()
        };
        let [a, b, c, d] = [(); 4].map(|()| text());
        let shapes = [
            format!("{a}{b}{c}"),
            format!("{a}({b}|{c}){d}"),
            format!("^{a}({b}|{c}){d}$"),
        ];
        let (source, anchored) = (rng.choice(shapes).unwrap(), rng.bool());
        if list::read(&source, anchored).is_some() {
            let values: Vec<_> = (0..20)
                .map(|_| random::value_like(&mut rng, &source.replace(['(', '^', '\\'], "")))
                .collect();
            check_against_engine(&source, anchored, &values);
            lists[usize::from(anchored)] += 1;
        }
    }
    assert!(lists.iter().all(|&count| count > 300), "{lists:?}");
}

#[test]
fn literals_and_prefixes_mean_what_they_say() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..300 {
        let (text, values) = (random::value(&mut rng), random_values(&mut rng));
        check(&Pattern::literal(&text), &values, |value| {
            value == text.as_bytes()
        });
        check(&Pattern::prefix(&text), &values, |value| {
            value.starts_with(text.as_bytes())
        });
    }
}

#[test]
fn a_search_means_the_same_when_rewritten_as_anchored() {
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let search = new_pattern(&random::regex(&mut rng), false);
        let rewritten = new_pattern(&search.anchored_source(), true);
        check(&rewritten, &random_values(&mut rng), |value| {
            search.matches(value)
        });
    }
}

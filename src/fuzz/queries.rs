//! The languages of queries. What parses is also run, on a head and on a segment.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex_automata::meta;

use super::sample::{self, NOW, empty_index};
use super::text_of;
use crate::metrics::{self, Glob, TagQuery};
use crate::query::{Access, Expr, Pattern};
use crate::syntax::influxql::{self, Action};
use crate::syntax::parse_prometheus;
use crate::{DEFAULT_TENANT, Index, Result, Selector, Series, SeriesKey};

static INDEXES: LazyLock<[Index; 2]> = LazyLock::new(|| {
    [false, true].map(|flushes| {
        let index = empty_index(metrics::Options::new().meta_tag_support(true));
        sample::add_series(&index, 0..40, NOW).unwrap();
        sample::add_definitions(&index).unwrap();
        if flushes {
            index.flush().unwrap();
        }
        index
    })
});

pub(super) fn selector(input: &[u8]) -> bool {
    let text = text_of(input);
    let plain = parse_prometheus([&*text]).next().unwrap();
    if let Ok(key) = text.parse::<SeriesKey>() {
        assert_eq!(key.to_string().parse::<SeriesKey>().unwrap(), key);
    }
    match text.parse::<Selector>() {
        Ok(selector) => check_selector(&selector),
        Err(error) => {
            error.caret(&text);
            assert!(plain.is_err(), "{error}");
            return false;
        }
    }
    true
}

/// It prints as text that means the same, and finds the series that pass its matchers.
fn check_selector(selector: &Selector) {
    static ALL: LazyLock<Vec<Series>> = LazyLock::new(|| {
        let reader = INDEXES[0].reader(DEFAULT_TENANT);
        let all = reader.all().series().unwrap();
        let mut all: Vec<_> = all.collect::<Result<_>>().unwrap();
        all.sort_by_key(Series::id);
        all
    });
    let printed = selector.to_string().parse::<Selector>();
    // The printed form may be a little deeper or larger, and so pass a limit.
    let printed = printed.as_ref().unwrap_or_else(|error| {
        let kind = crate::Error::from(error.clone()).kind();
        assert_eq!(kind, crate::ErrorKind::LimitExceeded, "{error}");
        selector
    });
    let passing = ALL.iter().filter(|one| passes(selector.expr(), one.key()));
    let expected = Vec::from_iter(passing.map(Series::id));
    for (index, selector) in INDEXES.iter().zip([printed, selector]) {
        let mut ids = (index.reader(DEFAULT_TENANT).select(selector).ids()).unwrap();
        ids.sort_unstable();
        assert_eq!(ids, expected, "{selector}");
    }
}

fn passes(expr: &Expr, key: &SeriesKey) -> bool {
    match expr {
        Expr::Match(matcher) => {
            let value = key.get(matcher.name()).unwrap_or_default();
            matcher.pattern().matches(value.as_bytes()) != matcher.is_negated()
        }
        Expr::And(members) => members.iter().all(|member| passes(member, key)),
        Expr::Or(members) => members.iter().any(|member| passes(member, key)),
    }
}

/// A regex on the first line, and a value on each other, with `|` for a newline in it.
pub(super) fn regex(input: &[u8]) -> bool {
    let text = text_of(input);
    let (source, values) = text.split_once('\n').unwrap_or((&text, ""));
    let values = Vec::from_iter(values.split('\n').take(8).map(|v| v.replace('|', "\n")));
    let (Ok(whole), Ok(search)) = (Pattern::anchored(source), Pattern::unanchored(source)) else {
        return false;
    };
    // Compiling a large one takes long, and shows nothing more.
    if whole.footprint() > 64 << 10 {
        return false;
    }
    for (pattern, peer) in [(whole, format!("^(?s:{source})$")), (search, source.into())] {
        let config = meta::Config::new().nfa_size_limit(Some(32 << 10));
        let config = config
            .auto_prefilter(false)
            .onepass(false)
            .dfa(false)
            .hybrid(false);
        let build = || meta::Builder::new().configure(config).build(&peer).ok();
        let peer = means_the_same_to_rust(source).then(build).flatten();
        assert_eq!(pattern.matches_empty(), pattern.matches(b""));
        for value in &values {
            check_shortcuts(&pattern, value.as_bytes());
            // Rust's classes and word boundaries are Unicode's, and its `\s` has a vertical tab.
            let is_plain = value.is_ascii() && !value.contains('\x0b') || !source.contains('\\');
            if let Some(peer) = peer.as_ref().filter(|_| is_plain) {
                let matches = pattern.matches(value.as_bytes());
                assert_eq!(matches, peer.is_match(value), "{pattern:?} on {value:?}");
            }
        }
    }
    true
}

/// False if the regex may use syntax that both dialects accept and read differently.
fn means_the_same_to_rust(source: &str) -> bool {
    let differs = [
        "&&", "--", "~~", r"\<", r"\>", r"\b{", "{0", ",0", r"\p", r"\P",
    ];
    let may_nest_classes = source.matches('[').count() > 1;
    let may_space_a_count = source.contains('{') && source.contains(char::is_whitespace);
    !may_nest_classes && !may_space_a_count && !differs.iter().any(|text| source.contains(text))
}

/// What a search of a dictionary relies on agrees with a test of the value.
fn check_shortcuts(pattern: &Pattern, value: &[u8]) {
    let matches = pattern.matches(value);
    let agrees = match pattern.access() {
        Access::NonEmpty => matches || value.is_empty(),
        Access::Literal(only) => matches == (value == only),
        Access::Literals(listed) => matches == listed.iter().any(|own| **own == *value),
        Access::Prefixes { prefixes, exact } => {
            let starts = prefixes.iter().any(|prefix| value.starts_with(prefix));
            matches == starts || starts && !exact
        }
        Access::Scan => true,
    };
    let is_skipped = !value.is_empty() && pattern.next_candidate(value, 0).is_none();
    assert!(
        agrees && !(matches && is_skipped),
        "{pattern:?} on {value:?}"
    );
}

pub(super) fn influxql(input: &[u8]) -> bool {
    let (text, parameters) = (text_of(input), HashMap::new());
    let Ok(statements) = influxql::parse(&text, &parameters, NOW) else {
        return false;
    };
    for statement in statements {
        let alone = influxql::parse(statement.text, &parameters, NOW).unwrap();
        assert_eq!(format!("{alone:?}"), format!("[{statement:?}]"));
        match &statement.action {
            Action::Show(show) => check_selector(&show.sources.clone().and(show.condition.clone())),
            Action::CreateDatabase | Action::DropDatabase | Action::DropSeries(_) => {
                assert!(influxql::may_write(&text));
            }
            _ => {}
        }
    }
    true
}

pub(super) fn glob(input: &[u8]) -> bool {
    let text = text_of(input);
    // Each pair of braces may double the work, up to a limit that takes long to reach.
    if text.matches('{').count() > 8 {
        return false;
    }
    let Ok(glob) = text.parse::<Glob>() else {
        return false;
    };
    let [head, segment] = (INDEXES.each_ref()).map(|index| index.metrics().reader(1).expand(&glob));
    let paths = head.unwrap();
    assert_eq!(paths, segment.unwrap());
    assert!(paths.is_sorted_by(|a, b| a < b), "{paths:?}");
    true
}

/// A tag expression on each line.
pub(super) fn tags(input: &[u8]) -> bool {
    let Ok(query) = TagQuery::new(text_of(input).lines()) else {
        return false;
    };
    let [head, segment] = INDEXES.each_ref().map(|index| {
        let reader = index.metrics().reader(1);
        let nodes = reader.find_by_tag(&query).unwrap().into_iter();
        let paths = Vec::from_iter(nodes.map(|node| (node.path, node.meta_tags)));
        (paths, reader.complete_tags("", Some(&query), 9).unwrap())
    });
    assert_eq!(head, segment);
    true
}

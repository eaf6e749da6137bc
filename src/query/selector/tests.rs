use fastrand::Rng;

use super::*;

/// Label `n` has the value "1" if bit `n` of `series` is set.
fn selects(expr: &Expr, series: u32) -> bool {
    match expr {
        Expr::Match(matcher) => {
            let bit = matcher.name().parse().map_or(0, |n: u32| series >> n & 1);
            matcher.pattern().matches(&b"1"[..bit as usize]) != matcher.is_negated()
        }
        Expr::And(members) => members.iter().all(|member| selects(member, series)),
        Expr::Or(members) => members.iter().any(|member| selects(member, series)),
    }
}

fn truth_table(expr: &Expr) -> u16 {
    (0..16)
        .map(|series| u16::from(selects(expr, series)) << series)
        .sum()
}

/// A selector with the truth table that it should have.
fn random_selector(rng: &mut Rng, depth: u32) -> (Selector, u16) {
    const HAS_LABEL: [u16; 4] = [0xaaaa, 0xcccc, 0xf0f0, 0xff00];
    let label = rng.usize(..4);
    match rng.u32(..if depth == 0 { 8 } else { 30 }) {
        0 => (Selector::all(), u16::MAX),
        1 => (Selector::none(), 0),
        2..5 => (
            Matcher::equal(label.to_string(), "1").into(),
            HAS_LABEL[label],
        ),
        5..8 => (
            Matcher::not_equal(label.to_string(), "1").into(),
            !HAS_LABEL[label],
        ),
        _ => {
            let (left, left_table) = random_selector(rng, depth - 1);
            let (right, right_table) = random_selector(rng, depth - 1);
            if rng.bool() {
                (left.and(right), left_table & right_table)
            } else {
                (left.or(right), left_table | right_table)
            }
        }
    }
}

fn flat_depth(expr: &Expr) -> u8 {
    let (Expr::And(members) | Expr::Or(members)) = expr else {
        return 0;
    };
    assert!(members.len() > 1, "{expr:?}");
    let same_kind = |member| std::mem::discriminant(member) == std::mem::discriminant(expr);
    assert!(!members.iter().any(same_kind), "{expr:?}");
    1 + members.iter().map(flat_depth).max().unwrap()
}

#[test]
fn joining_flattens_and_keeps_the_meaning() -> Result<()> {
    let mut rng = Rng::with_seed(1);
    for _ in 0..3000 {
        let (selector, table) = random_selector(&mut rng, 4);
        assert_eq!(truth_table(selector.expr()), table, "{selector}");
        assert_eq!(
            selector.rejects_empty_series(),
            table & 1 == 0,
            "{selector}"
        );
        let reparsed: Selector = selector.to_string().parse()?;
        assert_eq!(truth_table(reparsed.expr()), table, "{selector}");
        if selector.empty_group().is_none() {
            assert_eq!(flat_depth(selector.expr()), selector.depth);
        }
    }
    Ok(())
}

#[test]
fn nesting_past_the_limit_is_refused_and_selects_nothing() -> Result<()> {
    let nested = |depth: u32| {
        let matcher = || Matcher::equal("0", "1");
        (0..depth).fold(Selector::from(matcher()), |selector, level| {
            match level % 2 {
                0 => selector.and(matcher()),
                _ => selector.or(matcher()),
            }
        })
    };
    nested(64).check()?;
    nested(64).to_string().parse::<Selector>()?.check()?;
    for deep in [nested(65), nested(100_000), Selector::all().or(nested(65))] {
        assert_eq!(deep.check().unwrap_err().kind(), ErrorKind::LimitExceeded);
        assert_eq!(truth_table(deep.expr()), 0);
        assert!(deep.to_string().parse::<Selector>().is_err());
    }
    Ok(())
}

#[test]
fn prometheus_wants_a_matcher_that_rejects_the_empty_value() -> Result<()> {
    for (text, rejects) in [
        ("{}", false),
        ("{a=''}", false),
        ("{a=~'.*',b!='x',c!~'.+'}", false),
        ("{a!=''}", true),
        ("{a='',b=~'.+'}", true),
        ("{a!~'x|'}", true),
    ] {
        assert_eq!(
            text.parse::<Selector>()?.rejects_empty_series(),
            rejects,
            "{text}"
        );
    }
    Ok(())
}

#[test]
fn a_search_prints_as_an_anchored_regex() -> Result<()> {
    let matcher = Matcher::search("a", "b.c", true)?;
    assert_eq!((matcher.op(), matcher.value()), (MatchOp::NotRegex, "b.c"));
    assert_eq!(matcher.to_string(), r#"a!~".*(?-s:b.c).*""#);
    Ok(())
}

#[test]
fn a_bad_regex_is_quoted_with_the_place_and_the_cause() {
    let error = Matcher::regex("a", "x(y").unwrap_err();
    let expected = "regex `x(y`: missing closing parenthesis: `(y` (at byte 1)";
    assert_eq!(
        (error.kind(), error.to_string()),
        (ErrorKind::InvalidInput, expected.into())
    );
}

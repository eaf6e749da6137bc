//! Parses selectors: Prometheus 3's syntax, joined by `and`, `or` and parentheses.

mod error;
mod string;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::str::FromStr;

pub use self::error::SelectorError;
use super::regex_budget::RegexBudget;
use crate::model::{NAME_LABEL, SeriesKey};
use crate::query::{MatchOp, Matcher, Selector};

/// Room for the largest series with every byte escaped.
const MAX_BYTES: usize = 8 << 20;
const MAX_MATCHERS: usize = 10_000;

type Parsed<T> = Result<T, SelectorError>;

/// Parses Prometheus's selector syntax, extended with `and`, `or` and parentheses.
///
/// ```
/// let selector: labeldex::Selector = r#"up{job=~"api|db"} or {"host.name"='a'}"#.parse()?;
/// assert_eq!(selector.to_string(), r#"up{job=~"api|db"} or {"host.name"="a"}"#);
/// # Ok::<(), labeldex::Error>(())
/// ```
impl FromStr for Selector {
    type Err = SelectorError;

    fn from_str(text: &str) -> Parsed<Self> {
        let mut parser = Parser::new(text)?;
        let selector = parser.disjunction(0)?;
        parser.finish("`and`, `or` or the end of the selector")?;
        Ok(selector)
    }
}

/// Parses selectors without our extensions, as Prometheus reads `match[]`. They share the limits.
#[cfg(any(test, feature = "server"))]
pub(crate) fn parse_prometheus<'a>(
    texts: impl IntoIterator<Item = &'a str>,
) -> impl Iterator<Item = Parsed<Selector>> {
    let mut spent = (0, RegexBudget::default());
    texts.into_iter().map(move |text| {
        let mut parser = Parser::new(text)?;
        (parser.matchers, parser.regexes) = spent;
        let selector = parser.plain_selector()?;
        spent = (parser.matchers, parser.regexes);
        parser.finish("the end of the selector")?;
        Ok(selector)
    })
}

/// Parses a key as it prints: a selector whose matchers all use `=`.
///
/// ```
/// let key: labeldex::SeriesKey = r#"up{job="api",dc="east"}"#.parse()?;
/// assert_eq!((key.name(), key.get("dc")), ("up", Some("east")));
/// # Ok::<(), labeldex::Error>(())
/// ```
impl FromStr for SeriesKey {
    type Err = SelectorError;

    fn from_str(text: &str) -> Parsed<Self> {
        let mut parser = Parser::new(text)?;
        let mut labels = Vec::new();
        let name = parser.name_and_terms(|term| {
            if term.op != MatchOp::Equal {
                let message = format!("a series' labels take `=`, not `{}`", term.op);
                return Err(SelectorError::syntax(text, term.op_start, message));
            }
            labels.push((term.label, term.value));
            Ok(())
        })?;
        parser.finish("the end of the series")?;
        Self::new(name, labels)
            .map_err(|error| SelectorError::new(error.kind(), text, 0, error.to_string()))
    }
}

/// A matcher as written.
struct Term<'a> {
    label: Cow<'a, str>,
    op: MatchOp,
    op_start: usize,
    value: Cow<'a, str>,
    /// Where the value's opening quote is.
    value_start: usize,
}

impl<'a> Term<'a> {
    fn metric_name(value: Cow<'a, str>, start: usize) -> Self {
        Self {
            label: NAME_LABEL.into(),
            op: MatchOp::Equal,
            op_start: start,
            value,
            value_start: start,
        }
    }
}

/// Between calls, `at` rests on a token or the end.
struct Parser<'a> {
    text: &'a str,
    at: usize,
    matchers: usize,
    regexes: RegexBudget,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Parsed<Self> {
        if text.len() > MAX_BYTES {
            let message = format!("longer than the limit of {MAX_BYTES} bytes");
            return Err(SelectorError::limit(text, 0, message));
        }
        let mut parser = Self {
            text,
            at: 0,
            matchers: 0,
            regexes: RegexBudget::default(),
        };
        parser.advance(0);
        Ok(parser)
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// Moves past `len` bytes, then any blanks and comments.
    #[inline]
    fn advance(&mut self, len: usize) {
        self.at += len;
        loop {
            self.at += match self.rest() {
                [b' ' | b'\t' | b'\n' | b'\r', ..] => 1,
                rest @ [b'#', ..] => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
                _ => return,
            };
        }
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.rest().first() == Some(&byte);
        if found {
            self.advance(1);
        }
        found
    }

    /// The unquoted name that comes next; empty if there is none.
    #[inline]
    fn peek_name(&self, colons: bool) -> &'a str {
        let allowed = |b: &&u8| b.is_ascii_alphanumeric() || **b == b'_' || colons && **b == b':';
        match self.rest() {
            [b'0'..=b'9', ..] => "",
            rest => &self.text[self.at..self.at + rest.iter().take_while(allowed).count()],
        }
    }

    fn eat_keyword(&mut self, keyword: &str) -> bool {
        let found = self.peek_name(true).eq_ignore_ascii_case(keyword);
        if found {
            self.advance(keyword.len());
        }
        found
    }

    /// The value of the string that comes next, if one does.
    #[inline]
    fn string(&mut self) -> Parsed<Option<Cow<'a, str>>> {
        if !matches!(self.rest(), [b'"' | b'\'' | b'`', ..]) {
            return Ok(None);
        }
        let (value, end) = string::read(self.text, self.at)?;
        self.advance(end - self.at);
        Ok(Some(value))
    }

    fn disjunction(&mut self, depth: u8) -> Parsed<Selector> {
        let start = self.at;
        let mut selector = self.conjunction(depth)?;
        while self.eat_keyword("or") {
            selector = selector.or(self.conjunction(depth)?);
        }
        if selector.is_too_deep() {
            return Err(self.too_deep(start));
        }
        Ok(selector)
    }

    fn conjunction(&mut self, depth: u8) -> Parsed<Selector> {
        let mut selector = self.operand(depth)?;
        while self.eat_keyword("and") {
            selector = selector.and(self.operand(depth)?);
        }
        Ok(selector)
    }

    fn operand(&mut self, depth: u8) -> Parsed<Selector> {
        let start = self.at;
        if !self.eat(b'(') {
            return self.plain_selector();
        }
        if depth == Selector::MAX_DEPTH {
            return Err(self.too_deep(start));
        }
        let selector = self.disjunction(depth + 1)?;
        if !self.eat(b')') {
            return Err(self.unexpected_after_selector("`and`, `or` or `)`"));
        }
        Ok(selector)
    }

    fn plain_selector(&mut self) -> Parsed<Selector> {
        let text = self.text;
        let mut regexes = self.regexes;
        let mut selector = match self.peek_name(true) {
            "" => Selector::all(),
            name => Matcher::equal(NAME_LABEL, name).into(),
        };
        self.name_and_terms(|term| {
            let matcher = Matcher::compile(&term.label, term.op, &term.value).map_err(|error| {
                let offset = string::source_offset(text, term.value_start, error.offset());
                SelectorError::new(
                    error.kind(),
                    text,
                    offset,
                    format!("regex: {}", error.message()),
                )
            })?;
            (regexes.charge(&matcher))
                .map_err(|why| SelectorError::limit(text, term.value_start, why))?;
            selector = std::mem::replace(&mut selector, Selector::all()).and(matcher);
            Ok(())
        })?;
        self.regexes = regexes;
        Ok(selector)
    }

    /// Reads `name`, `{terms}` or both, and returns the name.
    fn name_and_terms(&mut self, mut visit: impl FnMut(Term<'a>) -> Parsed<()>) -> Parsed<&'a str> {
        let name = self.peek_name(true);
        if !name.is_empty() {
            self.count_matcher()?;
            self.advance(name.len());
        }
        if !self.eat(b'{') {
            return match name {
                "" => Err(self.unexpected("a metric name or `{`", "")),
                name => Ok(name),
            };
        }
        while !self.eat(b'}') {
            self.count_matcher()?;
            visit(self.term()?)?;
            if !self.eat(b',') && !self.rest().starts_with(b"}") {
                return Err(self.unexpected("`,` or `}`", ""));
            }
        }
        Ok(name)
    }

    #[inline]
    fn term(&mut self) -> Parsed<Term<'a>> {
        let start = self.at;
        let label = match self.string()? {
            Some(name) if matches!(self.rest(), [b',' | b'}', ..]) => {
                return Ok(Term::metric_name(name, start));
            }
            Some(label) => label,
            None => {
                let label = self.peek_name(false);
                if label.is_empty() {
                    return Err(self.unexpected_in_term("a label name or `}`"));
                }
                self.advance(label.len());
                label.into()
            }
        };
        let op_start = self.at;
        let (op, len) = match self.rest() {
            [b'=', b'~', ..] => (MatchOp::Regex, 2),
            [b'!', b'~', ..] => (MatchOp::NotRegex, 2),
            [b'!', b'=', ..] => (MatchOp::NotEqual, 2),
            [b'=', ..] => (MatchOp::Equal, 1),
            _ => {
                return Err(self.unexpected_in_term("`=`, `!=`, `=~` or `!~`"));
            }
        };
        self.advance(len);
        let value_start = self.at;
        let Some(value) = self.string()? else {
            return Err(self.unexpected("a value in quotes", ""));
        };
        Ok(Term {
            label,
            op,
            op_start,
            value,
            value_start,
        })
    }

    fn count_matcher(&mut self) -> Parsed<()> {
        self.matchers += 1;
        if self.matchers > MAX_MATCHERS {
            let message = format!("more than the limit of {MAX_MATCHERS} matchers");
            return Err(SelectorError::limit(self.text, self.at, message));
        }
        Ok(())
    }

    fn finish(&self, expected: &str) -> Parsed<()> {
        if self.rest().is_empty() {
            return Ok(());
        }
        Err(self.unexpected_after_selector(expected))
    }

    /// Whether the next character looks like part of a name that needs quotes.
    fn is_in_odd_name(&self) -> bool {
        self.peek_name(false).is_empty()
            && matches!(
                self.rest(),
                [b'.' | b'-' | b'/' | b':' | b'0'..=b'9' | 0x80.., ..]
            )
    }

    #[cold]
    fn unexpected_in_term(&self, expected: &str) -> SelectorError {
        let hint = match self.is_in_odd_name() {
            true => r#"; quote such a label name, as in {"host.name"="a"}"#,
            false => "",
        };
        self.unexpected(expected, hint)
    }

    #[cold]
    fn unexpected_after_selector(&self, expected: &str) -> SelectorError {
        let follows_braces = self.text[..self.at].trim_end().ends_with(['}', ')']);
        let is_offset = self.peek_name(true).eq_ignore_ascii_case("offset");
        let hint = match self.rest() {
            [b'[', ..] => {
                "; a selector takes no range such as [5m], so give a start and an end time instead"
            }
            rest if is_offset || rest.starts_with(b"@") => {
                "; a selector takes no `offset` or `@`, so give a start and an end time instead"
            }
            _ if follows_braces => "",
            [b'(', ..] => "; PromQL's functions are not supported, only selectors",
            [b'=' | b'!', ..] => r#"; matchers go in braces, as in {job="api"}"#,
            _ if self.is_in_odd_name() => {
                r#"; quote such a metric name in braces, as in {"http.requests"}"#
            }
            _ => "",
        };
        self.unexpected(expected, hint)
    }

    #[cold]
    fn unexpected(&self, expected: &str, hint: &str) -> SelectorError {
        const MAX_SHOWN: usize = 40;
        let name = self.peek_name(true);
        let found = match self.text[self.at..].chars().next() {
            None => "the end".to_owned(),
            Some('"' | '\'' | '`') => "a string".to_owned(),
            Some(_) if !name.is_empty() => format!("`{}`", &name[..name.len().min(MAX_SHOWN)]),
            Some(c) => format!("`{}`", c.escape_debug()),
        };
        SelectorError::syntax(
            self.text,
            self.at,
            format!("expected {expected}, found {found}{hint}"),
        )
    }

    #[cold]
    fn too_deep(&self, offset: usize) -> SelectorError {
        let message = format!(
            "nested deeper than the limit of {} levels",
            Selector::MAX_DEPTH
        );
        SelectorError::limit(self.text, offset, message)
    }
}

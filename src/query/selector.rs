//! Matchers, and the selectors that combine them.

#[cfg(test)]
mod tests;

use std::fmt::{self, Write};

use smol_str::SmolStr;

use super::{Pattern, PatternError};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{NAME_LABEL, is_bare_name, write_quoted};

/// How a [`Matcher`] compares a label's value. Prints as its operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MatchOp {
    /// `=`
    Equal,
    /// `!=`
    NotEqual,
    /// `=~`
    Regex,
    /// `!~`
    NotRegex,
}

impl fmt::Display for MatchOp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Regex => "=~",
            Self::NotRegex => "!~",
        })
    }
}

/// A test of one label. A series without the label is tested as if its value were empty, and the
/// label `__name__` stands for the series' name.
///
/// ```
/// use labeldex::{MatchOp, Matcher};
///
/// let matcher = Matcher::regex("pod", "api-.*")?;
/// assert_eq!((matcher.name(), matcher.op()), ("pod", MatchOp::Regex));
/// assert_eq!(matcher.to_string(), r#"pod=~"api-.*""#);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone)]
pub struct Matcher {
    name: SmolStr,
    op: MatchOp,
    pattern: Pattern,
}

impl Matcher {
    /// The matcher for any operator. It fails only as [`Matcher::regex`] does.
    pub fn new(name: impl AsRef<str>, op: MatchOp, value: impl AsRef<str>) -> Result<Self> {
        let value = value.as_ref();
        Self::compile(name.as_ref(), op, value).map_err(|error| error.in_regex(value))
    }

    /// `name="value"`. An empty value selects the series that lack the label.
    pub fn equal(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        let pattern = Pattern::literal(value.as_ref());
        Self::from_parts(name.as_ref(), MatchOp::Equal, pattern)
    }

    /// `name!="value"`. An empty value selects the series that have the label.
    pub fn not_equal(name: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        let pattern = Pattern::literal(value.as_ref());
        Self::from_parts(name.as_ref(), MatchOp::NotEqual, pattern)
    }

    /// `name=~"regex"`. As in Prometheus, the regex is in Go's RE2 syntax, must match the whole
    /// value, and its `.` matches a newline.
    ///
    /// Fails if the regex is malformed or passes a limit on its size or nesting.
    pub fn regex(name: impl AsRef<str>, regex: impl AsRef<str>) -> Result<Self> {
        Self::new(name, MatchOp::Regex, regex)
    }

    /// `name!~"regex"`: the series that [`Matcher::regex`] leaves out.
    pub fn not_regex(name: impl AsRef<str>, regex: impl AsRef<str>) -> Result<Self> {
        Self::new(name, MatchOp::NotRegex, regex)
    }

    /// InfluxQL's `name =~ /regex/` or `name !~ /regex/`, which may match any part of the value.
    #[cfg(any(test, feature = "server"))]
    pub(crate) fn search(
        name: impl AsRef<str>,
        regex: impl AsRef<str>,
        negated: bool,
    ) -> Result<Self> {
        let regex = regex.as_ref();
        let pattern = Pattern::unanchored(regex).map_err(|error| error.in_regex(regex))?;
        let op = if negated {
            MatchOp::NotRegex
        } else {
            MatchOp::Regex
        };
        Ok(Self::from_parts(name.as_ref(), op, pattern))
    }

    pub(crate) fn compile(name: &str, op: MatchOp, value: &str) -> Result<Self, PatternError> {
        let pattern = match op {
            MatchOp::Equal | MatchOp::NotEqual => Pattern::literal(value),
            MatchOp::Regex | MatchOp::NotRegex => Pattern::anchored(value)?,
        };
        Ok(Self::from_parts(name, op, pattern))
    }

    pub(crate) fn from_parts(name: &str, op: MatchOp, pattern: Pattern) -> Self {
        let name = SmolStr::new(name);
        Self { name, op, pattern }
    }

    /// The label that is tested.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The comparison.
    pub fn op(&self) -> MatchOp {
        self.op
    }

    /// The value or regex, as it was given.
    pub fn value(&self) -> &str {
        self.pattern.source()
    }

    /// The values that are selected or, if [negated](Self::is_negated), left out.
    pub(crate) fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    pub(crate) fn is_negated(&self) -> bool {
        matches!(self.op, MatchOp::NotEqual | MatchOp::NotRegex)
    }

    /// This matcher with `=` for `!=`, and `=~` for `!~`.
    #[cfg(feature = "server")]
    pub(crate) fn affirmed(&self) -> Self {
        let op = match self.op {
            MatchOp::Equal | MatchOp::NotEqual => MatchOp::Equal,
            MatchOp::Regex | MatchOp::NotRegex => MatchOp::Regex,
        };
        Self { op, ..self.clone() }
    }

    /// The metric name, if this matcher can be written as one in front of the braces.
    fn bare_metric_name(&self) -> Option<&str> {
        let is_name = self.op == MatchOp::Equal && self.name == NAME_LABEL;
        Some(self.value()).filter(|value| is_name && is_bare_name(value, true))
    }
}

impl fmt::Display for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if is_bare_name(&self.name, false) {
            f.write_str(&self.name)?;
        } else {
            write_quoted(f, &self.name)?;
        }
        write!(f, "{}", self.op)?;
        write_quoted(f, &self.pattern.anchored_source())
    }
}

impl fmt::Debug for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A selector's tree. No group holds a group of its own kind or exactly one member, and an empty
/// group occurs only as the root: `And([])` is everything and `Or([])` nothing.
#[derive(Clone, Debug)]
pub(crate) enum Expr {
    Match(Matcher),
    And(Vec<Expr>),
    Or(Vec<Expr>),
}

impl Expr {
    #[cfg(any(test, feature = "server"))]
    fn matches_empty_series(&self) -> bool {
        match self {
            Self::Match(matcher) => matcher.pattern.matches_empty() != matcher.is_negated(),
            Self::And(members) => members.iter().all(Self::matches_empty_series),
            Self::Or(members) => members.iter().any(Self::matches_empty_series),
        }
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Match(_) => write_conjunction(f, std::slice::from_ref(self)),
            Self::And(members) => write_conjunction(f, members),
            Self::Or(members) => {
                let Some((first, rest)) = members.split_first() else {
                    return write!(f, r#"{{{NAME_LABEL}="",{NAME_LABEL}!=""}}"#);
                };
                write!(f, "{first}")?;
                rest.iter().try_for_each(|member| write!(f, " or {member}"))
            }
        }
    }
}

/// Writes each run of matchers in one pair of braces, and each other member in parentheses.
fn write_conjunction(f: &mut fmt::Formatter<'_>, members: &[Expr]) -> fmt::Result {
    if members.is_empty() {
        return f.write_str("{}");
    }
    let runs = members.chunk_by(|a, b| matches!((a, b), (Expr::Match(_), Expr::Match(_))));
    for (position, mut run) in runs.enumerate() {
        if position > 0 {
            f.write_str(" and ")?;
        }
        if let [Expr::Match(first), rest @ ..] = run
            && let Some(name) = first.bare_metric_name()
        {
            f.write_str(name)?;
            run = rest;
        }
        let mut separator = '{';
        for member in run {
            match member {
                Expr::Match(matcher) => {
                    write!(f, "{}{matcher}", std::mem::replace(&mut separator, ','))?;
                }
                group => write!(f, "({group})")?,
            }
        }
        if separator == ',' {
            f.write_char('}')?;
        }
    }
    Ok(())
}

/// Chooses series by their labels: [`Matcher`]s joined by `and` and `or`.
///
/// Parse one from Prometheus's syntax, or build it. It prints as text that parses back.
///
/// ```
/// use labeldex::{Matcher, Selector};
///
/// let built = Selector::from(Matcher::equal("__name__", "up"))
///     .and(Matcher::regex("job", "api|db")?)
///     .or(Matcher::not_equal("alert", ""));
/// assert_eq!(built.to_string(), r#"up{job=~"api|db"} or {alert!=""}"#);
/// # Ok::<(), labeldex::Error>(())
/// ```
///
/// A selector may join any number of matchers, but `and` and `or` may nest within one another
/// only 64 deep. A query refuses a deeper one with [`ErrorKind::LimitExceeded`].
#[derive(Clone)]
pub struct Selector {
    expr: Expr,
    /// The levels of groups in `expr`. Past [`Self::MAX_DEPTH`] the tree is given up, so that
    /// nothing which walks, clones or drops it can run out of stack.
    depth: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum Join {
    And,
    Or,
}

impl Selector {
    pub(crate) const MAX_DEPTH: u8 = 64;

    /// Selects every series. The same as `{}`.
    pub const fn all() -> Self {
        Self {
            expr: Expr::And(Vec::new()),
            depth: 0,
        }
    }

    /// Selects no series: the start of a chain of [`or`](Self::or).
    pub const fn none() -> Self {
        Self {
            expr: Expr::Or(Vec::new()),
            depth: 0,
        }
    }

    /// Selects the series that both `self` and `other` select.
    #[must_use]
    pub fn and(self, other: impl Into<Self>) -> Self {
        self.join(Join::And, other.into())
    }

    /// Selects the series that `self` or `other` selects.
    #[must_use]
    pub fn or(self, other: impl Into<Self>) -> Self {
        self.join(Join::Or, other.into())
    }

    fn join(self, join: Join, other: Self) -> Self {
        if self.is_too_deep() || other.is_too_deep() {
            return Self::too_deep();
        }
        // An empty group of the same kind changes nothing; one of the other kind decides all.
        match (self.empty_group(), other.empty_group()) {
            (Some(kind), _) => return if kind == join { other } else { self },
            (_, Some(kind)) => return if kind == join { self } else { other },
            (None, None) => {}
        }
        let depth = self.depth_within(join).max(other.depth_within(join));
        if depth > Self::MAX_DEPTH {
            return Self::too_deep();
        }
        let mut members = match (join, self.expr) {
            (Join::And, Expr::And(members)) | (Join::Or, Expr::Or(members)) => members,
            (_, single) => {
                let mut members = Vec::with_capacity(4);
                members.push(single);
                members
            }
        };
        match (join, other.expr) {
            (Join::And, Expr::And(more)) | (Join::Or, Expr::Or(more)) => members.extend(more),
            (_, single) => members.push(single),
        }
        let expr = match join {
            Join::And => Expr::And(members),
            Join::Or => Expr::Or(members),
        };
        Self { expr, depth }
    }

    fn empty_group(&self) -> Option<Join> {
        match &self.expr {
            Expr::And(members) if members.is_empty() => Some(Join::And),
            Expr::Or(members) if members.is_empty() => Some(Join::Or),
            _ => None,
        }
    }

    fn depth_within(&self, join: Join) -> u8 {
        match (join, &self.expr) {
            (Join::And, Expr::And(_)) | (Join::Or, Expr::Or(_)) => self.depth,
            _ => self.depth + 1,
        }
    }

    fn too_deep() -> Self {
        Self {
            depth: u8::MAX,
            ..Self::none()
        }
    }

    pub(crate) fn is_too_deep(&self) -> bool {
        self.depth > Self::MAX_DEPTH
    }

    /// Refuses a selector that was nested too deeply. Call it before evaluating
    /// [`expr`](Self::expr), which selects nothing for such a one.
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_too_deep() {
            let limit = Self::MAX_DEPTH;
            let message = format!("a selector nests `and` and `or` more than {limit} deep");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(())
    }

    pub(crate) fn expr(&self) -> &Expr {
        &self.expr
    }

    /// Prometheus's rule that a selector must hold "at least one non-empty matcher".
    #[cfg(any(test, feature = "server"))]
    pub(crate) fn rejects_empty_series(&self) -> bool {
        !self.expr.matches_empty_series()
    }
}

impl From<Matcher> for Selector {
    fn from(matcher: Matcher) -> Self {
        Self {
            expr: Expr::Match(matcher),
            depth: 0,
        }
    }
}

/// Joins matchers with `and`, as a pair of braces does. With none, it selects every series.
impl FromIterator<Matcher> for Selector {
    fn from_iter<I: IntoIterator<Item = Matcher>>(matchers: I) -> Self {
        matchers.into_iter().fold(Self::all(), Self::and)
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_too_deep() {
            return f.write_str("<a selector nested too deeply>");
        }
        self.expr.fmt(f)
    }
}

impl fmt::Debug for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

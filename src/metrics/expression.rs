//! Graphite's tag expressions, with Metrictank's additions.

use super::UnixSeconds;
use super::row::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::query::Pattern;

/// The key that stands for any key.
const ANY_KEY: &str = "__tag";
const MAX_EXPRESSIONS: usize = 1000;

/// Chooses definitions by their tags: all its expressions must hold. A missing tag counts as an
/// empty value, and every definition has the tag `name`.
///
/// | Expression | Holds if |
/// |---|---|
/// | `k=v`, `k!=v` | The value is `v`; is not |
/// | `k=~re`, `k!=~re` | The start of the value matches the regex; does not |
/// | `k^=p` | The value starts with `p` |
/// | `__tag=k`, `__tag^=p`, `__tag=~re` | A key is `k`; starts with `p`; matches |
#[derive(Clone, Debug)]
pub struct TagQuery {
    /// Sorted by their text, and distinct.
    pub(super) expressions: Vec<Expression>,
    /// 0 lets every last update pass.
    pub(super) from: i64,
    pub(super) to: Option<i64>,
}

#[derive(Clone, Debug)]
pub(super) struct Expression {
    pub text: String,
    /// With none, the pattern is of keys.
    pub key: Option<String>,
    pub pattern: Pattern,
    pub is_negated: bool,
}

impl TagQuery {
    /// The query in which all of `expressions` must hold.
    ///
    /// # Errors
    ///
    /// An expression is malformed, none needs a non-empty value, or two are patterns of keys. Or
    /// there are over 1,000, or their regexes take over 64 MiB.
    pub fn new<T: AsRef<str>>(expressions: impl IntoIterator<Item = T>) -> Result<Self> {
        let query = Self::of_any_breadth(expressions)?;
        if !query.expressions.iter().any(Expression::needs_value) {
            let message = "at least one tag expression must need a non-empty value";
            return Err(Error::invalid(message));
        }
        Ok(query)
    }

    /// A query that may match everything, for a caller that narrows it further.
    pub(crate) fn of_any_breadth<T: AsRef<str>>(
        texts: impl IntoIterator<Item = T>,
    ) -> Result<Self> {
        let (mut expressions, mut footprint) = (Vec::new(), 0);
        for text in texts {
            let expression = Expression::parse(text.as_ref())?;
            footprint += expression.pattern.footprint();
            expressions.push(expression);
            let refuse = |message| Err(Error::new(ErrorKind::LimitExceeded, message));
            if expressions.len() > MAX_EXPRESSIONS {
                return refuse("the query has too many expressions: the limit is 1000");
            } else if footprint > Pattern::MAX_FOOTPRINT {
                return refuse("the query's regexes take too much memory: the limit is 64 MiB");
            }
        }
        expressions.sort_by(|a, b| a.text.cmp(&b.text));
        expressions.dedup_by(|a, b| a.text == b.text);
        let of_keys = (expressions.iter()).filter(|e| e.key.is_none() && e.needs_value());
        if of_keys.count() > 1 {
            return Err(Error::invalid(
                "a query may hold only one __tag^= or __tag=~",
            ));
        }
        Ok(Self {
            expressions,
            from: 0,
            to: None,
        })
    }

    /// Keeps the definitions whose last update is at `time` or later.
    #[must_use]
    pub fn updated_since(mut self, time: UnixSeconds) -> Self {
        self.from = time.0;
        self
    }

    /// Keeps the definitions whose last update is at `time` or earlier.
    #[must_use]
    pub fn updated_until(mut self, time: UnixSeconds) -> Self {
        self.to = Some(time.0);
        self
    }

    /// Whether a definition's own tags match.
    pub(super) fn holds_for(&self, fields: &Fields<'_>) -> bool {
        (self.expressions.iter()).all(|expression| expression.holds_for(fields))
    }
}

/// A regex that must match at the start of a text, unless it has a `^` of its own.
pub(super) fn start_anchored(regex: &str) -> Result<Pattern> {
    let pattern = match regex {
        "" | ".*" => Ok(Pattern::prefix("")),
        _ if regex.starts_with('^') => Pattern::unanchored(regex),
        _ => Pattern::unanchored(&format!("^(?:{regex})")),
    };
    pattern.map_err(|error| Error::new(error.kind(), format!("bad regex: {}", error.message())))
}

impl Expression {
    fn parse(text: &str) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            let start = &text[..text.floor_char_boundary(100)];
            Error::invalid(format!("invalid tag expression {start:?}: {why}"))
        };
        let (key, rest) = text.split_at(text.find(['=', '!', '^']).unwrap_or(0));
        let operators = ["!=~", "!=", "=~", "=", "^=~", "^="];
        let operator = operators.into_iter().find(|op| rest.starts_with(op));
        let Some(operator) = operator.filter(|&op| op != "^=~" && !key.is_empty()) else {
            return Err(refuse(&"write a key, one of = != =~ !=~ ^=, and a value"));
        };
        if text.contains(';') {
            return Err(refuse(&"it may not hold a semicolon"));
        }
        let value = &rest[operator.len()..];
        let pattern = match operator {
            "=" | "!=" => Pattern::literal(value),
            "^=" => Pattern::prefix(value),
            _ => start_anchored(value).map_err(|error| refuse(&error))?,
        };
        let (key, pattern, is_negated) = match (key, operator) {
            (ANY_KEY, "=") if !value.is_empty() => (Some(value), Pattern::literal(""), true),
            (ANY_KEY, "^=" | "=~") if !pattern.matches_empty() || ["", ".*"].contains(&value) => {
                (None, pattern, false)
            }
            (ANY_KEY, _) => return Err(refuse(&"__tag must name some key, and cannot be negated")),
            _ => (Some(key), pattern, operator.starts_with('!')),
        };
        Ok(Self {
            text: text.into(),
            key: key.map(String::from),
            pattern,
            is_negated,
        })
    }

    /// Whether it fails for a definition that lacks its key.
    pub fn needs_value(&self) -> bool {
        self.pattern.matches_empty() == self.is_negated
    }

    /// Whether `value` gives another answer than a missing tag does. Of a repeated key, one such
    /// value is enough.
    pub fn is_decided_by(&self, value: &str) -> bool {
        self.pattern.matches(value.as_bytes()) != self.pattern.matches_empty()
    }

    fn holds_for(&self, fields: &Fields<'_>) -> bool {
        let is_decided = fields.tags_and_name().any(|(key, value)| match &self.key {
            Some(own) => own == key && self.is_decided_by(value),
            None => self.is_decided_by(key),
        });
        is_decided == self.needs_value()
    }
}

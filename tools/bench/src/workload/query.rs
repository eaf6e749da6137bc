//! A query as plain strings, which each system translates inside its timed part.

use std::fmt;

use super::{NAME_LABEL, Row};

/// Matchers that must all hold, and what is wanted of the matching series.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// With Prometheus's meaning: regexes are anchored, and a missing label is an empty one.
    pub matchers: Vec<Matcher>,
    /// The kind of answer.
    pub want: Want,
}

/// A test of one label.
#[derive(Clone, Debug, PartialEq)]
pub struct Matcher {
    /// The label's name.
    pub label: String,
    /// How its value is tested.
    pub operator: Operator,
    /// A value or a regex.
    pub value: String,
}

/// How a [`Matcher`] tests a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    /// `=`
    Equal,
    /// `!=`
    NotEqual,
    /// `=~`
    Regex,
    /// `!~`
    NotRegex,
}

/// A kind of answer.
#[derive(Clone, Debug, PartialEq)]
pub enum Want {
    /// The series' ids, in any order.
    Ids,
    /// The ids of the first so many series, ordered by name and then by labels.
    First(usize),
    /// The number of series.
    Count,
    /// The sorted values that the series have for a label.
    LabelValues(String),
    /// The sorted names of the series' labels, `__name__` included.
    LabelNames,
}

/// A result as a system in this process collects it.
#[derive(Clone, PartialEq)]
pub enum Found<Id> {
    /// The system's own ids of the series.
    Ids(Vec<Id>),
    /// How many series there are.
    Count(u64),
    /// Label names or values.
    Strings(Vec<String>),
}

impl<Id> Found<Id> {
    /// How many series or strings were found.
    pub fn size(&self) -> u64 {
        match self {
            Self::Ids(ids) => ids.len() as u64,
            Self::Count(count) => *count,
            Self::Strings(strings) => strings.len() as u64,
        }
    }
}

impl Query {
    /// Asks for the series that have the name and all the labels of `row`.
    pub fn for_series(row: Row<'_>) -> Self {
        let labels = [(NAME_LABEL, row.name())].into_iter().chain(row.labels());
        let matchers = labels.map(|(label, value)| Matcher::new(label, Operator::Equal, value));
        Self {
            matchers: matchers.collect(),
            want: Want::Ids,
        }
    }
}

impl Matcher {
    /// A test of `label` against `value`.
    pub fn new(label: &str, operator: Operator, value: &str) -> Self {
        Self {
            label: label.to_owned(),
            operator,
            value: value.to_owned(),
        }
    }
}

impl Operator {
    /// Every operator.
    pub const ALL: [Self; 4] = [Self::Equal, Self::NotEqual, Self::Regex, Self::NotRegex];

    /// The operator as a selector spells it.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Regex => "=~",
            Self::NotRegex => "!~",
        }
    }

    /// Whether the value is a regex.
    pub fn is_regex(self) -> bool {
        matches!(self, Self::Regex | Self::NotRegex)
    }

    /// Whether the matcher holds where the value does not match.
    pub fn is_negated(self) -> bool {
        matches!(self, Self::NotEqual | Self::NotRegex)
    }
}

/// Shows the matchers as a Prometheus selector.
impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // JSON's escapes are all PromQL's too.
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let show = |matcher: &Matcher| {
            let label = &matcher.label;
            let is_bare = label
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b == b'_')
                && !label.starts_with(|c: char| c.is_ascii_digit());
            let label = if is_bare { label } else { &quoted(label) };
            format!(
                "{label}{}{}",
                matcher.operator.symbol(),
                quoted(&matcher.value)
            )
        };
        let matchers: Vec<_> = self.matchers.iter().map(show).collect();
        write!(f, "{{{}}}", matchers.join(", "))
    }
}

//! A query as plain strings, which each system translates inside its timed part.

use std::fmt;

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

impl Operator {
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
        let show = |m: &Matcher| format!("{}{}{:?}", m.label, m.operator.symbol(), m.value);
        let matchers: Vec<_> = self.matchers.iter().map(show).collect();
        write!(f, "{{{}}}", matchers.join(", "))
    }
}

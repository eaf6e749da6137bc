//! Selectors, filters and queries that can also be answered with plain string operations.

use regex_syntax::escape;

use super::naive::{Key, Row};
use crate::{Matcher, Selector, TextFilter, TimeRange};

/// A set of strings. Each kind takes another path through a dictionary.
#[derive(Clone, Debug)]
pub enum Shape {
    Equal(String),
    OneOf(Vec<String>),
    Prefixes(Vec<String>),
    Contains(String),
    /// A prefix and a suffix.
    Ends(String, String),
    /// At most this many characters.
    Short(usize),
    NonEmpty,
    OrEmpty(Box<Shape>),
}

impl Shape {
    pub fn holds(&self, text: &str) -> bool {
        match self {
            Self::Equal(value) => text == value,
            Self::OneOf(values) => values.iter().any(|value| text == value),
            Self::Prefixes(prefixes) => prefixes.iter().any(|prefix| text.starts_with(prefix)),
            Self::Contains(part) => text.contains(part),
            Self::Ends(start, end) => text.strip_prefix(start).is_some_and(|t| t.ends_with(end)),
            Self::Short(most) => text.chars().count() <= *most,
            Self::NonEmpty => !text.is_empty(),
            Self::OrEmpty(shape) => text.is_empty() || shape.holds(text),
        }
    }

    fn regex(&self) -> String {
        let either = |texts: &[String]| Vec::from_iter(texts.iter().map(|t| escape(t))).join("|");
        match self {
            Self::Equal(value) => escape(value),
            Self::OneOf(values) => either(values),
            Self::Prefixes(prefixes) => format!("({}).*", either(prefixes)),
            Self::Contains(part) => format!(".*{}.*", escape(part)),
            Self::Ends(start, end) => format!("{}.*{}", escape(start), escape(end)),
            Self::Short(most) => format!(".{{0,{most}}}"),
            Self::NonEmpty => ".+".to_owned(),
            Self::OrEmpty(shape) => format!("{}|", shape.regex()),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Choice {
    Is(String, Shape),
    IsNot(String, Shape),
    And(Vec<Choice>),
    /// Never empty.
    Or(Vec<Choice>),
}

impl Choice {
    pub fn holds(&self, key: &Key) -> bool {
        match self {
            Self::Is(label, shape) => shape.holds(key.get(label)),
            Self::IsNot(label, shape) => !shape.holds(key.get(label)),
            Self::And(members) => members.iter().all(|member| member.holds(key)),
            Self::Or(members) => members.iter().any(|member| member.holds(key)),
        }
    }

    pub fn selector(&self) -> Selector {
        match self {
            Self::Is(label, Shape::Equal(value)) => Matcher::equal(label, value).into(),
            Self::IsNot(label, Shape::Equal(value)) => Matcher::not_equal(label, value).into(),
            Self::Is(label, shape) => Matcher::regex(label, shape.regex()).unwrap().into(),
            Self::IsNot(label, shape) => Matcher::not_regex(label, shape.regex()).unwrap().into(),
            Self::And(all) => (all.iter().map(Self::selector)).fold(Selector::all(), Selector::and),
            Self::Or(any) => any.iter().map(Self::selector).reduce(Selector::or).unwrap(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub shape: Option<Shape>,
    pub after: Option<String>,
}

impl Filter {
    pub fn holds(&self, text: &str) -> bool {
        self.shape.as_ref().is_none_or(|shape| shape.holds(text))
            && self.after.as_deref().is_none_or(|after| text > after)
    }

    pub fn to_real(&self) -> TextFilter {
        let filter = match &self.shape {
            None => TextFilter::any(),
            Some(Shape::Prefixes(one)) if one.len() == 1 => TextFilter::prefix(&one[0]),
            Some(shape) => TextFilter::regex(&shape.regex()).unwrap(),
        };
        self.after.iter().fold(filter, |f, after| f.after(after))
    }
}

/// A query, with what its listings are asked for.
#[derive(Clone, Debug)]
pub struct Question {
    pub choice: Choice,
    pub during: Option<TimeRange>,
    pub not_seen_since: Option<i64>,
    pub after: Option<Key>,
    pub limit: Option<usize>,
    pub label: String,
    pub value_filter: Filter,
    pub label_filter: Filter,
    pub top: usize,
}

impl Question {
    pub fn holds(&self, key: &Key, row: &Row) -> bool {
        let overlaps =
            |range: TimeRange| range.start().max(row.first_seen) <= range.end().min(row.last_seen);
        self.choice.holds(key)
            && self.during.is_none_or(overlaps)
            && self.not_seen_since.is_none_or(|time| row.last_seen < time)
            && self.after.as_ref().is_none_or(|after| key > after)
    }
}

//! `WHERE`: an expression, folded as it is read into a selector and a range of time.

use std::borrow::Cow;

use super::lexer::{Parsed, Token};
use super::literal;
use super::parser::Parser;
use crate::model::{NAME_LABEL, TimeRange, Timestamp};
use crate::query::{Matcher, Selector};

const MAX_NESTING: usize = 100;
const NANOSECONDS_PER_MILLISECOND: i128 = 1_000_000;

const FIELDS: &str = "conditions on fields are not supported, as only series are kept; \
    compare a tag with a string in single quotes";
const TWO_TAGS: &str = "comparing a tag with another tag is unsupported; \
    a string takes single quotes";
const ARITHMETIC: &str = "arithmetic is supported only as +, -, * and / on times, \
    durations and integers, within their range";
const TIME_UNDER_OR: &str = "a condition on time can be joined to others only by AND";
const NOT_A_TIME: &str = "time can be compared only with a time, such as now() - 1h, \
    '2026-03-01T12:00:00Z' or 1772366400s";
const NOT_A_CONDITION: &str = "invalid condition expression: a tag or a value stands alone";

pub(super) struct Condition {
    pub tags: Selector,
    /// The first and last nanosecond.
    time: Option<(i128, i128)>,
}

impl Condition {
    pub fn time_range(&self) -> Option<TimeRange> {
        let milliseconds = |time: i128| {
            let time = time.div_euclid(NANOSECONDS_PER_MILLISECOND);
            time.clamp(Timestamp::MIN.into(), Timestamp::MAX.into()) as Timestamp
        };
        self.time.map(|(first, last)| match first <= last {
            true => TimeRange::new(milliseconds(first), milliseconds(last)),
            false => TimeRange::new(1, 0),
        })
    }
}

/// The value of part of an expression.
enum Value<'a> {
    Condition(Condition),
    /// A tag, by the index's name for it.
    Tag(Cow<'a, str>),
    Time,
    String(Cow<'a, str>),
    /// An integer, or a duration or an instant in nanoseconds.
    Integer(i128),
    Float(f64),
    /// It is well-formed but has no meaning here, for this reason.
    Refused(&'static str),
}

impl<'a> Parser<'a> {
    /// Reads the clause if it is there. The inner error is the statement's and not the query's.
    pub(super) fn where_clause(&mut self) -> Parsed<Option<Result<Condition, &'static str>>> {
        if !self.lexer.accept("WHERE")? {
            return Ok(None);
        }
        self.uncast_keys.clear();
        let start = self.lexer.start;
        Ok(Some(match self.expression(0, 0)? {
            Value::Condition(condition) => {
                let checked = condition.tags.check();
                checked.map_err(|error| self.lexer.error_at(start, &error.to_string()))?;
                Ok(condition)
            }
            Value::Refused(reason) => Err(reason),
            _ => Err(NOT_A_CONDITION),
        }))
    }

    /// Reads operands for as long as operators that bind more tightly than `floor` join them.
    fn expression(&mut self, floor: u8, depth: usize) -> Parsed<Value<'a>> {
        let mut left = self.operand(depth)?;
        loop {
            let operator = self.lexer.fixed();
            let binding = match operator {
                "OR" => 1,
                "AND" => 2,
                "=" | "!=" | "<>" | "=~" | "!~" | "<" | "<=" | ">" | ">=" => 3,
                "+" | "-" | "|" | "^" => 4,
                "*" | "/" | "%" | "&" => 5,
                _ => 0,
            };
            if binding <= floor {
                return Ok(left);
            }
            self.count_term()?;
            self.lexer.advance()?;
            left = match (operator, binding) {
                ("=~" | "!~", _) => self.search(left, operator == "!~")?,
                (_, 1 | 2) => join(left, operator, self.expression(binding, depth)?),
                (_, 3) => compare(left, operator, self.expression(binding, depth)?),
                _ => calculate(left, operator, self.expression(binding, depth)?),
            };
        }
    }

    fn search(&mut self, left: Value<'a>, negated: bool) -> Parsed<Value<'a>> {
        let label = match &left {
            Value::Tag(label) => label,
            _ => "",
        };
        let matcher = self.regex(label, negated)?;
        let matcher = matcher.ok_or_else(|| self.lexer.expected("regex"))?;
        Ok(match left {
            Value::Tag(_) => tags(matcher.into()),
            Value::Refused(_) => left,
            _ => Value::Refused("the left side of =~ and !~ must be a tag key"),
        })
    }

    fn operand(&mut self, depth: usize) -> Parsed<Value<'a>> {
        if depth > MAX_NESTING {
            let message = format!("the condition nests deeper than the limit of {MAX_NESTING}");
            return Err(self.lexer.error(&message));
        }
        let value = match &mut self.lexer.token {
            Token::Identifier(_) => return self.variable(),
            Token::Fixed("(") => {
                self.lexer.advance()?;
                let inner = self.expression(0, depth + 1)?;
                self.lexer.expect(")")?;
                return Ok(inner);
            }
            &mut Token::Fixed(sign @ ("+" | "-")) => {
                self.lexer.advance()?;
                return Ok(match self.operand(depth + 1)? {
                    Value::Float(value) if sign == "-" => Value::Float(-value),
                    value @ Value::Float(_) => value,
                    value => calculate(Value::Integer(0), sign, value),
                });
            }
            Token::Fixed("TRUE") => constant(true),
            Token::Fixed("FALSE") => constant(false),
            Token::String(text) => Value::String(std::mem::take(text)),
            Token::Integer(value) => Value::Integer(*value),
            Token::Duration(value) => Value::Integer((*value).into()),
            Token::Float(value) => Value::Float(*value),
            _ => return Err(self.lexer.expected("identifier, string, number, bool")),
        };
        self.lexer.advance()?;
        Ok(value)
    }

    fn variable(&mut self) -> Parsed<Value<'a>> {
        let start = self.lexer.start;
        let mut name = self.lexer.identifier()?;
        if self.lexer.accept("(")? {
            if !name.eq_ignore_ascii_case("now") {
                let message = "no function but now() is supported";
                return Err(self.lexer.error_at(start, message));
            }
            self.lexer.expect(")")?;
            return Ok(Value::Integer(
                i128::from(self.now) * NANOSECONDS_PER_MILLISECOND,
            ));
        }
        while self.lexer.accept(".")? {
            name.to_mut().extend([".", &self.lexer.identifier()?]);
        }
        let is_cast = self.lexer.accept("::")?;
        if is_cast && !self.lexer.accept("TAG")? {
            if !self.lexer.accept("FIELD")? {
                self.lexer.identifier()?;
            }
            return Ok(Value::Refused(FIELDS));
        }
        Ok(match &*name {
            // No tag has this key. Nor has any the empty one, which is safe to ask the index for.
            NAME_LABEL => Value::Tag("".into()),
            "_name" if !is_cast => Value::Tag(NAME_LABEL.into()),
            "_tagKey" if !is_cast => Value::Refused("_tagKey is not supported; use WITH KEY"),
            _ if !is_cast && name.eq_ignore_ascii_case("time") => Value::Time,
            _ => {
                self.uncast_keys.extend((!is_cast).then(|| name.clone()));
                Value::Tag(name)
            }
        })
    }
}

fn tags<'a>(tags: Selector) -> Value<'a> {
    Value::Condition(Condition { tags, time: None })
}

fn constant<'a>(holds: bool) -> Value<'a> {
    tags(match holds {
        true => Selector::all(),
        false => Selector::none(),
    })
}

fn join<'a>(left: Value<'a>, operator: &str, right: Value<'a>) -> Value<'a> {
    let (left, right) = match (left, right) {
        (Value::Condition(left), Value::Condition(right)) => (left, right),
        (refused @ Value::Refused(_), _) | (_, refused @ Value::Refused(_)) => return refused,
        _ => return Value::Refused(NOT_A_CONDITION),
    };
    let time = match (left.time, right.time) {
        (Some(a), Some(b)) => Some((a.0.max(b.0), a.1.min(b.1))),
        (a, b) => a.or(b),
    };
    let tags = match operator {
        "AND" => left.tags.and(right.tags),
        _ if time.is_some() => return Value::Refused(TIME_UNDER_OR),
        _ => left.tags.or(right.tags),
    };
    Value::Condition(Condition { tags, time })
}

fn compare<'a>(left: Value<'a>, operator: &str, right: Value<'a>) -> Value<'a> {
    // Whether the operator holds when its left side is less than, equal to and more than its right.
    let holds = match operator {
        "=" => [false, true, false],
        "<" => [true, false, false],
        "<=" => [true, true, false],
        ">" => [false, false, true],
        ">=" => [false, true, true],
        _ => [true, false, true],
    };
    let [below, at, above] = holds;
    let of_order = |order: std::cmp::Ordering| constant(holds[(order as i8 + 1) as usize]);
    match (left, right) {
        (refused @ Value::Refused(_), _) | (_, refused @ Value::Refused(_)) => refused,
        (Value::Time, bound) => during(&bound, holds),
        (bound, Value::Time) => during(&bound, [above, at, below]),
        (Value::Tag(tag), Value::String(value)) | (Value::String(value), Value::Tag(tag)) => {
            match (below, above) {
                (false, false) => tags(Matcher::equal(tag, value).into()),
                (true, true) => tags(Matcher::not_equal(tag, value).into()),
                _ => Value::Refused("invalid tag comparison operator"),
            }
        }
        (Value::Tag(_), Value::Tag(_)) => Value::Refused(TWO_TAGS),
        (Value::Tag(_), _) | (_, Value::Tag(_)) => Value::Refused(FIELDS),
        (Value::Integer(left), Value::Integer(right)) => of_order(left.cmp(&right)),
        (Value::String(left), Value::String(right)) if below == above => of_order(left.cmp(&right)),
        _ => Value::Refused("a comparison needs a tag key or time on one side"),
    }
}

fn during<'a>(bound: &Value<'_>, [before, at, after]: [bool; 3]) -> Value<'a> {
    let bound = match bound {
        Value::Float(value) => Some(*value as i128),
        other => integer(other),
    };
    let Some(bound) = bound else {
        return Value::Refused(NOT_A_TIME);
    };
    if before && after {
        return Value::Refused("invalid time comparison operator: !=");
    }
    let gap = i128::from(!at);
    let first = if before {
        i128::MIN
    } else {
        bound.saturating_add(gap)
    };
    let last = if after {
        i128::MAX
    } else {
        bound.saturating_sub(gap)
    };
    Value::Condition(Condition {
        tags: Selector::all(),
        time: Some((first, last)),
    })
}

fn integer(value: &Value<'_>) -> Option<i128> {
    match value {
        Value::Integer(value) => Some(*value),
        Value::String(text) => literal::instant(text),
        _ => None,
    }
}

fn calculate<'a>(left: Value<'a>, operator: &str, right: Value<'a>) -> Value<'a> {
    let operands = match (left, right) {
        (refused @ Value::Refused(_), _) | (_, refused @ Value::Refused(_)) => return refused,
        (left, right) => integer(&left).zip(integer(&right)),
    };
    let result = operands.and_then(|(left, right)| match operator {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        _ => None,
    });
    result.map_or(Value::Refused(ARITHMETIC), Value::Integer)
}

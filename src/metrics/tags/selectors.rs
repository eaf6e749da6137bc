//! Turns tag queries into selectors, with the meta records that bear on them.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::metrics::definition::NAME_TAG;
use crate::metrics::expression::Expression;
use crate::metrics::meta::Records;
use crate::metrics::row::{self, PLAIN_NAME};
use crate::metrics::{Reader, TagQuery};
use crate::model::NAME_LABEL;
use crate::query::{MatchOp, Matcher, Pattern, Selector, Work};

/// The tests of tags in one selector. Expressions, meta records and keys multiply.
const MAX_TESTS: usize = 250_000;

pub(super) struct Selectors<'r> {
    reader: &'r Reader<'r>,
    pub records: Arc<Records>,
    /// Every key that a definition of the org has.
    keys: OnceCell<BTreeSet<String>>,
    /// Those of the selector that is being made.
    tests: Cell<usize>,
    work: Work<'r>,
}

/// The definitions whose own tag `key` matches `pattern`, or the others.
pub(super) fn own_tag(key: &str, pattern: &Pattern, is_negated: bool) -> Selector {
    let op = match is_negated {
        true => MatchOp::NotRegex,
        false => MatchOp::Regex,
    };
    let of = |label| Selector::from(Matcher::from_parts(label, op, pattern.clone()));
    if key != NAME_TAG {
        return of(row::label_of(key));
    }
    let plain = of(NAME_LABEL).and(Matcher::equal(PLAIN_NAME, ""));
    plain.or(of(PLAIN_NAME).and(Matcher::not_equal(PLAIN_NAME, "")))
}

/// The definitions that have a tag `key` of their own, or those that have none.
fn has_own(key: &str, has: bool) -> Selector {
    own_tag(key, &Pattern::literal(""), has)
}

/// Any of `selectors`; or if they are each negated, the negation of that.
fn any_of(selectors: impl Iterator<Item = Result<Selector>>, negated: bool) -> Result<Selector> {
    let mut selectors = selectors;
    match negated {
        false => selectors.try_fold(Selector::none(), |any, next| Ok(any.or(next?))),
        true => selectors.try_fold(Selector::all(), |all, next| Ok(all.and(next?))),
    }
}

impl<'r> Selectors<'r> {
    pub fn new(reader: &'r Reader<'r>, records: Arc<Records>) -> Self {
        Self {
            reader,
            records,
            keys: OnceCell::new(),
            tests: Cell::new(0),
            work: reader.work(),
        }
    }

    /// With no query, every definition.
    pub fn of(&self, query: Option<&TagQuery>) -> Result<Selector> {
        self.tests.set(0);
        let expressions = query.into_iter().flat_map(|query| &query.expressions);
        any_of(expressions.map(|each| self.with_meta_tags(each)), true)
    }

    /// The definitions that gain `key` from the records at the positions `givers`.
    pub fn gaining(&self, key: &str, givers: &[usize]) -> Result<Selector> {
        self.tests.set(0);
        self.gaining_from(key, givers.iter().copied(), false)
    }

    /// The definitions that gain `key` with a value that passes `test`, or the others.
    fn gaining_if(
        &self,
        key: &str,
        test: impl Fn(&str) -> bool,
        negated: bool,
    ) -> Result<Selector> {
        let mut givers = BTreeSet::new();
        for (value, own) in self.records.values(key) {
            self.work.spend(own.len() as u64)?;
            if test(value) {
                givers.extend(own.iter().copied());
            }
        }
        self.gaining_from(key, givers.into_iter(), negated)
    }

    /// Only a definition that has no such tag of its own gains one.
    fn gaining_from(
        &self,
        key: &str,
        givers: impl Iterator<Item = usize>,
        negated: bool,
    ) -> Result<Selector> {
        let matching = givers.map(|at| self.by_own_tags(&self.records.all[at].query, negated));
        let sides = [Ok(has_own(key, negated)), any_of(matching, negated)];
        any_of(sides.into_iter(), !negated)
    }

    fn with_meta_tags(&self, expression: &Expression) -> Result<Selector> {
        let own = self.expression(expression, false);
        let Some(key) = &expression.key else {
            let keys = (self.records.keys()).filter(|key| expression.is_decided_by(key));
            let gaining = keys.map(|key| self.gaining_if(key, |_| true, false));
            return any_of([own].into_iter().chain(gaining), false);
        };
        // A deciding meta tag lets in a definition that lacks the key, or else keeps it out.
        let keeps_out = !expression.needs_value();
        let gaining = self.gaining_if(key, |value| expression.is_decided_by(value), keeps_out);
        any_of([own, gaining].into_iter(), keeps_out)
    }

    fn by_own_tags(&self, query: &TagQuery, negated: bool) -> Result<Selector> {
        let each = (query.expressions.iter()).map(|each| self.expression(each, negated));
        any_of(each, !negated)
    }

    /// The definitions for whose own tags `expression` holds, or the others.
    fn expression(&self, expression: &Expression, negated: bool) -> Result<Selector> {
        let pattern = &expression.pattern;
        if let Some(key) = &expression.key {
            self.count_test()?;
            return Ok(own_tag(key, pattern, expression.is_negated != negated));
        }
        let keys = match self.keys.get() {
            Some(keys) => keys,
            None => {
                let keys = self.reader.own_keys(&Selector::all(), None)?;
                self.keys.get_or_init(|| keys)
            }
        };
        self.work.spend(keys.len() as u64)?;
        let keys = keys.iter().filter(|key| pattern.matches(key.as_bytes()));
        let has = |key: &String| self.count_test().map(|()| has_own(key, !negated));
        any_of(keys.map(has), negated)
    }

    fn count_test(&self) -> Result<()> {
        if self.tests.replace(self.tests.get() + 1) >= MAX_TESTS {
            let message = format!(
                "with its meta records and keys the query tests too many tags: the limit is {MAX_TESTS}"
            );
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        self.work.spend(1)
    }
}

//! Turns tag queries into selectors, with the meta records that bear on them.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::error::Result;
use crate::metrics::definition::NAME_TAG;
use crate::metrics::expression::Expression;
use crate::metrics::row::{self, PLAIN_NAME};
use crate::metrics::{MetaRecord, Reader, TagQuery};
use crate::model::NAME_LABEL;
use crate::query::{MatchOp, Matcher, Pattern, Selector};

pub(super) struct Selectors<'r> {
    reader: &'r Reader<'r>,
    pub records: Arc<[MetaRecord]>,
    /// Every key that a definition of the org has.
    keys: OnceCell<BTreeSet<String>>,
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
    pub fn new(reader: &'r Reader<'r>, records: Arc<[MetaRecord]>) -> Self {
        let keys = OnceCell::new();
        Self {
            reader,
            records,
            keys,
        }
    }

    /// With no query, every definition.
    pub fn of(&self, query: Option<&TagQuery>) -> Result<Selector> {
        let expressions = query.into_iter().flat_map(|query| &query.expressions);
        any_of(expressions.map(|each| self.with_meta_tags(each)), true)
    }

    /// The definitions that gain `key` with a value that passes `test`, having no such tag of
    /// their own; or the others.
    pub fn gaining(
        &self,
        key: &str,
        test: impl Fn(&str) -> bool,
        negated: bool,
    ) -> Result<Selector> {
        let gives = |record: &&MetaRecord| record.pairs().any(|(k, v)| k == key && test(v));
        let records = self.records.iter().filter(gives);
        let matching = records.map(|record| self.by_own_tags(&record.query, negated));
        let sides = [Ok(has_own(key, negated)), any_of(matching, negated)];
        any_of(sides.into_iter(), !negated)
    }

    fn with_meta_tags(&self, expression: &Expression) -> Result<Selector> {
        let own = self.expression(expression, false);
        let Some(key) = &expression.key else {
            let pairs = self.records.iter().flat_map(MetaRecord::pairs);
            let keys = pairs.map(|(key, _)| key);
            let keys: BTreeSet<_> = keys.filter(|key| expression.is_decided_by(key)).collect();
            let gaining = keys.iter().map(|key| self.gaining(key, |_| true, false));
            return any_of([own].into_iter().chain(gaining), false);
        };
        // A deciding meta tag lets in a definition that lacks the key, or else keeps it out.
        let keeps_out = !expression.needs_value();
        let gaining = self.gaining(key, |value| expression.is_decided_by(value), keeps_out);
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
            return Ok(own_tag(key, pattern, expression.is_negated != negated));
        }
        let keys = match self.keys.get() {
            Some(keys) => keys,
            None => {
                let keys = self.reader.own_keys(&Selector::all(), None)?;
                self.keys.get_or_init(|| keys)
            }
        };
        let keys = keys.iter().filter(|key| pattern.matches(key.as_bytes()));
        any_of(keys.map(|key| Ok(has_own(key, !negated))), negated)
    }
}

//! Label sets. Each distinct one of a tenant is a row with a number, which selectors find.

use std::collections::HashMap;

use labeldex_format::key;

use super::draft::{Draft, NewRow};
use super::rows::{self, SETS, malformed, text};
use crate::engine::Snapshot;
use crate::error::Result;
use crate::model::NAME_LABEL;
use crate::query::{Bounds, Expr, Selection, Selector};

// No label of a set can have these names, which are not UTF-8.
const HASH_LABEL: &[u8] = b"\xffhash";
const NUMBER_LABEL: &[u8] = b"\xffnumber";

#[derive(Clone, Copy)]
pub(super) struct Set<'a> {
    pub number: u64,
    /// Its names and values as they were given, written as the strings of a key are.
    content: &'a [u8],
}

impl<'a> Set<'a> {
    #[inline]
    pub fn decode(payload: &'a [u8]) -> Result<Self> {
        let (number, content) = payload.split_first_chunk().ok_or_else(malformed)?;
        let number = u64::from_be_bytes(*number);
        Ok(Self { number, content })
    }

    #[inline]
    pub fn pairs(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let mut strings = key::strings(self.content);
        std::iter::from_fn(move || Some((strings.next()?, strings.next()?)))
    }

    pub fn texts(self) -> impl Iterator<Item = Result<(&'a str, &'a str)>> {
        (self.pairs()).map(|(name, value)| Ok((text(name)?, text(value)?)))
    }

    /// Of a name that repeats, the first pair counts.
    #[inline]
    pub fn get(self, name: &str) -> Option<&'a [u8]> {
        let pair = self.pairs().find(|pair| key::same(pair.0, name.as_bytes()));
        pair.map(|pair| pair.1)
    }

    /// Unlike in Prometheus, a missing label is not an empty one: it passes only a negation.
    fn passes(self, expr: &Expr) -> bool {
        match expr {
            Expr::Match(matcher) if matcher.name().is_empty() => true,
            Expr::Match(matcher) => {
                let value = self.get(matcher.name());
                value.is_some_and(|value| matcher.pattern().matches(value)) != matcher.is_negated()
            }
            Expr::And(members) => members.iter().all(|member| self.passes(member)),
            Expr::Or(members) => members.iter().any(|member| self.passes(member)),
        }
    }

    fn key(self) -> Vec<u8> {
        let mut labels: Vec<_> = self.pairs().collect();
        labels.sort_by_key(|pair| pair.0);
        labels.dedup_by_key(|pair| pair.0);
        let mut key = key::of_name(self.get(NAME_LABEL).unwrap_or_default());
        for (name, value) in labels {
            if !name.is_empty() && !value.is_empty() && name != NAME_LABEL.as_bytes() {
                key::push_term(&mut key, name, value);
            }
        }
        key::push_term(&mut key, HASH_LABEL, &hash(self.content));
        key::push_term(&mut key, NUMBER_LABEL, &self.number.to_be_bytes());
        key
    }
}

fn hash(content: &[u8]) -> [u8; 8] {
    key::hash(content).to_be_bytes()
}

/// The sets of `tenant` that match.
pub(super) fn select<'a>(
    snapshot: &'a Snapshot,
    space: &'a [u8],
    filter: &'a Filter<'_>,
    bounds: Bounds<'a>,
) -> Result<Vec<Set<'a>>> {
    let selector = filter.loosened.as_ref().unwrap_or(filter.selector);
    let mut sets = Vec::new();
    let selection = Selection::new(snapshot, space, selector);
    Selection {
        bounds,
        ..selection
    }
    .visit_rows(|part, row| {
        let set = Set::decode(part.table.payload(row)?)?;
        if filter.loosened.is_none() || set.passes(filter.selector.expr()) {
            sets.push(set);
        }
        Ok(())
    })?;
    Ok(sets)
}

/// A selector, ready for label sets. The engine takes a missing label for an empty one, which
/// matters only to a pattern that matches the empty value. Those are left to the sets themselves.
pub(super) struct Filter<'a> {
    selector: &'a Selector,
    loosened: Option<Selector>,
}

impl<'a> Filter<'a> {
    pub fn new(selector: &'a Selector) -> Result<Self> {
        selector.check()?;
        let expr = selector.expr();
        let loosened = (!is_indexed(expr)).then(|| loosen(expr));
        Ok(Self { selector, loosened })
    }
}

fn is_indexed(expr: &Expr) -> bool {
    match expr {
        Expr::Match(matcher) => !matcher.name().is_empty() && !matcher.pattern().matches_empty(),
        Expr::And(members) | Expr::Or(members) => members.iter().all(is_indexed),
    }
}

fn loosen(expr: &Expr) -> Selector {
    match expr {
        Expr::Match(matcher) if is_indexed(expr) => matcher.clone().into(),
        Expr::Match(_) => Selector::all(),
        Expr::And(members) => (members.iter().map(loosen)).fold(Selector::all(), Selector::and),
        Expr::Or(members) => (members.iter().map(loosen)).fold(Selector::none(), Selector::or),
    }
}

fn find<'a>(
    snapshot: &'a Snapshot,
    tenant: &str,
    (label, value): (&[u8], [u8; 8]),
    is_wanted: impl Fn(Set<'_>) -> bool,
) -> Result<Option<Set<'a>>> {
    let space = rows::space(SETS, tenant);
    for part in &snapshot.parts {
        for row in rows::with_term(part, &space, label, &value)? {
            let set = Set::decode(part.table.payload(row)?)?;
            if is_wanted(set) {
                return Ok(Some(set));
            }
        }
    }
    Ok(None)
}

/// Finds sets by number, and remembers a bounded number of them.
pub(super) struct Numbered<'a> {
    snapshot: &'a Snapshot,
    known: HashMap<u64, Set<'a>>,
}

impl<'a> Numbered<'a> {
    const REMEMBERED: usize = 1 << 16;

    pub fn new(snapshot: &'a Snapshot) -> Self {
        let known = HashMap::new();
        Self { snapshot, known }
    }

    pub fn get(&mut self, tenant: &str, number: u64) -> Result<Set<'a>> {
        if let Some(&set) = self.known.get(&number) {
            return Ok(set);
        }
        let term = (NUMBER_LABEL, number.to_be_bytes());
        let set = find(self.snapshot, tenant, term, |_| true)?.ok_or_else(malformed)?;
        if self.known.len() == Self::REMEMBERED {
            self.known.clear();
        }
        self.known.insert(number, set);
        Ok(set)
    }
}

impl Draft<'_> {
    /// The numbers of some sets of `tenant`. Those that are new get a row.
    pub fn intern_sets<'p>(
        &mut self,
        tenant: &str,
        sets: impl Iterator<Item = impl Iterator<Item = (&'p str, &'p str)>>,
    ) -> Result<Vec<u64>> {
        let known = self.sets.entry(tenant.into()).or_default();
        let (mut numbers, mut content) = (Vec::new(), Vec::with_capacity(128));
        for pairs in sets {
            content.clear();
            for (name, value) in pairs {
                key::push(&mut content, name.as_bytes());
                key::push(&mut content, value.as_bytes());
            }
            if let Some(&number) = known.get(&content) {
                numbers.push(number);
                continue;
            }
            let term = (HASH_LABEL, hash(&content));
            let number = match find(self.snapshot, tenant, term, |set| set.content == content)? {
                Some(set) => set.number,
                None => {
                    self.counters.sets += 1;
                    let (number, content) = (self.counters.sets, &content[..]);
                    let row = NewRow {
                        key: Set { number, content }.key(),
                        time: self.now.into(),
                        payload: [&number.to_be_bytes(), content].concat(),
                    };
                    self.changes.create(&rows::space(SETS, tenant), row);
                    number
                }
            };
            known.insert(content.clone(), number);
            numbers.push(number);
        }
        Ok(numbers)
    }
}

//! Blocks as plain values, random ones, and queries answered by looking at each.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::Matcher;

pub const TENANTS: [&str; 4] = ["red", "blue", "-", ""];
const NAMES: [&str; 5] = ["svc", "kind", "zone", "__name__", ""];
const VALUES: [&str; 4] = ["a", "ab", "b", ""];

type Set = Vec<(&'static str, &'static str)>;

#[derive(Clone, Debug)]
pub struct Plain {
    pub tenant: String,
    pub shard: u32,
    pub id: String,
    pub level: u32,
    pub time: TimeRange,
    pub datasets: Vec<PlainDataset>,
}

#[derive(Clone, Debug)]
pub struct PlainDataset {
    pub tenant: &'static str,
    name: &'static str,
    pub time: TimeRange,
    size: u64,
    sets: Vec<Set>,
}

pub fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

/// Mostly near `now`, at any scale of length; sometimes inverted or endless.
fn random_time(rng: &mut Rng, now: i64) -> TimeRange {
    let mut length = || {
        let bits = rng.u32(..30);
        rng.i64(0..1 << bits)
    };
    let (before, length) = (length(), length());
    match rng.u8(..40) {
        0 => TimeRange::new(i64::MIN, T + now),
        1 => TimeRange::new(0, T + now),
        2 => span(now, now - length),
        _ => span(now - before - length, now - before),
    }
}

impl Plain {
    pub fn random(rng: &mut Rng, now: i64) -> Self {
        let tenant = if rng.u8(..4) > 0 {
            ""
        } else {
            pick(rng, &TENANTS)
        };
        let set = |rng: &mut Rng| {
            let pairs = (0..rng.u8(..4)).map(|_| (pick(rng, &NAMES), pick(rng, &VALUES)));
            pairs.collect()
        };
        let datasets = (0..rng.u8(..5)).map(|_| PlainDataset {
            tenant: match tenant.is_empty() || rng.u8(..8) == 0 {
                true => pick(rng, &TENANTS),
                false => tenant,
            },
            name: pick(rng, &VALUES),
            time: random_time(rng, now),
            size: rng.u64(..),
            sets: (0..rng.u8(..4)).map(|_| set(rng)).collect(),
        });
        let datasets: Vec<_> = datasets.collect();
        let hull = datasets.iter().map(|own| own.time).reduce(TimeRange::hull);
        Self {
            tenant: tenant.into(),
            shard: rng.u32(..2),
            id: id(now - pick(rng, &[0, 0, 0, 7 * HOUR]), rng.u64(..)),
            level: if tenant.is_empty() { 0 } else { rng.u32(1..4) },
            time: (hull.filter(|_| rng.u8(..8) > 0)).unwrap_or_else(|| random_time(rng, now)),
            datasets,
        }
    }

    pub fn key(&self) -> (String, u32, String) {
        (self.tenant.clone(), self.shard, self.id.clone())
    }

    pub fn build(&self) -> Block {
        let block = Block::builder(&self.id, self.time).tenant(&self.tenant);
        let block = block.shard(self.shard).level(self.level).created_by("ab");
        let datasets = self.datasets.iter().map(|own| {
            let dataset = NewDataset::new(own.tenant, own.name, own.time).size(own.size);
            let dataset = dataset.table_of_contents([own.size, 7]).format(1);
            own.sets
                .iter()
                .cloned()
                .fold(dataset, NewDataset::label_set)
        });
        let block = datasets.fold(block.size(9), |block, dataset| block.dataset(dataset));
        block.metadata_offset(5).build().unwrap()
    }
}

/// A label, whether the test is negated, a regex, and the values that it matches.
type Test = (&'static str, bool, &'static str, &'static [&'static str]);

#[derive(Debug)]
pub struct Question {
    tenants: Vec<&'static str>,
    time: TimeRange,
    /// Alternatives.
    tests: Vec<Vec<Test>>,
    names: Vec<&'static str>,
}

fn value_of(set: &Set, name: &str) -> Option<&'static str> {
    set.iter().find(|pair| pair.0 == name).map(|pair| pair.1)
}

impl Question {
    pub fn random(rng: &mut Rng, now: i64, blocks: &[&Plain]) -> Self {
        const REGEXES: [(&str, &[&str]); 7] = [
            ("a", &["a"]),
            ("b", &["b"]),
            ("", &[""]),
            ("a.*", &["a", "ab"]),
            (".*", &VALUES),
            (".+", &["a", "ab", "b"]),
            ("b|", &["b", ""]),
        ];
        let test = |rng: &mut Rng| {
            let (regex, values) = pick(rng, &REGEXES);
            (pick(rng, &NAMES), rng.bool(), regex, values)
        };
        let mut time = random_time(rng, now);
        // The mistakes are at the very ends.
        if let Some(near) = rng.choice(blocks).and_then(|own| rng.choice(&own.datasets)) {
            match rng.u8(..4) {
                0 => time = near.time.start.saturating_sub(rng.i64(0..2)).into(),
                1 => time = near.time.end.saturating_add(rng.i64(0..2)).into(),
                _ => {}
            }
        }
        Self {
            tenants: (0..rng.u8(1..4)).map(|_| pick(rng, &TENANTS)).collect(),
            time: if rng.u8(..8) == 0 {
                TimeRange::ALL
            } else {
                time
            },
            tests: (0..rng.u8(1..3))
                .map(|_| (0..rng.u8(..3)).map(|_| test(rng)).collect())
                .collect(),
            names: (0..rng.u8(..3)).map(|_| pick(rng, &NAMES)).collect(),
        }
    }

    fn selector(&self) -> Selector {
        let matcher = |&(name, is_negated, regex, _): &Test| match (is_negated, regex.len()) {
            (false, ..2) => Matcher::equal(name, regex),
            (true, ..2) => Matcher::not_equal(name, regex),
            (false, _) => Matcher::regex(name, regex).unwrap(),
            (true, _) => Matcher::not_regex(name, regex).unwrap(),
        };
        let all = |tests: &Vec<Test>| {
            tests
                .iter()
                .map(matcher)
                .fold(Selector::all(), Selector::and)
        };
        self.tests
            .iter()
            .map(all)
            .fold(Selector::none(), Selector::or)
    }

    fn matches(&self, set: &Set) -> bool {
        let passes = |&(name, is_negated, _, values): &Test| {
            name.is_empty()
                || value_of(set, name).is_some_and(|v| values.contains(&v)) != is_negated
        };
        self.tests.iter().any(|tests| tests.iter().all(passes))
    }

    /// Checks both kinds of answer, and tells whether there was any. `blocks` are sorted by key.
    pub fn check(&self, index: &Index, blocks: &[&Plain]) -> bool {
        let sees = |tenant: &str, time: TimeRange| {
            (tenant.is_empty() || self.tenants.contains(&tenant))
                && time.start <= self.time.end
                && time.end >= self.time.start
        };
        let (mut expected, mut rows) = (Vec::new(), BTreeSet::<Vec<_>>::new());
        for &block in blocks.iter().filter(|own| sees(&own.tenant, own.time)) {
            let mut block = block.clone();
            block.datasets.retain_mut(|dataset| {
                let is_seen = sees(dataset.tenant, dataset.time);
                dataset.sets.retain(|set| is_seen && self.matches(set));
                let is_selected = !dataset.sets.is_empty();
                dataset.sets.retain(|_| !self.names.is_empty());
                for set in &mut dataset.sets {
                    let values = self.names.iter().map(|&name| (name, value_of(set, name)));
                    rows.insert(
                        values
                            .clone()
                            .map(|(_, value)| value.unwrap_or(""))
                            .collect(),
                    );
                    *set = values
                        .filter_map(|(name, value)| Some((name, value?)))
                        .collect();
                }
                is_selected
            });
            expected.extend((!block.datasets.is_empty()).then(|| block.build()));
        }
        let selector = self.selector();
        let query = index.catalog().select(self.tenants.clone(), &selector);
        let query = query.during(self.time);
        assert_eq!(query.blocks(&self.names).unwrap(), expected, "{self:?}");
        assert_eq!(
            query.labels(&self.names).unwrap(),
            Vec::from_iter(rows),
            "{self:?}"
        );
        !expected.is_empty()
    }
}

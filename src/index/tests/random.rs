//! Seeded operations and questions.

use fastrand::Rng;

use super::naive::Key;
use super::operation::Operation;
use super::question::{Choice, Filter, Question, Shape};
use crate::engine::{Config, Effort};
use crate::{NAME_LABEL, TimeRange};

pub const TENANTS: [&str; 3] = ["t", "t\0", "ü"];
const NAMES: [&str; 7] = ["", "m", "m\0", "mm", "cpu", "cpu.load", "温度"];
/// Some sort before `__name__`, and `a=b` makes pairs whose text is ambiguous.
const LABELS: [&str; 7] = ["\u{1}", "A", "a", "a=b", "aa", "host", "é"];
const PIECES: [&str; 9] = ["a", "b", "ab", "b=a", "\0", "\n", "\\", "é", "\u{10ffff}"];

pub fn pick<T: Clone>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())].clone()
}

fn one_in<T>(rng: &mut Rng, odds: u8, make: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    (rng.u8(..odds) == 0).then(|| make(rng))
}

/// Sizes so small that a few rows cross them.
pub fn config(rng: &mut Rng) -> Config {
    Config {
        head_size: pick(rng, &[1, 600, 5_000, 1 << 20]),
        merge_factor: pick(rng, &[2, 4, 10]),
        max_segment_rows: pick(rng, &[20, 1 << 24, 1 << 24]),
        spill_size: pick(rng, &[1, 100, 1 << 20]),
        ..super::manual()
    }
}

fn key(rng: &mut Rng) -> Key {
    let mut labels = Vec::new();
    for label in LABELS {
        let value = |rng: &mut Rng| match rng.u8(..40) {
            // Its length takes two bytes to write.
            0 => pick(rng, &PIECES).repeat(130),
            1..20 => pick(rng, &PIECES).to_owned(),
            _ => [pick(rng, &PIECES), pick(rng, &PIECES)].concat(),
        };
        labels.extend(one_in(rng, 3, value).map(|value| (label, value)));
    }
    let names = &NAMES[usize::from(labels.is_empty())..];
    Key::new(pick(rng, names), &labels)
}

fn time(rng: &mut Rng) -> i64 {
    let extreme = one_in(rng, 60, |rng| pick(rng, &[i64::MIN, i64::MAX, 1 << 60]));
    extreme.unwrap_or_else(|| rng.i64(-100..300))
}

/// The keys that a run writes, deletes and asks about.
pub struct Universe(pub Vec<Key>);

impl Universe {
    pub fn of_odd_keys(rng: &mut Rng, size: usize) -> Self {
        Self((0..size).map(|_| key(rng)).collect())
    }

    pub fn operation(&self, rng: &mut Rng) -> Operation {
        let tenant = pick(rng, &TENANTS);
        let efforts = [Effort::Busy, Effort::Idle, Effort::Full];
        match rng.u8(..40) {
            0..20 => self.write(rng, tenant),
            20..22 => Operation::Delete(tenant, self.choice(rng, 1)),
            22..24 => Operation::DeleteSeries(tenant, pick(rng, &self.0)),
            24 => Operation::DeleteName(tenant, pick(rng, &self.0).name),
            25 => Operation::DeleteTenant(tenant),
            26..28 => Operation::Expire(tenant, time(rng)),
            28..34 => Operation::Flush,
            34..38 => Operation::Merge(pick(rng, &efforts)),
            38 => Operation::Settle,
            _ => Operation::Compact,
        }
    }

    pub fn write(&self, rng: &mut Rng, tenant: &'static str) -> Operation {
        let (usual, most) = (time(rng), pick(rng, &[3, 20, self.0.len()]));
        let rows = (0..rng.usize(..=most)).map(|_| {
            let other = one_in(rng, 4, time).unwrap_or(usual);
            let seen = TimeRange::new(usual.min(other), usual.max(other));
            (pick(rng, &self.0), seen)
        });
        let rows = rows.collect();
        let limit = one_in(rng, 5, |rng| rng.u64(..self.0.len() as u64));
        Operation::Write(tenant, rows, limit)
    }

    fn label(&self, rng: &mut Rng, of: &Key) -> String {
        let absent = one_in(rng, 20, |rng| pick(rng, &["", "absent", NAME_LABEL]));
        let present: Vec<_> = of.pairs().map(|(label, _)| label).collect();
        absent.unwrap_or_else(|| pick(rng, &present)).to_owned()
    }

    /// A shape made from `value` and its like, which usually holds for it.
    fn shape(&self, rng: &mut Rng, value: &str, other: &dyn Fn(&mut Rng) -> String) -> Shape {
        let cut = |rng: &mut Rng, text: &str| {
            let at = text.floor_char_boundary(rng.usize(..=text.len()));
            (text[..at].to_owned(), text[at..].to_owned())
        };
        let mut values = vec![value.to_owned()];
        values.extend((0..pick(rng, &[0, 1, 5])).map(|_| other(rng)));
        let (start, end) = cut(rng, value);
        match rng.u8(..14) {
            0..4 => Shape::Equal(value.to_owned()),
            4 => Shape::Equal(String::new()),
            5..7 => Shape::OneOf(values),
            7..9 => Shape::Prefixes(values.iter().map(|value| cut(rng, value).0).collect()),
            9 => Shape::Contains(cut(rng, &end).0),
            10 => Shape::Ends(start, cut(rng, &end).1),
            11 => Shape::Short(start.len().min(12)),
            12 => Shape::NonEmpty,
            _ => Shape::OrEmpty(Box::new(self.shape(rng, value, other))),
        }
    }

    pub fn choice(&self, rng: &mut Rng, depth: u8) -> Choice {
        let target = pick(rng, &self.0);
        self.choice_near(rng, depth, &target)
    }

    /// The members of an `and` aim at one key, or they would seldom agree.
    fn choice_near(&self, rng: &mut Rng, depth: u8, target: &Key) -> Choice {
        match rng.u8(..if depth == 0 { 4 } else { 12 }) {
            kind @ 0..4 => {
                let label = self.label(rng, target);
                let other = |rng: &mut Rng| pick(rng, &self.0).get(&label).to_owned();
                if kind == 0 {
                    let value = other(rng);
                    let shape = self.shape(rng, &value, &other);
                    return Choice::IsNot(label, shape);
                }
                let shape = self.shape(rng, target.get(&label), &other);
                Choice::Is(label, shape)
            }
            4..10 => {
                let members = (0..rng.u8(..4)).map(|_| self.choice_near(rng, depth - 1, target));
                Choice::And(members.collect())
            }
            _ => {
                let count = if depth == 1 && rng.u8(..20) == 0 {
                    20
                } else {
                    2
                };
                Choice::Or((0..count).map(|_| self.choice(rng, depth - 1)).collect())
            }
        }
    }

    fn filter(&self, rng: &mut Rng, text: &dyn Fn(&mut Rng) -> String) -> Filter {
        let value = text(rng);
        Filter {
            shape: one_in(rng, 2, |rng| self.shape(rng, &value, text)),
            after: one_in(rng, 4, text),
        }
    }

    pub fn question(&self, rng: &mut Rng) -> Question {
        let any_label = |rng: &mut Rng| {
            let key = pick(rng, &self.0);
            self.label(rng, &key)
        };
        let label = any_label(rng);
        let any_value = |rng: &mut Rng| pick(rng, &self.0).get(&label).to_owned();
        Question {
            choice: self.choice(rng, 2),
            during: one_in(rng, 4, |rng| {
                let start = time(rng);
                TimeRange::new(start, start.saturating_add(rng.i64(-10..150)))
            }),
            not_seen_since: one_in(rng, 8, time),
            after: one_in(rng, 4, |rng| pick(rng, &self.0)),
            limit: one_in(rng, 3, |rng| pick(rng, &[0, 1, 3, 10, 300, usize::MAX])),
            value_filter: self.filter(rng, &any_value),
            label_filter: self.filter(rng, &any_label),
            top: pick(rng, &[0, 2, 50]),
            label,
        }
    }
}

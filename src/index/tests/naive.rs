//! The index as sorted maps: too simple to be wrong.

use std::collections::BTreeMap;

use super::INTERVAL;
use super::operation::Operation;
use crate::{Index, NAME_LABEL, Result, Series, SeriesKey, TimeRange};

/// The labels are sorted, so the derived order is the promised one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub name: String,
    pub labels: Vec<(String, String)>,
}

impl Key {
    pub fn new<V: ToString>(name: &str, labels: &[(&str, V)]) -> Self {
        let owned = labels.iter().map(|(l, v)| (l.to_string(), v.to_string()));
        let mut labels: Vec<_> = owned.collect();
        labels.sort();
        let name = name.to_owned();
        Self { name, labels }
    }

    /// The labels, with the name as one of them.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        let name = (!self.name.is_empty()).then_some((NAME_LABEL, &*self.name));
        (name.into_iter()).chain(self.labels.iter().map(|(l, v)| (&**l, &**v)))
    }

    /// Empty if the label is missing.
    pub fn get(&self, label: &str) -> &str {
        if label == NAME_LABEL {
            return &self.name;
        }
        for (name, value) in &self.labels {
            if name == label {
                return value;
            }
        }
        ""
    }

    pub fn to_real(&self) -> SeriesKey {
        SeriesKey::new(&self.name, self.labels.iter().map(|(l, v)| (l, v))).unwrap()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub id: u64,
    pub first_seen: i64,
    pub last_seen: i64,
}

pub fn plain(series: &Series) -> (Key, Row) {
    let labels = series.key().labels().map(|(l, v)| (l.into(), v.into()));
    let key = Key {
        name: series.key().name().to_owned(),
        labels: labels.collect(),
    };
    let row = Row {
        id: series.id(),
        first_seen: series.first_seen(),
        last_seen: series.last_seen(),
    };
    (key, row)
}

pub type Rows = BTreeMap<Key, Row>;
/// The tenants that have a series.
pub type Contents = BTreeMap<String, Rows>;

pub fn contents_of(index: &Index) -> Result<Contents> {
    let rows_of = |tenant: String| {
        let reader = index.reader(&tenant);
        let rows = reader.all().series()?.map(|series| Ok(plain(&series?)));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        assert!(rows.is_sorted_by(|a, b| a.0 < b.0), "{rows:?}");
        Ok((tenant, Rows::from_iter(rows)))
    };
    index.tenants()?.into_iter().map(rows_of).collect()
}

#[derive(Clone, Debug, Default)]
pub struct Naive {
    pub contents: Contents,
    pub last_id: u64,
}

impl Naive {
    pub fn rows(&self, tenant: &str) -> &Rows {
        static NONE: Rows = Rows::new();
        self.contents.get(tenant).unwrap_or(&NONE)
    }

    /// Returns what [`Operation::run`] should.
    pub fn apply(&mut self, operation: &Operation) -> Vec<u64> {
        let answer = match operation {
            Operation::Write(tenant, rows, limit) => self.write(tenant, rows, *limit),
            Operation::Delete(tenant, choice) => self.delete(tenant, |key, _| choice.holds(key)),
            Operation::DeleteSeries(tenant, gone) => self.delete(tenant, |key, _| key == gone),
            Operation::DeleteName(tenant, name) => self.delete(tenant, |key, _| key.name == *name),
            Operation::DeleteTenant(tenant) => self.delete(tenant, |_, _| true),
            Operation::Expire(tenant, time) => self.delete(tenant, |_, row| row.last_seen < *time),
            Operation::Flush | Operation::Merge(_) | Operation::Settle | Operation::Compact => {
                Vec::new()
            }
        };
        self.contents.retain(|_, rows| !rows.is_empty());
        answer
    }

    fn write(&mut self, tenant: &str, batch: &[(Key, TimeRange)], limit: Option<u64>) -> Vec<u64> {
        let rows = self.contents.entry(tenant.to_owned()).or_default();
        let before = self.last_id;
        let round_down = |time: i128| time - time.rem_euclid(INTERVAL.into());
        let clamp = |time: i128| time.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        let mut answer = Vec::new();
        for (key, seen) in batch {
            let first_seen = clamp(round_down(seen.start().into()));
            let last_seen = clamp(-round_down(-i128::from(seen.end())));
            let is_full = limit.is_some_and(|limit| rows.len() as u64 >= limit);
            answer.push(if let Some(row) = rows.get_mut(key) {
                row.first_seen = row.first_seen.min(first_seen);
                row.last_seen = row.last_seen.max(last_seen);
                row.id
            } else if is_full {
                0
            } else {
                self.last_id += 1;
                let row = Row {
                    id: self.last_id,
                    first_seen,
                    last_seen,
                };
                rows.insert(key.clone(), row);
                row.id
            });
        }
        answer.push(self.last_id - before);
        answer
    }

    fn delete(&mut self, tenant: &str, goes: impl Fn(&Key, &Row) -> bool) -> Vec<u64> {
        let rows = self.contents.entry(tenant.to_owned()).or_default();
        let before = rows.len();
        rows.retain(|key, row| !goes(key, row));
        vec![(before - rows.len()) as u64]
    }
}

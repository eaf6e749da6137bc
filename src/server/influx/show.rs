//! Answers the `SHOW` statements about a database's series.

use std::collections::{BinaryHeap, HashSet};

use super::measurements::Members;
use super::reply::{Cell, Reply, Table};
use crate::model::{NAME_LABEL, SeriesKey, TimeRange};
use crate::query::Selector;
use crate::series::{Query, Reader};
use crate::server::failure::Outcome;
use crate::server::job::Job;
use crate::syntax::influxql::{Form, Keys, Show, Subject};

/// A statement, and the snapshot and limits under which it runs.
pub(super) struct Scope<'a> {
    pub show: &'a Show,
    pub reader: &'a Reader,
    pub job: &'a Job<'a>,
}

impl Scope<'_> {
    pub fn answer(&self, reply: &mut Reply<'_, '_>) -> Outcome {
        if !matches!(self.show.subject, Subject::Series) {
            reply.gather();
        }
        match (&self.show.subject, self.show.form) {
            (Subject::Measurements, Form::List) => self.list_measurements(reply),
            (Subject::Series, Form::List) => self.list_series(reply),
            (Subject::TagKeys, Form::List) => self.list_keys(reply),
            (Subject::TagValues(keys), Form::List) => self.list_values(keys, reply),
            // Every table of counts has one row, which an offset skips.
            (_, Form::Count) if self.show.offset > 0 => Ok(()),
            (Subject::Measurements, _) => self.total(|all| all.count_values(NAME_LABEL), reply),
            (Subject::Series, Form::Estimate) => self.total(|all| all.count(), reply),
            (Subject::Series, _) => self.count_each(|members| members.series(), reply),
            (Subject::TagKeys, _) => self.count_each(|of| Ok(of.keys()?.len() as u64), reply),
            (Subject::TagValues(keys), _) => self.count_each(|of| self.distinct(of, keys), reply),
        }
    }

    pub(super) fn selector(&self) -> Selector {
        self.show.sources.clone().and(self.show.condition.clone())
    }

    pub(super) fn query<'s>(&'s self, selector: &'s Selector) -> Query<'s> {
        let query = self.reader.select(selector);
        self.job
            .bound(query.during(self.show.time.unwrap_or(TimeRange::ALL)))
    }

    /// Refuses to keep more in memory than a reply may hold.
    pub(super) fn check_held(&self, held: usize) -> Outcome {
        self.job.check_results(held as u64)
    }

    /// The least number of results that passes the server's limit.
    pub(super) fn too_many(&self) -> usize {
        self.job.limits().results.saturating_add(1)
    }

    /// How many rows of a table to fetch: those skipped, those wanted, and if these would pass
    /// the server's limit, just enough to find that out.
    fn rows_needed(&self) -> usize {
        let wanted = self.show.limit.min(self.too_many());
        self.show.offset.saturating_add(wanted)
    }

    /// The same, for rows that are gathered in memory before any is skipped.
    fn rows_held(&self) -> usize {
        self.rows_needed().min(self.too_many())
    }

    fn list_measurements(&self, reply: &mut Reply<'_, '_>) -> Outcome {
        let names = self.measurement_names(self.rows_held())?;
        self.check_held(names.len())?;
        let mut table = reply.table(Table::whole(Some("measurements"), &["name"]));
        (names.iter().skip(self.show.offset)).try_for_each(|name| table.row(&[Cell::Text(name)]))
    }

    fn list_series(&self, reply: &mut Reply<'_, '_>) -> Outcome {
        let selector = self.selector();
        let query = self.query(&selector);
        let mut table = reply.table(Table::divisible(None, &["key"]));
        if self.show.time.is_some() {
            let keys = self.least_spelt_keys(query)?;
            let mut wanted = keys.iter().skip(self.show.offset);
            return wanted.try_for_each(|key| table.row(&[Cell::Text(key)]));
        }
        let mut stream = query.limit(self.rows_needed()).series()?;
        let (mut to_skip, mut key) = (self.show.offset, String::new());
        while let Some(series) = stream.advance()? {
            if to_skip > 0 {
                to_skip -= 1;
                continue;
            }
            spell(series.key(), &mut key);
            table.row(&[Cell::Text(&key)])?;
        }
        Ok(())
    }

    /// InfluxDB lists series in the index's order, except that under a condition on time it sorts
    /// their spelt keys, in which separators and escapes take part.
    fn least_spelt_keys(&self, query: Query<'_>) -> Outcome<Vec<String>> {
        let (mut least, most) = (BinaryHeap::<String>::new(), self.rows_held());
        let (mut stream, mut key) = (query.series()?, String::new());
        while let Some(series) = stream.advance()? {
            spell(series.key(), &mut key);
            if least.len() < most {
                least.push(key.clone());
                self.check_held(least.len())?;
            } else if let Some(mut greatest) = least.peek_mut() {
                if key < *greatest {
                    std::mem::swap(&mut key, &mut greatest);
                } else if series.key().name() > greatest.as_str() {
                    // Names ascend, and no key sorts before its own name.
                    break;
                }
            }
        }
        let mut keys = least.into_vec();
        keys.sort_unstable();
        Ok(keys)
    }

    fn list_keys(&self, reply: &mut Reply<'_, '_>) -> Outcome {
        self.each_measurement(|name, members| {
            let mut table = reply.table(Table::whole(Some(name), &["tagKey"]));
            let keys = members.keys()?;
            let mut wanted = keys.iter().skip(self.show.offset).take(self.show.limit);
            wanted.try_for_each(|key| table.row(&[Cell::Text(key)]))
        })
    }

    fn list_values(&self, keys: &Keys, reply: &mut Reply<'_, '_>) -> Outcome {
        self.each_measurement(|name, members| {
            let mut table = reply.table(Table::whole(Some(name), &["key", "value"]));
            let (mut fetched, most) = (0, self.rows_held());
            for key in members.keys_among(keys)? {
                if fetched == most {
                    break;
                }
                let values = members.values(&key, most - fetched)?;
                let to_skip = self.show.offset.saturating_sub(fetched);
                fetched += values.len();
                self.check_held(fetched)?;
                for value in values.iter().skip(to_skip) {
                    table.row(&[Cell::Text(&key), Cell::Text(value)])?;
                }
            }
            Ok(())
        })
    }

    fn total(
        &self,
        count: impl Fn(Query<'_>) -> crate::Result<u64>,
        reply: &mut Reply<'_, '_>,
    ) -> Outcome {
        let count = count(self.query(&self.selector()))?;
        let columns = match self.show.form {
            Form::Estimate => &["cardinality estimation"],
            _ if count == 0 => return Ok(()),
            _ => &["count"],
        };
        (reply.table(Table::whole(None, columns))).row(&[Cell::Count(count)])
    }

    fn count_each(
        &self,
        count: impl Fn(&Members<'_>) -> Outcome<u64>,
        reply: &mut Reply<'_, '_>,
    ) -> Outcome {
        self.each_measurement(|name, members| match count(&members)? {
            0 => Ok(()),
            count => {
                (reply.table(Table::divisible(Some(name), &["count"]))).row(&[Cell::Count(count)])
            }
        })
    }

    /// A value that several keys have counts once.
    fn distinct(&self, members: &Members<'_>, keys: &Keys) -> Outcome<u64> {
        let keys = members.keys_among(keys)?;
        if let [key] = &keys[..] {
            return members.count_values(key);
        }
        let mut values = HashSet::new();
        for key in &keys {
            values.extend(members.values(key, self.too_many())?);
            self.check_held(values.len())?;
        }
        Ok(values.len() as u64)
    }
}

/// Replaces `out` by a series' key as line protocol writes it.
fn spell(key: &SeriesKey, out: &mut String) {
    out.clear();
    push_escaped(out, key.name(), b',');
    for (tag, value) in key.labels() {
        out.push(',');
        push_escaped(out, tag, b'=');
        out.push('=');
        push_escaped(out, value, b'=');
    }
}

/// Puts a backslash before each comma, space and `third`.
#[inline]
fn push_escaped(out: &mut String, text: &str, third: u8) {
    let is_special = |byte: u8| (byte == b',') | (byte == b' ') | (byte == third);
    // Without an early exit, the search is vectorised.
    if !text
        .bytes()
        .fold(false, |found, byte| found | is_special(byte))
    {
        return out.push_str(text);
    }
    for c in text.chars() {
        if u8::try_from(c).is_ok_and(is_special) {
            out.push('\\');
        }
        out.push(c);
    }
}

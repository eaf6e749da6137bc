//! Line protocol, and queries as an InfluxDB user would write them.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::Value;

use super::Api;
use crate::net::Request;
use crate::system::answer::{Answer, hash_series};
use crate::workload::query::{Matcher, Operator, Query, Want};
use crate::workload::{NAME_LABEL, Rows, text};

const DATABASE: &str = "bench";

pub struct InfluxApi {
    /// The time of every point, in seconds since the Unix epoch.
    seen_at: u64,
}

#[derive(Deserialize)]
struct Reply {
    results: [Outcome; 1],
}

#[derive(Deserialize)]
struct Outcome {
    #[serde(default)]
    series: Vec<Table>,
    error: Option<String>,
}

#[derive(Deserialize)]
struct Table {
    #[serde(default)]
    values: Vec<Vec<Value>>,
}

impl InfluxApi {
    pub fn new(seen_at: u64) -> Self {
        Self { seen_at }
    }
}

pub fn create_database() -> Request {
    Request::post(&format!("/query?q=CREATE+DATABASE+{DATABASE}"), &[], &[])
}

impl Api for InfluxApi {
    fn write(&self, rows: &Rows) -> Result<Request> {
        let mut body = Vec::new();
        for row in rows.iter() {
            text::write_influx_key(row, &mut body)?;
            writeln!(body, " value=1 {}", self.seen_at)?;
        }
        let target = format!("/write?db={DATABASE}&precision=s");
        Ok(Request::post(&target, &[], &body))
    }

    fn request(&self, query: &Query) -> Request {
        Request::get("/query", &[("db", DATABASE), ("q", &statement(query))])
    }

    /// InfluxDB answers measurement by measurement. Joining those parts is not timed.
    fn answer(&self, query: &Query, reply: &[u8]) -> Result<Answer> {
        let [outcome] = serde_json::from_slice::<Reply>(reply)?.results;
        if let Some(error) = outcome.error {
            bail!(error);
        }
        let rows = outcome.series.iter().flat_map(|table| &table.values);
        let cells = rows.filter_map(|row| row.last());
        if query.want == Want::Count {
            let count = cells.map(Value::as_u64).sum::<Option<u64>>();
            return Ok(Answer::of_count(count.context("a count is no number")?));
        }
        let strings = cells.map(Value::as_str).collect::<Option<Vec<_>>>();
        let mut strings = strings.context("a name is no string")?;
        if query.want == Want::LabelNames && !strings.is_empty() {
            strings.push(NAME_LABEL);
        }
        Ok(match query.want {
            Want::Ids | Want::First(_) => Answer::of_hashes(strings.into_iter().map(hash_key)),
            _ => Answer::of_strings(BTreeSet::from_iter(strings)),
        })
    }
}

fn hash_key(key: &str) -> u64 {
    let mut parts = key.split(',');
    let name = parts.next().unwrap_or_default();
    hash_series(
        name,
        parts.map(|tag| tag.split_once('=').unwrap_or((tag, ""))),
    )
}

fn statement(query: &Query) -> String {
    let is_name = |m: &&Matcher| m.label == NAME_LABEL && m.operator == Operator::Equal;
    let (names, tags): (Vec<_>, Vec<_>) = query.matchers.iter().partition(is_name);
    let from = (names.first()).map_or(String::new(), |name| format!(" FROM {:?}", name.value));
    let conditions: Vec<_> = tags.into_iter().map(condition).collect();
    let filter = match conditions.join(" AND ") {
        all if all.is_empty() => all,
        all => format!(" WHERE {all}"),
    };
    match &query.want {
        Want::Ids => format!("SHOW SERIES{from}{filter}"),
        Want::First(limit) => format!("SHOW SERIES{from}{filter} LIMIT {limit}"),
        Want::Count if query.matchers.is_empty() => "SHOW SERIES CARDINALITY".to_owned(),
        Want::Count => format!("SHOW SERIES EXACT CARDINALITY{from}{filter}"),
        Want::LabelValues(label) if label == NAME_LABEL => {
            let with = from.replace(" FROM ", " WITH MEASUREMENT = ");
            format!("SHOW MEASUREMENTS{with}{filter}")
        }
        Want::LabelValues(label) => format!("SHOW TAG VALUES{from} WITH KEY = {label:?}{filter}"),
        Want::LabelNames => format!("SHOW TAG KEYS{from}{filter}"),
    }
}

/// A list of plain alternatives becomes look-ups, which InfluxDB does faster than a regex.
fn condition(matcher: &Matcher) -> String {
    let Matcher { label, value, .. } = matcher;
    let (equal, matches, join) = match matcher.operator.is_negated() {
        false => ("=", "=~", " OR "),
        true => ("!=", "!~", " AND "),
    };
    let compare = |value| format!("{label:?} {equal} '{value}'");
    if !matcher.operator.is_regex() {
        compare(value.as_str())
    } else if value.split('|').all(is_literal) {
        let alternatives: Vec<_> = value.split('|').map(compare).collect();
        format!("({})", alternatives.join(join))
    } else {
        format!("{label:?} {matches} /{}/", unanchored(value))
    }
}

/// Turns a Prometheus regex into InfluxQL's faster idiom: `.*a.*` is `a`, and `a.*` is `^a`.
fn unanchored(pattern: &str) -> String {
    let (flags, body) = (pattern.strip_prefix("(?i)")).map_or(("", pattern), |rest| ("(?i)", rest));
    let (start, body) = (body.strip_prefix(".*")).map_or(("^", body), |rest| ("", rest));
    let (end, body) = (body.strip_suffix(".*")).map_or(("$", body), |rest| ("", rest));
    if is_literal(body) {
        format!("{flags}{start}{body}{end}")
    } else {
        format!("^(?s:{pattern})$")
    }
}

fn is_literal(pattern: &str) -> bool {
    !pattern.contains(|c| r"\.+*?()[]{}^$|".contains(c))
}

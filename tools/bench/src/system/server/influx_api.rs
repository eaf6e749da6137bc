//! Line protocol, and queries as an InfluxDB user would write them.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::{Context, Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::Value;

use super::Api;
use crate::net::Request;
use crate::report::printable;
use crate::system::answer::{Answer, hash_series};
use crate::workload::query::{Matcher, Operator, Query, Want};
use crate::workload::{NAME_LABEL, Rows, text};

pub const DATABASE: &str = "labeldex_bench";

pub struct InfluxApi {
    database: String,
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
    pub fn new(database: &str, seen_at: u64) -> Self {
        let database = database.to_owned();
        Self { database, seen_at }
    }
}

pub fn create_database(name: &str) -> Request {
    let statement = format!("CREATE DATABASE {}", quoted(name, '"'));
    let statement = utf8_percent_encode(&statement, NON_ALPHANUMERIC);
    Request::post(&format!("/query?q={statement}"), &[], &[])
}

impl Api for InfluxApi {
    fn write(&self, rows: &Rows) -> Result<Request> {
        let mut body = Vec::new();
        for row in rows.iter() {
            text::write_influx_key(row, &mut body)?;
            writeln!(body, " value=1 {}", self.seen_at)?;
        }
        let database = utf8_percent_encode(&self.database, NON_ALPHANUMERIC);
        let target = format!("/write?db={database}&precision=s");
        Ok(Request::post(&target, &[], &body))
    }

    fn request(&self, query: &Query) -> Request {
        Request::get(
            "/query",
            &[("db", &self.database), ("q", &statement(query))],
        )
    }

    /// InfluxDB answers measurement by measurement. Joining those parts is not timed.
    fn answer(&self, query: &Query, reply: &[u8]) -> Result<Answer> {
        let [outcome] = serde_json::from_slice::<Reply>(reply)?.results;
        if let Some(error) = outcome.error {
            bail!(printable(&error));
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
    // The name, then each tag's key and value. Only a name may hold a bare `=`.
    let (mut parts, mut part) = (Vec::new(), String::new());
    let mut letters = key.chars().peekable();
    while let Some(letter) = letters.next() {
        let is_special = |c: &char| matches!(c, ',' | ' ') || *c == '=' && !parts.is_empty();
        match letter {
            '\\' => part.push(letters.next_if(is_special).unwrap_or(letter)),
            _ if is_special(&letter) => parts.push(std::mem::take(&mut part)),
            _ => part.push(letter),
        }
    }
    parts.push(part);
    let (tags, _) = parts[1..].as_chunks::<2>();
    hash_series(
        &parts[0],
        tags.iter().map(|[tag, value]| (&**tag, &**value)),
    )
}

/// An identifier between double quotes, or a string between single ones.
fn quoted(text: &str, quote: char) -> String {
    let text = text.replace('\\', r"\\").replace('\n', r"\n");
    format!(
        "{quote}{}{quote}",
        text.replace(quote, &format!(r"\{quote}"))
    )
}

fn statement(query: &Query) -> String {
    let mut matchers: Vec<_> = query.matchers.iter().collect();
    let is_name = |m: &&Matcher| m.label == NAME_LABEL && m.operator == Operator::Equal;
    let name = matchers.iter().position(is_name);
    let name = name.map(|at| quoted(&matchers.remove(at).value, '"'));
    let from = name.map_or(String::new(), |name| format!(" FROM {name}"));
    let conditions: Vec<_> = matchers.into_iter().map(condition).collect();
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
            let with = from.replacen(" FROM ", " WITH MEASUREMENT = ", 1);
            format!("SHOW MEASUREMENTS{with}{filter}")
        }
        Want::LabelValues(label) => {
            let key = quoted(label, '"');
            format!("SHOW TAG VALUES{from} WITH KEY = {key}{filter}")
        }
        Want::LabelNames => format!("SHOW TAG KEYS{from}{filter}"),
    }
}

/// A list of plain alternatives becomes look-ups, which InfluxDB does faster than a regex.
fn condition(matcher: &Matcher) -> String {
    let Matcher { label, value, .. } = matcher;
    let label = quoted(if label == NAME_LABEL { "_name" } else { label }, '"');
    let (equal, matches, join) = match matcher.operator.is_negated() {
        false => ("=", "=~", " OR "),
        true => ("!=", "!~", " AND "),
    };
    let compare = |value| format!("{label} {equal} {}", quoted(value, '\''));
    if !matcher.operator.is_regex() {
        compare(value.as_str())
    } else if value.split('|').all(is_literal) {
        let alternatives: Vec<_> = value.split('|').map(compare).collect();
        format!("({})", alternatives.join(join))
    } else {
        let pattern = unanchored(value).replace('/', r"\/");
        format!("{label} {matches} /{pattern}/")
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

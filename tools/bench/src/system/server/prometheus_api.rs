//! Remote write 1.0, and Prometheus's query routes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::Value;

use super::{Api, Product};
use crate::net::Request;
use crate::system::Filter;
use crate::system::answer::{Answer, hash_series};
use crate::workload::query::{Matcher, Operator, Query, Want};
use crate::workload::{NAME_LABEL, Rows};

const WRITE_HEADERS: [&str; 3] = [
    "Content-Type: application/x-protobuf",
    "Content-Encoding: snappy",
    "X-Prometheus-Remote-Write-Version: 0.1.0",
];

const PATH_ESCAPES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_');

/// Queries ask about an hour, as a dashboard does.
const RANGE_SECONDS: u64 = 3_600;

pub struct PrometheusApi {
    /// Nothing is assumed of a server at a URL: it counts by listing, and may ignore a limit.
    product: Option<Product>,
    /// The time of every sample, in seconds since the Unix epoch.
    seen_at: u64,
}

#[derive(Deserialize)]
struct Reply<T> {
    data: T,
}

/// A string of a reply, which is copied only if it has an escape.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl PrometheusApi {
    pub fn new(product: Option<Product>, seen_at: u64) -> Self {
        Self { product, seen_at }
    }

    /// The API has no route that counts, so each product has its own best way. This gives the
    /// request, and where the number is in the reply.
    fn count(&self, query: &Query) -> (Request, &'static str) {
        match (self.product, query.matchers.is_empty()) {
            (Some(Product::VictoriaMetrics), true) => {
                (Request::get("/api/v1/series/count", &[]), "/data/0")
            }
            (_, true) => (
                Request::get("/api/v1/status/tsdb", &[]),
                "/data/headStats/numSeries",
            ),
            (Some(Product::LabeldexAsPrometheus), false) => {
                let parameters = [("match[]", &*selector(query))];
                (
                    Request::get("/api/v1/explain", &parameters),
                    "/data/results",
                )
            }
            (_, false) => {
                let count = format!("count({}) or vector(0)", selector(query));
                let parameters = [("query", &*count), ("time", &self.seen_at.to_string())];
                let request = Request::get("/api/v1/query", &parameters);
                (request, "/data/result/0/value/1")
            }
        }
    }
}

impl Api for PrometheusApi {
    fn write(&self, rows: &Rows) -> Result<Request> {
        // A value of 1, and a timestamp.
        let mut sample = [&[0x09], &1f64.to_le_bytes()[..], &[0x10]].concat();
        push_varint(&mut sample, self.seen_at * 1_000);
        let (mut message, mut series, mut pair) = (Vec::new(), Vec::new(), Vec::new());
        for row in rows.iter() {
            series.clear();
            let before = row.labels().take_while(|(label, _)| *label < NAME_LABEL);
            let after = row.labels().skip_while(|(label, _)| *label < NAME_LABEL);
            for (label, value) in before.chain([(NAME_LABEL, row.name())]).chain(after) {
                pair.clear();
                push_field(&mut pair, 1, label.as_bytes());
                push_field(&mut pair, 2, value.as_bytes());
                push_field(&mut series, 1, &pair);
            }
            push_field(&mut series, 2, &sample);
            push_field(&mut message, 1, &series);
        }
        let body = snap::raw::Encoder::new().compress_vec(&message)?;
        Ok(Request::post("/api/v1/write", &WRITE_HEADERS, &body))
    }

    fn request(&self, query: &Query) -> Request {
        let (path, limit) = match &query.want {
            Want::Count if self.product.is_some() => return self.count(query).0,
            Want::Ids | Want::Count => ("/api/v1/series".to_owned(), None),
            Want::First(limit) => ("/api/v1/series".to_owned(), Some(limit.to_string())),
            Want::LabelValues(label) => {
                let label = utf8_percent_encode(label, PATH_ESCAPES);
                (format!("/api/v1/label/{label}/values"), None)
            }
            Want::LabelNames => ("/api/v1/labels".to_owned(), None),
        };
        let selector = selector(query);
        let end = self.seen_at + 1;
        let [start, end] = [end - RANGE_SECONDS, end].map(|time| time.to_string());
        let mut parameters = vec![("match[]", &*selector), ("start", &start), ("end", &end)];
        parameters.extend(limit.as_deref().map(|limit| ("limit", limit)));
        Request::get(&path, &parameters)
    }

    fn answer(&self, query: &Query, reply: &[u8]) -> Result<Answer> {
        let listed = || {
            let reply: Reply<Vec<BTreeMap<Text<'_>, Text<'_>>>> = serde_json::from_slice(reply)?;
            anyhow::Ok(Answer::of_hashes(reply.data.into_iter().map(
                |mut labels| {
                    let name = labels.remove(&Text(NAME_LABEL.into()));
                    let labels = labels.iter().map(|(label, value)| (&*label.0, &*value.0));
                    hash_series(name.as_ref().map_or("", |name| &name.0), labels)
                },
            )))
        };
        Ok(match query.want {
            Want::First(limit) if self.product.is_none() => {
                Answer::of_count(listed()?.count.min(limit as u64))
            }
            Want::Count if self.product.is_none() => Answer::of_count(listed()?.count),
            Want::Ids | Want::First(_) => listed()?,
            Want::LabelValues(_) | Want::LabelNames => {
                let reply: Reply<Option<Vec<Text<'_>>>> = serde_json::from_slice(reply)?;
                Answer::of_strings(reply.data.iter().flatten().map(|text| &*text.0))
            }
            Want::Count => {
                let reply: Value = serde_json::from_slice(reply)?;
                let number = reply.pointer(self.count(query).1);
                let count = number.and_then(|n| n.as_u64().or_else(|| n.as_str()?.parse().ok()));
                Answer::of_count(count.with_context(|| format!("{reply} holds no count"))?)
            }
        })
    }
}

/// The API refuses a selector whose matchers all accept an empty value.
fn selector(query: &Query) -> String {
    let accepts_empty = Filter::new(query).is_ok_and(|filter| filter.accepts(|_| ""));
    let mut query = query.clone();
    if accepts_empty {
        let named = Matcher::new(NAME_LABEL, Operator::NotEqual, "");
        query.matchers.push(named);
    }
    query.to_string()
}

/// Appends a length-delimited protobuf field.
fn push_field(out: &mut Vec<u8>, number: u8, bytes: &[u8]) {
    out.push(number << 3 | 2);
    push_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

fn push_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

//! Speaks Prometheus's API to a server: remote write in both versions, and the list routes.

use std::collections::BTreeMap;

use labeldex::SeriesKey;

use super::{Reply, Request, Server};

pub const VERSION_ONE: &str = "application/x-protobuf";
pub const VERSION_TWO: &str = "application/x-protobuf;proto=io.prometheus.write.v2.Request";

/// A series' labels exactly as they are to be sent, and the time of its one sample.
#[derive(Clone)]
pub struct Sample {
    pub labels: Vec<(String, String)>,
    pub time: i64,
}

impl Sample {
    /// `key` is spelled as a selector.
    pub fn at(key: &str, time: i64) -> Self {
        let key: SeriesKey = key.parse().expect("a series");
        let name = key.get("__name__").map(|name| ("__name__", name));
        let labels = name.into_iter().chain(key.labels());
        let labels = labels.map(|(n, v)| (n.into(), v.into())).collect();
        Self { labels, time }
    }
}

pub fn now() -> i64 {
    let elapsed = std::time::UNIX_EPOCH.elapsed().expect("a clock");
    elapsed.as_millis() as i64
}

pub fn samples(keys: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Sample> {
    let (keys, now) = (keys.into_iter(), now());
    keys.map(|key| Sample::at(key.as_ref(), now)).collect()
}

fn varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn delimited(out: &mut Vec<u8>, field: u8, bytes: &[u8]) {
    out.push(field << 3 | 2);
    varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

fn point(series: &mut Vec<u8>, time: i64) {
    let mut sample = [&[1 << 3 | 1][..], &1_f64.to_le_bytes(), &[2 << 3]].concat();
    varint(&mut sample, time as u64);
    delimited(series, 2, &sample);
}

/// A remote write 1.0 request, not yet compressed.
pub fn message_one(samples: &[Sample]) -> Vec<u8> {
    let mut request = Vec::new();
    for sample in samples {
        let mut series = Vec::new();
        for (name, value) in &sample.labels {
            let mut label = Vec::new();
            delimited(&mut label, 1, name.as_bytes());
            delimited(&mut label, 2, value.as_bytes());
            delimited(&mut series, 1, &label);
        }
        point(&mut series, sample.time);
        delimited(&mut request, 1, &series);
    }
    request
}

/// A remote write 2.0 request, not yet compressed.
pub fn message_two(samples: &[Sample]) -> Vec<u8> {
    let (mut request, mut all_series) = (Vec::new(), Vec::new());
    let mut symbols = BTreeMap::from([("", 0)]);
    delimited(&mut request, 4, b"");
    for sample in samples {
        let (mut references, mut series) = (Vec::new(), Vec::new());
        for text in sample.labels.iter().flat_map(|(name, value)| [name, value]) {
            let next = symbols.len() as u64;
            let reference = symbols.entry(text).or_insert_with(|| {
                delimited(&mut request, 4, text.as_bytes());
                next
            });
            varint(&mut references, *reference);
        }
        delimited(&mut series, 1, &references);
        point(&mut series, sample.time);
        delimited(&mut all_series, 5, &series);
    }
    [request, all_series].concat()
}

pub fn snappy(message: &[u8]) -> Vec<u8> {
    let compressed = snap::raw::Encoder::new().compress_vec(message);
    compressed.expect("a message of a sane size")
}

impl Request {
    pub fn remote_write(self, content_type: &str, message: &[u8]) -> Self {
        (self.header("content-type", content_type))
            .header("content-encoding", "snappy")
            .body(snappy(message))
    }

    pub fn tenant(self, tenant: &str) -> Self {
        self.header("x-scope-orgid", tenant)
    }

    pub fn bearer(self, secret: &str) -> Self {
        self.header("authorization", &format!("Bearer {secret}"))
    }
}

impl Server {
    /// A remote write 1.0 request.
    pub fn write(&self, samples: &[Sample]) -> Request {
        (self.post("/api/v1/write")).remote_write(VERSION_ONE, &message_one(samples))
    }

    /// Writes these series, seen now, to the default tenant.
    #[track_caller]
    pub fn load(&self, keys: impl IntoIterator<Item = impl AsRef<str>>) {
        self.write(&samples(keys)).send().is(204);
    }

    pub fn series(&self, selector: &str) -> Request {
        self.get("/api/v1/series").param("match[]", selector)
    }

    pub fn delete_series(&self, selector: &str) -> Request {
        (self.post("/api/v1/admin/tsdb/delete_series")).param("match[]", selector)
    }
}

impl Reply {
    /// The series of a successful reply in its order, each spelled as a selector.
    #[track_caller]
    pub fn keys(self) -> Vec<String> {
        let data = self.is(200).json()["data"].take();
        let series: Vec<BTreeMap<String, String>> = serde_json::from_value(data).expect("series");
        let spelled = |labels| SeriesKey::new("", labels).expect("a series").to_string();
        series.into_iter().map(spelled).collect()
    }

    /// The names or values of a successful reply.
    #[track_caller]
    pub fn strings(self) -> Vec<String> {
        serde_json::from_value(self.is(200).json()["data"].take()).expect("strings")
    }
}

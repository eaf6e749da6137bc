//! The fleet's metrics: a few that every pod has, and thousands of skewed popularity.

use std::iter;

use fastrand::Rng;

use super::super::random::{pick, skewed, stream};

pub const SUBJECTS: [&str; 32] = [
    "http", "grpc", "cart", "auth", "db", "cache", "queue", "mail", "user", "order", "feed", "geo",
    "jvm", "kafka", "ledger", "login", "media", "notify", "price", "quota", "rank", "redis",
    "route", "search", "ship", "sql", "stock", "store", "tax", "token", "video", "wallet",
];
const PARTS: [&str; 8] = [
    "server", "client", "pool", "worker", "disk", "net", "batch", "api",
];
const EVENTS: [&str; 16] = [
    "request", "error", "retry", "read", "write", "wait", "flush", "lookup", "send", "recv",
    "drop", "open", "sync", "evict", "commit", "parse",
];
const UNITS: [&str; 5] = ["total", "total", "bytes", "seconds", "ratio"];
const BUCKETS: [&[&str]; 3] = [
    &[
        "0.005", "0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1", "2.5", "5", "10", "+Inf",
    ],
    &["0.001", "0.01", "0.1", "1", "10", "+Inf"],
    &["0.05", "0.1", "0.2", "0.4", "0.8", "1.6", "3.2", "+Inf"],
];

type Dimension = (&'static str, &'static [&'static str]);

const DIMENSIONS: [Dimension; 8] = [
    (
        "code",
        &["200", "204", "301", "400", "404", "429", "500", "503"],
    ),
    ("method", &["GET", "POST", "PUT", "DELETE"]),
    ("op", &["get", "set", "list", "scan", "watch", "del"]),
    (
        "path",
        &[
            "/",
            "/login",
            "/v1/items",
            "/v1/users",
            "/healthz",
            "/v2/find",
        ],
    ),
    ("result", &["ok", "error", "timeout"]),
    ("shard", &["0", "1", "2", "3", "4", "5", "6", "7"]),
    ("state", &["idle", "busy", "closed"]),
    ("topic", &["audit", "events", "jobs", "logs", "orders"]),
];
const UNIVERSAL: [(&str, Dimension); 3] = [
    ("container_cpu_seconds_total", ("mode", &["system", "user"])),
    (
        "container_memory_bytes",
        ("type", &["cache", "rss", "swap"]),
    ),
    (
        "kube_pod_status_phase",
        ("phase", &["Failed", "Pending", "Running"]),
    ),
];

/// A series without its pod's labels.
#[derive(Clone)]
pub struct Template {
    pub name: String,
    pub labels: Vec<(&'static str, &'static str)>,
}

pub struct Catalog {
    seed: u64,
    universal: Vec<Template>,
    /// The series of each metric, most popular metric first.
    metrics: Vec<Vec<Template>>,
}

impl Catalog {
    pub fn new(seed: u64) -> Self {
        let universal = UNIVERSAL
            .iter()
            .flat_map(|(name, dimension)| cross(&bare(name), *dimension))
            .collect();
        let stems = SUBJECTS.len() * PARTS.len() * EVENTS.len();
        let metrics = (0..stems)
            .map(|rank| {
                // An odd factor permutes a power of two, so popular names do not sort together.
                let stem = (rank * 2_531 + 1_000) % stems;
                let subject = SUBJECTS[stem % SUBJECTS.len()];
                let part = PARTS[stem / SUBJECTS.len() % PARTS.len()];
                let event = EVENTS[stem / SUBJECTS.len() / PARTS.len()];
                let mut rng = stream(seed, "metric", rank as u64);
                metric(&format!("{subject}_{part}_{event}"), &mut rng)
            })
            .collect();
        Self {
            seed,
            universal,
            metrics,
        }
    }

    /// The distinct series of a deployment. Each of its pods has the first so many.
    pub fn exposed_by(&self, deployment: u64) -> impl Iterator<Item = &Template> {
        let mut rng = stream(self.seed, "exposed", deployment);
        let mut taken = Vec::new();
        let own = iter::repeat_with(move || skewed(&mut rng, self.metrics.len() as u64))
            .filter(move |rank| {
                let fresh = !taken.contains(rank);
                taken.push(*rank);
                fresh
            })
            .flat_map(|rank| &self.metrics[rank as usize]);
        self.universal.iter().chain(own)
    }
}

pub fn label_names() -> impl Iterator<Item = &'static str> {
    let universal = UNIVERSAL.into_iter().map(|(_, dimension)| dimension);
    DIMENSIONS
        .into_iter()
        .chain(universal)
        .map(|(label, _)| label)
        .chain(["le"])
}

/// The series of one metric, each with one to three labels.
fn metric(stem: &str, rng: &mut Rng) -> Vec<Template> {
    let is_histogram = rng.u32(..6) == 0;
    let most_values = if is_histogram { 1 } else { 3 };
    let mut series = bare(stem);
    let first = rng.u32(..DIMENSIONS.len() as u32) as usize;
    for step in 0..pick(rng, &[1, 1, 1, 2]) {
        let (label, values) = DIMENSIONS[(first + step) % DIMENSIONS.len()];
        let count = rng.u32(1..=most_values);
        let start = rng.u32(..=values.len() as u32 - count) as usize;
        series = cross(&series, (label, &values[start..start + count as usize]));
    }
    if !is_histogram {
        return suffixed(&series, pick(rng, &UNITS));
    }
    let buckets = ("le", pick(rng, &BUCKETS));
    [
        cross(&suffixed(&series, "seconds_bucket"), buckets),
        suffixed(&series, "seconds_sum"),
        suffixed(&series, "seconds_count"),
    ]
    .concat()
}

fn bare(name: &str) -> Vec<Template> {
    vec![Template {
        name: name.to_owned(),
        labels: Vec::new(),
    }]
}

fn suffixed(series: &[Template], suffix: &str) -> Vec<Template> {
    let rename = |one: &Template| Template {
        name: format!("{}_{suffix}", one.name),
        labels: one.labels.clone(),
    };
    series.iter().map(rename).collect()
}

/// Each of `series` with each value of a further label.
fn cross(series: &[Template], (label, values): Dimension) -> Vec<Template> {
    let mut crossed = Vec::new();
    for one in series {
        for value in values {
            let mut one = one.clone();
            one.labels.push((label, value));
            crossed.push(one);
        }
    }
    crossed
}

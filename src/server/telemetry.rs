//! The server's log and its own metrics.

use std::fmt;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::encoding::{EncodeLabelSet, EncodeMetric, prometheus_text};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use super::config::{Config, LogFormat};
use super::failure::{Cause, Failure};
use super::quota::Quotas;
use crate::Status;
use crate::cluster::{self, Report};
use crate::model::printable_lines;
use crate::stores::mirror::Mirror;

/// A full disk or a flood fails every request, and one line in this time says as much.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(1);

pub(super) fn start_logging(config: &Config) {
    let log = tracing_subscriber::fmt()
        .with_writer(|| PrintableStderr)
        .with_max_level(config.log_level)
        .with_target(false)
        // Reporting a closed stderr on stderr would panic.
        .log_internal_errors(false);
    let noise = match config.log_level {
        tracing::Level::DEBUG => LevelFilter::WARN,
        _ => LevelFilter::OFF,
    };
    let quiet =
        (Targets::new().with_default(config.log_level)).with_target(cluster::NOISY_TARGET, noise);
    let quiet = quiet.with_target(super::store::NOISY_TARGET, noise);
    match config.log_format {
        LogFormat::Text => log.finish().with(quiet).init(),
        LogFormat::Json => log.json().flatten_event(true).finish().with(quiet).init(),
    }
}

/// Keeps clients' text in the log from driving a terminal. Each event comes as one write.
struct PrintableStderr;

impl Write for PrintableStderr {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        io::stderr().write_all(printable_lines(&text).as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

#[derive(Clone, Debug, Hash, PartialEq, Eq, EncodeLabelSet)]
struct Answer {
    route: &'static str,
    code: u16,
}

type Label = [(&'static str, &'static str); 1];

/// No metric names a tenant, so their number is bounded and any token may see them.
pub(super) struct Metrics {
    answers: Family<Answer, Counter>,
    seconds: Family<Label, Histogram>,
    refusals: Family<Label, Counter>,
    series_received: Counter,
    series_created: Counter,
    series_refused: Counter,
    pub series_invalid: Counter,
    pub series_deleted: Counter,
    pub series_expired: Counter,
    pub slow_queries: Counter,
    pub queries_cancelled: Counter,
    pub replies_broken_off: Counter,
    pub graphite: super::graphite::Counters,
    pub catalog: super::metastore::Counters,
    last_warning: Mutex<Option<Instant>>,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            answers: Family::default(),
            seconds: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.0001, 4.0, 10))
            }),
            refusals: Family::default(),
            series_received: Counter::default(),
            series_created: Counter::default(),
            series_refused: Counter::default(),
            series_invalid: Counter::default(),
            series_deleted: Counter::default(),
            series_expired: Counter::default(),
            slow_queries: Counter::default(),
            queries_cancelled: Counter::default(),
            replies_broken_off: Counter::default(),
            graphite: Default::default(),
            catalog: Default::default(),
            last_warning: Mutex::default(),
        }
    }

    pub fn answered(&self, route: &'static str, status: StatusCode, elapsed: Duration) {
        let (code, seconds) = (status.as_u16(), elapsed.as_secs_f64());
        self.answers.get_or_create(&Answer { route, code }).inc();
        (self.seconds.get_or_create(&[("route", route)])).observe(seconds);
        tracing::debug!(route, code, seconds, "answered");
    }

    /// Logs a failure that is the operator's business; the rest only when debugging.
    pub fn failed(&self, route: &'static str, failure: &Failure) {
        let error = failure.message.as_str();
        if let Cause::Limit(limit) = failure.cause {
            (self.refusals.get_or_create(&[("limit", limit.setting())])).inc();
        }
        match failure.cause {
            Cause::Internal if self.may_warn() => tracing::error!(route, error, "failed"),
            Cause::Limit(_) | Cause::Unavailable | Cause::Stalled if self.may_warn() => {
                tracing::warn!(route, error, "refused");
            }
            _ => tracing::debug!(route, error, "failed"),
        }
    }

    pub fn may_warn(&self) -> bool {
        let mut last = self.last_warning.lock();
        let due = last.is_none_or(|last| last.elapsed() >= BETWEEN_WARNINGS);
        if due {
            *last = Some(Instant::now());
        }
        due
    }

    pub fn stored(&self, received: usize, created: usize, refused: usize) {
        self.series_received.inc_by(received as u64);
        self.series_created.inc_by(created as u64);
        self.series_refused.inc_by(refused as u64);
    }

    /// Everything, in Prometheus's text format.
    #[rustfmt::skip]
    pub fn render(&self, status: &Status, quotas: &Quotas, cluster: Option<&Report>, mirror: Option<&Mirror>) -> Result<String, fmt::Error> {
        let mut page = Page(Registry::with_prefix("labeldex"));
        let gauge = |value: u64| ConstGauge::new(value as i64);
        let build = Family::<Label, prometheus_client::metrics::gauge::Gauge>::default();
        build.get_or_create(&[("version", env!("CARGO_PKG_VERSION"))]).set(1);
        page.add("build_info", "The running version", build);

        page.add("http_requests", "Requests answered", self.answers.clone());
        page.add("http_request_duration_seconds", "Time until a reply began", self.seconds.clone());
        page.add("http_requests_in_flight", "Requests at work on the index", gauge(quotas.requests.used() as u64));
        page.add("http_connections", "Open connections", gauge(quotas.connections.used() as u64));
        page.add("http_replies_waiting", "Replies that wait for their clients", gauge(quotas.waiting_replies.used() as u64));
        page.add("http_replies_broken_off", "Replies that failed after they began", self.replies_broken_off.clone());
        page.add("http_buffered_bytes", "Request bodies in memory", gauge(quotas.body_bytes.used() as u64));
        page.add("limit_refusals", "Requests that passed a limit", self.refusals.clone());
        page.add("slow_queries", "Queries that were logged as slow", self.slow_queries.clone());
        page.add("queries_cancelled", "Queries stopped because the client left", self.queries_cancelled.clone());

        page.add("series_received", "Valid series in writes, new or known", self.series_received.clone());
        page.add("series_created", "New series", self.series_created.clone());
        page.add("series_refused", "New series that max-series kept out", self.series_refused.clone());
        page.add("series_invalid", "Malformed series in writes", self.series_invalid.clone());
        page.add("series_deleted", "Series deleted by requests", self.series_deleted.clone());
        page.add("series_expired", "Series deleted by retention", self.series_expired.clone());
        self.graphite.add_to(&mut page);

        page.add("series", "Live series of all tenants, with the rows of metric definitions and of the block catalog", gauge(status.head_series + status.segment_series));
        page.add("head_series", "Those of them that are in no segment yet", gauge(status.head_series));
        page.add("tombstones", "Deleted rows whose space is yet to be returned", gauge(status.deleted_series));
        page.add("segments", "Segment files", gauge(status.segments));
        page.add("segment_bytes", "The size of the segments", gauge(status.segment_bytes));
        page.add("log_bytes", "The log that a restart would replay", gauge(status.log_bytes));
        page.add("flushes", "Flushes completed", ConstCounter::new(status.flushes));
        page.add("merges", "Merges completed", ConstCounter::new(status.merges));
        page.add("merging", "Whether a merge is running", gauge(status.merging.into()));
        page.add("background_failures", "Flushes and merges that failed", ConstCounter::new(status.failures));
        page.add("background_failing", "Whether the latest flush or merge failed", gauge(status.background_error.is_some().into()));
        self.catalog.add_to(&mut page);
        if let Some(report) = cluster {
            super::cluster::add_metrics(&mut page, report);
        }
        if let Some(mirror) = mirror {
            super::store::add_metrics(&mut page, mirror);
        }

        let mut text = String::new();
        prometheus_text::encode(&mut text, &page.0)?;
        Ok(text)
    }
}

pub(super) struct Page(Registry);

impl Page {
    pub fn add(
        &mut self,
        name: &str,
        help: &str,
        metric: impl EncodeMetric + fmt::Debug + Send + Sync + 'static,
    ) {
        self.0.register(name, help, metric);
    }
}

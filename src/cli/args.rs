//! Arguments that several subcommands take, and the parsers of their values.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

use super::failure::{Failure, Outcome};
use crate::metrics;
use crate::model::now;
use crate::syntax::ingest::{Dialect, Format, InputOptions, Precision, parse_encoding, parse_file};
use crate::syntax::time::{parse_duration, parse_time};
use crate::{DEFAULT_TENANT, Index, Options, Selector, TimeRange, Timestamp};

#[derive(Args)]
pub(super) struct Tenant {
    /// The tenant whose series are meant. For Graphite metrics, an org's number; the default is 1
    #[arg(id = "tenant", long = "tenant", value_name = "TENANT", default_value = DEFAULT_TENANT)]
    #[arg(value_parser = tenant, visible_alias = "org")]
    pub(super) name: String,
}

pub(super) fn tenant(name: &str) -> crate::Result<String> {
    Index::check_tenant(name).map(|()| name.into())
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Model {
    Series,
    Metrics,
    Blocks,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    /// Prometheus text exposition
    #[value(aliases = ["prom", "exposition"])]
    Prometheus,
    /// OpenMetrics text
    #[value(alias = "om")]
    Openmetrics,
    /// InfluxDB line protocol
    #[value(aliases = ["lp", "line", "influx", "influxdb"])]
    LineProtocol,
    /// One flat JSON object of labels on each line
    #[value(aliases = ["json", "ndjson", "json-lines"])]
    Jsonl,
    /// Graphite's carbon plaintext
    #[value(alias = "graphite")]
    Carbon,
    /// What `labeldex export` writes
    Export,
}

/// How to read input files.
#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(super) struct Reading {
    /// The files' format [default: told from the content]
    #[arg(long, ignore_case = true)]
    format: Option<FormatName>,
    /// The unit of line protocol timestamps: ns, us, ms, s, m or h [default: ns]
    #[arg(long, value_name = "UNIT")]
    precision: Option<Precision>,
    /// The code page of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Round the times at which series were seen outward to this step; finer is slower [default: 1h; for carbon, 3h]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    update_interval: Option<Duration>,
    /// Metrictank's storage-schemas.conf, which gives new carbon metrics their interval [default: 1s]
    #[arg(long, value_name = "FILE")]
    storage_schemas: Option<PathBuf>,
    /// Print at most this many bad lines of each file; the rest are counted
    #[arg(long, value_name = "N", default_value_t = 100)]
    pub(super) report_limit: u64,
}

impl Reading {
    /// The options of the index that the files go into.
    pub(super) fn index_options(&self) -> Outcome<Options> {
        let mut own = metrics::Options::new();
        if let Some(path) = &self.storage_schemas {
            let schemas = parse_file(path, self.encoding);
            own = own.schemas(schemas.map_err(|error| Failure::Usage(error.to_string()))?);
        }
        Ok(match self.update_interval {
            Some(interval) => {
                (Options::new().update_interval(interval)).metrics(own.update_interval(interval))
            }
            None => Options::new().metrics(own),
        })
    }

    /// The step to which an export's times are rounded, as they have been already.
    pub(super) fn export_interval(&self) -> Duration {
        self.update_interval.unwrap_or(Duration::from_millis(1))
    }

    pub(super) fn input_options(&self) -> InputOptions {
        InputOptions {
            format: self.format.map(|name| match name {
                FormatName::Prometheus => Format::Exposition(Dialect::Prometheus),
                FormatName::Openmetrics => Format::Exposition(Dialect::OpenMetrics),
                FormatName::LineProtocol => Format::LineProtocol,
                FormatName::Jsonl => Format::JsonLines,
                FormatName::Carbon => Format::Carbon,
                FormatName::Export => Format::Export,
            }),
            precision: self.precision,
            encoding: self.encoding,
        }
    }
}

/// The time in which series must have been seen.
#[derive(Args)]
pub(super) struct Period {
    /// Only series seen at or after this time: RFC 3339, a date, Unix seconds, now, or as -1h
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    start: Option<Timestamp>,
    /// Only series seen at or before this time
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    end: Option<Timestamp>,
}

impl Period {
    pub(super) fn range(&self) -> Outcome<TimeRange> {
        let start = self.start.unwrap_or(Timestamp::MIN);
        let end = self.end.unwrap_or(Timestamp::MAX);
        if end < start {
            return Err(Failure::Usage("--end is before --start".into()));
        }
        Ok(TimeRange::new(start, end))
    }
}

/// The one reading of the clock that stands for `now`, in arguments and in `--input` files.
pub(super) fn started_at() -> Timestamp {
    static STARTED_AT: std::sync::LazyLock<Timestamp> = std::sync::LazyLock::new(now);
    *STARTED_AT
}

pub(super) fn time(text: &str) -> crate::Result<Timestamp> {
    parse_time(text, started_at())
}

/// No selector means every series.
pub(super) fn selector(text: Option<&str>) -> Outcome<Selector> {
    let Some(text) = text else {
        return Ok(Selector::all());
    };
    text.parse::<Selector>().map_err(|error| {
        Failure::Usage(format!("invalid selector: {error}\n{}", error.caret(text)))
    })
}

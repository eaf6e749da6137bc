//! `labeldex stats`.

use std::io::{self, Write};

use clap::Args;

use super::args::{self, Period};
use super::failure::Outcome;
use super::output::{Output, Printable, Quoted, Style, grouped, print};
use super::source::{Source, hint_if_unknown};
use crate::{Cardinality, Status, TimeRange};

#[derive(Args)]
pub(super) struct Stats {
    /// Count only the series that this matches
    selector: Option<String>,
    /// The length of each ranking
    #[arg(long, visible_alias = "top", value_name = "N", default_value_t = 10)]
    limit: usize,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Stats {
    pub(super) fn run(self) -> Outcome {
        let selector = args::selector(self.selector.as_deref())?;
        let range = self.period.range()?;
        let tenant = self.source.tenant();
        self.source.with_index(|index| {
            let reader = index.reader(tenant);
            let exact = reader
                .select(&selector)
                .during(range)
                .cardinality(self.limit)?;
            let mut report = Report::new(&exact);
            // A sketch covers a whole tenant.
            if self.selector.is_none() && range == TimeRange::ALL {
                let series = reader.series_sketch()?.estimate();
                let names = reader.name_sketch()?.estimate();
                report.counts.extend([
                    Named("estimated_series", "series, by sketch", series),
                    Named("estimated_names", "metric names, by sketch", names),
                ]);
            }
            if self.source.is_on_disk() {
                report.storage = storage(&index.status());
            }
            print(|out| match self.output.style {
                Style::Text => Ok(report.write_text(out, tenant)?),
                Style::Json => Ok(report.write_json(out, tenant)?),
            })?;
            if exact.series == 0 {
                hint_if_unknown(index, tenant)?;
            }
            Ok(())
        })
    }
}

/// A figure with its key in JSON and its title in text.
struct Named<T>(&'static str, &'static str, T);

struct Report<'a> {
    counts: Vec<Named<u64>>,
    rankings: [Named<&'a [(String, u64)]>; 4],
    storage: Vec<Named<u64>>,
}

fn storage(status: &Status) -> Vec<Named<u64>> {
    vec![
        Named("segments", "segments", status.segments),
        Named("segment_bytes", "bytes in segments", status.segment_bytes),
        Named("log_bytes", "bytes in the log", status.log_bytes),
        Named(
            "head_series",
            "series not yet in a segment",
            status.head_series,
        ),
        Named(
            "deleted_series",
            "deleted series that still take space",
            status.deleted_series,
        ),
    ]
}

impl<'a> Report<'a> {
    fn new(exact: &'a Cardinality) -> Self {
        Self {
            counts: vec![
                Named("series", "series", exact.series),
                Named("names", "metric names", exact.names),
                Named("labels", "label names", exact.labels),
                Named("pairs", "label pairs", exact.pairs),
            ],
            rankings: [
                Named("top_names", "Metric names by series", &exact.top_names),
                Named("top_labels", "Labels by distinct values", &exact.top_labels),
                Named(
                    "top_labels_by_bytes",
                    "Labels by bytes of values",
                    &exact.top_labels_by_bytes,
                ),
                Named("top_pairs", "Label pairs by series", &exact.top_pairs),
            ],
            storage: Vec::new(),
        }
    }

    fn write_text(&self, out: &mut impl Write, tenant: &str) -> io::Result<()> {
        let figure = |named: &Named<u64>| (named.1, named.2);
        writeln!(out, "Tenant {}", Quoted(tenant))?;
        write_rows(out, self.counts.iter().map(figure))?;
        for Named(_, title, rows) in self.rankings.iter().filter(|named| !named.2.is_empty()) {
            writeln!(out, "\n{title}")?;
            write_rows(out, rows.iter().map(|(name, count)| (&name[..], *count)))?;
        }
        if !self.storage.is_empty() {
            writeln!(out, "\nStorage of all tenants")?;
            write_rows(out, self.storage.iter().map(figure))?;
        }
        Ok(())
    }

    fn write_json(&self, out: &mut impl Write, tenant: &str) -> io::Result<()> {
        let members = |figures: &[Named<u64>]| {
            let member = |Named(key, _, count): &Named<u64>| format!("\"{key}\":{count}");
            figures.iter().map(member).collect::<Vec<_>>().join(",")
        };
        write!(
            out,
            "{{\"tenant\":{},{}",
            Quoted(tenant),
            members(&self.counts)
        )?;
        for Named(key, _, rows) in &self.rankings {
            let row = |(name, count): &(String, u64)| {
                format!("{{\"name\":{},\"value\":{count}}}", Quoted(name))
            };
            let rows: Vec<_> = rows.iter().map(row).collect();
            write!(out, ",\"{key}\":[{}]", rows.join(","))?;
        }
        if !self.storage.is_empty() {
            write!(out, ",\"storage\":{{{}}}", members(&self.storage))?;
        }
        writeln!(out, "}}")
    }
}

fn write_rows<'a>(
    out: &mut impl Write,
    mut rows: impl Iterator<Item = (&'a str, u64)>,
) -> io::Result<()> {
    rows.try_for_each(|(name, count)| writeln!(out, "{:>13}  {}", grouped(count), Printable(name)))
}

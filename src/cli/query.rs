//! `labeldex query`.

use std::io::Write;

use clap::Args;

use super::args::{self, Period};
use super::failure::Outcome;
use super::output::{Output, note, print};
use super::source::Source;
use crate::syntax::ingest::parse_object;
use crate::{SelectorError, SeriesKey};

#[derive(Args)]
pub(super) struct Query {
    /// The series to find, as in 'up{job=~"api.*"}'; '{}' matches all
    selector: String,
    /// Print how many series match, not the series
    #[arg(long)]
    count: bool,
    /// Stop after this many series
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Resume after this series, written as an earlier query printed it
    #[arg(long, value_name = "KEY", value_parser = series_key, conflicts_with = "count")]
    after: Option<SeriesKey>,
    #[command(flatten)]
    period: Period,
    /// Describe the plan and the work done on stderr
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
}

impl Query {
    pub(super) fn run(self) -> Outcome {
        let selector = args::selector(Some(&self.selector))?;
        let range = self.period.range()?;
        self.source.with_reader(|reader| {
            let select = |limit: Option<usize>| {
                let mut query = reader.select(&selector).during(range);
                if let Some(limit) = limit {
                    query = query.limit(limit);
                }
                if let Some(key) = &self.after {
                    query = query.after(key);
                }
                query
            };
            if self.explain {
                note(select(self.limit).explain()?.to_string().trim_end());
            }
            if self.count {
                let count = select(self.limit).count()?;
                print(|out| Ok(writeln!(out, "{count}")?))?;
                return Ok(count > 0);
            }
            // One more than the limit shows whether the answer is complete.
            let query = select(self.limit.map(|limit| limit.saturating_add(1)));
            let mut matches = query.series()?;
            let mut printed = 0;
            let more = print(|out| {
                while let Some(series) = matches.advance()? {
                    if Some(printed) == self.limit {
                        return Ok(true);
                    }
                    self.output.series(out, series.key())?;
                    printed += 1;
                }
                Ok(false)
            })?;
            if more {
                note("note: more series match; give the last one to --after to go on");
            }
            Ok(printed > 0 || more)
        })
    }
}

/// Reads a series in either style of output.
fn series_key(text: &str) -> Result<SeriesKey, SelectorError> {
    parse_object(text).map_or_else(|| text.parse(), Ok)
}

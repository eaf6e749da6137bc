//! Checks rows, writes them to the index in batches, and sums up.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use encoding_rs::Encoding;

use crate::Options;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::import::progress::Progress;
use crate::cli::output::{counted, grouped, note};
use crate::metrics::{self, Definition, Metrics, UnixSeconds};
use crate::stores::{Intake, Row};
use crate::syntax::ingest::{parse_encoding, parse_file};
use crate::syntax::time::parse_duration;

/// Each write costs a sync, which a batch of this size repays.
const BATCH_ROWS: usize = 1 << 15;
const BATCH_BYTES: usize = 16 << 20;

#[derive(Args)]
pub(super) struct Target {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Metrictank's update-interval, by which a stored last update may lag [default: 3h]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    update_interval: Option<Duration>,
    /// Leave out the series that are stale by this index-rules.conf
    #[arg(long, value_name = "FILE")]
    index_rules: Option<PathBuf>,
    /// The code page of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The org of rows whose org is negative
    #[arg(long, value_name = "N")]
    public_org: Option<u32>,
    /// Print at most this many bad rows; the rest are counted
    #[arg(long, value_name = "N", default_value_t = 100)]
    report_limit: u64,
}

impl Target {
    fn options(&self) -> Outcome<Options> {
        let mut options = metrics::Options::new().public_org(self.public_org);
        if let Some(interval) = self.update_interval {
            options = options.update_interval(interval);
        }
        if let Some(path) = &self.index_rules {
            options = options.index_rules(parse_file(path, self.encoding)?);
        }
        Ok(Options::new().metrics(options))
    }

    /// `work` is the size of the source in bytes, if it is known.
    pub fn fill(&self, work: Option<u64>, read: impl FnOnce(&mut Sink<'_>) -> Outcome) -> Outcome {
        let started = Instant::now();
        let index = self.options()?.open(&self.data)?;
        let mut sink = Sink {
            metrics: index.metrics(),
            intake: Intake::new(index.metrics(), true),
            progress: Progress::new("rows", work),
            report_limit: self.report_limit,
            live: Vec::new(),
            archived: Vec::new(),
            bytes: 0,
            work: 0,
            totals: Totals::default(),
        };
        let outcome = read(&mut sink);
        sink.write()?;
        drop(sink.progress);
        let (loaded, totals) = (sink.intake.finish()?, sink.totals);
        index.settle()?;
        index.close()?;

        if totals.bad_rows > self.report_limit {
            let rest = counted(totals.bad_rows - self.report_limit, "more bad row");
            note(format_args!("{rest}; raise --report-limit to see them"));
        }
        let mut summary = vec![counted(loaded.created, "new definition")];
        for (count, text) in [
            (loaded.known, format!("{} known", grouped(loaded.known))),
            (loaded.stale, format!("{} stale", grouped(loaded.stale))),
            (
                totals.archived,
                format!("{} archived", grouped(totals.archived)),
            ),
            (totals.records, counted(totals.records, "meta record")),
            (totals.bad_rows, counted(totals.bad_rows, "bad row")),
            (
                totals.failed_files,
                counted(totals.failed_files, "failed file"),
            ),
        ] {
            summary.extend((count > 0).then_some(text));
        }
        let (rows, seconds) = (counted(totals.rows, "row"), started.elapsed().as_secs_f64());
        note(format_args!(
            "imported {rows} in {seconds:.2} s: {}",
            summary.join(", ")
        ));
        outcome?;
        match totals.bad_rows + totals.failed_files {
            0 => Ok(()),
            _ => Err(Failure::BadInput),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    rows: u64,
    archived: u64,
    pub records: u64,
    bad_rows: u64,
    failed_files: u64,
}

pub(super) struct Sink<'a> {
    pub metrics: Metrics<'a>,
    intake: Intake<'a>,
    pub progress: Progress,
    report_limit: u64,
    live: Vec<Definition>,
    archived: Vec<(Definition, UnixSeconds)>,
    /// The size of the batch, and the bytes of the source that it took.
    bytes: usize,
    pub work: u64,
    pub totals: Totals,
}

impl Sink<'_> {
    /// Says whether the row is valid. `place` says where one that is not comes from.
    pub fn add(&mut self, row: &Row, place: impl FnOnce(String) -> String) -> Outcome<bool> {
        match (
            row.definition(self.metrics.options().public_org),
            row.archived_at,
        ) {
            (Ok(definition), None) => self.live.push(definition),
            (Ok(definition), Some(time)) => self.archived.push((definition, UnixSeconds(time))),
            (Err(cause), _) => {
                self.skip(place(cause));
                return Ok(false);
            }
        }
        let tags = row.tags.iter().map(String::len);
        self.bytes += row.name.len() + row.unit.len() + tags.sum::<usize>();
        if self.live.len() + self.archived.len() >= BATCH_ROWS || self.bytes >= BATCH_BYTES {
            self.write()?;
        }
        Ok(true)
    }

    pub fn skip(&mut self, cause: String) {
        self.totals.bad_rows += 1;
        if self.totals.bad_rows <= self.report_limit {
            self.progress.note(cause);
        }
    }

    pub fn fail(&mut self, cause: String) {
        self.totals.failed_files += 1;
        self.progress.note(cause);
    }

    fn write(&mut self) -> Outcome {
        let live = std::mem::take(&mut self.live);
        let archived = std::mem::take(&mut self.archived);
        self.intake.add(&live, |_| true)?;
        if !archived.is_empty() {
            self.metrics.restore_archived(&archived)?;
        }
        let rows = (live.len() + archived.len()) as u64;
        self.totals.rows += rows;
        self.totals.archived += archived.len() as u64;
        self.bytes = 0;
        self.progress.advance(std::mem::take(&mut self.work), rows);
        Ok(())
    }
}

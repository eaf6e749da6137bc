//! `labeldex import cassandra`, `bigtable` and `cqlsh`: Metrictank's definitions.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use clap::Args;
use encoding_rs::Encoding;

use super::progress::Progress;
use crate::cli::args::encoding;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::output::{counted, grouped, note};
use crate::metrics::{self, Definition, Metrics};
use crate::stores::cqlsh::{Columns, Line, Parser};
use crate::stores::{
    BigtableSettings, CassandraSettings, Config, Intake, Part, Place, Row, Store, StoreSettings,
    batches_in_force, read_records,
};
use crate::syntax::ingest::{TextLines, parse_file};
use crate::syntax::time::parse_duration;
use crate::{Error, ErrorKind, Options};

/// Each write costs a sync, which a batch of this size repays.
const BATCH_ROWS: usize = 1 << 15;
const BATCH_BYTES: usize = 16 << 20;
/// How often a failed request is made again, and the pause before that.
const RETRIES: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Args)]
struct Target {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Metrictank's update-interval, by which a stored last update may lag [default: 3h]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    update_interval: Option<Duration>,
    /// Leave out the series that are stale by this index-rules.conf
    #[arg(long, value_name = "FILE")]
    index_rules: Option<PathBuf>,
    /// The org of rows whose org is negative
    #[arg(long, value_name = "N")]
    public_org: Option<u32>,
    /// Print at most this many bad rows; the rest are counted
    #[arg(long, value_name = "N", default_value_t = 100)]
    report_limit: u64,
}

#[derive(Args)]
struct Reach {
    /// Only these partitions [default: all]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    partitions: Option<Vec<i32>>,
    /// The time for one request [default: 10s]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    timeout: Option<Duration>,
}

#[derive(Args)]
pub(in crate::cli) struct Cassandra {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    reach: Reach,
    /// Copy the archive too
    #[arg(long)]
    archive: bool,
    #[command(flatten)]
    settings: CassandraSettings,
}

impl Cassandra {
    pub(super) fn run(self) -> Outcome {
        let place = Place::cassandra(self.settings);
        self.target.fill_from(place, self.reach, self.archive)
    }
}

#[derive(Args)]
pub(in crate::cli) struct Bigtable {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    settings: BigtableSettings,
}

impl Bigtable {
    pub(super) fn run(self) -> Outcome {
        let place = Place::bigtable(self.settings);
        self.target.fill_from(place, self.reach, false)
    }
}

#[derive(Args)]
pub(in crate::cli) struct Cqlsh {
    /// What `COPY metric_idx TO` wrote: plain, gzip or zstd; - is stdin
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
    /// The columns of files without a header, between commas [default: cqlsh's order]
    #[arg(long, value_name = "NAMES", value_parser = Columns::parse)]
    columns: Option<Columns>,
    /// The code page of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

impl Cqlsh {
    pub(super) fn run(self) -> Outcome {
        // Before the index is opened, so that a mistyped name leaves no folder behind.
        let size = |path: &PathBuf| match path.metadata() {
            _ if is_stdin(path) => Ok(None),
            Ok(metadata) => Ok(metadata.is_file().then_some(metadata.len())),
            Err(cause) => Err(Error::io("read", path, &cause)),
        };
        let sizes = self.files.iter().map(size).collect::<Result<Vec<_>, _>>()?;
        self.target.fill(sizes.into_iter().sum(), |sink| {
            self.files.iter().try_for_each(|path| self.read(path, sink))
        })
    }

    fn read(&self, path: &Path, sink: &mut Sink<'_>) -> Outcome {
        let name = match is_stdin(path) {
            true => "<stdin>".into(),
            false => path.display().to_string(),
        };
        let bytes = AtomicU64::new(0);
        let source: io::Result<Box<dyn Read + Send>> = match is_stdin(path) {
            true => Ok(Box::new(io::stdin())),
            false => File::open(path).map(|file| Box::new(file) as _),
        };
        let counting = |source| TextLines::open(Box::new(Counting(source, &bytes)), self.encoding);
        let mut lines = match source.and_then(counting) {
            Ok(lines) => lines,
            Err(cause) => {
                sink.fail(format!("{name}: cannot read: {cause}"));
                return Ok(());
            }
        };
        let (mut parser, mut odd_ids) = (Parser::new(self.columns.clone()), (0, 0));
        loop {
            let line = match lines.read() {
                Ok(Some(line)) => {
                    line.map_or_else(|why| Line::Bad(why.into()), |l| parser.parse(l))
                }
                Ok(None) => break,
                Err(cause) => {
                    let number = lines.number;
                    sink.fail(format!("{name}: cannot read after line {number}: {cause}"));
                    break;
                }
            };
            let number = lines.number;
            sink.work += bytes.swap(0, Relaxed);
            match line {
                Line::Row(row, has_own_id) => {
                    if sink.add(&row, |cause| format!("{name}:{number}: {cause}"))? && !has_own_id {
                        odd_ids = (
                            odd_ids.0 + 1,
                            if odd_ids.0 == 0 { number } else { odd_ids.1 },
                        );
                    }
                }
                Line::Blank => {}
                Line::Bad(cause) => sink.skip(format!("{name}:{number}: {cause}")),
                Line::BadHeader(cause) => {
                    sink.fail(format!("{name}:{number}: {cause}"));
                    break;
                }
            }
        }
        if lines.number == 0 {
            (sink.progress).note(format_args!("{name}: warning: the file is empty"));
        }
        if let (count @ 1.., first) = odd_ids {
            sink.progress.note(format_args!(
                "{name}:{first}: warning: the id is not the hash of the row, and was kept ({} like \
                 this); that is so if a name had stray dots, or if the file was changed or needs \
                 --columns or --encoding",
                counted(count, "row")
            ));
        }
        Ok(())
    }
}

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

struct Counting<'a>(Box<dyn Read + Send>, &'a AtomicU64);

impl Read for Counting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

impl Target {
    fn fill_from(&self, place: crate::Result<Place>, reach: Reach, archive: bool) -> Outcome {
        let settings = StoreSettings {
            partitions: reach.partitions,
            timeout: reach.timeout,
            read_only: Some(true),
            ..StoreSettings::default()
        };
        let config = place.and_then(|place| Config::new(place, settings));
        let config = config.map_err(|error| Failure::Usage(error.to_string()))?;
        let mut parts = match &config.partitions {
            Some(listed) => listed.iter().map(|&p| Part::Partition(p)).collect(),
            None => vec![Part::All],
        };
        parts.extend(archive.then_some(Part::Archive));
        // Before the index is opened, so that a mistake leaves no folder behind.
        let store = config.connect()?;
        store.read(Part::EMPTY, None)?;
        let mut source = Source { config, store };
        self.fill(None, |sink| {
            (parts.iter()).try_for_each(|&part| source.read_part(part, sink))?;
            source.read_records(sink)
        })
    }

    fn options(&self) -> Outcome<Options> {
        let mut options = metrics::Options::new().public_org(self.public_org.unwrap_or(0));
        if let Some(interval) = self.update_interval {
            options = options.update_interval(interval);
        }
        if let Some(path) = &self.index_rules {
            options = options.index_rules(parse_file(path)?);
        }
        Ok(Options::new().metrics(options))
    }

    /// `work` is the size of the source in bytes, if it is known.
    fn fill(&self, work: Option<u64>, read: impl FnOnce(&mut Sink<'_>) -> Outcome) -> Outcome {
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

struct Source {
    config: Config,
    store: Box<dyn Store>,
}

impl Source {
    fn insist<T>(
        &mut self,
        mut ask: impl FnMut(&dyn Store) -> crate::Result<T>,
    ) -> crate::Result<T> {
        let mut outcome = ask(&*self.store);
        for _ in 0..RETRIES {
            if !matches!(&outcome, Err(error) if error.kind() == ErrorKind::Unavailable) {
                break;
            }
            std::thread::sleep(RETRY_PAUSE);
            outcome = self.config.connect().and_then(|store| {
                self.store = store;
                ask(&*self.store)
            });
        }
        outcome
    }

    fn read_part(&mut self, part: Part, sink: &mut Sink<'_>) -> Outcome {
        let mut after = None;
        loop {
            let page = self.insist(|store| store.read(part, after.as_deref()))?;
            for row in page.rows {
                match row {
                    Ok(row) => {
                        sink.add(&row, |cause| {
                            format!("partition {}: {cause}", row.partition)
                        })?;
                    }
                    Err(cause) => sink.skip(cause),
                }
            }
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// The stored records join the org's own, and replace those with the same expressions.
    fn read_records(&mut self, sink: &mut Sink<'_>) -> Outcome {
        let batches = match self.insist(|store| store.batches()) {
            // Metrictank makes these tables only if meta tags are on.
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            batches => batches?,
        };
        for (org, batch) in batches_in_force(&batches) {
            let stored = self.insist(|store| read_records(store, &batch, |why| sink.skip(why)))?;
            sink.totals.records += stored.len() as u64;
            let own = sink.metrics.reader(org).meta_records()?;
            (sink.metrics).swap_meta_records(org, &[own, stored].concat())?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
struct Totals {
    rows: u64,
    archived: u64,
    records: u64,
    bad_rows: u64,
    failed_files: u64,
}

/// Checks rows, and writes them in batches.
struct Sink<'a> {
    metrics: Metrics<'a>,
    intake: Intake<'a>,
    progress: Progress,
    report_limit: u64,
    live: Vec<Definition>,
    archived: Vec<(Definition, i64)>,
    /// The size of the batch, and the bytes of the source that it took.
    bytes: usize,
    work: u64,
    totals: Totals,
}

impl Sink<'_> {
    /// Says whether the row is valid. `place` says where one that is not comes from.
    fn add(&mut self, row: &Row, place: impl FnOnce(String) -> String) -> Outcome<bool> {
        match (
            row.definition(self.metrics.options().public_org),
            row.archived_at,
        ) {
            (Ok(definition), None) => self.live.push(definition),
            (Ok(definition), Some(time)) => self.archived.push((definition, time)),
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

    fn skip(&mut self, cause: String) {
        self.totals.bad_rows += 1;
        if self.totals.bad_rows <= self.report_limit {
            self.progress.note(cause);
        }
    }

    fn fail(&mut self, cause: String) {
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

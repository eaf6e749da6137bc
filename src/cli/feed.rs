//! Reads input files on a thread of their own, so that parsing and writing overlap.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::args::Reading;
use super::failure::{Failure, Outcome};
use super::input_file::{self, is_stdin};
use super::output::{counted, note, progress_bar};
use crate::syntax::export::Records;
use crate::syntax::ingest::{Input, InputOptions, Problem, carbon};
use crate::{Batch, Timestamp};

/// Each write costs a sync, which a batch of this size repays.
const BATCH_BYTES: usize = 4 << 20;
const BATCH_SERIES: usize = 1 << 16;
/// A slow pipe's series are written this soon, though they do not fill a batch.
const BATCH_WAIT: Duration = Duration::from_secs(1);
/// Enough of a file's end to hold `# EOF` and blank lines after it.
const TAIL_BYTES: u64 = 4096;

/// What some lines gave.
#[derive(Default)]
pub(super) struct Parsed {
    pub(super) series: Batch,
    pub(super) carbon: carbon::Points,
    /// If there are any, they are sent at once.
    pub(super) records: Records,
}

impl Parsed {
    fn len(&self) -> usize {
        self.series.len() + self.carbon.len() + self.records.lines
    }
}

/// What became of the input.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) good_lines: u64,
    pub(super) bad_lines: u64,
    /// Files that could not be opened, or not be read to their end.
    pub(super) failed_files: u64,
}

impl Totals {
    pub(super) fn outcome(self) -> Outcome {
        match self.bad_lines + self.failed_files {
            0 => Ok(()),
            _ => Err(Failure::BadInput),
        }
    }
}

/// Hands `write` the series in `paths`, and reports on stderr what cannot be read.
///
/// `clock` gives the time of lines that have none.
pub(super) fn feed(
    paths: &[PathBuf],
    reading: &Reading,
    clock: fn() -> Timestamp,
    mut write: impl FnMut(&Parsed) -> Outcome,
) -> Outcome<Totals> {
    let (full_sender, full) = mpsc::sync_channel(1);
    let (emptied_sender, emptied) = mpsc::channel();
    let progress = bar_for(paths);
    let feeder = Feeder {
        options: reading.input_options(),
        report_limit: reading.report_limit,
        clock,
        progress: progress.clone(),
        full: full_sender,
        emptied,
        batch: Parsed::default(),
        last_sent: Instant::now(),
        totals: Totals::default(),
    };
    let paths = paths.to_vec();
    // Not scoped: after a failed write, nobody should wait for a thread that waits for stdin.
    let parsing = thread::Builder::new()
        .name("parse".into())
        .spawn(move || feeder.run(&paths))
        .map_err(|error| Failure::Failed(format!("cannot start a thread: {error}")))?;
    let written = full.iter().try_for_each(|mut batch: Parsed| {
        write(&batch)?;
        batch.series.clear();
        batch.carbon.clear();
        batch.records = Records::default();
        // The parser takes no more once it has finished.
        let _ = emptied_sender.send(batch);
        Outcome::Ok(())
    });
    progress.finish_and_clear();
    written?;
    parsing
        .join()
        .map_err(|panic| std::panic::resume_unwind(panic))
}

/// Counts bytes as they are stored.
fn bar_for(paths: &[PathBuf]) -> ProgressBar {
    if paths.iter().any(|path| is_stdin(path)) && io::stdin().is_terminal() {
        return ProgressBar::hidden();
    }
    let size = |path: &PathBuf| input_file::size(path).unwrap_or(Some(0));
    let total: Option<u64> = paths.iter().map(size).sum();
    let template = match total {
        Some(_) => "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
        None => "{spinner} {bytes}, {bytes_per_sec}",
    };
    progress_bar(total, template)
}

struct Feeder {
    options: InputOptions,
    report_limit: u64,
    clock: fn() -> Timestamp,
    progress: ProgressBar,
    full: SyncSender<Parsed>,
    emptied: Receiver<Parsed>,
    batch: Parsed,
    last_sent: Instant,
    totals: Totals,
}

/// The writer has failed, and says why itself.
struct WriterGone;

impl Feeder {
    fn run(mut self, paths: &[PathBuf]) -> Totals {
        let read = paths.iter().try_for_each(|path| self.read(path));
        let _ = read.and_then(|()| self.send());
        self.totals
    }

    fn read(&mut self, path: &Path) -> Result<(), WriterGone> {
        let mut report = Report {
            file: input_file::name(path),
            progress: self.progress.clone(),
            limit: self.report_limit,
            bad_lines: 0,
            failed: false,
        };
        match self.open(path) {
            Err(error) => report.add(Problem::Failure(format!("cannot read: {error}"))),
            Ok(mut input) => loop {
                let Parsed { series, carbon, .. } = &mut self.batch;
                let has_more = input.read_block((self.clock)(), series, &mut |p| report.add(p));
                input.take_carbon(carbon);
                self.batch.records = input.take_records(!has_more);
                if !has_more {
                    break;
                }
                self.send_if_due()?;
            },
        }
        report.finish(&mut self.totals);
        self.send_if_due()
    }

    fn open(&self, path: &Path) -> io::Result<Input<'static>> {
        if is_stdin(path) {
            let stdin = self.progress.wrap_read(io::stdin());
            return Input::open(Box::new(stdin), None, self.options);
        }
        let mut file = File::open(path)?;
        let tail = read_tail(&mut file)?;
        Input::open(Box::new(self.progress.wrap_read(file)), tail, self.options)
    }

    fn send_if_due(&mut self) -> Result<(), WriterGone> {
        let due = self.batch.series.size_in_bytes() + self.batch.carbon.size_in_bytes()
            >= BATCH_BYTES
            || self.batch.len() >= BATCH_SERIES
            || self.batch.records.lines > 0
            || self.last_sent.elapsed() >= BATCH_WAIT;
        if due { self.send() } else { Ok(()) }
    }

    fn send(&mut self) -> Result<(), WriterGone> {
        if self.batch.len() > 0 {
            self.totals.good_lines += self.batch.len() as u64;
            let batch = std::mem::take(&mut self.batch);
            self.full.send(batch).map_err(|_| WriterGone)?;
            self.batch = self.emptied.try_recv().unwrap_or_default();
            self.last_sent = Instant::now();
        }
        Ok(())
    }
}

fn read_tail(file: &mut File) -> io::Result<Option<Vec<u8>>> {
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() < TAIL_BYTES {
        return Ok(None);
    }
    let mut tail = Vec::new();
    file.seek(SeekFrom::Start(metadata.len() - TAIL_BYTES))?;
    file.take(TAIL_BYTES).read_to_end(&mut tail)?;
    file.rewind()?;
    Ok(Some(tail))
}

/// Prints and counts the problems of one file.
struct Report {
    file: String,
    progress: ProgressBar,
    limit: u64,
    bad_lines: u64,
    failed: bool,
}

impl Report {
    fn add(&mut self, problem: Problem) {
        match problem {
            Problem::Line(number, cause) => {
                self.bad_lines += 1;
                if self.bad_lines <= self.limit {
                    self.print(format_args!("{number}: {cause}"));
                }
            }
            Problem::Failure(cause) => {
                self.failed = true;
                self.print(format_args!(" {cause}"));
            }
            Problem::Doubt(doubt) => self.print(format_args!(" warning: {doubt}")),
        }
    }

    fn finish(self, totals: &mut Totals) {
        if self.bad_lines > self.limit {
            let rest = counted(self.bad_lines - self.limit, "more bad line");
            self.print(format_args!(" {rest}; raise --report-limit to see them"));
        }
        totals.bad_lines += self.bad_lines;
        totals.failed_files += u64::from(self.failed);
    }

    fn print(&self, remark: std::fmt::Arguments<'_>) {
        let file = &self.file;
        self.progress
            .suspend(|| note(format_args!("{file}:{remark}")));
    }
}

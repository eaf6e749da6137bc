//! Reads the files that cqlsh exported.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clap::Args;

use super::sink::{Sink, Target};
use crate::Error;
use crate::cli::failure::Outcome;
use crate::cli::input_file::{self, is_stdin};
use crate::cli::output::counted;
use crate::stores::cqlsh::{Columns, Line, Parser};
use crate::syntax::ingest::TextLines;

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
}

impl Cqlsh {
    pub(in crate::cli::import) fn run(self) -> Outcome {
        // Before the index is opened, so that a mistyped name leaves no folder behind.
        let size = |path: &PathBuf| {
            input_file::size(path).map_err(|cause| Error::io("read", path, &cause))
        };
        let sizes = self.files.iter().map(size).collect::<Result<Vec<_>, _>>()?;
        self.target.fill(sizes.into_iter().sum(), |sink| {
            self.files.iter().try_for_each(|path| self.read(path, sink))
        })
    }

    fn read(&self, path: &Path, sink: &mut Sink<'_>) -> Outcome {
        let name = input_file::name(path);
        let bytes = AtomicU64::new(0);
        let source: io::Result<Box<dyn Read + Send>> = match is_stdin(path) {
            true => Ok(Box::new(io::stdin())),
            false => File::open(path).map(|file| Box::new(file) as _),
        };
        let counting =
            |source| TextLines::open(Box::new(Counting(source, &bytes)), self.target.encoding);
        let mut lines = match source.and_then(counting) {
            Ok(lines) => lines,
            Err(cause) => {
                sink.fail(format!("{name}: cannot read: {cause}"));
                return Ok(());
            }
        };
        let mut parser = Parser::new(self.columns.clone());
        let (mut odd_ids, mut first_odd_id) = (0, None);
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
                        odd_ids += 1;
                        first_odd_id.get_or_insert(number);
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
        if let Some(first) = first_odd_id {
            sink.progress.note(format_args!(
                "{name}:{first}: warning: the id is not the hash of the row, and was kept ({} like \
                 this); that is so if a name had stray dots, or if the file was changed or needs \
                 --columns or --encoding",
                counted(odd_ids, "row")
            ));
        }
        Ok(())
    }
}

struct Counting<'a>(Box<dyn Read + Send>, &'a AtomicU64);

impl Read for Counting<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

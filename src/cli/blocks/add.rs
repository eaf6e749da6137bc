//! `labeldex blocks add`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use clap::Args;
use encoding_rs::Encoding;
use labeldex_format::block::footer;

use super::{Loader, Target};
use crate::catalog::Block;
use crate::cli::failure::Outcome;
use crate::cli::input_file;
use crate::syntax::block::{MAX_BYTES, TOO_LONG, read_blocks};
use crate::syntax::ingest::{TextLines, parse_encoding};

#[derive(Args)]
pub(in crate::cli) struct Add {
    #[command(flatten)]
    target: Target,
    /// Blocks in JSON, a dead letter's meta.pb, or an object's block.bin; - is stdin
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The code page of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

enum Content {
    One(crate::Result<Block>),
    Text(TextLines<'static>),
}

impl Add {
    pub(super) fn run(self) -> Outcome {
        let mut loader = Loader::new(&self.target);
        for path in &self.files {
            let name = input_file::name(path);
            let mut add = |found: Result<Block, String>| match found {
                Ok(block) => loader.push(block),
                Err(cause) => {
                    loader.report(format_args!("{name}:{cause}"));
                    Ok(())
                }
            };
            let read = match self.open(path) {
                Ok(Content::One(block)) => Ok(add(block.map_err(|cause| format!(" {cause}")))?),
                Ok(Content::Text(lines)) => read_blocks(lines, |found| {
                    add(found.map_err(|(line, cause)| format!("{line}: {cause}")))
                })?,
                Err(cause) => Err(cause),
            };
            read.or_else(|cause| add(Err(format!(" cannot read: {cause}"))))?;
        }
        loader.finish()
    }

    fn open(&self, path: &Path) -> io::Result<Content> {
        let mut source: BufReader<Box<dyn Read + Send>> = if input_file::is_stdin(path) {
            BufReader::new(Box::new(io::stdin()))
        } else {
            let mut file = File::open(path)?;
            if file.metadata()?.is_file() {
                let (block, ending) = (read_footer(&mut file)?, path.extension());
                if block.is_ok() || ending.is_some_and(|own| own.eq_ignore_ascii_case("bin")) {
                    return Ok(Content::One(block));
                }
                file.rewind()?;
            }
            BufReader::new(Box::new(file))
        };
        // The message starts with its version or its id, whose tags no text starts with.
        if let [0x08 | 0x12, ..] = source.fill_buf()? {
            let mut message = Vec::new();
            if source
                .take(MAX_BYTES as u64 + 1)
                .read_to_end(&mut message)?
                > MAX_BYTES
            {
                return Err(io::Error::other(TOO_LONG));
            }
            return Ok(Content::One(Block::decode(&message)));
        }
        TextLines::open(Box::new(source), self.encoding).map(Content::Text)
    }
}

fn read_footer(file: &mut File) -> io::Result<crate::Result<Block>> {
    let size = file.metadata()?.len();
    let mut read_tail = |len: u64| {
        let mut tail = Vec::new();
        file.seek(SeekFrom::Start(size.saturating_sub(len)))?;
        file.by_ref().take(len).read_to_end(&mut tail).map(|_| tail)
    };
    let mut tail = read_tail(footer::TRAILER_LEN as u64)?;
    if let Ok(len) = footer::len("", &tail, size) {
        if len > MAX_BYTES as u64 {
            return Ok(Err(crate::Error::invalid(format!(
                "the footer: {TOO_LONG}"
            ))));
        }
        tail = read_tail(len)?;
    }
    Ok(Block::from_footer(&tail, size))
}

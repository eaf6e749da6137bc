//! `labeldex blocks add`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use clap::Args;
use labeldex_format::block::footer;

use super::Loader;
use super::json::JsonBlock;
use crate::catalog::Block;
use crate::cli::failure::Outcome;
use crate::syntax::ingest::open_text;

/// The most that one block's description may take.
const MAX_BYTES: u64 = 100 << 20;

#[derive(Args)]
pub(in crate::cli) struct Add {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Blocks in JSON, a dead letter's meta.pb, or an object's block.bin; - is stdin
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

enum Content {
    One(crate::Result<Block>),
    Text(Box<dyn BufRead>),
}

impl Add {
    pub(super) fn run(self) -> Outcome {
        let mut loader = Loader::new(&self.data);
        for path in &self.files {
            let name = match path.as_os_str() == "-" {
                true => "<stdin>".into(),
                false => path.display().to_string(),
            };
            match open(path) {
                Ok(Content::One(Ok(block))) => loader.push(block)?,
                Ok(Content::One(Err(error))) => loader.report(format_args!("{name}: {error}")),
                Ok(Content::Text(text)) => read_json(text, &name, &mut loader)?,
                Err(error) => loader.report(format_args!("{name}: cannot read: {error}")),
            }
        }
        loader.finish()
    }
}

fn open(path: &Path) -> io::Result<Content> {
    let mut source: BufReader<Box<dyn Read + Send>> = if path.as_os_str() == "-" {
        BufReader::new(Box::new(io::stdin()))
    } else {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            let block = read_footer(&mut file)?;
            if block.is_ok() || path.extension().is_some_and(|own| own == "bin") {
                return Ok(Content::One(block));
            }
            file.rewind()?;
        }
        BufReader::new(Box::new(file))
    };
    // The message starts with its version or its id, whose tags no text starts with.
    if let [0x08 | 0x12, ..] = source.fill_buf()? {
        let mut message = Vec::new();
        if source.take(MAX_BYTES).read_to_end(&mut message)? as u64 == MAX_BYTES {
            return Err(too_long());
        }
        return Ok(Content::One(Block::decode(&message)));
    }
    let text = open_text(Box::new(source))?;
    Ok(Content::Text(Box::new(BufReader::new(text))))
}

fn too_long() -> io::Error {
    io::Error::other(format!("a block may take at most {} MiB", MAX_BYTES >> 20))
}

fn read_footer(file: &mut File) -> io::Result<crate::Result<Block>> {
    let size = file.metadata()?.len();
    let mut read_tail = |len: u64| {
        let mut tail = Vec::new();
        file.seek(SeekFrom::Start(size.saturating_sub(len)))?;
        file.by_ref().take(len).read_to_end(&mut tail).map(|_| tail)
    };
    let mut tail = read_tail(footer::TRAILER_LEN as u64)?;
    if let Ok(len @ ..=MAX_BYTES) = footer::len("", &tail, size) {
        tail = read_tail(len)?;
    }
    Ok(Block::from_footer(&tail, size))
}

/// Reads a block on each line. From a line that opens an array, or only opens an object, the rest
/// is one document.
fn read_json(mut text: impl BufRead, name: &str, loader: &mut Loader<'_>) -> Outcome {
    let mut piece = Vec::new();
    for number in 1.. {
        piece.clear();
        let mut read = (&mut text).take(MAX_BYTES).read_until(b'\n', &mut piece);
        if matches!(piece.trim_ascii(), b"{" | [b'[', ..]) {
            let room = MAX_BYTES - piece.len() as u64;
            read = (&mut text).take(room).read_to_end(&mut piece);
        }
        let read = read.and_then(|_| match piece.len() as u64 {
            MAX_BYTES => Err(too_long()),
            len => Ok(len),
        });
        match read {
            Ok(0) => break,
            Ok(_) => read_values(&piece, (name, number), loader)?,
            Err(error) => {
                loader.report(format_args!("{name}:{number}: cannot read: {error}"));
                break;
            }
        }
    }
    Ok(())
}

fn read_values(piece: &[u8], (name, line): (&str, usize), loader: &mut Loader<'_>) -> Outcome {
    let values: Vec<serde_json::Result<JsonBlock>> = match piece.trim_ascii_start() {
        [b'[', ..] => match serde_json::from_slice::<Vec<JsonBlock>>(piece) {
            Ok(blocks) => blocks.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        },
        _ => (serde_json::Deserializer::from_slice(piece).into_iter()).collect(),
    };
    for value in values {
        match value.map(JsonBlock::build) {
            Ok(Ok(block)) => loader.push(block)?,
            Ok(Err(error)) => loader.report(format_args!("{name}:{line}: {error}")),
            Err(error) => {
                // A line that is cut short is noticed only past its end.
                let within = if error.is_eof() { 1 } else { error.line() };
                let (line, cause) = (line + within.saturating_sub(1), error.to_string());
                let cause = cause
                    .rsplit_once(" at line ")
                    .map_or(&*cause, |(own, _)| own);
                loader.report(format_args!("{name}:{line}: {cause}"));
            }
        }
    }
    Ok(())
}

//! Reads the series of one file or stream, as people save them, in bounded memory.

pub(super) mod decode;
pub(super) mod small_file;
pub(crate) mod text_lines;

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8};
use memchr::{memchr, memrchr};

use self::decode::{Decoded, Source, decode};
use super::carbon;
use super::detect::detect;
use super::exposition::Dialect;
use super::line_protocol::Precision;
use super::lines::{BadLine, Format, LineParser, NOT_UTF8};
use super::scan::Cause;
use crate::model::{Batch, Timestamp};
use crate::syntax::export::Records;

/// Small enough to stay in the processor's cache between reading and parsing.
const BLOCK_BYTES: usize = 256 << 10;

/// What the user said about an input. What is left out is told from its content.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InputOptions {
    pub(crate) format: Option<Format>,
    pub(crate) precision: Option<Precision>,
    pub(crate) encoding: Option<&'static Encoding>,
}

/// Something wrong with an input.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Problem {
    /// The line with this number gave no series.
    Line(u64, Cause),
    /// The input as a whole is incomplete or was misread.
    Failure(String),
    /// The input was read, perhaps not as its author meant.
    Doubt(String),
}

/// The series of one input, a block at a time.
pub(crate) struct Input<'a> {
    source: Decoded<'a>,
    options: InputOptions,
    tail: Option<Vec<u8>>,
    parser: LineParser,
    /// Text that has been read and not yet parsed. It starts at the start of a line.
    pending: Vec<u8>,
    /// How much of it has been searched for line ends, so that a long line is searched once.
    searched: usize,
    /// Whether lines end in a lone carriage return, once a line end has been seen.
    ends_lines_with_return: Option<bool>,
    in_long_line: bool,
    bad_lines: bool,
}

impl<'a> Input<'a> {
    /// `tail` is the last bytes of the source, if it allows a look at them.
    pub(crate) fn open(
        source: Source<'a>,
        tail: Option<Vec<u8>>,
        options: InputOptions,
    ) -> io::Result<Self> {
        let source = decode(source, options.encoding)?;
        let plain = source.compression.is_none() && source.encoding.is_ascii_compatible();
        let format = options.format.unwrap_or(Format::JsonLines);
        Ok(Self {
            source,
            options,
            tail: tail.filter(|_| plain),
            parser: LineParser::new(format, options.precision.unwrap_or_default()),
            pending: Vec::new(),
            searched: 0,
            ends_lines_with_return: None,
            in_long_line: false,
            bad_lines: false,
        })
    }

    /// Adds the next block's series to `batch`, and tells whether to call again.
    pub(crate) fn read_block(
        &mut self,
        now: Timestamp,
        batch: &mut Batch,
        report: &mut dyn FnMut(Problem),
    ) -> bool {
        let filled = self.fill();
        let ended = matches!(filled, Ok(false));
        let whole_lines = match memrchr(b'\n', &self.pending[self.searched..]) {
            _ if ended => self.pending.len(),
            last => last.map_or(0, |newline| self.searched + newline + 1),
        };
        let text = &self.pending[..whole_lines];
        if self.options.format.is_none() && self.parser.tally.series == 0 {
            let tail = if ended {
                Some(text)
            } else {
                self.tail.as_deref()
            };
            self.parser.format = detect(text, tail);
        }
        let encoding = self.source.encoding;
        let taken = self
            .parser
            .parse_piece(text, !ended, now, batch, &mut |bad| {
                self.bad_lines = true;
                report(Problem::Line(bad.number, explain(bad, encoding)));
            });
        self.pending.drain(..taken);
        let unended = self.pending.strip_suffix(b"\r").unwrap_or(&self.pending);
        if taken == whole_lines
            && let Err(cause) = self.parser.check_length(unended)
        {
            self.parser.tally.lines += 1;
            report(Problem::Line(self.parser.tally.lines, cause.into()));
            self.pending.clear();
            self.in_long_line = true;
        }
        // Lines that the parser has held back are offered again.
        self.searched = if taken == whole_lines {
            self.pending.len()
        } else {
            0
        };
        match filled {
            Ok(true) => return true,
            Ok(false) => self.verdict().into_iter().for_each(report),
            // What is pending may be half a line, and could pass for another series.
            Err(error) => report(Problem::Failure(self.describe(&error))),
        }
        false
    }

    /// Moves the carbon lines that have been read to `points`.
    pub(crate) fn take_carbon(&mut self, points: &mut carbon::Points) {
        points.append(&mut self.parser.carbon);
    }

    /// The lines of an export that have been read, once they are many or the input has `ended`.
    pub(crate) fn take_records(&mut self, ended: bool) -> Records {
        self.parser.export.take(ended)
    }

    /// Reads a block, and tells whether the source may have more.
    fn fill(&mut self) -> io::Result<bool> {
        let mut start = self.pending.len();
        self.pending.reserve(BLOCK_BYTES);
        let mut block = (&mut self.source.text).take(BLOCK_BYTES as u64);
        let read = block.read_to_end(&mut self.pending);
        // Elsewhere a lone carriage return is data: exporters do not escape one in a label value.
        if self.ends_lines_with_return.is_none() {
            let block = &self.pending[start..];
            let before_last = block.split_last().map_or(block, |(_, before)| before);
            if memchr(b'\n', block).is_some() {
                self.ends_lines_with_return = Some(false);
            } else if memchr(b'\r', before_last).is_some() {
                self.ends_lines_with_return = Some(true);
                (start, self.searched) = (0, 0);
            }
        }
        if self.ends_lines_with_return == Some(true) {
            for byte in self.pending[start..].iter_mut().filter(|b| **b == b'\r') {
                *byte = b'\n';
            }
        }
        if self.in_long_line {
            let newline = memchr(b'\n', &self.pending);
            self.in_long_line = newline.is_none();
            self.pending
                .drain(..newline.map_or(self.pending.len(), |at| at + 1));
        }
        read.map(|bytes| bytes == BLOCK_BYTES)
    }

    fn describe(&self, error: &io::Error) -> String {
        let place = match self.parser.tally.lines {
            0 => String::new(),
            lines => format!(" after line {lines}"),
        };
        match self.source.compression {
            Some(name) if error.kind() == io::ErrorKind::UnexpectedEof => {
                format!("the {name} data is cut short{place}")
            }
            Some("zstd") if error.to_string().contains("too much memory") => format!(
                "the zstd window{place} is over the limit of 128 MiB; pipe it in through \
                 `zstd -dc --long=31`"
            ),
            Some(name) if error.raw_os_error().is_none() => {
                format!("the {name} data is damaged{place}: {error}")
            }
            _ => format!("cannot read{place}: {error}"),
        }
    }

    /// What only the whole input can show.
    fn verdict(&self) -> Option<Problem> {
        let tally = self.parser.tally;
        let failure = |text: &str| Some(Problem::Failure(text.to_owned()));
        let doubt = |text: &str| Some(Problem::Doubt(text.to_owned()));
        let detected = self.options.format.is_none();
        match self.parser.format {
            Format::Export if self.parser.export.is_cut_short() => {
                failure("the export lacks its last line, so it may be cut short")
            }
            Format::Export => None,
            _ if detected && tally.series == 0 && self.bad_lines => doubt(
                "no line is valid Prometheus text, OpenMetrics, line protocol, carbon or JSON Lines",
            ),
            Format::Exposition(Dialect::OpenMetrics) if !tally.at_end_marker => {
                failure("the OpenMetrics text does not end with `# EOF`, so it may be cut short")
            }
            Format::Exposition(Dialect::Undecided)
                if tally.at_end_marker && tally.guesses.milliseconds > 0 =>
            {
                failure(
                    "the last line shows this to be OpenMetrics, but timestamps were read as \
                     milliseconds; load it with --format openmetrics",
                )
            }
            Format::Exposition(Dialect::Undecided)
                if !tally.at_end_marker && tally.guesses.seconds > 0 =>
            {
                doubt(
                    "timestamps were read as seconds, as in OpenMetrics, though there is no \
                     `# EOF`; if they are milliseconds, use --format prometheus",
                )
            }
            Format::Exposition(Dialect::Prometheus) if detected && tally.early_times > 0 => doubt(
                "timestamps fall in January 1970; if they are seconds, use --format openmetrics",
            ),
            Format::LineProtocol if self.options.precision.is_none() && tally.early_times > 0 => {
                doubt(
                    "timestamps fall in January 1970; if they are not nanoseconds, use --precision",
                )
            }
            _ => None,
        }
    }
}

/// Adds the causes that lie in how the file was saved, and not in its format.
fn explain(bad: BadLine<'_>, encoding: &'static Encoding) -> Cause {
    match str::from_utf8(bad.text) {
        Ok(text) if text.contains("\x1b[") => {
            format!("{} (the line holds terminal colour codes)", bad.cause).into()
        }
        _ if bad.cause != NOT_UTF8 => bad.cause,
        Err(error) if encoding == UTF_8 => format!(
            "byte 0x{:02X} is not UTF-8; name the file's code page, as in --encoding windows-1252",
            bad.text[error.valid_up_to()]
        )
        .into(),
        _ => format!("the line is not valid {}; see --encoding", encoding.name()).into(),
    }
}

#[cfg(test)]
pub(super) mod tests;

//! Turns text in any of the line formats into a batch, and reports the lines that it cannot.

use std::borrow::Cow;

use super::carbon;
use super::exposition::{self, Dialect, Guesses};
use super::json_lines;
use super::line_protocol::{Point, Precision};
use super::row::Row;
use super::scan::{Cause, skip_while};
use crate::model::{Batch, Timestamp};
use crate::syntax::export;

/// The longest line, which leaves room for the largest series with every byte escaped in JSON.
pub(super) const MAX_LINE_BYTES: usize = 8 << 20;

pub(super) const LINE_TOO_LONG: &str = "the line is longer than the limit of 8 MiB";
pub(super) const NOT_UTF8: &str = "the line is not valid UTF-8";

/// Where a recent time lands when its unit is taken for a finer one: the first weeks of 1970.
const MISREAD_TIMES: std::ops::Range<Timestamp> = 1_000..30 * 86_400_000;

/// A format with one series on each line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Exposition(Dialect),
    LineProtocol,
    JsonLines,
    /// Its lines are metric definitions, and go into no batch of series.
    Carbon,
    /// Its lines name their tenants and models, and go into no batch either.
    Export,
}

/// A line that gave no series.
pub(crate) struct BadLine<'a> {
    /// Counted from 1, over all the text that the parser was given.
    pub(crate) number: u64,
    /// Without the white space around it.
    pub(crate) text: &'a [u8],
    pub(crate) cause: Cause,
}

/// What a parser has met so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) lines: u64,
    pub(super) series: u64,
    /// Series whose time suggests the wrong unit.
    pub(super) early_times: u64,
    pub(super) guesses: Guesses,
    /// No series has come since a `# EOF`.
    pub(super) at_end_marker: bool,
}

/// Parses one text, whole or piece by piece.
pub(crate) struct LineParser {
    pub(super) format: Format,
    pub(super) tally: Tally,
    pub(super) carbon: carbon::Points,
    pub(super) export: export::Reader,
    precision: Precision,
    row: Row,
}

impl LineParser {
    /// `precision` matters only to line protocol.
    pub(crate) fn new(format: Format, precision: Precision) -> Self {
        Self {
            format,
            tally: Tally::default(),
            carbon: carbon::Points::default(),
            export: export::Reader::default(),
            precision,
            row: Row::default(),
        }
    }

    /// Adds the series of a whole text to `batch`. Those without a time are seen at `now`.
    pub(crate) fn parse(
        &mut self,
        text: &[u8],
        now: Timestamp,
        batch: &mut Batch,
        refuse: &mut dyn FnMut(BadLine<'_>),
    ) {
        self.parse_piece(text, false, now, batch, refuse);
    }

    /// Parses whole lines, and returns how many bytes it took. That is all of them, unless
    /// `more_follows` and a point's string field is still open.
    pub(super) fn parse_piece(
        &mut self,
        bytes: &[u8],
        more_follows: bool,
        now: Timestamp,
        batch: &mut Batch,
        refuse: &mut dyn FnMut(BadLine<'_>),
    ) -> usize {
        let text = mask_invalid(bytes);
        let masked = matches!(text, Cow::Owned(_));
        let mut start = 0;
        while start < text.len() {
            let rest = &text[start..];
            let first_end = memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len());
            let line = rest[..first_end].trim_ascii_end();
            let from = content_start(line);
            let mut end = first_end;
            let parsed = match line.as_bytes().get(from) {
                _ if let Err(cause) = self.check_length(line.as_bytes()) => Some(Err(cause.into())),
                None => None,
                Some(b'#') => {
                    let comment = &line.as_bytes()[from..];
                    self.tally.at_end_marker |= exposition::is_end_marker(comment);
                    None
                }
                Some(b'/')
                    if matches!(self.format, Format::JsonLines | Format::Export)
                        && line[from..].starts_with("//") =>
                {
                    None
                }
                Some(_) => {
                    self.row.clear();
                    let (row, guesses) = (&mut self.row, &mut self.tally.guesses);
                    Some(match self.format {
                        Format::Exposition(dialect) => {
                            exposition::parse(line, from, dialect, row, guesses)
                        }
                        Format::Carbon | Format::Export => Ok(()),
                        Format::JsonLines => json_lines::parse(line, from, row),
                        Format::LineProtocol => {
                            let mut point = Point::new(rest, from, first_end);
                            let parsed = point.parse(self.precision, row);
                            if point.unclosed && more_follows && rest.len() <= MAX_LINE_BYTES {
                                return start;
                            }
                            end = point.end;
                            parsed
                        }
                    })
                }
            };
            self.tally.lines += 1;
            if let Some(parsed) = parsed {
                let original = &bytes[start + from..start + end];
                let pushed = if masked && str::from_utf8(original).is_err() {
                    Err(NOT_UTF8.into())
                } else if self.format == Format::Export {
                    let pushed = parsed.and_then(|()| Ok(self.export.push_line(&line[from..])?));
                    pushed.map(|()| self.tally.series += 1)
                } else if self.format == Format::Carbon {
                    let pushed = parsed.and_then(|()| self.carbon.push_line(&line[from..]));
                    pushed.map(|()| self.tally.series += 1)
                } else {
                    parsed.and_then(|()| self.push(line, now, batch))
                };
                if let Err(cause) = pushed {
                    refuse(BadLine {
                        number: self.tally.lines,
                        text: original.trim_ascii_end(),
                        cause,
                    });
                }
            }
            if end > first_end {
                let later_lines = memchr::memchr_iter(b'\n', &rest.as_bytes()[first_end..end]);
                self.tally.lines += later_lines.count() as u64;
            }
            start += end + 1;
        }
        bytes.len()
    }

    /// Refuses a line, or the start of one, that is longer than its kind may be.
    #[inline]
    pub(super) fn check_length(&self, line: &[u8]) -> Result<(), &'static str> {
        if line.len() <= MAX_LINE_BYTES {
            Ok(())
        } else if self.format != Format::Export || !export::is_block(line) {
            Err(LINE_TOO_LONG)
        } else if line.len() > export::MAX_BLOCK_LINE_BYTES {
            Err(export::BLOCK_LINE_TOO_LONG)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn push(&mut self, line: &str, now: Timestamp, batch: &mut Batch) -> Result<(), Cause> {
        let row = &self.row;
        let seen = row.time.unwrap_or(now);
        batch
            .push(row.text(line, row.name), row.labels(line), seen)
            .map_err(|error| error.to_string())?;
        self.tally.series += 1;
        self.tally.early_times += u64::from(MISREAD_TIMES.contains(&seen));
        self.tally.at_end_marker = false;
        Ok(())
    }
}

/// Skips indentation, the byte-order mark that joining files leaves at the start of a line, and
/// the control characters with which some tools pad or end a file.
#[inline]
fn content_start(line: &str) -> usize {
    const BYTE_ORDER_MARK: &str = "\u{feff}";
    let marked = line.starts_with(BYTE_ORDER_MARK);
    let from = if marked { BYTE_ORDER_MARK.len() } else { 0 };
    skip_while(line.as_bytes(), from, |byte| {
        matches!(byte, b' ' | b'\t' | b'\r' | b'\0' | b'\x1a')
    })
}

/// The text with a `?` for each byte that is not UTF-8, so that positions stay the same.
fn mask_invalid(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Cow::Borrowed(text);
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| '?'));
    }
    Cow::Owned(text)
}

//! The lines of a file as people save it, for formats in which no line holds a carriage return.

use std::io::{self, BufRead, BufReader};

use encoding_rs::Encoding;

use super::super::lines::{LINE_TOO_LONG, MAX_LINE_BYTES};
use super::decode::{Source, decode};

pub(crate) struct TextLines<'a> {
    text: BufReader<Source<'a>>,
    line: Vec<u8>,
    after_return: bool,
    /// The longest line, and what is said of a longer one.
    limit: (usize, &'static str),
    /// That of the line which was read last, from 1.
    pub number: u64,
}

impl<'a> TextLines<'a> {
    pub(crate) fn open(
        source: Source<'a>,
        encoding: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        Ok(Self {
            text: BufReader::with_capacity(64 << 10, decode(source, encoding)?.text),
            line: Vec::new(),
            after_return: false,
            limit: (MAX_LINE_BYTES, LINE_TOO_LONG),
            number: 0,
        })
    }

    pub(crate) fn with_limit(mut self, bytes: usize, too_long: &'static str) -> Self {
        self.limit = (bytes, too_long);
        self
    }

    /// The next line without its end, or why it is no text. A `#` comment may be in any code page.
    pub(crate) fn read(&mut self) -> io::Result<Option<Result<&str, &'static str>>> {
        self.line.clear();
        loop {
            let buffered = self.text.fill_buf()?;
            if std::mem::take(&mut self.after_return) && buffered.starts_with(b"\n") {
                self.text.consume(1);
                continue;
            }
            if buffered.is_empty() && self.line.is_empty() {
                return Ok(None);
            }
            let end = memchr::memchr2(b'\n', b'\r', buffered);
            let taken = end.unwrap_or(buffered.len());
            if self.line.len() <= self.limit.0 {
                self.line.extend(&buffered[..taken]);
            }
            self.after_return = buffered.get(taken) == Some(&b'\r');
            self.text.consume(taken + usize::from(end.is_some()));
            if end.is_some() || taken == 0 {
                break;
            }
        }
        self.number += 1;
        let line = without_marks(&self.line);
        Ok(Some(match str::from_utf8(line) {
            _ if self.line.len() > self.limit.0 => Err(self.limit.1),
            Ok(line) => Ok(line),
            Err(_) if line.trim_ascii_start().starts_with(b"#") => Ok("#"),
            Err(_) => Err("the line is not UTF-8; name the file's code page with --encoding"),
        }))
    }
}

/// Drops the byte-order mark that joining files leaves at the start of a line, and the control
/// characters with which some tools pad or end a file.
pub(super) fn without_marks(mut line: &[u8]) -> &[u8] {
    while let [0xef, 0xbb, 0xbf, rest @ ..] | [rest @ .., b'\0' | b'\x1a'] = line {
        line = rest;
    }
    line
}

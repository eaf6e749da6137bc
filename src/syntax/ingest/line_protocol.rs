//! Points of InfluxDB's line protocol, with the series keys and the error wording of InfluxDB 1.x.
//!
//! Fields are checked and then dropped. Unlike InfluxDB 1.x this takes unsigned fields, and a
//! quote that is never closed spoils its own line and not those after it.

use std::str::FromStr;

use super::row::{Row, Span};
use super::scan::{Cause, closing_quote, find_any, skip_blanks, skip_while};
use crate::model::Timestamp;

/// InfluxDB's limit on a series key, alone or joined to a field key.
const MAX_KEY_BYTES: usize = 65_535;
/// The length of the separator with which InfluxDB joins the two.
const FIELD_SEPARATOR_BYTES: usize = 4;
/// The instants that InfluxDB can store, in nanoseconds.
const TIMES: std::ops::RangeInclusive<i64> = i64::MIN + 2..=i64::MAX - 1;

/// The unit of a point's timestamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Precision {
    #[default]
    Nanoseconds,
    Microseconds,
    Milliseconds,
    Seconds,
    Minutes,
    Hours,
}

impl Precision {
    fn nanoseconds(self) -> i64 {
        match self {
            Self::Nanoseconds => 1,
            Self::Microseconds => 1_000,
            Self::Milliseconds => 1_000_000,
            Self::Seconds => 1_000_000_000,
            Self::Minutes => 60_000_000_000,
            Self::Hours => 3_600_000_000_000,
        }
    }
}

impl FromStr for Precision {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "n" | "ns" => Ok(Self::Nanoseconds),
            "u" | "us" | "µ" | "µs" => Ok(Self::Microseconds),
            "ms" => Ok(Self::Milliseconds),
            "s" => Ok(Self::Seconds),
            "m" => Ok(Self::Minutes),
            "h" => Ok(Self::Hours),
            _ => Err("the precision is one of ns, us, ms, s, m and h"),
        }
    }
}

/// One point, which starts as one line and grows if a string field holds newlines.
pub(super) struct Point<'a> {
    /// The point and all the text after it.
    text: &'a str,
    /// The point so far, without trailing white space.
    line: &'a str,
    /// Where its last line ends in `text`.
    pub(super) end: usize,
    /// A string ran to the end of `text`, so more input might complete the point.
    pub(super) unclosed: bool,
    at: usize,
}

impl<'a> Point<'a> {
    /// The point that starts at `from`, on the line that ends at `end`.
    #[inline]
    pub(super) fn new(text: &'a str, from: usize, end: usize) -> Self {
        Self {
            text,
            line: text[..end].trim_ascii_end(),
            end,
            unclosed: false,
            at: from,
        }
    }

    #[inline]
    pub(super) fn parse(&mut self, precision: Precision, row: &mut Row) -> Result<(), Cause> {
        let start = self.at;
        let key = self.key(row);
        if key.is_err() {
            self.at = self.delimiter(start, [b' ']).0;
        }
        let key_bytes = self.at - start;
        // Fields are read even after a fault, or a string's later lines would pass for points.
        let fields = self.fields();
        key?;
        check_key_length(key_bytes)?;
        check_key_length(key_bytes + FIELD_SEPARATOR_BYTES + fields?)?;
        row.time = self.timestamp(precision)?;
        Ok(())
    }

    #[inline(always)]
    fn peek(&self) -> Option<u8> {
        self.line.as_bytes().get(self.at).copied()
    }

    /// Finds the first of `delimiters` after the byte at `start` that no backslash precedes, and
    /// tells whether an escaped one was passed. In a key, a backslash does not escape a backslash.
    #[inline(always)]
    fn delimiter<const N: usize>(&self, start: usize, delimiters: [u8; N]) -> (usize, bool) {
        let bytes = self.line.as_bytes();
        let mut at = start;
        let mut escaped = false;
        loop {
            at = find_any(bytes, at + 1, delimiters);
            if at == bytes.len() || bytes[at - 1] != b'\\' {
                return (at, escaped);
            }
            escaped = true;
        }
    }

    /// Takes a measurement, tag key or tag value, and stops on the delimiter after it.
    #[inline(always)]
    fn name<const N: usize>(&mut self, delimiters: [u8; N], row: &mut Row) -> Result<Span, Cause> {
        let start = self.at;
        let (end, escaped) = self.delimiter(start, delimiters);
        self.at = end;
        if !escaped {
            return Ok(Span::new(start, end));
        }
        row.keep(|out| {
            unescape(&self.line[start..end], &delimiters, out);
            Ok(())
        })
    }

    #[inline]
    fn key(&mut self, row: &mut Row) -> Result<(), Cause> {
        if self.peek() == Some(b',') {
            return Err("missing measurement".into());
        }
        row.name = self.name([b',', b' '], row)?;
        loop {
            match self.peek() {
                Some(b',') => self.at += 1,
                Some(b' ') => return row.sort(self.line).map_err(|_| "duplicate tags".into()),
                Some(_) => return Err("invalid tag format".into()),
                None => return Err("missing fields".into()),
            }
            if matches!(self.peek(), None | Some(b',' | b' ' | b'=')) {
                return Err("missing tag key".into());
            }
            let name = self.name([b',', b' ', b'='], row)?;
            let equals = self.peek() == Some(b'=');
            self.at += 1;
            if !equals || matches!(self.peek(), None | Some(b',' | b' ')) {
                return Err("missing tag value".into());
            }
            let value = self.name([b',', b' ', b'='], row)?;
            row.add_label(name, value)?;
        }
    }

    /// Passes over all the fields, and returns the length of the longest key or the first fault.
    #[inline]
    fn fields(&mut self) -> Result<usize, Cause> {
        self.at = skip_blanks(self.line.as_bytes(), self.at);
        let mut longest_key = 0;
        let mut fault = None;
        loop {
            match self.field() {
                Ok(key_bytes) => longest_key = longest_key.max(key_bytes),
                Err(cause) => fault = fault.or(Some(cause)),
            }
            if self.peek() != Some(b',') {
                return fault.map_or(Ok(longest_key), Err);
            }
            self.at += 1;
        }
    }

    /// Passes over one field, and returns the length of its key.
    #[inline(always)]
    fn field(&mut self) -> Result<usize, Cause> {
        let bytes = self.line.as_bytes();
        let start = self.at;
        loop {
            self.at = find_any(bytes, self.at, [b'=', b',', b' ', b'\\']);
            match self.peek() {
                Some(b'\\') => self.at += 2,
                Some(b'=') => break,
                _ => return Err("invalid field format".into()),
            }
        }
        let key_bytes = self.at - start;
        self.at += 1;
        let value = if self.peek() == Some(b'"') {
            self.string()
        } else {
            let value_start = self.at;
            self.at = find_any(bytes, value_start, [b',', b' ']);
            check_value(&self.line[value_start..self.at])
        };
        if key_bytes == 0 {
            return Err("missing field key".into());
        }
        value.map(|()| key_bytes)
    }

    fn string(&mut self) -> Result<(), Cause> {
        let bytes = self.text.as_bytes();
        let closing = closing_quote(bytes, self.at + 1);
        self.unclosed = closing.is_none();
        // Text straight after a quote means that it opens a later line's string.
        let after = closing.map(|(quote, _)| quote + 1).filter(|&after| {
            let next = bytes.get(after);
            next.is_none_or(|&byte| byte == b',' || byte.is_ascii_whitespace())
        });
        self.at = after.ok_or("unbalanced quotes")?;
        if self.at > self.end {
            self.end = find_any(bytes, self.at, [b'\n']);
            self.line = self.text[..self.end].trim_ascii_end();
        }
        Ok(())
    }

    #[inline]
    fn timestamp(&self, precision: Precision) -> Result<Option<Timestamp>, Cause> {
        let bytes = self.line.as_bytes();
        let start = skip_blanks(bytes, self.at);
        if start == bytes.len() {
            return Ok(None);
        }
        let digits = start + usize::from(bytes[start] == b'-');
        let end = skip_while(bytes, digits, |byte| byte.is_ascii_digit());
        if bytes.get(end).is_some_and(|&byte| byte != b' ') {
            return Err("bad timestamp".into());
        }
        let text = &self.line[start..end];
        let count: i64 = text.parse().map_err(|_| match end == digits {
            true => strconv_error("ParseInt", text, "invalid syntax"),
            false => strconv_error("ParseInt", text, "value out of range"),
        })?;
        let nanoseconds = count.checked_mul(precision.nanoseconds());
        let Some(nanoseconds) = nanoseconds.filter(|time| TIMES.contains(time)) else {
            return Err(format!("time outside range {} - {}", TIMES.start(), TIMES.end()).into());
        };
        if end < bytes.len() {
            return Err("point is invalid".into());
        }
        Ok(Some(nanoseconds.div_euclid(1_000_000)))
    }
}

#[inline]
fn check_key_length(bytes: usize) -> Result<(), Cause> {
    if bytes > MAX_KEY_BYTES {
        return Err(format!("max key length exceeded: {bytes} > {MAX_KEY_BYTES}").into());
    }
    Ok(())
}

/// Drops each backslash that stands before one of `delimiters`.
fn unescape(raw: &str, delimiters: &[u8], out: &mut String) {
    let mut rest = raw;
    while let Some((before, after)) = rest.split_once('\\') {
        out.push_str(before);
        let next = after.as_bytes().first();
        if !next.is_some_and(|next| delimiters.contains(next)) {
            out.push('\\');
        }
        rest = after;
    }
    out.push_str(rest);
}

/// Checks a field value that is not a string.
#[inline(always)]
fn check_value(value: &str) -> Result<(), Cause> {
    match value.as_bytes() {
        [] => Err("missing field value".into()),
        [b'0'..=b'9' | b'.' | b'-' | b'N' | b'n', ..] => check_number(value),
        b"t" | b"T" | b"true" | b"True" | b"TRUE" => Ok(()),
        b"f" | b"F" | b"false" | b"False" | b"FALSE" => Ok(()),
        _ => Err("invalid boolean".into()),
    }
}

#[inline(always)]
fn check_number(value: &str) -> Result<(), Cause> {
    /// So few digits fit every type.
    const SAFE_DIGITS: usize = 18;
    let bytes = value.as_bytes();
    let sign = usize::from(bytes[0] == b'-');
    let whole_end = skip_while(bytes, sign, |byte| byte.is_ascii_digit());
    let (whole, digits) = (&value[..whole_end], whole_end - sign);
    let out_of_range = |kind: &str, function| {
        let cause = strconv_error(function, whole, "value out of range");
        Err(format!("unable to parse {kind} {}: {cause}", shortened(whole)).into())
    };
    match &bytes[whole_end..] {
        [] | [b'i'] if (1..=SAFE_DIGITS).contains(&digits) => Ok(()),
        [b'.', fraction @ ..]
            if (1..=SAFE_DIGITS).contains(&digits) && fraction.iter().all(u8::is_ascii_digit) =>
        {
            Ok(())
        }
        [b'i'] if digits > 0 => match whole.parse::<i64>() {
            Ok(_) => Ok(()),
            Err(_) => out_of_range("integer", "ParseInt"),
        },
        [b'u'] if digits > 0 && sign == 0 => match whole.parse::<u64>() {
            Ok(_) => Ok(()),
            Err(_) => out_of_range("unsigned", "ParseUint"),
        },
        _ => check_float(value),
    }
}

fn check_float(value: &str) -> Result<(), Cause> {
    let numeric = |byte: u8| byte.is_ascii_digit() || b".eE+-".contains(&byte);
    if !value.bytes().all(numeric) {
        return Err("invalid number".into());
    }
    match value.parse::<f64>() {
        Ok(float) if float.is_finite() => Ok(()),
        Err(_) if !value.contains(['e', 'E']) => Err("invalid number".into()),
        _ => Err("invalid float".into()),
    }
}

/// InfluxDB passes on the errors of Go's number parser.
#[cold]
fn strconv_error(function: &str, digits: &str, cause: &str) -> String {
    format!(
        "strconv.{function}: parsing {:?}: {cause}",
        shortened(digits)
    )
}

fn shortened(digits: &str) -> &str {
    digits.get(..64).unwrap_or(digits)
}

//! A selector's strings: in `"` or `'` with Go's escapes, or raw in backticks.

use std::borrow::Cow;

use super::{Parsed, SelectorError};

/// Reads the string whose opening quote is at `start`. Returns its value and where it ends.
#[inline]
pub(super) fn read(text: &str, start: usize) -> Parsed<(Cow<'_, str>, usize)> {
    let bytes = text.as_bytes();
    let quote = bytes[start];
    let mut unescaped = Vec::new();
    let mut at = start + 1;
    let end = loop {
        let rest = &bytes[at..];
        let found = match quote {
            b'`' => memchr::memchr(quote, rest),
            _ => memchr::memchr3(quote, b'\\', b'\n', rest),
        };
        let Some(len) = found.filter(|&len| rest[len] != b'\n') else {
            return Err(SelectorError::syntax(
                text,
                start,
                "the string has no closing quote",
            ));
        };
        if rest[len] == quote && unescaped.is_empty() {
            return Ok((text[at..at + len].into(), at + len + 1));
        }
        unescaped.extend_from_slice(&rest[..len]);
        at += len;
        if rest[len] == quote {
            break at + 1;
        }
        at += unescape(&bytes[at..], quote, &mut unescaped)
            .map_err(|cause| SelectorError::syntax(text, at, cause))?;
    };
    let value = String::from_utf8(unescaped).map_err(|error| {
        let offset = source_offset(text, start, error.utf8_error().valid_up_to());
        SelectorError::syntax(text, offset, "the escaped bytes are not UTF-8")
    })?;
    Ok((value.into(), end))
}

/// Where in `text` the byte at `offset` of a value was written. The value's string, which opens
/// at `start`, has been read before.
pub(super) fn source_offset(text: &str, start: usize, offset: usize) -> usize {
    let bytes = text.as_bytes();
    let quote = bytes[start];
    let mut value = Vec::new();
    let mut at = start + 1;
    while value.len() < offset && at < bytes.len() {
        if bytes[at] == b'\\' && quote != b'`' {
            at += unescape(&bytes[at..], quote, &mut value).unwrap_or(1);
        } else {
            value.push(bytes[at]);
            at += 1;
        }
    }
    at
}

/// Appends what the escape at the start of `text` stands for, and returns the escape's length.
fn unescape(text: &[u8], quote: u8, out: &mut Vec<u8>) -> Result<usize, &'static str> {
    let (byte, len) = match text.get(1).copied() {
        Some(b'a') => (0x07, 2),
        Some(b'b') => (0x08, 2),
        Some(b'f') => (0x0c, 2),
        Some(b'n') => (b'\n', 2),
        Some(b'r') => (b'\r', 2),
        Some(b't') => (b'\t', 2),
        Some(b'v') => (0x0b, 2),
        Some(byte) if byte == b'\\' || byte == quote => (byte, 2),
        Some(b'0'..=b'7') => {
            let byte = number(text.get(1..4), 8).and_then(|code| u8::try_from(code).ok());
            (
                byte.ok_or(r"an octal escape takes three digits, up to \377")?,
                4,
            )
        }
        Some(b'x') => {
            let byte = number(text.get(2..4), 16).and_then(|code| u8::try_from(code).ok());
            (byte.ok_or(r"\x takes two hex digits")?, 4)
        }
        Some(letter @ (b'u' | b'U')) => {
            let len = if letter == b'u' { 6 } else { 10 };
            let code =
                number(text.get(2..len), 16).ok_or(r"\u takes four hex digits, and \U eight")?;
            let c = char::from_u32(code).ok_or("the escape is not a Unicode character")?;
            out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            return Ok(len);
        }
        _ => {
            return Err(r"unknown escape; write a backslash as \\, or put the string in backticks");
        }
    };
    out.push(byte);
    Ok(len)
}

fn number(digits: Option<&[u8]>, radix: u32) -> Option<u32> {
    let add = |sum: u32, &digit: &u8| Some(sum * radix + char::from(digit).to_digit(radix)?);
    digits?.iter().try_fold(0, add)
}

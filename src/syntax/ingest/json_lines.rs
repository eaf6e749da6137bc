//! Lines that each hold one flat JSON object of labels, with the name under `__name__`.
//!
//! Numbers and booleans become values as they are spelled, and `null` is an absent label.

use super::lines::MAX_LINE_BYTES;
use super::row::{Row, Span, repeated_label};
use super::scan::{Cause, closing_quote, excerpt, expected, skip_blanks, skip_while};
use crate::model::{NAME_LABEL, SeriesKey};

/// The series that `text` holds, if it is one flat object.
pub(crate) fn parse_object(text: &str) -> Option<SeriesKey> {
    let line = Some(text.trim()).filter(|line| line.len() <= MAX_LINE_BYTES)?;
    let mut row = Row::default();
    parse(line, 0, &mut row).ok()?;
    SeriesKey::new(row.text(line, row.name), row.labels(line)).ok()
}

/// Parses the object that starts at `from`.
#[inline]
pub(super) fn parse(line: &str, from: usize, row: &mut Row) -> Result<(), Cause> {
    let bytes = line.as_bytes();
    match bytes.get(from) {
        Some(b'{') => {}
        Some(b'[') => {
            return Err(
                "expected one JSON object on each line; `jq -c '.[]'` splits an array".into(),
            );
        }
        _ => return Err(expected("one JSON object on each line", line, from)),
    }
    let mut at = skip_blanks(bytes, from + 1);
    let mut named = false;
    let mut more = bytes.get(at) != Some(&b'}');
    while more {
        if bytes.get(at) != Some(&b'"') {
            return Err(expected("a label name in double quotes", line, at));
        }
        let (name, name_end) = string(line, at, row)?;
        at = skip_blanks(bytes, name_end);
        if bytes.get(at) != Some(&b':') {
            return Err(expected("':'", line, at));
        }
        at = skip_blanks(bytes, at + 1);
        let (value, value_end) = match bytes.get(at) {
            Some(b'"') => string(line, at, row)?,
            Some(b'{' | b'[') => {
                let name = excerpt(row.text(line, name));
                return Err(format!("the value of {name} is nested; labels must be flat").into());
            }
            _ => literal(line, at)?,
        };
        if row.text(line, name) != NAME_LABEL {
            row.add_label(name, value)?;
        } else if std::mem::replace(&mut named, true) {
            return Err(repeated_label(NAME_LABEL));
        } else {
            row.name = value;
        }
        at = skip_blanks(bytes, value_end);
        match bytes.get(at) {
            Some(b',') => at = skip_blanks(bytes, at + 1),
            Some(b'}') => more = false,
            _ => return Err(expected("',' or '}'", line, at)),
        }
    }
    if at + 1 < bytes.len() {
        return Err(expected("the end of the line", line, at + 1));
    }
    row.sort(line).map_err(repeated_label)
}

/// Parses the string whose opening quote is at `quote`, and returns the position after it too.
#[inline(always)]
fn string(line: &str, quote: usize, row: &mut Row) -> Result<(Span, usize), Cause> {
    let start = quote + 1;
    match closing_quote(line.as_bytes(), start) {
        Some((end, false)) => Ok((Span::new(start, end), end + 1)),
        Some((end, true)) => Ok((row.keep(|out| unescape(&line[start..end], out))?, end + 1)),
        None => Err(expected("a closing quote", line, line.len())),
    }
}

fn literal(line: &str, from: usize) -> Result<(Span, usize), Cause> {
    let in_word = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
    let end = skip_while(line.as_bytes(), from, in_word);
    let word = &line[from..end];
    let unsigned = word.strip_prefix('-').unwrap_or(word);
    let number = unsigned.starts_with(|c: char| c.is_ascii_digit()) && word.parse::<f64>().is_ok();
    match word {
        "null" => Ok((Span::default(), end)),
        _ if number || word == "true" || word == "false" => Ok((Span::new(from, end), end)),
        _ => Err(expected("a string, number, boolean or null", line, from)),
    }
}

fn unescape(raw: &str, out: &mut String) -> Result<(), Cause> {
    let mut rest = raw;
    while let Some(at) = rest.find('\\') {
        out.push_str(&rest[..at]);
        rest = &rest[at..];
        let (meant, length) = escape(rest)
            .ok_or_else(|| format!("invalid JSON escape at the start of {}", excerpt(rest)))?;
        out.push(meant);
        rest = &rest[length..];
    }
    out.push_str(rest);
    Ok(())
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &str) -> Option<(char, usize)> {
    let meant = match *text.as_bytes().get(1)? {
        byte @ (b'"' | b'\\' | b'/') => char::from(byte),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let units = [0, 6]
                .into_iter()
                .map_while(|at| code_unit(text.get(at..)?));
            let meant = char::decode_utf16(units).next()?.ok()?;
            return Some((meant, 6 * meant.len_utf16()));
        }
    };
    Some((meant, 2))
}

fn code_unit(text: &str) -> Option<u16> {
    let digits = text.strip_prefix("\\u")?.get(..4)?;
    let unit = u16::from_str_radix(digits, 16).ok()?;
    (!digits.starts_with('+')).then_some(unit)
}

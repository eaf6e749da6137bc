//! Undoes cqlsh's two layers of quoting: that of CSV, and within it that of text and sets.

use std::borrow::Cow;

use crate::syntax::ingest::excerpt;

/// What a backslash means in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backslashes {
    /// Both layers escape it, as when cqlsh runs on Python 3.10 or later.
    EscapedTwice,
    /// Only the inner layer does, as on older Pythons.
    EscapedOnce,
    /// It is itself, as other programs write it.
    Plain,
}

/// The fields of a line, with the spaces around those that have no quotes.
pub(super) fn split(
    line: &str,
    separator: char,
    backslashes: Backslashes,
) -> Result<Vec<String>, String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let (mut chars, mut is_quoted) = (line.chars().peekable(), false);
    while let Some(c) = chars.next() {
        match c {
            '\\' if backslashes != Backslashes::Plain => match chars.next() {
                Some(next) if next == '"' || backslashes == Backslashes::EscapedTwice => {
                    field.push(next);
                }
                next => field.extend(['\\'].into_iter().chain(next)),
            },
            '"' if is_quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' if is_quoted => {
                is_quoted = false;
                while chars.next_if_eq(&' ').is_some() {}
            }
            '"' if field.trim_start().is_empty() => (field, is_quoted) = (String::new(), true),
            _ if c == separator && !is_quoted => fields.push(std::mem::take(&mut field)),
            _ => field.push(c),
        }
    }
    if is_quoted {
        return Err(format!(
            "the quote before {} is not closed",
            excerpt(&field)
        ));
    }
    fields.push(field);
    Ok(fields)
}

/// Text, in which cqlsh spells backslashes and control characters as Python does.
pub(super) fn text(field: &str, backslashes: Backslashes) -> Cow<'_, str> {
    if backslashes == Backslashes::Plain || !field.contains('\\') {
        return field.into();
    }
    let (mut text, mut rest) = (String::new(), field);
    while let Some((before, escape)) = rest.split_once('\\') {
        let code = (escape.get(1..3)).and_then(|digits| u8::from_str_radix(digits, 16).ok());
        let (c, length) = match (escape.as_bytes().first(), code) {
            (Some(b'\\'), _) => ('\\', 1),
            (Some(b'n'), _) => ('\n', 1),
            (Some(b'r'), _) => ('\r', 1),
            (Some(b't'), _) => ('\t', 1),
            (Some(b'x'), Some(code)) => (code.into(), 3),
            _ => ('\\', 0),
        };
        text.push_str(before);
        text.push(c);
        rest = &escape[length..];
    }
    (text + rest).into()
}

/// A set, as in `{'a=b', 'c=it''s'}`.
pub(super) fn set(field: &str, backslashes: Backslashes) -> Result<Vec<String>, String> {
    let field = field.trim();
    if field.is_empty() || field.eq_ignore_ascii_case("null") {
        return Ok(Vec::new());
    }
    let parse = || {
        let mut rest = field.strip_prefix('{')?.strip_suffix('}')?.trim();
        let mut items = Vec::new();
        while !rest.is_empty() {
            let mut item = String::new();
            loop {
                let part;
                (part, rest) = rest.strip_prefix('\'')?.split_once('\'')?;
                item.push_str(part);
                if !rest.starts_with('\'') {
                    break;
                }
                item.push('\'');
            }
            items.push(text(&item, backslashes).into_owned());
            if !rest.is_empty() {
                rest = rest.trim_start().strip_prefix(',')?.trim_start();
            }
        }
        Some(items)
    };
    parse().ok_or_else(|| {
        format!(
            "tags is {}, not a set as in {{'a=b', 'c=d'}}",
            excerpt(field)
        )
    })
}

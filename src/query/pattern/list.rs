//! Reads a plain list of alternatives, such as `^eu-(a|b\.1|c)$`, straight from its text.
//!
//! Dashboards send these by the dozen, and building a tree for one would cost more than looking
//! its values up. Anything else, faults included, is left to the parser.

use super::parse::{MAX_BYTES, plain_len};

/// The values that `source` matches, unsorted, if it is such a list.
pub(super) fn read(source: &str, anchored: bool) -> Option<Vec<Box<[u8]>>> {
    let (rest, has_start) = source
        .strip_prefix('^')
        .map_or((source, false), |rest| (rest, true));
    if source.len() > MAX_BYTES || !(anchored || has_start) {
        return None;
    }
    let mut prefix = Vec::new();
    let (mut rest, group) = match take_text(rest, None)? {
        after if after.starts_with('(') => {
            take_text(rest, Some(&mut prefix))?;
            (after.strip_prefix("(?:").unwrap_or(&after[1..]), true)
        }
        after if after.starts_with(['.', '[', '*', '+', '?', '{']) => return None,
        _ => (rest, false),
    };
    let mut suffix = Vec::new();
    let mut has_end = false;
    if group {
        // If this parenthesis is text, the loop below does not arrive at it, and gives up.
        let (inside, after) = rest.rsplit_once(')')?;
        let after = take_text(after, Some(&mut suffix))?;
        has_end = after == "$";
        if !(has_end || after.is_empty()) {
            return None;
        }
        rest = inside;
    }
    let count = 1 + memchr::memchr_iter(b'|', rest.as_bytes()).count();
    let repeated_bytes = count.saturating_mul(prefix.len() + suffix.len());
    if !(anchored || has_end) || repeated_bytes > 4 * source.len() + 4096 {
        return None;
    }
    let mut values = Vec::with_capacity(count);
    let mut value = prefix;
    let prefix_len = value.len();
    value.reserve(64);
    loop {
        rest = take_text(rest, Some(&mut value))?;
        value.extend_from_slice(&suffix);
        values.push(value.as_slice().into());
        value.truncate(prefix_len);
        match rest.strip_prefix('|') {
            Some(more) => rest = more,
            None => return (rest.is_empty() || !group && rest == "$").then_some(values),
        }
    }
}

/// Reads plain characters and escaped punctuation into `out`, and returns what follows them.
#[inline]
fn take_text<'a>(mut rest: &'a str, mut out: Option<&mut Vec<u8>>) -> Option<&'a str> {
    let mut escaped = 0;
    loop {
        let (text, after) = rest.split_at(escaped + plain_len(&rest[escaped..]));
        if let Some(out) = &mut out {
            out.extend_from_slice(text.as_bytes());
        }
        match after.as_bytes() {
            [b'\\', next, ..] if next.is_ascii_punctuation() => (rest, escaped) = (&after[1..], 1),
            [b'\\', ..] => return None,
            _ => return Some(after),
        }
    }
}

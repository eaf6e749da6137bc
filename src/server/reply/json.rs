//! Writes JSON strings and series straight into a buffer.

use crate::SeriesKey;

/// Copying this many bytes and cutting back is quicker than copying an exact, smaller number.
const SHORT: usize = 32;

/// Appends `text` as a JSON string.
#[inline]
pub(in crate::server) fn push_json_string(out: &mut Vec<u8>, text: &str) {
    out.reserve(text.len() + 2);
    out.push(b'"');
    if needs_escapes(text) {
        push_escaped(out, text.as_bytes());
    } else {
        out.extend_from_slice(text.as_bytes());
    }
    out.push(b'"');
}

#[inline]
fn needs_escapes(text: &str) -> bool {
    let special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    // Without an early exit the loop is vectorised.
    text.bytes().fold(false, |any, byte| any | special(byte))
}

#[cold]
fn push_escaped(out: &mut Vec<u8>, text: &[u8]) {
    for &byte in text {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            ..b' ' => out.extend(format!("\\u{byte:04x}").bytes()),
            _ => out.push(byte),
        }
    }
}

/// Appends a series as a flat JSON object, with its name under `__name__`.
pub(super) fn push_json_series(out: &mut Vec<u8>, key: &SeriesKey) {
    let (text, ends) = key.packed();
    // One look at the whole key is much cheaper than one at each short string.
    let (is_plain, text) = (!needs_escapes(text), text.as_bytes());
    let mut start = 0;
    let mut push_until = |out: &mut Vec<u8>, end: u32| {
        let range = std::mem::replace(&mut start, end as usize)..end as usize;
        match text[range.start..].first_chunk::<SHORT>() {
            _ if !is_plain => push_escaped(out, &text[range]),
            Some(chunk) if range.len() <= SHORT => {
                out.extend_from_slice(chunk);
                out.truncate(out.len() - SHORT + range.len());
            }
            _ => out.extend_from_slice(&text[range]),
        }
    };
    out.extend_from_slice(b"{\"");
    let (&name_end, labels) = ends.split_first().unwrap_or((&0, &[]));
    if name_end > 0 {
        out.extend_from_slice(b"__name__\":\"");
        push_until(out, name_end);
        out.extend_from_slice(b"\",\"");
    }
    for &[label_end, value_end] in labels.as_chunks().0 {
        push_until(out, label_end);
        out.extend_from_slice(b"\":\"");
        push_until(out, value_end);
        out.extend_from_slice(b"\",\"");
    }
    // Every series has a name or a label, so this takes back the last `,"`.
    out.truncate(out.len() - 2);
    out.push(b'}');
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn any_string_survives_a_json_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet: Vec<char> = "abcdefghijkl /é\"\\\n\r\t\0\x1f\x7f😀".chars().collect();
        for _ in 0..5_000 {
            let letters = if random.bool() { 15 } else { alphabet.len() };
            let text: String = (0..random.usize(..40))
                .map(|_| alphabet[random.usize(..letters)])
                .collect();
            let mut json = Vec::new();
            push_json_string(&mut json, &text);
            assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);

            let labels = [(format!("l{text}"), "v"), ("z".into(), &text)];
            let key = SeriesKey::new(if random.bool() { &text } else { "" }, labels).unwrap();
            json.clear();
            push_json_series(&mut json, &key);
            let object: BTreeMap<String, String> = serde_json::from_slice(&json).unwrap();
            assert_eq!(SeriesKey::new("", object).unwrap(), key);
        }
    }
}

//! Writes JSON strings and series straight into a buffer. Text that could drive a terminal is
//! escaped.

use std::fmt;

use crate::model::{NAME_LABEL, SeriesKey, write_quoted};

/// Copying this many bytes and cutting back is quicker than copying an exact, smaller number.
const SHORT: usize = 32;

/// Appends `text` as a JSON string.
#[inline]
pub(crate) fn push_string(out: &mut Vec<u8>, text: &str) {
    if !is_plain(text) {
        return push_escaped(out, text);
    }
    out.reserve(text.len() + 2);
    out.push(b'"');
    out.extend_from_slice(text.as_bytes());
    out.push(b'"');
}

#[inline]
fn is_plain(text: &str) -> bool {
    let plain = |byte: u8| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\');
    // Without an early exit the loop is vectorised.
    text.bytes().fold(true, |all, byte| all & plain(byte))
}

fn push_escaped(out: &mut Vec<u8>, text: &str) {
    struct Appending<'a>(&'a mut Vec<u8>);
    impl fmt::Write for Appending<'_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.extend_from_slice(text.as_bytes());
            Ok(())
        }
    }
    // Writing to a `Vec` cannot fail.
    let _ = write_quoted(&mut Appending(out), text);
}

/// Appends a series as a flat JSON object, with its name under `__name__`.
pub(crate) fn push_series(out: &mut Vec<u8>, key: &SeriesKey) {
    let (text, ends) = key.packed();
    // One look at the whole key is much cheaper than one at each short string.
    if !is_plain(text) {
        return push_escaped_series(out, key);
    }
    let (text, mut start) = (text.as_bytes(), 0);
    let mut push_until = |out: &mut Vec<u8>, end: u32| {
        let range = std::mem::replace(&mut start, end as usize)..end as usize;
        match text[range.start..].first_chunk::<SHORT>() {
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

fn push_escaped_series(out: &mut Vec<u8>, key: &SeriesKey) {
    let name = Some((NAME_LABEL, key.name())).filter(|(_, name)| !name.is_empty());
    let mut separator = b'{';
    for (name, value) in name.into_iter().chain(key.labels()) {
        out.push(std::mem::replace(&mut separator, b','));
        push_string(out, name);
        out.push(b':');
        push_string(out, value);
    }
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
            let letters = if random.bool() { 14 } else { alphabet.len() };
            let text: String = (0..random.usize(..40))
                .map(|_| alphabet[random.usize(..letters)])
                .collect();
            let mut json = Vec::new();
            push_string(&mut json, &text);
            assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);

            let labels = [(format!("l{text}"), "v"), ("z".into(), &text)];
            let key = SeriesKey::new(if random.bool() { &text } else { "" }, labels).unwrap();
            json.clear();
            push_series(&mut json, &key);
            let object: BTreeMap<String, String> = serde_json::from_slice(&json).unwrap();
            assert_eq!(SeriesKey::new("", object).unwrap(), key);
        }
    }
}

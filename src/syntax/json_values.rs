//! What the JSON of exports and of blocks is made of.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use serde::de::{Error as _, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Batch, printable_lines};

/// Borrowed from its line unless it has an escape, also within a list.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        Self(text.into())
    }
}

impl AsRef<str> for Text<'_> {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

/// An object of strings that keeps its members' order and repeats.
pub(crate) struct Labels<'a>(pub(super) Vec<(Text<'a>, Text<'a>)>);

impl<'a> FromIterator<(&'a str, &'a str)> for Labels<'a> {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a str)>>(pairs: I) -> Self {
        let texts = |(name, value): (&'a str, &'a str)| (name.into(), value.into());
        Self(pairs.into_iter().map(texts).collect())
    }
}

impl Serialize for Labels<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Labels<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Labels(Vec::new()))
    }
}

impl<'de: 'a, 'a> Visitor<'de> for Labels<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of labels")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(label) = map.next_entry()? {
            // A series has its name besides.
            if self.0.len() > Batch::MAX_LABELS {
                let cause = format!(
                    "there are more than the limit of {} labels",
                    Batch::MAX_LABELS
                );
                return Err(A::Error::custom(cause));
            }
            self.0.push(label);
        }
        Ok(self)
    }
}

/// Writes `value` on a line that cannot drive a terminal, and returns the line's length.
pub(crate) fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<usize> {
    let json = serde_json::to_string(value)?;
    // Without an early exit the loop is vectorised.
    let line = match json.bytes().fold(false, |any, byte| any | (byte >= 0x7f)) {
        true => printable_lines(&json),
        false => Cow::Borrowed(&json[..]),
    };
    out.write_all(line.as_bytes())?;
    out.write_all(b"\n")?;
    Ok(line.len())
}

/// What is wrong, without the place. It may quote its input, so it is cut short.
pub(super) fn cause_of(error: &serde_json::Error) -> String {
    let place = format!(" at line {} column {}", error.line(), error.column());
    let cause = error.to_string();
    format!("{:.200}", cause.strip_suffix(&place).unwrap_or(&cause))
}

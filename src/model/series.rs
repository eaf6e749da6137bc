//! A series' id, its key, and the two together as a query returns them.

use std::cmp::Ordering;
use std::fmt::{self, Write};

use labeldex_format::key;

use super::batch::append_key;
use super::{NAME_LABEL, TimeRange, Timestamp, is_unprintable};
use crate::error::{Error, ErrorKind, Result};

/// Identifies a series for as long as it lives. Ids start at 1, are unique across the tenants of
/// an index, and are never reused.
pub type SeriesId = u64;

/// The name and labels of a series.
///
/// Keys sort by name, then label by label, bytewise. They print as a selector would spell them.
///
/// ```
/// let key = labeldex::SeriesKey::new("up", [("job", "api"), ("dc", "east")])?;
/// assert_eq!(key.get("job"), Some("api"));
/// assert_eq!(key.to_string(), r#"up{dc="east",job="api"}"#);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SeriesKey {
    /// The name, then each label's name and value, end to end.
    text: String,
    /// Where each of those strings ends.
    ends: Vec<u32>,
}

impl SeriesKey {
    /// Builds a key by the rules of [`Batch::push`](super::Batch::push).
    pub fn new<N: AsRef<str>, V: AsRef<str>>(
        name: &str,
        labels: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Self> {
        let mut bytes = Vec::new();
        append_key(&mut bytes, name, labels)?;
        let mut key = Self::blank();
        key.refill(key::strings(&bytes))?;
        Ok(key)
    }

    pub(crate) fn blank() -> Self {
        Self {
            text: String::new(),
            ends: Vec::new(),
        }
    }

    /// Replaces the contents with the strings of a stored key, keeping the memory.
    pub(crate) fn refill<'a>(&mut self, strings: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let mut bytes = std::mem::take(&mut self.text).into_bytes();
        bytes.clear();
        self.ends.clear();
        for string in strings {
            bytes.extend_from_slice(string);
            self.ends.push(bytes.len() as u32);
        }
        self.text = String::from_utf8(bytes)
            .map_err(|_| Error::new(ErrorKind::Damaged, "a stored series is not UTF-8"))?;
        Ok(())
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.text.len() + self.ends.len());
        self.strings()
            .for_each(|string| key::push(&mut bytes, string.as_bytes()));
        bytes
    }

    #[inline]
    fn string(&self, position: usize) -> &str {
        let start = position.checked_sub(1).map_or(0, |p| self.ends[p]);
        let end = self.ends.get(position).copied().unwrap_or(start);
        self.text.get(start as usize..end as usize).unwrap_or("")
    }

    fn strings(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|position| self.string(position))
    }

    /// The name and every label's name and value, end to end, and where each of those ends.
    #[cfg(feature = "cli")]
    pub(crate) fn packed(&self) -> (&str, &[u32]) {
        (&self.text, &self.ends)
    }

    /// The metric name or measurement; empty if the series has none.
    #[inline]
    pub fn name(&self) -> &str {
        self.string(0)
    }

    /// The labels' names and values, sorted by name, without `__name__`.
    #[inline]
    pub fn labels(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        (0..self.ends.len() / 2).map(|at| (self.string(2 * at + 1), self.string(2 * at + 2)))
    }

    /// The value of a label, which may be `__name__`.
    pub fn get(&self, label: &str) -> Option<&str> {
        if label == NAME_LABEL {
            return Some(self.name()).filter(|name| !name.is_empty());
        }
        self.labels()
            .find_map(|(name, value)| (name == label).then_some(value))
    }
}

impl Ord for SeriesKey {
    fn cmp(&self, other: &Self) -> Ordering {
        self.strings().cmp(other.strings())
    }
}

impl PartialOrd for SeriesKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for SeriesKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name();
        let mut separator = '{';
        if is_bare_name(name, true) {
            f.write_str(name)?;
        } else if !name.is_empty() {
            f.write_char(std::mem::replace(&mut separator, ','))?;
            write_quoted(f, name)?;
        }
        for (label, value) in self.labels() {
            f.write_char(std::mem::replace(&mut separator, ','))?;
            if is_bare_name(label, false) {
                f.write_str(label)?;
            } else {
                write_quoted(f, label)?;
            }
            f.write_char('=')?;
            write_quoted(f, value)?;
        }
        if separator == ',' {
            f.write_char('}')?;
        }
        Ok(())
    }
}

impl fmt::Debug for SeriesKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Whether a selector may spell `name` without quotes. Only metric names may hold a colon.
pub(crate) fn is_bare_name(name: &str, colons: bool) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || colons && byte == b':';
    name.bytes().all(allowed) && name.bytes().next().is_some_and(|b| !b.is_ascii_digit())
}

/// Writes a selector string, escaped so that label text cannot drive a terminal.
pub(crate) fn write_quoted(out: &mut impl Write, text: &str) -> fmt::Result {
    out.write_char('"')?;
    let mut rest = text;
    while let Some((at, special)) = rest
        .char_indices()
        .find(|&(_, c)| c == '"' || c == '\\' || is_unprintable(c))
    {
        out.write_str(&rest[..at])?;
        match special {
            '"' | '\\' => write!(out, "\\{special}")?,
            '\n' => out.write_str("\\n")?,
            '\t' => out.write_str("\\t")?,
            '\r' => out.write_str("\\r")?,
            _ => write!(out, "\\u{:04x}", u32::from(special))?,
        }
        rest = &rest[at + special.len_utf8()..];
    }
    out.write_str(rest)?;
    out.write_char('"')
}

/// A series as the index holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series {
    pub(crate) id: SeriesId,
    pub(crate) key: SeriesKey,
    pub(crate) seen: TimeRange,
}

impl Series {
    /// The id.
    pub fn id(&self) -> SeriesId {
        self.id
    }

    /// The name and labels.
    pub fn key(&self) -> &SeriesKey {
        &self.key
    }

    /// The name and labels, without a copy.
    pub fn into_key(self) -> SeriesKey {
        self.key
    }

    /// The earliest time written for the series, rounded down to the update interval.
    pub fn first_seen(&self) -> Timestamp {
        self.seen.start
    }

    /// The latest time written for the series, rounded up to the update interval.
    pub fn last_seen(&self) -> Timestamp {
        self.seen.end
    }
}

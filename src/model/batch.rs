//! Series gathered for one write, checked and held as canonical keys.

use labeldex_format::key;

use super::{NAME_LABEL, TimeRange};
use crate::error::{Error, ErrorKind, Result};

/// Series to look up or create in one atomic write.
///
/// A batch copies what it is given into two buffers, so [`clear`](Self::clear) and reuse it to
/// write without allocating.
///
/// ```
/// let mut batch = labeldex::Batch::new();
/// batch.push("up", [("job", "api"), ("instance", "10.0.0.7:80")], 1_700_000_000_000)?;
/// assert!(batch.push("up", [("job", "a"), ("job", "b")], 0).is_err());
/// assert_eq!(batch.len(), 1);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Batch {
    keys: Vec<u8>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug)]
struct Row {
    key_end: usize,
    seen: TimeRange,
}

impl Batch {
    /// The most labels that one series may have.
    pub const MAX_LABELS: usize = 4096;
    /// The most bytes that one series' name and labels may take.
    pub const MAX_SERIES_BYTES: usize = 1 << 20;

    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a series seen at a [`Timestamp`](super::Timestamp) or over a [`TimeRange`].
    ///
    /// Labels may come in any order; sorted ones are fastest. A label with an empty value is the
    /// same as none. If `name` is empty, a `__name__` label gives the name.
    ///
    /// # Errors
    ///
    /// A label name is empty or repeated, the series has neither name nor labels, the range ends
    /// before it starts, or a limit above is passed. The batch is then unchanged.
    pub fn push<N: AsRef<str>, V: AsRef<str>>(
        &mut self,
        name: &str,
        labels: impl IntoIterator<Item = (N, V)>,
        seen: impl Into<TimeRange>,
    ) -> Result<()> {
        let seen = seen.into();
        if seen.end < seen.start {
            return Err(Error::invalid("the time range ends before it starts"));
        }
        let start = self.keys.len();
        if let Err(error) = append_key(&mut self.keys, name, labels) {
            self.keys.truncate(start);
            return Err(error);
        }
        let key_end = self.keys.len();
        self.rows.push(Row { key_end, seen });
        Ok(())
    }

    /// Adds a row whose canonical key `write` appends.
    #[inline]
    pub(crate) fn push_key(&mut self, seen: TimeRange, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.keys);
        let key_end = self.keys.len();
        self.rows.push(Row { key_end, seen });
    }

    /// The number of series pushed, repeats included.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether nothing has been pushed.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The bytes that the series' names and labels take.
    pub fn size_in_bytes(&self) -> usize {
        self.keys.len()
    }

    /// Empties the batch and keeps its memory.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.rows.clear();
    }

    #[inline]
    pub(crate) fn key(&self, position: usize) -> &[u8] {
        let start = position.checked_sub(1).map_or(0, |p| self.rows[p].key_end);
        &self.keys[start..self.rows[position].key_end]
    }

    #[inline]
    pub(crate) fn seen(&self, position: usize) -> TimeRange {
        self.rows[position].seen
    }
}

/// Appends the canonical key of a series. On an error `out` holds a partial one.
#[inline]
pub(super) fn append_key<N: AsRef<str>, V: AsRef<str>>(
    out: &mut Vec<u8>,
    name: &str,
    labels: impl IntoIterator<Item = (N, V)>,
) -> Result<()> {
    let start = out.len();
    key::push(out, name.as_bytes());
    let mut previous: Option<N> = None;
    let mut count = 0;
    let mut canonical = true;
    for (label, value) in labels {
        let (name, value) = (label.as_ref().as_bytes(), value.as_ref().as_bytes());
        let earlier = previous
            .as_ref()
            .map_or(&[][..], |label| label.as_ref().as_bytes());
        canonical &=
            !value.is_empty() & (name != NAME_LABEL.as_bytes()) & key::order(earlier, name).is_lt();
        key::push(out, name);
        key::push(out, value);
        previous = Some(label);
        count += 1;
    }
    if !canonical {
        count = make_canonical(out, start)?;
    }
    if count == 0 && out[start] == 0 {
        return Err(Error::invalid("a series needs a name or a label"));
    }
    check_limit(count, Batch::MAX_LABELS, "labels")?;
    check_limit(out.len() - start, Batch::MAX_SERIES_BYTES, "bytes")
}

#[inline]
fn check_limit(found: usize, limit: usize, unit: &str) -> Result<()> {
    if found > limit {
        let message = format!("the series has {found} {unit}; the limit is {limit}");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    Ok(())
}

/// Rewrites the key at `out[start..]` with its labels sorted and checked, and counts them.
fn make_canonical(out: &mut Vec<u8>, start: usize) -> Result<usize> {
    let written = out.split_off(start);
    let mut terms = key::terms(&written);
    let mut name = terms.next().map_or(&[][..], |(_, name)| name);
    let mut labels = Vec::with_capacity(32);
    labels.extend(terms);
    labels.sort_unstable_by(|a, b| a.0.cmp(b.0));
    if labels.first().is_some_and(|(label, _)| label.is_empty()) {
        return Err(Error::invalid("a label name is empty"));
    }
    let repeated = |label: &[u8]| {
        let label = String::from_utf8_lossy(label);
        Error::invalid(format!("label {label:?} is given twice"))
    };
    if let Some(pair) = labels.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(repeated(pair[0].0));
    }
    labels.retain(|(_, value)| !value.is_empty());
    if let Some(at) = labels.iter().position(|l| l.0 == NAME_LABEL.as_bytes()) {
        let (label, value) = labels.remove(at);
        if !name.is_empty() && name != value {
            return Err(repeated(label));
        }
        name = value;
    }
    key::push(out, name);
    for (label, value) in &labels {
        key::push(out, label);
        key::push(out, value);
    }
    Ok(labels.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key_of(name: &str, labels: &[(&str, &str)]) -> Result<Vec<u8>> {
        let mut batch = Batch::new();
        batch.push(name, labels.iter().copied(), 0)?;
        Ok(batch.key(0).to_vec())
    }

    #[test]
    fn spellings_of_one_series_share_a_key() -> Result<()> {
        let plain = key_of("m", &[("a", "1"), ("b", "2")])?;
        assert_eq!(plain, b"\x01m\x01a\x011\x01b\x012");
        assert_eq!(key_of("m", &[("b", "2"), ("a", "1")])?, plain);
        assert_eq!(key_of("m", &[("a", "1"), ("aa", ""), ("b", "2")])?, plain);
        assert_eq!(
            key_of("", &[("__name__", "m"), ("a", "1"), ("b", "2")])?,
            plain
        );
        Ok(())
    }

    #[test]
    fn a_refused_series_names_the_cause_and_leaves_no_trace() {
        let huge = "x".repeat(Batch::MAX_SERIES_BYTES);
        for (name, labels, cause) in [
            ("m", &[("a", "1"), ("a", "")][..], "\"a\" is given twice"),
            ("m", &[("__name__", "n")], "\"__name__\" is given twice"),
            ("m", &[("", "1")], "label name is empty"),
            ("", &[("a", "")], "needs a name or a label"),
            ("m", &[("a", &huge)], "the limit is 1048576"),
        ] {
            let mut batch = Batch::new();
            let error = batch.push(name, labels.iter().copied(), 0).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
            assert_eq!((batch.len(), batch.size_in_bytes()), (0, 0));
        }
    }
}

//! Sample lines of the Prometheus text format and of OpenMetrics.
//!
//! The two differ, for an index, in the unit of timestamps and in exemplars. Metadata is not
//! checked against samples: like a Prometheus server, this takes every well-formed sample.

use super::row::{Row, Span, repeated_label};
use super::scan::{Cause, closing_quote, excerpt, expected, find_any, skip_blanks, skip_while};

use crate::model::{NAME_LABEL, Timestamp};
use crate::syntax::time::from_seconds;

/// Which of the two formats a text is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// Timestamps are whole milliseconds.
    Prometheus,
    /// Timestamps are seconds, and exemplars may follow.
    OpenMetrics,
    /// Only the last line will tell. Each timestamp's unit is judged by its form and size.
    Undecided,
}

/// How many timestamps [`Dialect::Undecided`] took in each unit.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Guesses {
    pub(super) seconds: u64,
    pub(super) milliseconds: u64,
}

/// As seconds these are the years 1973 to 5138; as milliseconds, 1970 to 1973.
const LIKELY_SECONDS: std::ops::Range<i64> = 100_000_000..100_000_000_000;

/// Whether a comment is the line that ends an OpenMetrics text.
pub(super) fn is_end_marker(comment: &[u8]) -> bool {
    comment.trim_ascii() == b"# EOF"
}

/// Parses the sample that starts at `from`.
#[inline]
pub(super) fn parse(
    line: &str,
    from: usize,
    dialect: Dialect,
    row: &mut Row,
    guesses: &mut Guesses,
) -> Result<(), Cause> {
    let bytes = line.as_bytes();
    let name_end = bare_name_end(bytes, from, METRIC_NAME);
    row.name = Span::new(from, name_end);
    let mut at = skip_blanks(bytes, name_end);
    if bytes.get(at) == Some(&b'{') {
        at = skip_blanks(bytes, label_set(line, at + 1, row)?);
    } else if name_end == from {
        return Err(expected("a metric name", line, from));
    } else if at == name_end && at < bytes.len() {
        let what = "'{' or a space (other characters need a quoted name, as in {\"a.b\"})";
        return Err(expected(what, line, at));
    }
    if row.name.is_empty() && !row.labels(line).any(|(name, _)| name == NAME_LABEL) {
        return Err("the metric name is missing".into());
    }
    at = number(line, at, "a sample value")?;
    if bytes.get(at).is_some_and(|&byte| byte != b'#') {
        let (word, next) = word(line, at);
        row.time = Some(timestamp(word, dialect, guesses)?);
        at = next;
    }
    match bytes.get(at) {
        None => row.sort(line).map_err(repeated_label),
        Some(b'#') if dialect != Dialect::Prometheus => {
            exemplar(line, at + 1)?;
            row.sort(line).map_err(repeated_label)
        }
        Some(b'#') => {
            let what = "the end of the line (only OpenMetrics has exemplars)";
            Err(expected(what, line, at))
        }
        Some(_) => Err(expected("the end of the line", line, at)),
    }
}

const LABEL_NAME: u8 = 1;
const METRIC_NAME: u8 = 2;

/// The kinds of bare name in which each byte may stand.
static NAME_BYTES: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0u8;
    while byte < 128 {
        if byte.is_ascii_alphanumeric() || byte == b'_' {
            table[byte as usize] = LABEL_NAME | METRIC_NAME;
        }
        byte += 1;
    }
    table[b':' as usize] = METRIC_NAME;
    table
};

#[inline(always)]
fn bare_name_end(bytes: &[u8], from: usize, kind: u8) -> usize {
    if bytes.get(from).is_some_and(u8::is_ascii_digit) {
        return from;
    }
    skip_while(bytes, from, |byte| {
        NAME_BYTES[usize::from(byte)] & kind != 0
    })
}

/// What a label set is parsed into: a series keeps it, an exemplar does not.
trait Labels {
    fn unescape(&mut self, raw: &str) -> Result<Span, Cause>;
    fn label(&mut self, name: Span, value: Span) -> Result<(), Cause>;
    fn metric_name(&mut self, name: Span) -> Result<(), Cause>;
}

impl Labels for Row {
    fn unescape(&mut self, raw: &str) -> Result<Span, Cause> {
        self.keep(|out| {
            unescape(raw, out);
            Ok(())
        })
    }

    #[inline]
    fn label(&mut self, name: Span, value: Span) -> Result<(), Cause> {
        self.add_label(name, value)
    }

    fn metric_name(&mut self, name: Span) -> Result<(), Cause> {
        if !std::mem::replace(&mut self.name, name).is_empty() {
            return Err("the metric name is given twice".into());
        }
        Ok(())
    }
}

struct ExemplarLabels;

impl Labels for ExemplarLabels {
    fn unescape(&mut self, _: &str) -> Result<Span, Cause> {
        Ok(Span::default())
    }

    fn label(&mut self, _: Span, _: Span) -> Result<(), Cause> {
        Ok(())
    }

    fn metric_name(&mut self, _: Span) -> Result<(), Cause> {
        Err("a label of the exemplar has no value".into())
    }
}

/// Parses from just inside `{`, and returns the position after `}`.
#[inline]
fn label_set(line: &str, from: usize, labels: &mut impl Labels) -> Result<usize, Cause> {
    let bytes = line.as_bytes();
    let mut at = from;
    loop {
        at = skip_blanks(bytes, at);
        let quoted = match bytes.get(at) {
            Some(b'}') => return Ok(at + 1),
            first => first == Some(&b'"'),
        };
        let (name, name_end) = if quoted {
            string(line, at, labels)?
        } else {
            match bare_name_end(bytes, at, LABEL_NAME) {
                end if end == at => return Err(expected("a label name or '}'", line, at)),
                end => (Span::new(at, end), end),
            }
        };
        at = skip_blanks(bytes, name_end);
        match bytes.get(at) {
            Some(b'=') => {
                at = skip_blanks(bytes, at + 1);
                if bytes.get(at) != Some(&b'"') {
                    return Err(expected("a label value in double quotes", line, at));
                }
                let (value, value_end) = string(line, at, labels)?;
                labels.label(name, value)?;
                at = skip_blanks(bytes, value_end);
            }
            Some(b',' | b'}') if quoted => labels.metric_name(name)?,
            _ => return Err(expected("'=' after the label name", line, at)),
        }
        match bytes.get(at) {
            Some(b',') => at += 1,
            Some(b'}') => return Ok(at + 1),
            _ => return Err(expected("',' or '}'", line, at)),
        }
    }
}

/// Parses the string whose opening quote is at `quote`, and returns the position after it too.
#[inline(always)]
fn string(line: &str, quote: usize, labels: &mut impl Labels) -> Result<(Span, usize), Cause> {
    let start = quote + 1;
    match closing_quote(line.as_bytes(), start) {
        Some((end, false)) => Ok((Span::new(start, end), end + 1)),
        Some((end, true)) => Ok((labels.unescape(&line[start..end])?, end + 1)),
        None => Err(expected("a closing quote", line, line.len())),
    }
}

/// Any other backslash stays, as it does in Prometheus.
fn unescape(raw: &str, out: &mut String) {
    let mut rest = raw;
    while let Some((before, after)) = rest.split_once('\\') {
        let (meant, taken) = match after.bytes().next() {
            Some(b'n') => ('\n', 1),
            Some(b'"') => ('"', 1),
            Some(b'\\') => ('\\', 1),
            _ => ('\\', 0),
        };
        out.push_str(before);
        out.push(meant);
        rest = &after[taken..];
    }
    out.push_str(rest);
}

/// The word at `from`, and where the next one starts.
#[inline(always)]
fn word(line: &str, from: usize) -> (&str, usize) {
    let end = find_any(line.as_bytes(), from, [b' ', b'\t']);
    (&line[from..end], skip_blanks(line.as_bytes(), end))
}

/// Checks the number at `from`, and returns where the next word starts.
#[inline(always)]
fn number(line: &str, from: usize, what: &str) -> Result<usize, Cause> {
    let (word, next) = word(line, from);
    let whole = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    if whole || word.parse::<f64>().is_ok() {
        return Ok(next);
    }
    Err(expected(what, line, from))
}

#[inline]
fn timestamp(word: &str, dialect: Dialect, guesses: &mut Guesses) -> Result<Timestamp, Cause> {
    let refuse = |unit| format!("the timestamp {} is not {unit}", excerpt(word)).into();
    match dialect {
        Dialect::Prometheus => word.parse().map_err(|_| refuse("whole milliseconds")),
        Dialect::OpenMetrics => from_seconds(word).ok_or_else(|| refuse("a number of seconds")),
        Dialect::Undecided => match word.parse() {
            Ok(whole) if !LIKELY_SECONDS.contains(&whole) => {
                guesses.milliseconds += u64::from(whole != 0);
                Ok(whole)
            }
            _ => {
                let time = from_seconds(word).ok_or_else(|| refuse("a number"))?;
                guesses.seconds += 1;
                Ok(time)
            }
        },
    }
}

/// Checks what follows the `#`: labels, a value and perhaps a time.
fn exemplar(line: &str, from: usize) -> Result<(), Cause> {
    let bytes = line.as_bytes();
    let mut at = skip_blanks(bytes, from);
    if bytes.get(at) != Some(&b'{') {
        return Err(expected("the exemplar's labels", line, at));
    }
    at = skip_blanks(bytes, label_set(line, at + 1, &mut ExemplarLabels)?);
    at = number(line, at, "the exemplar's value")?;
    if at < bytes.len() {
        at = number(line, at, "the exemplar's timestamp")?;
    }
    if at < bytes.len() {
        return Err(expected("the end of the line", line, at));
    }
    Ok(())
}

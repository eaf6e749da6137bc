//! Carbon's plaintext: a series, a value and a time on each line.

use super::scan::{Cause, excerpt};

/// Metrictank's limit.
pub(crate) const MAX_LINE_BYTES: usize = 4096;
const LINE_TOO_LONG: &str = "the line is longer than carbon's limit of 4096 bytes";

/// The series and the Unix time of a line. Its tags are yet to be checked.
#[inline]
pub(crate) fn parse(line: &str) -> Result<(&str, i64), Cause> {
    if line.len() > MAX_LINE_BYTES {
        return Err(LINE_TOO_LONG.into());
    }
    let line = line.trim_ascii_start();
    // The series is most of the line, and nearly always ends at a space.
    let end = memchr::memchr2(b' ', b'\t', line.as_bytes()).unwrap_or(line.len());
    let (series, rest) = line.split_at(end);
    let mut fields = rest.split_ascii_whitespace();
    let (Some(value), Some(time), None) = (fields.next(), fields.next(), fields.next()) else {
        return Err("expected a series, a value and a time".into());
    };
    let series = series.strip_prefix('.').unwrap_or(series);
    // Without an early exit the loop is vectorised.
    if (series.bytes()).fold(false, |any, byte| any | !byte.is_ascii_graphic()) {
        check_unusual(series)?;
    }
    let number = |what: &str, text: &str| {
        let refuse = |_| format!("the {what} {} is not a number", excerpt(text));
        text.parse::<f64>().map_err(refuse)
    };
    let (whole, fraction) = value.as_bytes().split_at(
        value
            .bytes()
            .position(|byte| byte == b'.')
            .unwrap_or(value.len()),
    );
    let is_plain = !whole.is_empty()
        && whole
            .iter()
            .chain(fraction.iter().skip(1))
            .all(u8::is_ascii_digit);
    if !is_plain {
        number("value", value)?;
    }
    match time.parse() {
        Ok(time) => Ok((series, time)),
        Err(_) => Ok((series, number("time", time)? as i64)),
    }
}

/// Metrictank lets any byte into a series that looks like Metrics 2.0.
#[cold]
fn check_unusual(series: &str) -> Result<(), &'static str> {
    let first = series.split('.').next().unwrap_or_default();
    if series.contains(|c: char| c.is_ascii_whitespace()) {
        Err("expected a series, a value and a time")
    } else if first.contains('=') || first.contains("_is_") {
        Ok(())
    } else if series.contains('\0') || !series.is_ascii() {
        Err("the series has a NUL, or a character that is not ASCII")
    } else {
        Ok(())
    }
}

/// Says what is wrong with a series, where Metrictank's own words are too few.
pub(crate) fn explain(invalid: crate::metrics::Invalid) -> &'static str {
    match invalid {
        crate::metrics::Invalid::Input => {
            "a tag is not key=value, or its key has one of ! ^, or its value starts with ~"
        }
        other => other.as_str(),
    }
}

/// The series and times of good lines.
#[derive(Default)]
pub(crate) struct Points {
    series: String,
    /// Where each series ends.
    points: Vec<(usize, i64)>,
}

impl Points {
    pub(super) fn push_line(&mut self, line: &str) -> Result<(), Cause> {
        let (series, time) = parse(line)?;
        crate::metrics::check_series(series, time).map_err(explain)?;
        self.series.push_str(series);
        self.points.push((self.series.len(), time));
        Ok(())
    }

    /// Moves all of `other` to the end.
    pub(super) fn append(&mut self, other: &mut Self) {
        let shift = self.series.len();
        (self.points).extend(other.points.iter().map(|&(end, time)| (shift + end, time)));
        self.series.push_str(&other.series);
        other.clear();
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, i64)> {
        let mut start = 0;
        (self.points.iter())
            .map(move |&(end, time)| (&self.series[std::mem::replace(&mut start, end)..end], time))
    }

    pub(crate) fn len(&self) -> usize {
        self.points.len()
    }

    pub(crate) fn size_in_bytes(&self) -> usize {
        self.series.len()
    }

    pub(crate) fn clear(&mut self) {
        self.series.clear();
        self.points.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<(String, i64), Cause> {
        let mut points = Points::default();
        points.push_line(line)?;
        let first = points.iter().map(|(series, time)| (series.into(), time));
        Ok(Vec::from_iter(first).remove(0))
    }

    #[test]
    fn lines_are_read_as_metrictank_reads_them() {
        for (line, series, time) in [
            (".lead.dot 1 1700000000.9", "lead.dot", 1_700_000_000),
            ("  a\tNaN   1.7e9\r", "a", 1_700_000_000),
            ("t;k=é -Inf 1", "t;k=é", 1),
            ("what_is_é.x 1 1", "what_is_é.x", 1),
            ("two;k=1;k=2 1 2147483646", "two;k=1;k=2", 2_147_483_646),
        ] {
            assert_eq!(read(line), Ok((series.into(), time)));
        }
        let long = "a".repeat(MAX_LINE_BYTES) + " 1 1";
        for (line, cause) in [
            ("bad2 1", "expected a series"),
            ("a 1 1 1", "expected a series"),
            ("a\x0cb 1 1", "expected a series"),
            ("a 1.2.3 1", "the value"),
            ("a . 1", "the value"),
            ("a one 1", "the value \"one\""),
            ("a 1 now", "the time \"now\""),
            ("bad3 1 -1", "time must be"),
            ("a 1 0.9", "time must be"),
            ("a 1 NaN", "time must be"),
            ("a 1 1700000000000", "time must be"),
            ("bad;k= 1 1", "a tag is not"),
            ("trail; 1 1", "a tag is not"),
            ("...;k=v 1 1", "name cannot be empty"),
            ("café.x 1 1", "the series has"),
            ("t.u;k=é 1 1", "the series has"),
            ("a\0 1 1", "the series has"),
            (&long, "the line is longer"),
        ] {
            assert!(read(line).unwrap_err().starts_with(cause), "{line}");
        }
    }
}

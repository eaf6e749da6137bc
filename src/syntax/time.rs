//! The spellings of an instant that people type.

use std::time::Duration;

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use super::ingest::excerpt;
use crate::error::{Error, Result};
use crate::model::Timestamp;

/// Unix seconds beyond this, the year 5138, are surely in a finer unit.
pub(super) const MAX_SECONDS: u64 = 100_000_000_000;

const DAY: i64 = 86_400_000;
const UNITS: [(&str, i64); 7] = [
    ("ms", 1),
    ("s", 1_000),
    ("m", 60_000),
    ("h", 3_600_000),
    ("d", DAY),
    ("w", 7 * DAY),
    ("y", 365 * DAY),
];

/// Reads RFC 3339, a date, Unix seconds, `now`, or an offset from `now` such as `-1h30m`.
///
/// A date or time without a zone is in UTC.
pub(crate) fn parse_time(text: &str, now: Timestamp) -> Result<Timestamp> {
    let text = text.trim();
    let refuse = |why: &str| Error::invalid(format!("{} is not a time: {why}", excerpt(text)));
    if let Some(time) = from_seconds(text) {
        if time.unsigned_abs() / 1000 >= MAX_SECONDS {
            return Err(refuse("Unix time is taken in seconds, not in a finer unit"));
        }
        let is_date = text.len() == 8 && text.starts_with("20") && text.parse::<Date>().is_ok();
        if is_date || matches!(text.parse(), Ok(1970..2200)) {
            return Err(refuse("write a date with hyphens, or end seconds with .0"));
        }
        if text.starts_with(['-', '+']) && !text.contains('.') {
            return Err(refuse("give an offset its unit, or end seconds with .0"));
        }
        return Ok(time);
    }
    match relative(&text.to_ascii_lowercase(), now) {
        // To Grafana these are months, and `delete` must not take them for minutes.
        Some(_) if text.contains('M') => Err(refuse("write minutes as m, and months in days")),
        offset => offset.or_else(|| calendar(text)).ok_or_else(|| {
            refuse("write 2026-03-01T12:00:00Z, 2026-03-01, Unix seconds, now, or an offset as -1h")
        }),
    }
}

/// Reads a length of time above zero, such as `90s` or `1h30m`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration> {
    match duration(text.trim()) {
        Some(milliseconds @ 1..) => Ok(Duration::from_millis(milliseconds.unsigned_abs())),
        _ => Err(Error::invalid(
            "write a length above zero, as in 90s, 1h30m or 7d",
        )),
    }
}

/// Reads a decimal number of seconds. One beyond the range of a timestamp becomes its nearest end.
#[inline]
pub(crate) fn from_seconds(text: &str) -> Option<Timestamp> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some(whole.saturating_mul(1000));
    }
    let seconds = text.parse::<f64>().ok().filter(|s| s.is_finite())?;
    Some((seconds * 1000.0).round() as Timestamp)
}

fn relative(text: &str, now: Timestamp) -> Option<Timestamp> {
    if text == "now" {
        return Some(now);
    }
    let offset = text.strip_prefix("now").unwrap_or(text).trim_start();
    match offset.split_at_checked(1)? {
        ("-", length) => now.checked_sub(duration(length.trim_start())?),
        ("+", length) => now.checked_add(duration(length.trim_start())?),
        _ => None,
    }
}

/// The milliseconds in a text such as `1h30m` or `1.5d`.
fn duration(text: &str) -> Option<i64> {
    let mut rest = text;
    let mut total = 0.0;
    loop {
        let (count, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (unit, length) = UNITS.iter().find(|(unit, _)| after.starts_with(unit))?;
        total += count.parse::<f64>().ok()? * *length as f64;
        rest = &after[unit.len()..];
        if rest.is_empty() {
            return (total < i64::MAX as f64).then_some(total.round() as i64);
        }
    }
}

fn calendar(text: &str) -> Option<Timestamp> {
    let instant = match text.parse::<jiff::Timestamp>() {
        Ok(instant) => instant,
        // A zone name in brackets would be dropped without a word.
        Err(_) if text.contains('[') => return None,
        Err(_) => Offset::UTC
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()?,
    };
    Some(instant.as_millisecond())
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = 1_700_000_000_000;

    #[test]
    fn every_spelling_gives_its_instant() -> Result<()> {
        for (text, time) in [
            ("2023-11-14T22:13:20Z", NOW),
            ("2023-11-14t22:13:20.25z", NOW + 250),
            ("2023-11-15T00:13:20+02:00", NOW),
            ("2023-11-14 22:13:20", NOW),
            ("2023-11-14T22:13", NOW - 20_000),
            ("1970-01-02", DAY),
            (" 1700000000 ", NOW),
            ("1700000000.123", NOW + 123),
            ("-5.0", -5000),
            ("2026.0", 2_026_000),
            ("-1D", NOW - DAY),
            ("NOW", NOW),
            ("-1h", NOW - 3_600_000),
            ("now-1h30m", NOW - 5_400_000),
            ("now + 1.5d", NOW + DAY * 3 / 2),
            ("-2w500ms", NOW - 14 * DAY - 500),
        ] {
            assert_eq!(parse_time(text, NOW)?, time, "{text}");
        }
        Ok(())
    }

    #[test]
    fn a_doubtful_time_is_refused_with_the_fix() {
        for (text, fix) in [
            ("1700000000000", "in seconds"),
            ("20231114", "hyphens"),
            ("2026", "hyphens"),
            ("-30", "its unit"),
            ("now-6M", "months in days"),
            ("01/02/2024", "2026-03-01"),
            ("2023-02-30", "2026-03-01"),
            ("2023-11-14T22:13[Asia/Tokyo]", "2026-03-01"),
            ("1h", "-1h"),
            ("-1x", "-1h"),
            ("-99999999999999y", "-1h"),
            ("nan", "now"),
            ("é", "now"),
            ("", "now"),
        ] {
            let error = parse_time(text, NOW).unwrap_err().to_string();
            assert!(error.contains(fix), "{text}: {error}");
        }
    }
}

//! Durations and instants as InfluxQL spells them, in nanoseconds.

use jiff::civil::DateTime;
use jiff::tz::Offset;

const SECOND: i64 = 1_000_000_000;
/// A unit comes before any that is its prefix.
const UNITS: [(&str, i64); 9] = [
    ("ns", 1),
    ("u", 1_000),
    ("µ", 1_000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("h", 3_600 * SECOND),
    ("d", 86_400 * SECOND),
    ("w", 604_800 * SECOND),
];

/// Reads a text such as `1h30m`.
pub(super) fn duration(mut text: &str) -> Option<i64> {
    let mut total = 0_i64;
    loop {
        let (count, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let (unit, length) = UNITS.iter().find(|(unit, _)| rest.starts_with(unit))?;
        total = total.checked_add(count.parse::<i64>().ok()?.checked_mul(*length)?)?;
        text = &rest[unit.len()..];
        if text.is_empty() {
            return Some(total);
        }
    }
}

/// Reads RFC 3339, or a date with or without a time of day, which is in UTC.
pub(super) fn instant(text: &str) -> Option<i128> {
    // The other spellings that jiff knows are not InfluxQL's.
    if text.as_bytes().get(4) != Some(&b'-') || text.contains('[') {
        return None;
    }
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>()?);
    let instant = text.parse::<jiff::Timestamp>().or_else(|_| in_utc());
    instant.ok().map(jiff::Timestamp::as_nanosecond)
}

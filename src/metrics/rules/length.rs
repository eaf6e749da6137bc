//! Metrictank's spelling of a length of time.

/// Reads a sum of numbers with units, as in `1y6mon`. A number alone is seconds.
pub(crate) fn seconds(text: &str) -> Result<i64, &'static str> {
    const DAY: i64 = 86_400;
    let (mut rest, mut total) = (text, 0i64);
    let mut take = || {
        let after_count = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let after_unit = after_count.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let count: i64 = rest[..rest.len() - after_count.len()].parse().ok()?;
        let unit = match &after_count[..after_count.len() - after_unit.len()] {
            "" | "s" | "sec" | "secs" | "second" | "seconds" => 1,
            "m" | "min" | "mins" | "minute" | "minutes" => 60,
            "h" | "hour" | "hours" => 3600,
            "d" | "day" | "days" => DAY,
            "w" | "week" | "weeks" => 7 * DAY,
            "mon" | "month" | "months" => 30 * DAY,
            "y" | "year" | "years" => 365 * DAY,
            _ => return None,
        };
        total = total.checked_add(count.checked_mul(unit)?)?;
        rest = after_unit;
        (total <= u32::MAX.into()).then_some(rest.is_empty())
    };
    while !take().ok_or("write a length of time, as in 90s, 7d or 1y6mon")? {}
    Ok(total)
}

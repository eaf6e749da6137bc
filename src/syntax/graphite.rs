//! Graphite's spellings of a time, and of a series with tags.

use std::collections::BTreeMap;

use jiff::Span;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;

use super::ingest::excerpt;
use crate::metrics::parse_seconds;

/// Reads Unix seconds, or a time of day and a day, of which either may be missing, and then an
/// offset. Examples are `-6h`, `now-5min`, `noon yesterday` and `04:00_20260301`. RFC 3339
/// and its dates will do too.
pub(crate) fn parse_time(text: &str, zone: &TimeZone, now: i64) -> Result<i64, String> {
    let plain = text.replace([' ', '_', ','], "").to_ascii_lowercase();
    let (reference, offset) = plain.split_at(plain.find(['+', '-']).unwrap_or(plain.len()));
    let read = || {
        let offset = match offset.split_at_checked(1) {
            Some(("-", length)) => -parse_seconds(length).ok()?,
            Some((_, length)) => parse_seconds(length).ok()?,
            None => 0,
        };
        let base = match (reference, reference.parse::<u32>()) {
            ("" | "now", _) => now,
            (_, Ok(seconds)) if reference.len() != 8 => seconds.into(),
            _ => calendar(reference, zone, now)?,
        };
        base.checked_add(offset)
    };
    let standard = || {
        let local = || {
            zone.to_timestamp(text.parse::<jiff::civil::DateTime>().ok()?)
                .ok()
        };
        Some(
            text.parse::<jiff::Timestamp>()
                .ok()
                .or_else(local)?
                .as_second(),
        )
    };
    read().or_else(standard).ok_or_else(|| {
        let text = excerpt(text);
        format!("{text} is not a time: write Unix seconds, now, -6h, 20260301 or 04:00_20260301")
    })
}

fn calendar(text: &str, zone: &TimeZone, now: i64) -> Option<i64> {
    let today = zone.to_datetime(jiff::Timestamp::from_second(now).ok()?);
    let (time, day) = time_of_day(text)?;
    let moment = date(day, today.date())?.to_datetime(time);
    Some(zone.to_timestamp(moment).ok()?.as_second())
}

/// The time that `text` starts with, or midnight, and the rest.
fn time_of_day(text: &str) -> Option<(Time, &str)> {
    let at = |hour, minute, rest| Some((Time::new(hour, minute, 0, 0).ok()?, rest));
    for (name, hour) in [("midnight", 0), ("noon", 12), ("teatime", 16)] {
        if let Some(rest) = text.strip_prefix(name) {
            return at(hour, 0, rest);
        }
    }
    let (hour, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
    let (minute, rest) = match rest.strip_prefix(':') {
        Some(rest) => rest.split_at_checked(2)?,
        None if rest.starts_with("am") || rest.starts_with("pm") => ("0", rest),
        None => return at(0, 0, text),
    };
    let (hour, minute): (i8, i8) = (hour.parse().ok()?, minute.parse().ok()?);
    match rest.split_at_checked(2) {
        Some(("am", rest)) if hour <= 12 => at(hour % 12, minute, rest),
        Some(("pm", rest)) if hour <= 12 => at(hour % 12 + 12, minute, rest),
        _ => at(hour, minute, rest),
    }
}

fn date(text: &str, today: Date) -> Option<Date> {
    let position = |names: &'static str| {
        (0i8..)
            .zip(names.split(' '))
            .find(|n| text.starts_with(n.1))
    };
    let days_ago = |days: i8| today.checked_sub(Span::new().days(days)).ok();
    if let Some((weekday, _)) = position("mon tue wed thu fri sat sun") {
        return days_ago((today.weekday().to_monday_zero_offset() - weekday).rem_euclid(7));
    }
    if let Some((month, _)) = position("jan feb mar apr may jun jul aug sep oct nov dec") {
        let day = text.trim_start_matches(char::is_alphabetic).parse().ok()?;
        return Date::new(today.year(), month + 1, day).ok();
    }
    let (year, month, day) = match Vec::from_iter(text.split('/'))[..] {
        ["" | "today"] => return Some(today),
        ["yesterday"] => return days_ago(1),
        ["tomorrow"] => return days_ago(-1),
        [month, day, year] => (year, month, day),
        [digits] if digits.len() == 8 => (digits.get(..4)?, digits.get(4..6)?, digits.get(6..)?),
        _ => return None,
    };
    let year = match year.parse().ok()? {
        year @ 0..70 => year + 2000,
        year @ 70..100 => year + 1900,
        year => year,
    };
    Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}

/// Rewrites `name{k="v"}` as `name;k=v`, and leaves any other series as it is.
pub(crate) fn carbon_spelling(series: &str) -> Option<String> {
    let Some((name, mut rest)) = series.split_once('{').filter(|_| series.ends_with("\"}")) else {
        return Some(series.into());
    };
    let mut spelled = name.to_owned();
    while rest != "}" {
        let (key, quoted) = rest.split_once("=\"")?;
        spelled.extend([";", key, "="]);
        let mut characters = quoted.chars();
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => spelled.push(characters.next().filter(|c| matches!(c, '"' | '\\'))?),
                other => spelled.push(other),
            }
        }
        rest = characters.as_str();
        rest = rest
            .strip_prefix(',')
            .or(Some(rest).filter(|&end| end == "}"))?;
    }
    (!series.contains(';')).then_some(spelled)
}

/// A series as graphite-web's tag database names it: the last of a repeated key wins.
pub(crate) fn canonical_series(series: &str) -> Option<String> {
    let series = carbon_spelling(series)?;
    let mut pieces = series.split(';');
    let segments = pieces.next()?.split('.').filter(|part| !part.is_empty());
    let tags = pieces.map(|tag| Some((tag.split_once('=')?.0, tag)));
    let mut tags: BTreeMap<_, _> = tags.collect::<Option<_>>()?;
    tags.remove("name");
    let mut tags = Vec::from_iter(tags.into_values());
    tags.sort_unstable();
    let name = Vec::from_iter(segments).join(".");
    tags.insert(0, &name);
    Some(tags.join(";"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_the_zone() {
        // Tuesday 14 November 2023, at 22:13:20 UTC, which is Wednesday 00:13:20 in the zone.
        let (now, midnight) = (1_700_000_000, 1_699_999_200);
        let (hour, day) = (3600, 86_400);
        let read = |text| parse_time(text, &TimeZone::fixed(jiff::tz::offset(2)), now).ok();
        for (text, time) in [
            ("5000", 5000),
            ("now", now),
            ("-1", now - 1),
            ("-6h", now - 6 * hour),
            ("NOW-5min", now - 300),
            ("now+1d", now + day),
            ("today", midnight),
            ("20231115", midnight),
            ("2023-11-15", midnight),
            ("2023-11-14T22:13:20Z", now),
            ("04:30_20231116", midnight + day + 4 * hour + 1800),
            ("11/14/23", midnight - day),
            ("noon yesterday", midnight - 12 * hour),
            ("teatime", midnight + 16 * hour),
            ("6pm tomorrow-1h", midnight + day + 17 * hour),
            ("wednesday", midnight),
            ("thursday", midnight - 6 * day),
            ("november 13", midnight - 2 * day),
        ] {
            assert_eq!(read(text), Some(time), "{text}");
        }
        for bad in [
            "soon",
            "-",
            "-1x",
            "12345678",
            "25:00",
            "1:é",
            "99999999999",
            "2/30/23",
        ] {
            assert_eq!(read(bad), None, "{bad}");
        }
    }

    #[test]
    fn a_series_has_one_canonical_name() {
        for series in [r#"a.b{z="1",k="x\"y"}"#, ".a..b;z=0;name=n;k=x\"y;z=1"] {
            assert_eq!(canonical_series(series).unwrap(), "a.b;k=x\"y;z=1");
        }
        for bad in ["a;k", r#"a{k="v"z="1"}"#, r#"a{k="\"}"#, r#"a{k="v;z=1"}"#] {
            assert_eq!(canonical_series(bad), None, "{bad}");
        }
    }
}

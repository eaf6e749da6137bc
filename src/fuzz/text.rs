//! Rule files, CSV, and single words such as times and ids.

use jiff::tz::TimeZone;
use labeldex_format::FileName;

use super::sample::NOW;
use super::text_of;
use crate::metrics::{self, Aggregations, IndexRules, MetricId, Schemas};
use crate::stores::cqlsh::{Line, Parser};
use crate::syntax::{graphite, time};

/// A file of any of the three kinds, which means the same with CRLF.
pub(super) fn rules(input: &[u8]) -> bool {
    let read = |text: &str| {
        [
            text.parse::<IndexRules>()
                .map(|own| format!("{own:?}"))
                .ok(),
            text.parse::<Schemas>().map(|own| format!("{own:?}")).ok(),
            text.parse::<Aggregations>()
                .map(|own| format!("{own:?}"))
                .ok(),
        ]
    };
    let text = text_of(input);
    let plain = read(&text);
    assert_eq!(plain, read(&text.replace('\n', "\r\n")));
    plain.iter().any(Option::is_some)
}

pub(super) fn cqlsh(input: &[u8]) -> bool {
    let (mut parser, mut rows) = (Parser::new(None), 0);
    for line in text_of(input).lines() {
        rows += usize::from(matches!(parser.parse(line), Line::Row(..)));
    }
    rows > 0
}

/// A time, a length of time, a series with tags, an id, a file's name or a peer.
pub(super) fn words(input: &[u8]) -> bool {
    let text = &*text_of(input);
    let id = text.parse::<MetricId>().ok();
    assert_eq!(id.map(|id| id.to_string().parse().unwrap()), id);
    let duration = time::parse_duration(text).ok();
    if let Some(ahead) = duration.and_then(|own| NOW.checked_add(own.as_millis() as i64)) {
        assert_eq!(
            time::parse_time(&format!("now+{text}"), NOW).unwrap(),
            ahead
        );
    }
    let accepted = [
        id.is_some(),
        duration.is_some(),
        time::parse_time(text, NOW).is_ok(),
        graphite::parse_time(text, &TimeZone::UTC, NOW / 1000).is_ok(),
        graphite::canonical_series(text).is_some_and(|series| series.contains(';')),
        metrics::parse_seconds(text).is_ok(),
        FileName::parse(text).is_some(),
        crate::cluster::parse_peer(text).is_ok(),
    ];
    accepted.contains(&true)
}

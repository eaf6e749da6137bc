//! Rule files, other small files, and single words such as times and ids.

use encoding_rs::{GB18030, SHIFT_JIS, WINDOWS_1252};
use jiff::tz::TimeZone;
use labeldex_format::FileName;
use memchr::memmem;

use super::sample::NOW;
use super::{plain_text, text_of, utf16};
use crate::metrics::{self, Aggregations, IndexRules, MetricId, Schemas};
use crate::syntax::ingest::{plain_bytes, secret_in, text_in};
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

/// A file of settings, rules or a secret. Text is never garbled: not by a code page that is named
/// in vain, nor by one that is not named, nor by UTF-16 and CRLF.
pub(super) fn small_file(input: &[u8]) -> bool {
    let plain = |bytes: &[u8]| plain_bytes(Box::new(bytes), 1 << 20);
    let Ok(own) = plain(input) else {
        return false;
    };
    assert!(!own.contains(&b'\r'));
    let (text, secret) = (text_in(&own, None), secret_in(&own));
    for code_page in [WINDOWS_1252, SHIFT_JIS, GB18030] {
        let expected = match &text {
            Ok(text) => Some(text.into()),
            Err(_) => code_page.decode_without_bom_handling_and_without_replacement(&own),
        };
        assert_eq!(
            text_in(&own, Some(code_page)).ok().as_deref(),
            expected.as_deref()
        );
    }
    let is_intact = |line: &str| memmem::find(&own, line.as_bytes()).is_some();
    let before_comments = (text.iter().flat_map(|text| text.lines()))
        .filter(|line| !line.trim_ascii_start().starts_with(';'))
        .filter_map(|line| line.split('#').next());
    assert!(
        before_comments
            .chain(secret.iter().flat_map(|own| own.lines()))
            .all(is_intact)
    );
    if let Some(saved) = plain_text(input).map(|text| utf16(&text.replace('\n', "\r\n")))
        && !input.contains(&b'\r')
    {
        assert_eq!(plain(&saved).unwrap(), own);
    }
    text.is_ok() || secret.is_ok()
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

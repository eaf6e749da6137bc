//! Tells a text's format from its first lines.

use memchr::memmem;

use super::exposition::{Dialect, is_end_marker};
use super::line_protocol::Precision;
use super::lines::{Format, LineParser};
use crate::model::Batch;
use crate::syntax::export::is_export;

/// So many good lines in one format settle the matter.
const DECIDING_LINES: u64 = 16;

/// The format in which most of the first lines parse, so that a bad line or two cannot mislead.
///
/// `tail` is the end of the whole text, if that is known: only its last line marks OpenMetrics.
pub(super) fn detect(head: &[u8], tail: Option<&[u8]>) -> Format {
    if lines(head).take(DECIDING_LINES as usize).any(is_export) {
        return Format::Export;
    }
    // A line without dots or tags may be carbon or exposition, and the later format wins a tie.
    let mut parsers = [
        Format::Carbon,
        Format::JsonLines,
        Format::LineProtocol,
        Format::Exposition(Dialect::Undecided),
    ]
    .map(|format| LineParser::new(format, Precision::Nanoseconds));
    let mut batch = Batch::new();
    for line in lines(head) {
        for parser in &mut parsers {
            parser.parse(line, 0, &mut batch, &mut |_| {});
        }
        if parsers.iter().any(|p| p.tally.series == DECIDING_LINES) {
            break;
        }
    }
    let is_exposition = memmem::find(head, b"# TYPE ").is_some();
    let candidates = parsers.iter().skip(is_exposition.into());
    let best = candidates.max_by_key(|parser| parser.tally.series);
    let best = best.filter(|parser| parser.tally.series > 0);
    match best.map_or_else(|| likeliest(head), |parser| parser.format) {
        Format::Exposition(_) => Format::Exposition(dialect(head, tail)),
        format => format,
    }
}

fn lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    let lines = text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    lines.filter(|line| !line.is_empty())
}

/// When no line parses, picks the format whose complaints will make the most sense.
fn likeliest(head: &[u8]) -> Format {
    let line = lines(head).find(|line| line[0] != b'#').unwrap_or_default();
    let first = |wanted: &[u8]| line.iter().copied().find(|byte| wanted.contains(byte));
    match line {
        [b'[', ..] | [b'{'] => Format::JsonLines,
        [b'{', ..] if first(b":=") == Some(b':') => Format::JsonLines,
        _ if matches!(first(b".;{=, "), Some(b'.' | b';')) && first(b"{,").is_none() => {
            Format::Carbon
        }
        _ if first(b"{=") == Some(b'=') => Format::LineProtocol,
        _ => Format::Exposition(Dialect::Undecided),
    }
}

fn dialect(head: &[u8], tail: Option<&[u8]>) -> Dialect {
    let has_end_marker = |text: &[u8]| {
        memmem::find(text, b"# EOF").is_some() && lines(text).rev().any(is_end_marker)
    };
    let hints_at_open_metrics = || {
        let signs = [&b"# UNIT "[..], b" # {"];
        signs.iter().any(|sign| memmem::find(head, sign).is_some())
    };
    match tail {
        _ if has_end_marker(head) => Dialect::OpenMetrics,
        Some(tail) if has_end_marker(tail) => Dialect::OpenMetrics,
        // With such hints and no marker, it may be a part of an OpenMetrics text.
        Some(_) if !hints_at_open_metrics() => Dialect::Prometheus,
        _ => Dialect::Undecided,
    }
}

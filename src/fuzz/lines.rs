//! The formats with a series on each line, and the files that hold them.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;

use labeldex_format::key;

use super::codecs::spelled;
use super::sample::{NOW, empty_index};
use super::{plain_text, text_of, utf16};
use crate::syntax::block::{JsonBlock, read_blocks};
use crate::syntax::export::{self, Records};
use crate::syntax::ingest::{self, Dialect, Format, Input, InputOptions, LineParser};
use crate::syntax::ingest::{Precision, TextLines};
use crate::syntax::json_values::write_line;
use crate::{Batch, SeriesKey, metrics};

/// The keys of `batch`, each of which must print as a selector that gives it back.
pub(super) fn checked_keys(batch: &Batch) -> Vec<SeriesKey> {
    let check = |at| {
        let mut key = SeriesKey::blank();
        key.refill(key::strings(batch.key(at))).unwrap();
        assert_eq!(key.to_string().parse::<SeriesKey>().unwrap(), key);
        key
    };
    (0..batch.len()).map(check).collect()
}

/// The series, if no line was refused.
fn parse(format: Format, precision: Precision, input: &[u8]) -> Option<Vec<SeriesKey>> {
    let (mut batch, mut refused) = (Batch::new(), Vec::new());
    let mut parser = LineParser::new(format, precision);
    parser.parse(input, NOW, &mut batch, &mut |bad| refused.push(bad.number));
    let lines = input.split(|&byte| byte == b'\n').count();
    assert!(refused.is_sorted_by(|a, b| a < b) && refused.last() <= Some(&(lines as u64)));
    assert!(batch.len() + refused.len() <= lines);
    Some(checked_keys(&batch)).filter(|_| refused.is_empty())
}

pub(super) fn exposition(input: &[u8]) -> bool {
    let [undecided, decided @ ..] = [
        Dialect::Undecided,
        Dialect::Prometheus,
        Dialect::OpenMetrics,
    ]
    .map(|dialect| parse(Format::Exposition(dialect), Precision::default(), input));
    assert!(
        decided
            .iter()
            .all(|keys| keys.is_none() || *keys == undecided)
    );
    undecided.is_some()
}

pub(super) fn line_protocol(input: &[u8]) -> bool {
    let [fine, coarse] = [Precision::Nanoseconds, Precision::Hours]
        .map(|precision| parse(Format::LineProtocol, precision, input));
    assert!(coarse.is_none() || coarse == fine);
    fine.is_some()
}

/// An object of strings means the same here as to `serde_json`.
pub(super) fn json_lines(input: &[u8]) -> bool {
    let keys = parse(Format::JsonLines, Precision::default(), input);
    if let Ok(labels) = serde_json::from_slice::<BTreeMap<String, String>>(input)
        && let Some(own) = ingest::parse_object(&text_of(input))
    {
        assert_eq!(own, SeriesKey::new("", labels).unwrap());
    }
    keys.is_some()
}

/// What passes as a line can be stored.
pub(super) fn carbon(input: &[u8]) -> bool {
    if parse(Format::Carbon, Precision::default(), input).is_none() {
        return false;
    }
    let options = InputOptions {
        format: Some(Format::Carbon),
        ..InputOptions::default()
    };
    let Ok(mut lines) = Input::open(Box::new(input), None, options) else {
        return false;
    };
    let mut points = ingest::carbon::Points::default();
    lines.read_block(NOW, &mut Batch::new(), &mut drop);
    lines.take_carbon(&mut points);
    let (index, mut batch) = (empty_index(metrics::Options::new()), metrics::Batch::new());
    for (series, time) in points.iter() {
        (index
            .metrics()
            .push_series(&mut batch, 1, series, metrics::UnixSeconds(time)))
        .unwrap();
    }
    index.metrics().add_or_update(&batch).unwrap();
    assert!(index.metrics().reader(1).list().unwrap().len() <= points.len());
    true
}

/// What is read is written as lines that read the same.
pub(super) fn export(input: &[u8]) -> bool {
    let (records, is_whole) = read_export(&text_of(input));
    records
        .series
        .values()
        .for_each(|batch| _ = checked_keys(batch));
    let mut text = Vec::new();
    write_export(&records, &mut text).unwrap();
    let (again, is_whole_again) = read_export(&text_of(&text));
    assert!(is_whole_again);
    assert_eq!(again.tenants, records.tenants);
    assert_eq!(again.definitions, records.definitions);
    assert_eq!(again.archived, records.archived);
    assert_eq!(again.meta_records.len(), records.meta_records.len());
    assert!((again.blocks.iter().map(spelled)).eq(records.blocks.iter().map(spelled)));
    is_whole
}

fn read_export(text: &str) -> (Records, bool) {
    let mut reader = export::Reader::default();
    let refused = text.lines().filter(|line| reader.push_line(line).is_err());
    let is_whole = refused.count() == 0;
    (reader.take(true), is_whole)
}

fn write_export(records: &Records, out: &mut Vec<u8>) -> io::Result<()> {
    let mut writer = export::Writer::start(out)?;
    (records.tenants.iter()).try_for_each(|tenant| writer.tenant(tenant))?;
    (records.definitions.iter()).try_for_each(|metric| writer.metric(metric, None))?;
    (records.archived.iter()).try_for_each(|(metric, at)| writer.metric(metric, Some(*at)))?;
    (records.meta_records.iter()).try_for_each(|(org, own)| writer.meta_record(*org, own))?;
    (records.blocks.iter()).try_for_each(|block| writer.block(block))?;
    writer.finish().map(drop)
}

/// Blocks in JSON. Each fault is placed on a line of the file, and the blocks are written as lines
/// that read the same.
pub(super) fn blocks_json(input: &[u8]) -> bool {
    let read = |bytes: &[u8]| {
        let (lines, mut all) = (TextLines::open(Box::new(bytes), None).ok()?, Vec::new());
        let Ok(ended) = read_blocks(lines, |found| {
            all.push(found);
            Ok::<_, Infallible>(())
        });
        ended.ok().map(|()| all)
    };
    let Some(found) = read(input) else {
        return false;
    };
    if let Some(text) = plain_text(input) {
        let lines = 1..=text.split(['\r', '\n']).count() as u64;
        assert!(
            found
                .iter()
                .all(|own| own.as_ref().err().is_none_or(|at| lines.contains(&at.0)))
        );
    }
    let mut text = Vec::new();
    for block in found.iter().flatten() {
        write_line(&mut text, &JsonBlock::of(block)).unwrap();
    }
    let again = read(&text)
        .unwrap()
        .into_iter()
        .map(|own| spelled(&own.unwrap()));
    assert!(again.eq(found.iter().flatten().map(spelled)));
    !found.is_empty() && found.iter().all(Result::is_ok)
}

/// A file of any format, compression and encoding. Text reads the same when saved as UTF-16.
pub(super) fn input(input: &[u8]) -> bool {
    if let Ok(mut lines) = TextLines::open(Box::new(input), None) {
        while lines.number < 100 && matches!(lines.read(), Ok(Some(_))) {}
    }
    let keys = read_file(input);
    if let (Some(keys), Some(text)) = (&keys, plain_text(input)) {
        assert_eq!(read_file(&utf16(text)).as_ref(), Some(keys));
    }
    keys.is_some_and(|keys| !keys.is_empty())
}

/// The series of the first block, which is all but for what expands hugely.
fn read_file(bytes: &[u8]) -> Option<Vec<SeriesKey>> {
    let mut input = Input::open(Box::new(bytes), None, InputOptions::default()).ok()?;
    let mut batch = Batch::new();
    input.read_block(NOW, &mut batch, &mut drop);
    Some(checked_keys(&batch))
}

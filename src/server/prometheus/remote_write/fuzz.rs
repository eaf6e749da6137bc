//! The decoder's target of `tools/fuzz`, which compares it with prost's.

use prost::Message;

use super::decode::{Decoded, Version};
use crate::fuzz::sample::NOW;
use crate::{Batch, TimeRange};

#[derive(Message)]
struct Request {
    #[prost(message, repeated, tag = "1")]
    one: Vec<SeriesOne>,
    #[prost(string, repeated, tag = "4")]
    symbols: Vec<String>,
    #[prost(message, repeated, tag = "5")]
    two: Vec<SeriesTwo>,
}

#[derive(Message)]
struct SeriesOne {
    #[prost(message, repeated, tag = "1")]
    labels: Vec<Label>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "4")]
    histograms: Vec<Histogram>,
}

#[derive(Message)]
struct SeriesTwo {
    #[prost(uint64, repeated, tag = "1")]
    labels: Vec<u64>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    histograms: Vec<Histogram>,
}

#[derive(Message)]
struct Label {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(string, tag = "2")]
    value: String,
}

#[derive(Message)]
struct Sample {
    #[prost(int64, tag = "2")]
    time: i64,
}

#[derive(Message)]
struct Histogram {
    #[prost(int64, tag = "15")]
    time: i64,
}

/// A message of either version, not compressed.
pub(crate) fn remote_write(input: &[u8]) -> bool {
    let decoded = [Version::One, Version::Two].map(|own| Decoded::of(input, own, NOW, |_| Ok(())));
    let mut decoded = decoded.into_iter().flatten();
    let Some(own) = decoded.find(|own| !own.batch.is_empty() || own.invalid.is_some()) else {
        return false;
    };
    let Ok(request) = Request::decode(input) else {
        return false;
    };
    let mut batch = Batch::new();
    let mut push = |labels: Option<Vec<(&String, &String)>>, seen: Option<TimeRange>| {
        let is_name = |(name, value): &(&String, &String)| *name == "__name__" && !value.is_empty();
        let labels = labels.filter(|labels| labels.iter().any(is_name));
        (labels.zip(seen)).is_some_and(|(labels, seen)| batch.push("", labels, seen).is_ok())
    };
    let mut skipped = 0;
    for series in &request.one {
        let labels = series.labels.iter().map(|own| (&own.name, &own.value));
        let seen = span(&series.samples, &series.histograms).unwrap_or(NOW.into());
        skipped += u64::from(!push(Some(labels.collect()), Some(seen)));
    }
    for series in &request.two {
        let symbol = |at: Option<&u64>| request.symbols.get(usize::try_from(*at?).ok()?);
        let pair = |pair: &[u64]| symbol(pair.first()).zip(symbol(pair.get(1)));
        let labels = series.labels.chunks(2).map(pair).collect();
        skipped += u64::from(!push(labels, span(&series.samples, &series.histograms)));
    }
    assert_eq!(format!("{:?}", own.batch), format!("{batch:?}"));
    assert_eq!(own.invalid.map_or(0, |invalid| invalid.count), skipped);
    skipped == 0
}

fn span(samples: &[Sample], histograms: &[Histogram]) -> Option<TimeRange> {
    let times = (samples.iter().map(|own| own.time)).chain(histograms.iter().map(|own| own.time));
    times.map(TimeRange::from).reduce(TimeRange::hull)
}

//! Turns either remote write message into a batch, borrowing every string from the body.

use std::fmt;
use std::ops::Range;

use super::wire::{Fields, Malformed, Value};
use crate::server::failure::{Failure, Outcome};
use crate::syntax::ingest::excerpt;
use crate::{Batch, Error, ErrorKind, NAME_LABEL, TimeRange, Timestamp};

const SAMPLE_TIME: u64 = 2;
const HISTOGRAM_TIME: u64 = 15;
/// What a series takes in memory besides its strings.
const BYTES_PER_SERIES: usize = 64;
/// Memory is reserved in steps of this much.
const RESERVE_EVERY: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Version {
    One,
    Two,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Counts {
    pub samples: u64,
    pub histograms: u64,
    pub exemplars: u64,
}

/// The series that were skipped.
pub(super) struct Invalid {
    pub count: u64,
    /// Which was the first, or the first to pass a limit, and what is wrong with it.
    example: String,
    pub passes_limit: bool,
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { count, example, .. } = self;
        write!(
            f,
            "skipped {count} invalid series and kept the rest; {example}"
        )
    }
}

#[derive(Default)]
pub(super) struct Decoded {
    pub batch: Batch,
    /// Under 2.0, those of each series in the batch.
    counts: Vec<Counts>,
    pub invalid: Option<Invalid>,
}

/// One series as it is read. The buffer is reused.
#[derive(Default)]
struct Draft<'a> {
    name: Option<&'a str>,
    labels: Vec<(&'a str, &'a str)>,
    seen: Option<TimeRange>,
    counts: Counts,
    fault: Option<Error>,
}

impl<'a> Draft<'a> {
    fn clear(&mut self) {
        self.labels.clear();
        (self.name, self.seen, self.fault) = (None, None, None);
        self.counts = Counts::default();
    }

    #[cold]
    fn refuse(&mut self, kind: ErrorKind, why: fmt::Arguments) {
        (self.fault).get_or_insert_with(|| Error::new(kind, why.to_string()));
    }

    #[cold]
    fn invalid(&mut self, why: &str) {
        self.refuse(ErrorKind::InvalidInput, format_args!("{why}"));
    }

    #[cold]
    fn too_large(&mut self, limit: usize, unit: &str) {
        let why = format_args!("the series has too many {unit}; the limit is {limit}");
        self.refuse(ErrorKind::LimitExceeded, why);
    }

    #[inline]
    fn label(&mut self, name: Option<&'a str>, value: Option<&'a str>) {
        match name.zip(value) {
            None => self.invalid("a label is not UTF-8"),
            Some((NAME_LABEL, _)) if self.name.is_some() => self.invalid("__name__ is given twice"),
            Some((NAME_LABEL, name)) => self.name = Some(name),
            Some(_) if self.labels.len() == Batch::MAX_LABELS => {
                self.too_large(Batch::MAX_LABELS, "labels");
            }
            Some(label) => self.labels.push(label),
        }
    }

    /// Widens the series' time by a sample's or a histogram's.
    #[inline]
    fn point(&mut self, mut point: Fields, time_field: u64) -> Result<(), Malformed> {
        let mut time = 0;
        while let Some((number, value)) = point.next()? {
            match value {
                _ if number != time_field => {}
                Value::Integer(own) => time = own as Timestamp,
                _ => return Err(point.malformed()),
            }
        }
        let time = TimeRange::from(time);
        self.seen = Some(self.seen.map_or(time, |seen| seen.hull(time)));
        Ok(())
    }
}

impl Decoded {
    /// A 1.0 series with no sample is seen `now`. Under 2.0 a few bytes can stand for many, so
    /// `reserve` is told of the memory that they take, and may refuse it.
    pub fn of(
        body: &[u8],
        version: Version,
        now: Timestamp,
        reserve: impl FnMut(usize) -> Outcome,
    ) -> Outcome<Self> {
        let mut decoded = Self::default();
        match version {
            Version::One => decoded.read_one(body, now)?,
            Version::Two => decoded.read_two(body, reserve)?,
        }
        Ok(decoded)
    }

    /// The totals of the batch's series, apart from those at the ascending positions `refused`.
    pub fn counts_without(&self, refused: &[usize]) -> Counts {
        let mut total = Counts::default();
        for (at, counts) in self.counts.iter().enumerate() {
            if refused.binary_search(&at).is_err() {
                total.samples += counts.samples;
                total.histograms += counts.histograms;
                total.exemplars += counts.exemplars;
            }
        }
        total
    }

    fn read_one(&mut self, body: &[u8], now: Timestamp) -> Outcome {
        let (mut request, mut draft, mut spans) = (Fields::new(body), Draft::default(), Vec::new());
        while let Some(field) = request.next()? {
            match field {
                (1, Value::Delimited(series)) => {
                    read_series_one(body, series, &mut spans, &mut draft)?;
                    draft.seen.get_or_insert(now.into());
                    self.add(&mut draft);
                }
                (1, _) => return Err(request.malformed().into()),
                (5, _) => return Err(other_version("2.0", "io.prometheus.write.v2.Request")),
                _ => {}
            }
        }
        Ok(())
    }

    fn read_two(&mut self, body: &[u8], mut reserve: impl FnMut(usize) -> Outcome) -> Outcome {
        let mut unreserved = 0;
        let mut spend = |bytes: usize| {
            unreserved += bytes;
            if unreserved < RESERVE_EVERY {
                return Ok(());
            }
            reserve(std::mem::take(&mut unreserved))
        };
        // Symbols may come after the series that use them.
        let (mut request, mut symbols) = (Fields::new(body), Vec::new());
        while let Some(field) = request.next()? {
            match field {
                (4, Value::Delimited(symbol)) => {
                    spend(size_of::<&str>())?;
                    symbols.push(std::str::from_utf8(symbol.bytes()).ok());
                }
                (5, Value::Delimited(_)) => {}
                (4 | 5, _) => return Err(request.malformed().into()),
                (1, _) => return Err(other_version("1.0", "prometheus.WriteRequest")),
                _ => {}
            }
        }
        let (mut request, mut draft) = (Fields::new(body), Draft::default());
        while let Some(field) = request.next()? {
            let (5, Value::Delimited(series)) = field else {
                continue;
            };
            read_series_two(&symbols, series, &mut draft)?;
            let bytes: usize = draft.labels.iter().map(|(n, v)| n.len() + v.len()).sum();
            let bytes = bytes + draft.name.map_or(0, str::len);
            if bytes > Batch::MAX_SERIES_BYTES {
                draft.too_large(Batch::MAX_SERIES_BYTES, "bytes");
            } else {
                spend(bytes + BYTES_PER_SERIES)?;
            }
            let counts = draft.counts;
            if self.add(&mut draft) {
                self.counts.push(counts);
            }
        }
        Ok(())
    }

    /// Moves `draft` to the batch if it is valid, and says whether it was.
    #[inline]
    fn add(&mut self, draft: &mut Draft) -> bool {
        let name = draft.name.unwrap_or_default();
        let pushed = match (draft.fault.take(), draft.seen) {
            (Some(fault), _) => Err(fault),
            _ if name.is_empty() => Err(Error::invalid("it has no __name__")),
            (None, None) => Err(Error::invalid("it has neither a sample nor a histogram")),
            (None, Some(seen)) => self.batch.push(name, draft.labels.iter().copied(), seen),
        };
        draft.clear();
        pushed.map_err(|fault| self.skip(name, &fault)).is_ok()
    }

    #[cold]
    fn skip(&mut self, name: &str, fault: &Error) {
        let count = 1 + self.invalid.as_ref().map_or(0, |invalid| invalid.count);
        let passes_limit = fault.kind() == ErrorKind::LimitExceeded;
        match &mut self.invalid {
            Some(earlier) if earlier.passes_limit || !passes_limit => earlier.count = count,
            _ => {
                let number = self.batch.len() as u64 + count;
                self.invalid = Some(Invalid {
                    count,
                    example: format!("series {number}, named {}: {fault}", excerpt(name)),
                    passes_limit,
                });
            }
        }
    }
}

/// Read as the wrong version, a request would look empty and be acknowledged.
fn other_version(version: &str, message: &str) -> Failure {
    Failure::bad_request(format!(
        "the body is a remote write {version} request: send it with \
         Content-Type: application/x-protobuf;proto={message}"
    ))
}

#[inline]
fn read_series_one<'a>(
    body: &'a [u8],
    mut series: Fields<'a>,
    spans: &mut Vec<[Range<usize>; 2]>,
    draft: &mut Draft<'a>,
) -> Result<(), Malformed> {
    spans.clear();
    let start = series.range().start;
    let mut end = start;
    while let Some(field) = series.next()? {
        match field {
            // The name is not counted among the labels.
            (1, Value::Delimited(_)) if spans.len() > Batch::MAX_LABELS => {
                draft.too_large(Batch::MAX_LABELS, "labels");
            }
            (1, Value::Delimited(mut label)) => {
                let mut span = [start..start, start..start];
                while let Some(field) = label.next()? {
                    match field {
                        (1, Value::Delimited(name)) => span[0] = name.range(),
                        (2, Value::Delimited(value)) => span[1] = value.range(),
                        (1 | 2, _) => return Err(label.malformed()),
                        _ => {}
                    }
                }
                spans.push(span);
                end = label.range().end;
            }
            (2, Value::Delimited(sample)) => draft.point(sample, SAMPLE_TIME)?,
            (4, Value::Delimited(histogram)) => draft.point(histogram, HISTOGRAM_TIME)?,
            (1 | 2 | 4, _) => return Err(series.malformed()),
            _ => {}
        }
    }
    // The tags and short lengths between the strings are ASCII, so one check usually covers all.
    let all = std::str::from_utf8(&body[start..end]).unwrap_or_default();
    let text = |span: &Range<usize>| {
        (all.get(span.start - start..span.end - start))
            .or_else(|| std::str::from_utf8(&body[span.clone()]).ok())
    };
    for [name, value] in spans {
        draft.label(text(name), text(value));
    }
    Ok(())
}

#[inline]
fn read_series_two<'a>(
    symbols: &[Option<&'a str>],
    mut series: Fields<'a>,
    draft: &mut Draft<'a>,
) -> Result<(), Malformed> {
    let mut label_name = None;
    let mut refer = |draft: &mut Draft<'a>, reference: u64| {
        let symbol = usize::try_from(reference).ok().and_then(|r| symbols.get(r));
        if symbol.is_none() {
            draft.invalid("a label refers to a symbol that is not there");
        }
        let symbol = symbol.copied().flatten();
        match label_name.take() {
            Some(name) => draft.label(name, symbol),
            None => label_name = Some(symbol),
        }
    };
    while let Some(field) = series.next()? {
        match field {
            (1, Value::Integer(reference)) => refer(draft, reference),
            (1, Value::Delimited(mut packed)) => {
                while !packed.is_empty() {
                    refer(draft, packed.integer()?);
                }
            }
            (2, Value::Delimited(sample)) => {
                draft.counts.samples += 1;
                draft.point(sample, SAMPLE_TIME)?;
            }
            (3, Value::Delimited(histogram)) => {
                draft.counts.histograms += 1;
                draft.point(histogram, HISTOGRAM_TIME)?;
            }
            (4, Value::Delimited(_)) => draft.counts.exemplars += 1,
            (1..=4, _) => return Err(series.malformed()),
            _ => {}
        }
    }
    if label_name.is_some() {
        draft.invalid("its last label has a name and no value");
    }
    Ok(())
}

//! What a sender says of a metric, the checks that it must pass, and the definition made of it.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use super::id::{self, MetricId};
use crate::error::Error;
use crate::model::Batch;

/// The key under which every definition's name is also a tag.
pub(super) const NAME_TAG: &str = "name";

/// What a metric's values mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MetricType {
    /// `gauge`
    Gauge,
    /// `rate`
    Rate,
    /// `count`
    Count,
    /// `counter`
    Counter,
    /// `timestamp`
    Timestamp,
}

impl MetricType {
    /// The name that is sent, stored and hashed.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Gauge => "gauge",
            Self::Rate => "rate",
            Self::Count => "count",
            Self::Counter => "counter",
            Self::Timestamp => "timestamp",
        }
    }
}

impl FromStr for MetricType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        use MetricType::{Count, Counter, Gauge, Rate, Timestamp};
        ([Gauge, Rate, Count, Counter, Timestamp].into_iter())
            .find(|mtype| mtype.as_str() == text)
            .ok_or(Invalid::Type)
    }
}

impl fmt::Display for MetricType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Why a [`MetricData`] is refused. The first five print as Metrictank's messages, and are checked
/// in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Invalid {
    /// The org is 0.
    Org,
    /// The interval is 0.
    Interval,
    /// The name is empty, or only dots.
    Name,
    /// The type is not a [`MetricType`].
    Type,
    /// A tag is malformed.
    Input,
    /// The interval is negative, or beyond 2147483646.
    IntervalRange,
    /// A point's time is not from 1 to 2147483646.
    Time,
    /// There are over 4,000 tags, or a million bytes.
    Size,
}

impl Invalid {
    /// The cause in a few words.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Org => "org-id cannot be 0",
            Self::Interval => "interval cannot be 0",
            Self::Name => "name cannot be empty",
            Self::Type => "invalid mtype",
            Self::Input => "invalid input",
            Self::IntervalRange => "interval must be from 1 to 2147483646",
            Self::Time => "time must be from 1 to 2147483646",
            Self::Size => "too many tags or bytes",
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl std::error::Error for Invalid {}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::invalid(invalid.as_str())
    }
}

/// A point of a metric with all that defines the metric, not yet checked. Times are Unix seconds.
///
/// ```
/// use labeldex::metrics::{Definition, MetricData};
///
/// let data = MetricData::new(1, "disk.used", 60, 1_700_000_000).tags(&["host=h1", "dc=east"]);
/// let definition = Definition::new(&data)?;
/// assert_eq!(definition.id.to_string(), "1.1982a1f6859ef0a451930d2c04726f8a");
/// assert_eq!(definition.series_name(), "disk.used;dc=east;host=h1");
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct MetricData<'a> {
    org: u32,
    name: &'a str,
    interval: i64,
    unit: &'a str,
    mtype: &'a str,
    tags: &'a [&'a str],
    time: i64,
    partition: i32,
    key: Option<[u8; 16]>,
}

impl<'a> MetricData<'a> {
    /// An untagged `gauge` of the unit `unknown` in partition 0, as carbon sends. `interval` is
    /// the seconds between its points.
    pub const fn new(org: u32, name: &'a str, interval: i64, time: i64) -> Self {
        Self {
            org,
            name,
            interval,
            unit: "unknown",
            mtype: "gauge",
            tags: &[],
            time,
            partition: 0,
            key: None,
        }
    }

    /// Free text, which may be empty.
    pub const fn unit(self, unit: &'a str) -> Self {
        Self { unit, ..self }
    }

    /// The name of a [`MetricType`].
    pub const fn mtype(self, mtype: &'a str) -> Self {
        Self { mtype, ..self }
    }

    /// Tags as `key=value`, in any order. A key may repeat; the key `name` is dropped.
    pub const fn tags(self, tags: &'a [&'a str]) -> Self {
        Self { tags, ..self }
    }

    /// The partition that the point came from.
    pub const fn partition(self, partition: i32) -> Self {
        Self { partition, ..self }
    }

    /// Keeps the key of this id, where otherwise one is computed. The org stays as it was given.
    pub const fn id(self, id: MetricId) -> Self {
        let key = Some(id.key());
        Self { key, ..self }
    }

    pub(super) const fn without_id(self) -> Self {
        Self { key: None, ..self }
    }

    /// Checks all but the time, and gives the clean name. With `strict` off, malformed tags pass.
    #[inline]
    pub(super) fn validate(&self, strict: bool) -> Result<(Cow<'a, str>, MetricType), Invalid> {
        let name = clean_dots(self.name);
        let refuse_if = |is_bad: bool, cause| if is_bad { Err(cause) } else { Ok(()) };
        refuse_if(self.org == 0, Invalid::Org)?;
        refuse_if(self.interval == 0, Invalid::Interval)?;
        refuse_if(name.is_empty(), Invalid::Name)?;
        let mtype: MetricType = self.mtype.parse()?;
        let is_malformed = |tag: &&str| split_tag(tag).is_none();
        refuse_if(strict && self.tags.iter().any(is_malformed), Invalid::Input)?;
        refuse_if(!is_in_range(self.interval), Invalid::IntervalRange)?;
        let bytes: usize = self.tags.iter().map(|tag| tag.len() + 8).sum();
        let is_large =
            self.tags.len() > MAX_TAGS || bytes + name.len() + self.unit.len() > MAX_BYTES;
        refuse_if(is_large, Invalid::Size)?;
        Ok((name, mtype))
    }

    /// [Validates](Self::validate), sorts the tags and works out the id.
    #[inline]
    pub(super) fn check(&self, strict: bool) -> Result<Checked<'a>, Invalid> {
        let (name, mtype) = self.validate(strict)?;
        let mut tags = self.tags.to_vec();
        tags.retain(|tag| !tag.is_empty() && !tag.starts_with("name="));
        tags.sort_unstable();
        let mut digits = [0; _];
        let interval = id::decimal(self.interval as u32, &mut digits);
        let fields = [
            name.as_bytes(),
            self.unit.as_bytes(),
            mtype.as_str().as_bytes(),
            interval,
        ];
        let computed = id::digest(
            fields
                .iter()
                .copied()
                .chain(tags.iter().map(|tag| tag.as_bytes())),
        );
        let (key, given_tags) = (self.key.unwrap_or(computed), tags.len());
        tags.dedup();
        Ok(Checked {
            id: MetricId::new(self.org, key),
            has_own_id: key == computed && tags.len() == given_tags,
            name,
            interval: self.interval as u32,
            unit: self.unit,
            mtype,
            tags,
            time: self.time,
            partition: self.partition,
        })
    }
}

/// These leave room within the limits of a row.
const MAX_TAGS: usize = 4000;
const MAX_BYTES: usize = 1_000_000;
const _: () = assert!(MAX_TAGS + 8 < Batch::MAX_LABELS && MAX_BYTES < Batch::MAX_SERIES_BYTES);

/// Whether Metrictank takes this as a point's time, or as an interval.
pub(super) fn is_in_range(seconds: i64) -> bool {
    (1..i64::from(i32::MAX)).contains(&seconds)
}

/// A [`MetricData`] that has passed, with its tags sorted and distinct.
pub(super) struct Checked<'a> {
    pub id: MetricId,
    /// Whether the id is the hash of the other fields, as they are here.
    pub has_own_id: bool,
    pub name: Cow<'a, str>,
    pub interval: u32,
    pub unit: &'a str,
    pub mtype: MetricType,
    pub tags: Vec<&'a str>,
    pub time: i64,
    pub partition: i32,
}

impl Checked<'_> {
    pub fn series_name(&self) -> String {
        [&[&*self.name], &self.tags[..]].concat().join(";")
    }
}

/// `name` without leading, trailing or repeated dots.
#[inline]
fn clean_dots(name: &str) -> Cow<'_, str> {
    let bytes = name.as_bytes();
    let pairs = bytes.iter().zip(bytes.get(1..).unwrap_or_default());
    // Without an early exit the loop is vectorised.
    let has_run = pairs.fold(false, |any, (&a, &b)| any | (a == b'.') & (b == b'.'));
    if !has_run && bytes.first() != Some(&b'.') && bytes.last() != Some(&b'.') {
        return name.into();
    }
    let segments: Vec<_> = name.split('.').filter(|part| !part.is_empty()).collect();
    segments.join(".").into()
}

/// The key and value of a well-formed tag.
#[inline]
pub(super) fn split_tag(tag: &str) -> Option<(&str, &str)> {
    let (key, value) = tag.split_once('=')?;
    let is_valid = !key.is_empty()
        && !key.contains([';', '!', '^'])
        && !value.is_empty()
        && !value.starts_with('~')
        && !value.contains(';');
    is_valid.then_some((key, value))
}

/// A metric as the index keeps it. Several may share a name, as when the interval has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Definition {
    /// Its id, which holds its org.
    pub id: MetricId,
    /// Segments joined by single dots.
    pub name: String,
    /// The seconds between points.
    pub interval: u32,
    /// Free text.
    pub unit: String,
    /// What its values mean.
    pub mtype: MetricType,
    /// `key=value`, sorted and distinct.
    pub tags: Vec<String>,
    /// The latest time of any point, in Unix seconds.
    pub last_update: i64,
    /// The partition of the point that came last.
    pub partition: i32,
}

impl Definition {
    /// Cleans the name, sorts the tags, and computes the id unless one was given. Any time will
    /// do as the last update.
    pub fn new(data: &MetricData<'_>) -> Result<Self, Invalid> {
        let checked = data.check(true)?;
        Ok(Self {
            id: checked.id,
            name: checked.name.into_owned(),
            interval: checked.interval,
            unit: checked.unit.into(),
            mtype: checked.mtype,
            tags: checked.tags.into_iter().map(String::from).collect(),
            last_update: checked.time,
            partition: checked.partition,
        })
    }

    /// The name, then `;` and each tag.
    pub fn series_name(&self) -> String {
        let tags = self.tags.iter().flat_map(|tag| [";", tag.as_str()]);
        [self.name.as_str()].into_iter().chain(tags).collect()
    }

    /// Calls `work` with this definition as a sender would give it, its id included.
    pub(super) fn as_data<T>(&self, work: impl FnOnce(MetricData<'_>) -> T) -> T {
        let tags: Vec<&str> = self.tags.iter().map(String::as_str).collect();
        let data = MetricData::new(
            self.id.org(),
            &self.name,
            self.interval.into(),
            self.last_update,
        );
        let data = data.unit(&self.unit).mtype(self.mtype.as_str());
        work(data.tags(&tags).partition(self.partition).id(self.id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(data: MetricData<'_>) -> String {
        Definition::new(&data).unwrap().id.to_string()
    }

    #[test]
    fn ids_are_metrictanks() {
        let cpu = |org, interval| MetricData::new(org, "web.a1.cpu", interval, 1);
        assert_eq!(id(cpu(1, 10)), "1.00a5e105ea17923f142360aec9776292");
        assert_eq!(id(cpu(42, 60)), "42.9b2c5063fadc05c159f6913d8d802c66");
        let disk = MetricData::new(1, "disk.used", 60, 1).tags(&["host=h1", "dc=east"]);
        assert_eq!(id(disk), "1.1982a1f6859ef0a451930d2c04726f8a");
        let requests = MetricData::new(7, "req", 1, 1).unit("").mtype("counter");
        let requests = requests.tags(&["a=é", "a1=x", "Z=y"]);
        assert_eq!(id(requests), "7.862e7c638bba75de34de9e2440efe5d7");
    }

    #[test]
    fn a_name_is_cleaned_before_it_is_hashed_and_a_given_id_is_kept() {
        let named = |name| MetricData::new(1, name, 60, 1);
        assert_eq!(Definition::new(&named("..a..b.")).unwrap().name, "a.b");
        assert_eq!(id(named("dup..dot.")), id(named("dup.dot")));
        assert_eq!(id(named("n1").tags(&["name=zz"])), id(named("n1")));
        let of_unclean_name = "1.3cc39a193805b0831ac043ee3c440630";
        let given = named("dup..dot.").id(of_unclean_name.parse().unwrap());
        assert_eq!(id(given), of_unclean_name);
    }

    #[test]
    fn the_first_failing_check_gives_the_message() {
        let cause = |org, name, interval, mtype, tag| {
            let tags = [tag];
            let data = MetricData::new(org, name, interval, 1);
            (Definition::new(&data.mtype(mtype).tags(&tags)).err()).map(Invalid::as_str)
        };
        assert_eq!(cause(0, "", 0, "", ""), Some("org-id cannot be 0"));
        assert_eq!(cause(1, "", 0, "", ""), Some("interval cannot be 0"));
        assert_eq!(cause(1, "...", 1, "", ""), Some("name cannot be empty"));
        assert_eq!(cause(1, "a", 1, "", ""), Some("invalid mtype"));
        for tag in ["", "k", "k=", "=v", "k;=v", "k!=v", "k^=v", "k=a;b", "k=~v"] {
            assert_eq!(cause(1, "a", 1, "rate", tag), Some("invalid input"));
        }
        assert_eq!(cause(1, "a", 1, "rate", "k=a=b~"), None);
        assert!(cause(1, "a", -1, "rate", "k=v").is_some());
    }
}

//! What a sender says of a metric, and the checks that it must pass.

use std::borrow::Cow;
use std::time::Duration;

use super::id::{self, MetricId};
use super::time::is_in_range;
use super::{Invalid, MetricType, UnixSeconds};
use crate::model::Batch;

/// A point of a metric with all that defines the metric, not yet checked.
///
/// ```
/// use std::time::Duration;
///
/// use labeldex::metrics::{Definition, MetricData, UnixSeconds};
///
/// let (interval, time) = (Duration::from_secs(60), UnixSeconds(1_700_000_000));
/// let data = MetricData::new(1, "disk.used", interval, time).tags(&["host=h1", "dc=east"]);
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
    /// The most tags that a metric may have.
    pub const MAX_TAGS: usize = 4000;
    /// The most bytes in its name, unit and tags together.
    pub const MAX_BYTES: usize = 1_000_000;

    /// An untagged `gauge` of the unit `unknown` in partition 0, as carbon sends. `interval` is
    /// the time between its points, in whole seconds.
    pub const fn new(org: u32, name: &'a str, interval: Duration, time: UnixSeconds) -> Self {
        // What is not a whole number, or too large for one, fails the check of the range.
        let seconds = match interval.subsec_nanos() {
            0 => interval.as_secs().cast_signed(),
            _ => -1,
        };
        Self::raw(org, name, seconds, time.0)
    }

    /// The same from seconds as a sender or a store gives them, which may be negative.
    #[inline]
    pub(crate) const fn raw(org: u32, name: &'a str, interval: i64, time: i64) -> Self {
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

    /// What its values mean.
    pub const fn mtype(self, mtype: MetricType) -> Self {
        self.mtype_named(mtype.as_str())
    }

    /// The same from text, which is checked in its turn.
    pub(crate) const fn mtype_named(self, mtype: &'a str) -> Self {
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
        let bytes: usize = self.tags.iter().map(|tag| tag.len()).sum();
        let is_large = self.tags.len() > Self::MAX_TAGS
            || bytes + name.len() + self.unit.len() > Self::MAX_BYTES;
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

// The limits leave room within those of a row.
const _: () = assert!(MetricData::MAX_TAGS + 8 < Batch::MAX_LABELS);
const _: () = assert!(MetricData::MAX_BYTES + 10 * MetricData::MAX_TAGS < Batch::MAX_SERIES_BYTES);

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

//! Points with their definitions, checked and held as the keys of rows.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use super::data::Checked;
use super::id::MetricId;
use super::row::{Space, millis};
use super::time::is_in_range;
use super::{Invalid, MetricData, Metrics, Partitioning, Schemas, UnixSeconds};
use crate::model::Batch as Keys;

/// What to give [`Metrics::add_or_update`] in one atomic write. It may hold several orgs.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(super) groups: BTreeMap<Space, Group>,
    len: usize,
    allows_bad_tags: bool,
    partitioning: Option<(Partitioning, NonZeroU16)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Group {
    pub keys: Keys,
    pub items: Vec<Item>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    /// Its place in the batch.
    pub position: usize,
    pub id: MetricId,
    pub time: u32,
    pub partition: i32,
    pub has_own_id: bool,
    /// The interval, if the sender gave none and a definition of the same name may know better.
    pub guessed_interval: Option<u32>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to keep malformed tags, as Metrictank does with `reject-invalid-input` off. They
    /// are part of the id and the series name, but no query sees them. Off by default.
    #[must_use]
    pub fn allow_bad_tags(mut self, allow: bool) -> Self {
        self.allows_bad_tags = allow;
        self
    }

    /// Puts each point in one of `count` partitions, whichever it names itself.
    #[must_use]
    pub fn partitioned(mut self, scheme: Partitioning, count: NonZeroU16) -> Self {
        self.partitioning = Some((scheme, count));
        self
    }

    /// Adds a point, and returns the id of its definition. An error leaves the batch unchanged.
    pub fn push(&mut self, data: &MetricData<'_>) -> Result<MetricId, Invalid> {
        self.push_point(data, false)
    }

    #[inline]
    fn push_point(&mut self, data: &MetricData<'_>, is_guess: bool) -> Result<MetricId, Invalid> {
        let mut checked = data.check(!self.allows_bad_tags)?;
        if !is_in_range(checked.time) {
            return Err(Invalid::Time);
        }
        if let Some((scheme, count)) = self.partitioning {
            checked.partition = scheme.choose(&checked, count);
        }
        self.push_checked(&checked, is_guess);
        Ok(checked.id)
    }

    #[inline]
    pub(super) fn push_checked(&mut self, checked: &Checked<'_>, interval_is_guess: bool) {
        let group = self.groups.entry(checked.space()).or_default();
        let time = checked.time.clamp(0, u32::MAX.into());
        (group.keys).push_key(millis(time).into(), |key| checked.put_key(key));
        group.items.push(Item {
            position: self.len,
            id: checked.id,
            time: time as u32,
            partition: checked.partition,
            has_own_id: checked.has_own_id,
            guessed_interval: interval_is_guess.then_some(checked.interval),
        });
        self.len += 1;
    }

    /// See [`Metrics::push_series`].
    #[inline]
    pub(crate) fn push_series(
        &mut self,
        schemas: &Schemas,
        (org, partition): (u32, i32),
        series: &str,
        time: i64,
    ) -> Result<(), Invalid> {
        let (name, tags) = split_series(series);
        let data = MetricData::raw(org, name, schemas.first_step(name), time);
        (self.push_point(&data.tags(&tags).partition(partition), true)).map(drop)
    }

    /// The number of points pushed.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether nothing has been pushed.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes that the definitions take.
    pub fn size_in_bytes(&self) -> usize {
        (self.groups.values().map(|group| group.keys.size_in_bytes())).sum()
    }

    /// Empties the batch, and keeps the memory that it last used.
    pub fn clear(&mut self) {
        self.groups.retain(|_, group| !group.items.is_empty());
        for group in self.groups.values_mut() {
            group.keys.clear();
            group.items.clear();
        }
        self.len = 0;
    }
}

impl Metrics<'_> {
    /// Adds to `batch` a point of a series such as `disk;dc=east`, as carbon sends it: a `gauge`
    /// of the unit `unknown`, in partition 0. Its interval will be that of an untagged definition
    /// of the same name, or else the first step of the matching [schema](super::Options::schemas).
    pub fn push_series(
        self,
        batch: &mut Batch,
        org: u32,
        series: &str,
        time: UnixSeconds,
    ) -> Result<(), Invalid> {
        batch.push_series(&self.options().schemas, (org, 0), series, time.0)
    }
}

#[inline]
pub(super) fn split_series(series: &str) -> (&str, Vec<&str>) {
    match memchr::memchr(b';', series.as_bytes()) {
        Some(at) => (&series[..at], series[at + 1..].split(';').collect()),
        None => (series, Vec::new()),
    }
}

/// Whether [`Metrics::push_series`] would take this point.
#[cfg(feature = "cli")]
pub(crate) fn check_series(series: &str, time: i64) -> Result<(), Invalid> {
    let (name, tags) = split_series(series);
    MetricData::raw(1, name, 1, time)
        .tags(&tags)
        .validate(true)?;
    is_in_range(time).then_some(()).ok_or(Invalid::Time)
}

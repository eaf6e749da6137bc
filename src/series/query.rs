//! A question about series: narrow it, then ask for the kind of answer wanted.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use roaring::RoaringTreemap;

use crate::error::Result;
use crate::model::{NAME_LABEL, SeriesId, SeriesKey, TimeRange, Timestamp};
use crate::query::{Cardinality, Explanation, IdIter, Selection, SeriesIter, TextFilter};
#[cfg(feature = "server")]
use crate::query::{Growth, Newest, Placement, Timeline};

/// A set of series, from [`Reader::select`](super::Reader::select) or
/// [`Reader::all`](super::Reader::all). Nothing runs until an answer is asked for. Setting a
/// bound again replaces it.
///
/// ```
/// use labeldex::{Batch, Index, Selector, SeriesKey, TextFilter};
///
/// let index = Index::in_memory()?;
/// let mut batch = Batch::new();
/// for job in ["api", "cache", "db"] {
///     batch.push("up", [("job", job)], 0)?;
/// }
/// index.get_or_create("shop", &batch)?;
///
/// let reader = index.reader("shop");
/// let selector: Selector = r#"up{job!="cache"}"#.parse()?;
/// let query = reader.select(&selector);
/// assert_eq!(query.count()?, 2);
/// assert_eq!(query.label_values("job", &TextFilter::any())?, ["api", "db"]);
///
/// // The next page starts after the last key of the one before.
/// let last = SeriesKey::new("up", [("job", "api")])?;
/// let page: Vec<_> = query.after(&last).limit(100).series()?.collect::<Result<_, _>>()?;
/// assert_eq!(page[0].key().to_string(), r#"up{job="db"}"#);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Query<'a>(Selection<'a>);

impl<'a> Query<'a> {
    #[inline]
    pub(crate) fn new(selection: Selection<'a>) -> Self {
        Self(selection)
    }

    /// Keeps the series whose span from first seen to last seen overlaps `range`.
    pub fn during(mut self, range: TimeRange) -> Self {
        self.0.time = range;
        self
    }

    /// Keeps the series last seen before `time`: those that
    /// [`Index::expire`](crate::Index::expire) would delete.
    pub fn not_seen_since(mut self, time: Timestamp) -> Self {
        self.0.not_seen_since = Some(time);
        self
    }

    /// Keeps the series whose keys sort after `key`, which need not exist.
    pub fn after(mut self, key: &'a SeriesKey) -> Self {
        self.0.after = Some(key);
        self
    }

    /// Stops at this many results: the first series in key order, or the first names or values.
    /// To learn whether there are more, ask for one more. Cardinality ignores it.
    pub fn limit(mut self, limit: usize) -> Self {
        self.0.limit = Some(limit);
        self
    }

    /// Fails with [`TimedOut`](crate::ErrorKind::TimedOut) soon after `deadline`.
    pub fn deadline(mut self, deadline: Instant) -> Self {
        self.0.bounds.deadline = Some(deadline);
        self
    }

    /// Fails with [`Cancelled`](crate::ErrorKind::Cancelled) soon after `flag` is set.
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.0.bounds.cancelled = Some(flag);
        self
    }

    /// The ids, in no promised order. This is the fastest way to them.
    pub fn ids(self) -> Result<Vec<SeriesId>> {
        self.0.ids()
    }

    /// The ids in ascending order, ready for union, intersection and difference.
    pub fn id_iter(self) -> Result<IdIter> {
        self.0.id_iter()
    }

    pub(crate) fn id_set(self) -> Result<RoaringTreemap> {
        self.0.id_set()
    }

    /// The exact number of series.
    pub fn count(self) -> Result<u64> {
        self.0.count()
    }

    /// The series in key order, each decoded when it is asked for.
    pub fn series(self) -> Result<SeriesIter<'a>> {
        self.0.series()
    }

    /// The series' distinct names that pass `filter`, sorted.
    pub fn names(self, filter: &TextFilter) -> Result<Vec<String>> {
        self.label_values(NAME_LABEL, filter)
    }

    /// The series' distinct label names that pass `filter`, sorted. `__name__` is one of them.
    pub fn label_names(self, filter: &TextFilter) -> Result<Vec<String>> {
        self.0.label_names(filter)
    }

    /// The series' distinct values of `label` that pass `filter`, sorted.
    pub fn label_values(self, label: &str, filter: &TextFilter) -> Result<Vec<String>> {
        self.0.label_values(label, filter)
    }

    /// The exact number of distinct values of `label`, without holding them in memory.
    pub fn count_values(self, label: &str) -> Result<u64> {
        self.0.count_values(label)
    }

    /// Exact counts, with the `top` names, labels and pairs.
    pub fn cardinality(self, top: usize) -> Result<Cardinality> {
        self.0.cardinality(top)
    }

    /// Runs [`ids`](Self::ids), and tells how.
    pub fn explain(self) -> Result<Explanation> {
        self.0.explain()
    }

    /// Runs [`label_values`](Self::label_values), and tells how.
    pub fn explain_values(self, label: &str, filter: &TextFilter) -> Result<Explanation> {
        self.0.explain_values(label, filter)
    }
}

/// What the server's explorer asks.
#[cfg(feature = "server")]
impl Query<'_> {
    /// What the series hold, and how much of that came with the `newest` of them.
    pub(crate) fn growth(self, newest: Newest, focus: Option<&str>, top: usize) -> Result<Growth> {
        self.0.growth(newest, focus, top)
    }

    /// How many series were first seen when, in steps of at least `least_step` milliseconds.
    pub(crate) fn timeline(self, since: Option<Timestamp>, least_step: i64) -> Result<Timeline> {
        self.0.timeline(since, least_step)
    }

    /// Every segment and head, with how many of the series it holds.
    pub(crate) fn placement(self) -> Result<Vec<Placement>> {
        self.0.placement()
    }

    /// From the earliest first-seen time to the latest last-seen one, if there are series.
    pub(crate) fn seen(self) -> Result<Option<TimeRange>> {
        self.0.seen()
    }
}

impl fmt::Debug for Query<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").finish_non_exhaustive()
    }
}

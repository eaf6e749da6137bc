//! Takes points: finds their rows, commits what little must change, and notes the rest in memory.

mod plan;
mod resolve;
mod rooms;

use std::sync::atomic::Ordering::SeqCst;

use self::plan::Plan;
use self::resolve::Step;
use super::time::is_in_range;
use super::{Batch, Invalid, MetricId, Metrics, Outbox, UnixSeconds, WhenFull};
use crate::engine::Snapshot;
use crate::error::{Error, ErrorKind, Result};

/// A write looks again when one of its rows is removed under it, or when others may have taken the
/// last room in an org. Neither keeps happening.
const MAX_ATTEMPTS: usize = 32;

/// A point of a metric that is known by its id alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    id: MetricId,
    time: u32,
    partition: i32,
}

impl Point {
    /// A point at `time` that came from `partition`. Only the time can be [invalid](Invalid::Time).
    pub fn new(id: MetricId, time: UnixSeconds, partition: i32) -> Result<Self, Invalid> {
        let time = is_in_range(time.0)
            .then_some(time.0 as u32)
            .ok_or(Invalid::Time)?;
        Ok(Self {
            id,
            time,
            partition,
        })
    }
}

/// What became of a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The id of its definition.
    pub id: MetricId,
    /// Whether that was known.
    pub arrival: Arrival,
}

/// Whether a point's definition was known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arrival {
    /// It was not, and now is.
    Created,
    /// It was.
    #[non_exhaustive]
    Known {
        /// Where it was before this point.
        previous_partition: i32,
    },
    /// It was not, and was not created: the point had only an id, or the org is full.
    Dropped,
}

impl Arrival {
    pub(super) const fn known(previous_partition: i32) -> Self {
        Self::Known { previous_partition }
    }
}

/// Where a write comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// Senders, who will send more: times are rounded up, and saves made when they are due.
    Stream,
    /// A copy of definitions. Each is saved.
    Copy,
    /// The store. Nothing goes back to it, and known definitions are left alone.
    Store,
}

/// The most definitions that an org may have.
type Limit<'a> = &'a dyn Fn(u32) -> Option<u64>;

#[derive(Clone, Copy)]
enum Input<'a> {
    Batch(&'a Batch),
    Points(&'a [Point]),
}

impl Metrics<'_> {
    /// Creates the definitions that are new. Of a known id, it raises the last update, takes the
    /// partition and ignores the other fields. The receipts are in the batch's order.
    ///
    /// Points of known metrics cost no write, until their times enter a new
    /// [update interval](super::Options::update_interval).
    pub fn add_or_update(self, batch: &Batch) -> Result<Vec<Receipt>> {
        self.add_from(batch, Origin::Stream)
    }

    /// Like [`add_or_update`](Self::add_or_update), but [drops](Arrival::Dropped) new definitions
    /// once their org has as many as `max_definitions` gives for it. Known ones are always accepted.
    ///
    /// ```
    /// use labeldex::metrics::{Arrival, Batch, UnixSeconds};
    ///
    /// let (index, mut batch) = (labeldex::Index::in_memory()?, Batch::new());
    /// for series in ["cpu", "disk"] {
    ///     index.metrics().push_series(&mut batch, 1, series, UnixSeconds::now())?;
    /// }
    /// let receipts = index.metrics().add_or_update_within(&batch, |_org| Some(1))?;
    /// assert_eq!(receipts[1].arrival, Arrival::Dropped);
    /// # Ok::<(), labeldex::Error>(())
    /// ```
    pub fn add_or_update_within(
        self,
        batch: &Batch,
        max_definitions: impl Fn(u32) -> Option<u64>,
    ) -> Result<Vec<Receipt>> {
        self.write(Input::Batch(batch), Origin::Stream, &max_definitions)
    }

    /// Like [`add_or_update`](Self::add_or_update), but an unknown id is [`Arrival::Dropped`].
    pub fn update(self, points: &[Point]) -> Result<Vec<Receipt>> {
        self.write(Input::Points(points), Origin::Stream, &|_| None)
    }

    pub(super) fn add_from(self, batch: &Batch, origin: Origin) -> Result<Vec<Receipt>> {
        self.write(Input::Batch(batch), origin, &|_| None)
    }

    fn write(self, input: Input<'_>, origin: Origin, limit: Limit<'_>) -> Result<Vec<Receipt>> {
        self.engine.check_writable()?;
        let (mut receipts, mut turn) = (Vec::new(), None);
        for _ in 0..MAX_ATTEMPTS {
            let removals = self.state.removals.load(SeqCst);
            let snapshot = self.engine.snapshot();
            let steps = match input {
                Input::Batch(batch) => resolve::batch(&snapshot, batch)?,
                Input::Points(points) => resolve::points(&snapshot, points)?,
            };
            let plan = Plan::new(self, &snapshot, &steps, origin, limit)?;
            let Some((landings, is_complete)) = plan.commit(self, snapshot.next_id)? else {
                turn.get_or_insert_with(|| self.state.last_room.lock());
                continue;
            };
            merge_receipts(&mut receipts, &steps, &landings);
            let (due, met_doomed) = self.record(&steps, &landings, origin);
            if met_doomed {
                drop(self.state.pruning.lock());
            }
            let is_disturbed = met_doomed || self.state.removals.load(SeqCst) != removals;
            if let Some(outbox) = self.outbox() {
                self.save(outbox, &due);
            }
            if is_complete && !(is_disturbed && has_lost_a_row(&self.engine.snapshot(), &landings)?)
            {
                return Ok(receipts);
            }
        }
        let message = "other writes and removals of metrics keep getting in the way of this one";
        Err(Error::new(ErrorKind::Unavailable, message))
    }

    /// Notes the points in memory. Returns the rows that are due a save, and whether any row is
    /// being pruned.
    fn record(
        self,
        steps: &[Step<'_>],
        landings: &[Landing],
        origin: Origin,
    ) -> (Vec<(MetricId, u64)>, bool) {
        let (now, has_store) = (self.now(), self.outbox().is_some());
        let due_before = now - self.options().save_interval();
        let (mut due, mut met_doomed) = (Vec::new(), false);
        for (step, landing) in steps.iter().zip(landings) {
            let Some(id) = landing.row else {
                continue;
            };
            self.state.recent.change(id, |entry| {
                entry.latest = entry.latest.max(step.time);
                entry.is_exact |= landing.sets_bound;
                met_doomed |= entry.is_doomed;
                match origin {
                    Origin::Store => entry.last_save = step.time,
                    // The log is then the only store.
                    _ if !has_store && landing.sets_bound => entry.last_save = now as u32,
                    Origin::Copy if has_store => entry.last_save = 0,
                    _ => {}
                }
                if has_store && origin != Origin::Store && i64::from(entry.last_save) < due_before {
                    due.push((step.id, id));
                }
            });
        }
        (due, met_doomed)
    }

    fn save(self, outbox: &dyn Outbox, due: &[(MetricId, u64)]) {
        let (now, interval) = (self.now(), self.options().save_interval());
        for &(id, row_id) in due {
            let when_full = match now - i64::from(self.state.recent.get(row_id).last_save) {
                age if age <= interval => continue,
                age if age <= interval + interval / 2 => WhenFull::Skip,
                _ => WhenFull::Defer,
            };
            if outbox.save(id, when_full) {
                (self.state.recent).change(row_id, |entry| entry.last_save = now as u32);
            }
        }
    }
}

/// Where a point went.
#[derive(Clone, Copy)]
struct Landing {
    /// The engine's id. None if the point changes nothing.
    row: Option<u64>,
    arrival: Arrival,
    /// Whether no point before this write was later.
    sets_bound: bool,
}

/// What an earlier attempt created is known to a later one, yet was created by this write.
fn merge_receipts(receipts: &mut Vec<Receipt>, steps: &[Step<'_>], landings: &[Landing]) {
    let is_first = receipts.is_empty();
    let blank = Receipt {
        id: MetricId::new(0, [0; 16]),
        arrival: Arrival::Dropped,
    };
    receipts.resize(steps.len(), blank);
    for (step, &Landing { arrival, .. }) in steps.iter().zip(landings) {
        if is_first || !matches!(arrival, Arrival::Known { .. }) {
            let id = step.id;
            receipts[step.position] = Receipt { id, arrival };
        }
    }
}

fn has_lost_a_row(snapshot: &Snapshot, landings: &[Landing]) -> Result<bool> {
    for id in landings.iter().filter_map(|landing| landing.row) {
        if id < snapshot.next_id && !snapshot.has_id(id)? {
            return Ok(true);
        }
    }
    Ok(false)
}

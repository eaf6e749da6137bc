//! The one entry of the log that a write needs, which is usually none.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use labeldex_format::command::Command;
use labeldex_format::key;
use labeldex_format::patch::{Edge, TimeUpdate};

use super::resolve::{Step, Target};
use super::rooms::Rooms;
use super::{Arrival, Landing, Limit, Origin};
use crate::engine::{RowsBuilder, Snapshot, id_set};
use crate::error::Result;
use crate::metrics::row::{self, Space, millis};
use crate::metrics::{MetricId, Metrics};
use crate::model::{TimeRange, Timestamp};

pub(super) struct Plan<'a> {
    origin: Origin,
    /// In milliseconds.
    rounding_step: i64,
    creations: Vec<Creation<'a>>,
    /// The rows whose bounds rise to each time.
    raises: BTreeMap<Timestamp, Vec<u64>>,
    /// For each step. That of a creation gets its row when the commit has given it an id.
    landings: Vec<Landing>,
    /// Positions in `landings` and in `creations`.
    waiting: Vec<(usize, usize)>,
    /// See [`Rooms::guards`].
    guards: Vec<(Vec<u8>, u64)>,
}

struct Creation<'a> {
    space: Space,
    id: MetricId,
    key: Cow<'a, [u8]>,
    time: u32,
    partition: i32,
    replaces: Option<Replaced>,
}

/// A payload never changes, so a definition that moves to another partition gets a new row.
struct Replaced {
    row_id: u64,
    seen: TimeRange,
    partition: i32,
}

fn hash(id: MetricId) -> u64 {
    key::hash(&id.key()) ^ u64::from(id.org())
}

impl<'a> Plan<'a> {
    pub fn new(
        metrics: Metrics<'_>,
        snapshot: &Snapshot,
        steps: &'a [Step<'_>],
        origin: Origin,
        limit: Limit<'_>,
    ) -> Result<Self> {
        let new = steps
            .iter()
            .filter(|step| matches!(step.target, Target::New(..)))
            .count();
        let mut plan = Self {
            origin,
            rounding_step: millis(metrics.options().rounding_step()),
            creations: Vec::with_capacity(new),
            raises: BTreeMap::new(),
            landings: Vec::with_capacity(steps.len()),
            waiting: Vec::with_capacity(new),
            guards: Vec::new(),
        };
        let moving = moving_rows(steps)?;
        let (mut by_id, mut rooms) = (HashTable::with_capacity(new), Rooms::default());
        for step in steps {
            let mut landing = Landing {
                row: None,
                arrival: Arrival::Dropped,
                sets_bound: false,
            };
            let create = |space, key, replaces| Creation {
                space,
                id: step.id,
                key,
                time: step.time,
                partition: step.partition,
                replaces,
            };
            match step.target {
                Target::Unknown => {}
                Target::Known { row, .. } if origin == Origin::Store => {
                    landing.arrival = Arrival::known(row.partition()?);
                }
                Target::Known {
                    row,
                    row_id,
                    passes_bound,
                } => {
                    let partition = row.partition()?;
                    landing.arrival = Arrival::known(partition);
                    landing.sets_bound = passes_bound;
                    if !moving.is_empty() && moving.contains(&row_id) {
                        let replaced = Replaced {
                            row_id,
                            seen: row.part.seen(row.number, row_id)?,
                            partition,
                        };
                        let creation = create(row.space, row.key()?.into(), Some(replaced));
                        plan.add(creation, &mut by_id, || Ok(true))?;
                    } else {
                        landing.row = Some(row_id);
                        if passes_bound {
                            let bound = plan.rounded(step.time).end;
                            plan.raises.entry(bound).or_default().push(row_id);
                        }
                    }
                }
                Target::New(space, ref key) => {
                    let creation = create(space, Cow::Borrowed(key), None);
                    let has_room = || rooms.take(snapshot, space.org, limit);
                    landing.arrival = plan.add(creation, &mut by_id, has_room)?;
                    landing.sets_bound = true;
                }
            }
            plan.landings.push(landing);
        }
        plan.guards.extend(rooms.guards(snapshot.next_id));
        Ok(plan)
    }

    /// Adds the creation that the next landing waits for, or joins it to one of the same id.
    #[inline]
    fn add(
        &mut self,
        creation: Creation<'a>,
        by_id: &mut HashTable<usize>,
        has_room: impl FnOnce() -> Result<bool>,
    ) -> Result<Arrival> {
        let known = &mut self.creations;
        let is_it = |&at: &usize| known[at].id == creation.id;
        let (at, arrival) = match by_id.entry(hash(creation.id), is_it, |&at| hash(known[at].id)) {
            Entry::Occupied(entry) => {
                let first = &mut known[*entry.get()];
                let arrival = Arrival::known(first.partition);
                (first.time, first.partition) = (first.time.max(creation.time), creation.partition);
                (*entry.get(), arrival)
            }
            Entry::Vacant(slot) => {
                if !has_room()? {
                    return Ok(Arrival::Dropped);
                }
                known.push(creation);
                (*slot.insert(known.len() - 1).get(), Arrival::Created)
            }
        };
        self.waiting.push((self.landings.len(), at));
        Ok(arrival)
    }

    #[inline]
    fn rounded(&self, time: u32) -> TimeRange {
        TimeRange::from(millis(time.into())).rounded_outward(self.rounding_step)
    }

    fn times_of(&self, creation: &Creation<'_>) -> TimeRange {
        let own = match self.origin {
            Origin::Stream => self.rounded(creation.time),
            Origin::Copy | Origin::Store => millis(creation.time.into()).into(),
        };
        (creation.replaces.as_ref()).map_or(own, |replaced| replaced.seen.hull(own))
    }

    /// Returns where each point went, and false if another change got in the way of one.
    /// With `None`, other writes may have used up an org's room, and nothing was done.
    /// No row below `absent_below` has a new definition's key.
    pub fn commit(
        mut self,
        metrics: Metrics<'_>,
        absent_below: u64,
    ) -> Result<Option<(Vec<Landing>, bool)>> {
        if self.creations.is_empty() && self.raises.is_empty() {
            return Ok(Some((self.landings, true)));
        }
        let raise = |(time, ids)| {
            let (edge, ids) = (Edge::Last, id_set(ids));
            Command::Widen(TimeUpdate { edge, time, ids })
        };
        let raises = std::mem::take(&mut self.raises);
        let guards =
            (self.guards.iter()).map(|&(ref space, next_id)| Command::Guard { space, next_id });
        let mut commands: Vec<_> = guards.chain(raises.into_iter().map(raise)).collect();

        // A row whose bound has risen since it was read stays, or that later time would be lost.
        let mut by_bound = BTreeMap::<_, Vec<_>>::new();
        for replaced in self.creations.iter().filter_map(|c| c.replaces.as_ref()) {
            let ids = by_bound.entry(replaced.seen.end).or_default();
            ids.push(replaced.row_id);
        }
        let absent_below = if by_bound.is_empty() { absent_below } else { 0 };
        commands.extend(by_bound.into_iter().map(|(bound, ids)| Command::Delete {
            ids: id_set(ids),
            unless_seen_since: Some(bound.saturating_add(1)),
        }));

        let payloads = self.creations.iter().map(|c| row::payload_of(c.partition));
        let payloads: Vec<_> = payloads.collect();
        let runs = self.creations.chunk_by(|a, b| a.space == b.space);
        let spaces: Vec<_> = runs.clone().map(|run| run[0].space.name()).collect();
        let mut next_payloads = payloads.iter();
        for (run, space) in runs.zip(&spaces) {
            let mut rows = RowsBuilder::with_capacity(run.len());
            for (creation, payload) in run.iter().zip(&mut next_payloads) {
                let key = &creation.key;
                rows.push(key, key::hash(key), self.times_of(creation), payload);
            }
            commands.push(Command::Create(rows.finish(space, absent_below)));
        }

        let outcome = metrics.engine.commit(&commands)?;
        drop(commands);
        if outcome.overtaken {
            return Ok(None);
        }
        let mut is_complete = !outcome.widened_deleted_row;
        for (creation, &row_id) in self.creations.iter().zip(&outcome.ids) {
            match &creation.replaces {
                Some(replaced) if replaced.row_id == row_id => is_complete = false,
                Some(replaced) => finish_move(metrics, creation.id, replaced, row_id),
                None => {}
            }
        }
        for &(landing, at) in &self.waiting {
            self.landings[landing].row = outcome.ids.get(at).copied();
        }
        Ok(Some((self.landings, is_complete)))
    }
}

/// The new row has never been saved, so it will be at once.
fn finish_move(metrics: Metrics<'_>, id: MetricId, replaced: &Replaced, row_id: u64) {
    metrics.announce_removal();
    let recent = &metrics.state.recent;
    let old = recent.change(replaced.row_id, std::mem::take);
    recent.change(row_id, |new| {
        new.latest = new.latest.max(old.latest);
        new.is_exact |= old.is_exact;
    });
    if let Some(outbox) = metrics.outbox() {
        outbox.delete(id, replaced.partition);
    }
}

/// The rows whose last point is of another partition than they are.
fn moving_rows(steps: &[Step<'_>]) -> Result<HashSet<u64>> {
    let mut moving = HashSet::new();
    for step in steps {
        if let Target::Known { row, row_id, .. } = step.target {
            let own = row.partition()?;
            if own != step.partition {
                moving.insert(row_id);
            } else if !moving.is_empty() {
                moving.remove(&row_id);
            }
        }
    }
    Ok(moving)
}

//! Finds the row of each point. A hash of the whole key nearly always does.

use std::borrow::Cow;

use labeldex_format::key;
use labeldex_format::patch::Edge;

use super::Point;
use crate::engine::Snapshot;
use crate::error::Result;
use crate::metrics::MetricId;
use crate::metrics::batch::{Batch, Item};
use crate::metrics::place::Finders;
use crate::metrics::row::{Decoder, Fields, Row, Space, millis};

/// A point, and what the index has for it.
pub(super) struct Step<'a> {
    pub position: usize,
    pub id: MetricId,
    pub time: u32,
    pub partition: i32,
    pub target: Target<'a>,
}

pub(super) enum Target<'a> {
    Known {
        row: Row<'a>,
        row_id: u64,
        passes_bound: bool,
    },
    /// With the key of the row to create.
    New(Space, Cow<'a, [u8]>),
    Unknown,
}

impl<'a> Target<'a> {
    fn of(row: Row<'a>, time: u32) -> Result<Self> {
        let time = millis(time.into());
        Ok(Self::Known {
            row,
            row_id: row.id()?,
            passes_bound: !row.part.reaches(Edge::Last, row.number, time)?,
        })
    }
}

pub(super) fn points<'a>(snapshot: &'a Snapshot, points: &[Point]) -> Result<Vec<Step<'a>>> {
    let mut finders = Finders::new(snapshot);
    let step = |(position, point): (usize, &Point)| {
        let row = finders.of(point.id.org())?.by_id(point.id)?;
        Ok(Step {
            position,
            id: point.id,
            time: point.time,
            partition: point.partition,
            target: row.map_or(Ok(Target::Unknown), |row| Target::of(row, point.time))?,
        })
    };
    points.iter().enumerate().map(step).collect()
}

/// The steps come space by space.
pub(super) fn batch<'a>(snapshot: &'a Snapshot, batch: &'a Batch) -> Result<Vec<Step<'a>>> {
    let mut steps = Vec::with_capacity(batch.len());
    let mut finders = Finders::new(snapshot);
    for (&space, group) in &batch.groups {
        let found = snapshot.look_up(&space.name(), &group.keys)?;
        for (at, (item, found)) in group.items.iter().zip(found).enumerate() {
            let (id, target) = match found.row(snapshot).map(Row::of(space)) {
                Some(row) => {
                    let known = Target::Known {
                        row,
                        row_id: found.id,
                        passes_bound: found.widens[Edge::Last as usize],
                    };
                    (item.id, known)
                }
                None => look_further(snapshot, &mut finders, space, item, group.keys.key(at))?,
            };
            steps.push(Step {
                position: item.position,
                id,
                time: item.time,
                partition: item.partition,
                target,
            });
        }
    }
    Ok(steps)
}

/// No row has `key`, yet one may have its id, or its name and a better interval.
#[inline]
fn look_further<'a>(
    snapshot: &'a Snapshot,
    finders: &mut Finders<'a>,
    space: Space,
    item: &Item,
    key: &'a [u8],
) -> Result<(MetricId, Target<'a>)> {
    let finder = finders.of(space.org)?;
    let name = key::strings(key).next().unwrap_or_default();
    let (mut id, mut key, mut row) = (item.id, Cow::Borrowed(key), None);
    if let Some(guess) = item.guessed_interval
        && let Some(namesake) = finder.by_name_unless(name, guess)?
    {
        let mut definition = Fields::of_key(&key)?.definition(space.org, 0, 0)?;
        definition.interval = Decoder::default().read(namesake)?.interval()?;
        let mut better = Vec::new();
        id = definition.as_data(|data| {
            let checked = data.without_id().check(false);
            checked.inspect(|c| c.put_key(&mut better)).map(|c| c.id)
        })?;
        row = Row::with_key(snapshot, space, &better)?;
        key = better.into();
    }
    let row = match row {
        None if item.has_own_id => finder.by_foreign_id(id)?,
        None => finder.by_id(id)?,
        known => known,
    };
    let target = match row {
        Some(row) => Target::of(row, item.time)?,
        None => Target::New(space, key),
    };
    Ok((id, target))
}

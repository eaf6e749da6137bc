//! Get-or-create: turns a batch into the commands that it needs, which is usually none.

use labeldex_format::command::{Command, NewRows};
use labeldex_format::patch::Edge;

use super::seen::PendingUpdates;
use super::state::REFUSED;
use super::{Core, RowsBuilder, snapshot};
use crate::error::Result;
use crate::model::{Batch, TimeRange};

pub(crate) struct Upserted {
    /// In the batch's order; [`REFUSED`] where the limit kept a row out.
    pub ids: Vec<u64>,
    pub created: usize,
}

impl Core {
    /// Finds or creates each row of `batch`, and widens its times.
    pub(crate) fn upsert(
        &self,
        space: &[u8],
        batch: &Batch,
        row_limit: Option<u64>,
    ) -> Result<Upserted> {
        self.check_writable()?;
        let (mut created, mut is_retry) = (0, false);
        loop {
            let snapshot = self.snapshot();
            let found = snapshot.look_up(space, batch)?;
            let mut ids: Vec<u64> = found.iter().map(|found| found.id).collect();
            let mut missing: Vec<usize> = (0..ids.len()).filter(|&at| ids[at] == REFUSED).collect();
            if let Some(limit) = row_limit.filter(|_| !missing.is_empty())
                && snapshot::count_space(&snapshot.parts, space)? >= limit
            {
                missing.clear();
            }
            if is_retry {
                // A row that its id does not lead to would look deleted on every try.
                (0..batch.len()).try_for_each(|at| snapshot.check_id(space, batch.key(at)))?;
            }
            let absent_below = snapshot.next_id;
            drop(snapshot);

            let mut rounding = Rounding::new(self.config.update_interval);
            let mut updates = PendingUpdates::default();
            for (at, found) in found
                .iter()
                .enumerate()
                .filter(|(_, f)| f.widens != [false; 2])
            {
                let seen = rounding.apply(batch.seen(at));
                for (edge, time) in [(Edge::First, seen.start), (Edge::Last, seen.end)] {
                    if found.widens[edge as usize] {
                        updates.push(edge, time, found.id);
                    }
                }
            }
            let mut commands: Vec<_> = updates.into_updates().map(Command::Widen).collect();
            if !missing.is_empty() {
                let mut new = RowsBuilder::with_capacity(missing.len());
                for &at in &missing {
                    new.push(
                        batch.key(at),
                        found[at].key_hash,
                        rounding.apply(batch.seen(at)),
                        &[],
                    );
                }
                commands.push(Command::Create(NewRows {
                    row_limit,
                    ..new.finish(space, absent_below)
                }));
            }
            if commands.is_empty() {
                return Ok(Upserted { ids, created });
            }
            let outcome = self.commit(&commands)?;
            created += outcome.created;
            // A row that expired between the look-up and its update was still seen: create it.
            if !outcome.widened_deleted_row {
                missing
                    .iter()
                    .zip(outcome.ids)
                    .for_each(|(&at, id)| ids[at] = id);
                return Ok(Upserted { ids, created });
            }
            is_retry = true;
        }
    }
}

/// Rounds times outward, without dividing again while they repeat.
struct Rounding {
    step: i64,
    latest: (TimeRange, TimeRange),
}

impl Rounding {
    fn new(step: i64) -> Self {
        let latest = (TimeRange::from(0), TimeRange::from(0));
        Self { step, latest }
    }

    #[inline]
    fn apply(&mut self, seen: TimeRange) -> TimeRange {
        if seen != self.latest.0 {
            self.latest = (seen, seen.rounded_outward(self.step));
        }
        self.latest.1
    }
}

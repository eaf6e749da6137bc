//! The objects that wait to be deleted, and the ids that must not come back.
//!
//! A tombstone waits out the deletion delay, travels with a job until that completes, and then
//! keeps its ids retired for a while longer.

use labeldex_format::block::records::Tombstone;

use super::draft::{Draft, Records};
use super::rows::{DELETED, RETIRED, TOMBSTONES};
use crate::error::Result;

fn retired_name(tenant: &str, shard: u32, id: &str) -> Vec<u8> {
    [id.as_bytes(), &shard.to_be_bytes(), tenant.as_bytes()].concat()
}

impl<'a> Draft<'a> {
    pub fn is_retired(&self, tenant: &str, shard: u32, id: &str) -> Result<bool> {
        let name = retired_name(tenant, shard, id);
        Ok(self.get::<()>(RETIRED, &name)?.is_some())
    }

    /// Removes the blocks that `tombstone` lists, and has its objects deleted after the delay.
    pub fn bury(&mut self, tombstone: Tombstone) -> Result<()> {
        let (tenant, shard) = (&tombstone.tenant, tombstone.shard);
        for id in &tombstone.blocks {
            self.set_block(tenant, shard, id, None)?;
            self.put(RETIRED, &retired_name(tenant, shard, id), &());
        }
        self.append(TOMBSTONES, tombstone);
        Ok(())
    }

    fn append(&mut self, space: &[u8], tombstone: Tombstone) {
        let (name, since) = (self.next_number(), self.now);
        self.put(space, &name, &Tombstone { since, ..tombstone });
    }

    /// Queues the tombstones of a job that will not complete.
    pub fn give_back(&mut self, tombstones: Vec<Tombstone>) {
        for tombstone in tombstones {
            self.append(TOMBSTONES, tombstone);
        }
    }

    /// Queues again those that would also delete a late block's object, and returns the rest.
    pub fn hold_back_unsafe(&mut self, tombstones: Vec<Tombstone>) -> Result<Vec<Tombstone>> {
        let mut safe = Vec::new();
        for own in tombstones {
            match own.partition {
                Some(last) if self.has_cell_until(&own.tenant, own.shard, last)? => {
                    self.append(TOMBSTONES, own);
                }
                _ => safe.push(own),
            }
        }
        Ok(safe)
    }

    /// Notes that a worker has acted on these.
    pub fn settle(&mut self, tombstones: Vec<Tombstone>) {
        for tombstone in tombstones.into_iter().filter(|t| !t.blocks.is_empty()) {
            self.append(DELETED, tombstone);
        }
    }

    /// Forgets the ids of up to `most` tombstones that were settled long ago.
    pub fn forget(&mut self, most: usize) -> Result<()> {
        let (mut deleted, memory) = (self.scan(DELETED, b"")?, self.options.retired_id_memory);
        for _ in 0..most {
            let next = deleted.advance::<Tombstone>(self)?;
            let Some((name, old)) = next.filter(|(_, old)| self.age(old) > memory) else {
                break;
            };
            for id in &old.blocks {
                self.delete(RETIRED, &retired_name(&old.tenant, old.shard, id));
            }
            self.delete(DELETED, &name);
        }
        Ok(())
    }

    fn age(&self, tombstone: &Tombstone) -> i64 {
        self.now.saturating_sub(tombstone.since)
    }

    pub fn waiting_tombstones(&self) -> Result<Waiting<'a>> {
        let mut rest = self.scan(TOMBSTONES, b"")?;
        let first = rest.advance(self)?;
        Ok(Waiting { first, rest })
    }
}

/// The queue of tombstones, oldest first.
pub(super) struct Waiting<'a> {
    first: Option<(Vec<u8>, Tombstone)>,
    rest: Records<'a>,
}

impl Waiting<'_> {
    /// Whether one has been ready for as long again as it had to wait.
    pub fn is_overdue(&self, draft: &Draft<'_>) -> bool {
        let patience = draft.options.deletion_delay.saturating_mul(2);
        (self.first.as_ref()).is_some_and(|(_, first)| draft.age(first) > patience)
    }

    /// Takes up to `most` that are ready.
    pub fn take(&mut self, draft: &mut Draft<'_>, most: usize) -> Result<Vec<Tombstone>> {
        let (mut taken, delay) = (Vec::new(), draft.options.deletion_delay);
        while taken.len() < most
            && let Some((name, first)) = self.first.take_if(|(_, first)| draft.age(first) > delay)
        {
            draft.delete(TOMBSTONES, &name);
            self.first = self.rest.advance(draft)?;
            taken.extend(draft.hold_back_unsafe(vec![first])?);
        }
        Ok(taken)
    }
}

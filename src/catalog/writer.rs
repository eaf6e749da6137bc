//! Commits drafts one at a time, with all the blocks that wait to be added in one of them.

use std::collections::VecDeque;
use std::sync::Arc;

use labeldex_format::command::Command;
use parking_lot::{Mutex, MutexGuard};

use super::draft::Draft;
use super::limits::Extent;
use super::stored::Indexed;
use super::{Block, Catalog, Options};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Timestamp;

/// Only another node, or a proposal that timed out, can overtake a draft.
const ATTEMPTS: usize = 8;
/// A group takes no further call's blocks once it weighs this much.
const GROUP_BYTES: usize = 32 << 20;

/// What all handles of one catalog share.
#[derive(Default)]
pub(crate) struct Shared {
    pub options: Options,
    turn: Mutex<()>,
    waiting: Mutex<VecDeque<Arc<Addition>>>,
}

#[cfg(test)]
impl Shared {
    pub fn waiting(&self) -> usize {
        self.waiting.lock().len()
    }
}

struct Addition {
    blocks: Vec<Block>,
    /// Counted no further than fills a group.
    weight: usize,
    now: Timestamp,
    outcome: Mutex<Option<Result<Added>>>,
}

/// What became of some blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Added {
    /// How many were new.
    pub new: u64,
    /// How many took the place of a block with the same tenant, shard and id.
    pub replaced: u64,
    /// How many were left out, because they have been compacted or deleted.
    pub retired: u64,
}

impl Catalog<'_> {
    /// Stores a block and queues it for compaction. It is safe to repeat: a block is queued once,
    /// and does not come back after it has been compacted. Concurrent calls share their syncs.
    pub fn add_block(self, block: &Block) -> Result<Added> {
        self.add_blocks(std::slice::from_ref(block))
    }

    /// Adds all of `blocks` or none, with one sync. Some thousands at a time load fastest.
    pub fn add_blocks(self, blocks: &[Block]) -> Result<Added> {
        let weight = blocks.iter().try_fold(0, |sum, block| {
            (sum < GROUP_BYTES).then(|| sum + Extent::of(&block.0).weight())
        });
        let own = Arc::new(Addition {
            blocks: blocks.to_vec(),
            weight: weight.unwrap_or(GROUP_BYTES),
            now: self.now(),
            outcome: Mutex::new(None),
        });
        self.shared.waiting.lock().push_back(own.clone());
        loop {
            let turn = self.shared.turn.lock();
            if own.outcome.lock().is_none() {
                self.add_group(&turn);
            }
            if let Some(outcome) = own.outcome.lock().take() {
                return outcome;
            }
        }
    }

    fn add_group(self, turn: &MutexGuard<'_, ()>) {
        let (mut group, mut weight) = (Vec::new(), 0);
        while weight < GROUP_BYTES
            && let Some(addition) = self.shared.waiting.lock().pop_front()
        {
            weight += addition.weight;
            group.push(addition);
        }
        let outcomes = self.in_term(None).commit(turn, |draft| {
            // Even a draft that adds nothing must pass the guard: its snapshot may be stale.
            draft.put(super::rows::COUNTERS, b"", &());
            let outcomes = group.iter().map(|addition| {
                draft.now = addition.now;
                draft.add(&addition.blocks)
            });
            outcomes.collect::<Result<Vec<_>>>()
        });
        let outcomes = outcomes.and_then(unfenced);
        for (at, addition) in group.iter().enumerate() {
            let outcome = outcomes.as_ref().map(|added| added[at]);
            *addition.outcome.lock() = Some(outcome.map_err(Error::clone));
        }
    }

    /// Plans a change and commits it. Gives `None` if it was committed in another term.
    pub(super) fn change<T>(self, plan: impl Fn(&mut Draft) -> Result<T>) -> Result<Option<T>> {
        let turn = self.shared.turn.lock();
        let outcome = self.commit(&turn, plan);
        // A caller with many steps to take must not keep the writers out.
        MutexGuard::unlock_fair(turn);
        outcome
    }

    fn commit<T>(
        self,
        _turn: &MutexGuard<'_, ()>,
        plan: impl Fn(&mut Draft) -> Result<T>,
    ) -> Result<Option<T>> {
        self.core.check_writable()?;
        for _ in 0..ATTEMPTS {
            let snapshot = self.core.snapshot();
            let mut draft = Draft::new(&snapshot, &self.shared.options, self.now())?;
            let planned = plan(&mut draft)?;
            let Some(changes) = draft.finish()? else {
                return Ok(Some(planned));
            };
            let mut commands = Vec::from_iter(self.term.map(Command::Fence));
            commands.extend(changes.commands(snapshot.next_id));
            let outcome = self.core.commit(&commands)?;
            if !outcome.overtaken {
                return Ok((!outcome.fenced).then_some(planned));
            }
        }
        let message = "other nodes keep changing the block catalog";
        Err(Error::new(ErrorKind::Unavailable, message))
    }
}

pub(super) fn unfenced<T>(outcome: Option<T>) -> Result<T> {
    outcome.ok_or_else(|| Error::new(ErrorKind::Unavailable, "the leader changed"))
}

impl Draft<'_> {
    pub fn add(&mut self, blocks: &[Block]) -> Result<Added> {
        let mut added = Added::default();
        for block in blocks {
            let (tenant, shard, id) = (block.tenant(), block.shard(), block.id());
            if self.is_retired(tenant, shard, id)? {
                added.retired += 1;
                continue;
            }
            let mut indexed = Indexed::from(block.clone());
            match self.block(tenant, shard, id)? {
                Some(old) => {
                    added.replaced += 1;
                    // A repeated call must not bring a deleted tenant back.
                    old.erased.iter().for_each(|tenant| indexed.erase(tenant));
                }
                None => {
                    added.new += 1;
                    self.enqueue(block)?;
                }
            }
            self.widen_cells(&indexed.block)?;
            self.set_block(tenant, shard, id, Some(indexed))?;
        }
        Ok(added)
    }
}

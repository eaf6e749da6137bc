//! The writer's state, and the one deterministic function that applies commands to it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::Manifest;
use labeldex_format::command::{Command, NewRow, NewRows};
use labeldex_format::key::SpaceSalt;
use labeldex_format::log::Position;
use labeldex_format::patch::{Edge, TimeUpdate};
use roaring::RoaringTreemap;

use super::head::Head;
use super::patch::{Changes, Patch};
use super::seen::PendingUpdates;
use super::segment_file::SegmentFile;
use super::snapshot::{self, Snapshot};
use super::table::{Part, Table};
use crate::error::{Error, Result};
use crate::model::Timestamp;

/// Stands for the id of a row that a limit kept out. Real ids start at 1.
pub(crate) const REFUSED: u64 = 0;

/// Fewer rows take too little space to be worth a flush of their own.
const FEWEST_DELETES_TO_FREEZE: u64 = 1 << 14;

/// What an entry did.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    /// The id of each row given to create, new or not.
    pub ids: Vec<u64>,
    pub created: usize,
    pub deleted: u64,
    /// Whether a time update named a row that had been deleted meanwhile.
    pub widened_deleted_row: bool,
    /// Whether the entry was planned in another term, and so did nothing.
    pub fenced: bool,
    /// Whether the entry's guard found a newer row, so that it did nothing.
    pub overtaken: bool,
}

/// A head that takes no more rows, and waits to become a segment.
pub(super) struct Frozen {
    pub head: Arc<Head>,
    /// What the entries of its time did to rows anywhere.
    pub changes: Arc<Changes>,
    pub applied: Position,
    pub membership: Option<(Position, Vec<u8>)>,
}

pub(super) struct State {
    /// Segments, then frozen heads, then the latest snapshot of `head`.
    parts: Vec<Part>,
    pub frozen: VecDeque<Arc<Frozen>>,
    head: Head,
    changes: Changes,
    pub applied: Position,
    pub membership: Option<(Position, Vec<u8>)>,
    /// The bytes of the entries applied since the last freeze.
    entry_bytes: usize,
    /// The rows that those entries deleted.
    deleted_rows: u64,
    /// Set when a damaged segment stopped an entry half-way. Nothing is published after that.
    failure: Option<Error>,
}

impl State {
    pub fn new(mut segments: Vec<Part>, manifest: &Manifest) -> Self {
        let head = Head::new(manifest.next_id);
        segments.push(Part::unpatched(Table::Head(Arc::new(head.clone()))));
        Self {
            parts: segments,
            frozen: VecDeque::new(),
            head,
            changes: Changes::default(),
            applied: manifest.applied,
            membership: manifest.membership.clone(),
            entry_bytes: 0,
            deleted_rows: 0,
            failure: None,
        }
    }

    pub fn check(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            parts: self.parts.clone(),
            next_id: self.head.ids().end,
        }
    }

    /// The head's memory or its log's length, whichever is more; 0 if there is nothing to flush.
    pub fn unfrozen_bytes(&self) -> usize {
        match self.entry_bytes {
            0 => 0,
            bytes => bytes.max(self.head.size_in_bytes()),
        }
    }

    /// Whether the head is full, or deletes have made so much of the index dead that its space
    /// should not wait for that: only what has been flushed can be merged away.
    pub fn is_due_to_freeze(&self, head_size: usize) -> bool {
        let rows = (self.parts.iter()).map(|part| u64::from(part.table.row_count()));
        self.unfrozen_bytes() >= head_size
            || self.deleted_rows >= FEWEST_DELETES_TO_FREEZE
                && 4 * self.deleted_rows >= rows.sum::<u64>()
    }

    pub fn freeze(&mut self) {
        let next = self.head.successor();
        self.parts
            .push(Part::unpatched(Table::Head(Arc::new(next.clone()))));
        self.frozen.push_back(Arc::new(Frozen {
            head: Arc::new(std::mem::replace(&mut self.head, next)),
            changes: Arc::new(std::mem::take(&mut self.changes)),
            applied: self.applied,
            membership: self.membership.clone(),
        }));
        (self.entry_bytes, self.deleted_rows) = (0, 0);
    }

    /// The part for a new `segment`, whose patch as of the last flush is `saved`.
    pub fn catch_up(&self, segment: &Arc<SegmentFile>, saved: &Patch) -> Result<Part> {
        let table = Table::Segment(segment.clone());
        let unflushed = self.frozen.iter().map(|frozen| &*frozen.changes);
        let patch = saved
            .clone()
            .with_all(&table, unflushed.chain([&self.changes]))?;
        let patch = Arc::new(patch);
        Ok(Part { table, patch })
    }

    /// Replaces some parts by the one that now holds their rows, and returns them.
    pub fn replace(&mut self, replaced: Range<usize>, part: Option<Part>) -> Vec<Part> {
        self.parts.splice(replaced, part).collect()
    }

    pub fn fail(&mut self, error: &Error) {
        self.failure = Some(error.clone());
    }

    /// Applies an entry of `len` bytes. The outcome depends only on the entries before it.
    pub fn apply(
        &mut self,
        position: Position,
        len: usize,
        commands: &[Command<'_>],
    ) -> Result<Outcome> {
        self.check()?;
        let mut outcome = Outcome::default();
        for command in commands {
            let applied = self.apply_command(position, command, &mut outcome);
            applied.inspect_err(|error| self.fail(error))?;
            if outcome.fenced || outcome.overtaken {
                break;
            }
        }
        self.applied = position;
        self.entry_bytes += len.max(1);
        self.deleted_rows += outcome.deleted;
        Ok(outcome)
    }

    fn apply_command(
        &mut self,
        position: Position,
        command: &Command<'_>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let mut changes = Changes::default();
        match command {
            Command::Create(new) => {
                for update in self.create(new, outcome)?.into_updates() {
                    changes.seen.add(&update);
                }
            }
            Command::Widen(update) => {
                let ids = self.live_among(&update.ids, None)?;
                outcome.widened_deleted_row |= ids.len() < update.ids.len();
                changes.seen.add(&TimeUpdate { ids, ..*update });
            }
            Command::Delete {
                ids,
                unless_seen_since,
            } => {
                changes.deleted = self.live_among(ids, *unless_seen_since)?;
                changes.deleted.optimize();
                outcome.deleted += changes.deleted.len();
            }
            Command::Fence(term) => outcome.fenced = *term != position.term,
            Command::Guard { space, next_id } => {
                outcome.overtaken = self.has_row_from(space, *next_id)?;
            }
            Command::Membership(members) => self.membership = Some((position, members.to_vec())),
            Command::DeleteSpace(space) => {
                outcome.deleted += snapshot::count_space(&self.parts, space)?;
                changes
                    .deleted_spaces
                    .push(((*space).into(), self.head.ids().end));
            }
        }
        for part in &mut self.parts {
            if let Some(patch) = part.patch.with(&part.table, &changes)? {
                part.patch = Arc::new(patch);
            }
        }
        self.changes.absorb(changes);
        Ok(())
    }

    /// Whether a live row of `space` has an id of at least `first_id`.
    fn has_row_from(&self, space: &[u8], first_id: u64) -> Result<bool> {
        for part in (self.parts.iter()).filter(|part| first_id < part.table.ids().end) {
            let rows = match &part.table {
                Table::Segment(_) => part.table.rows_of_space(space, u64::MAX)?,
                // A head's rows are in the order of their ids, so only its end needs a look.
                Table::Head(head) => (first_id.saturating_sub(head.id(0)) as u32..head.row_count())
                    .filter(|&row| head.text(head.space_of(row)) == space)
                    .collect(),
            };
            for row in rows - &*part.patch.deleted {
                if part.table.id(row)? >= first_id {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Those of `ids` that are live, and if a time is given, were last seen before it.
    fn live_among(
        &self,
        ids: &RoaringTreemap,
        unseen_since: Option<Timestamp>,
    ) -> Result<RoaringTreemap> {
        let mut live = RoaringTreemap::new();
        for part in &self.parts {
            part.table.find_ids(ids, |id, row| {
                let spared = unseen_since.map(|time| part.reaches(Edge::Last, row, time));
                if part.is_live(row) && spared.transpose()? != Some(true) {
                    live.insert(id);
                }
                Ok(())
            })?;
        }
        Ok(live)
    }

    /// Adds the rows that do not exist. Returns the time updates that the others need.
    fn create(&mut self, new: &NewRows<'_>, outcome: &mut Outcome) -> Result<PendingUpdates> {
        /// How many rows ahead to prefetch a slot of the head's hash table.
        const LOOKAHEAD: usize = 8;
        let mut room = match new.row_limit {
            Some(limit) => limit.saturating_sub(snapshot::count_space(&self.parts, new.space)?),
            None => u64::MAX,
        };
        let Some((active, older)) = self.parts.split_last_mut() else {
            unreachable!("the head is always the last part");
        };
        // Only another write since this one's look-up can have put its rows outside the head.
        let unchecked = older.partition_point(|part| part.table.ids().end <= new.absent_below);
        let unchecked = &older[unchecked..];
        let (head, salt) = (&mut self.head, SpaceSalt::of(new.space));
        let (space, atoms) = head.intern(new);
        let (mut updates, mut key) = (PendingUpdates::default(), Vec::new());
        outcome.ids.reserve(new.rows.len());
        for (at, row) in new.rows.iter().enumerate() {
            if let Some(ahead) = new.rows.get(at + LOOKAHEAD) {
                head.prefetch_row(salt.apply(ahead.key_hash));
            }
            let terms = new.row_terms[row.terms.clone()]
                .iter()
                .map(|&term| atoms[term as usize]);
            let in_head = (head.rows_with_terms(terms.clone(), salt.apply(row.key_hash)))
                .find(|&row| active.is_live(row));
            let mut existing = in_head.map(|row| (head.id(row), head.seen(row)));
            if existing.is_none() && !unchecked.is_empty() {
                key.clear();
                new.put_key(row, &mut key);
                if let Some((part, row)) = snapshot::find_key(unchecked, new.space, &key)? {
                    let id = part.table.id(row)?;
                    existing = Some((id, part.seen(row, id)?));
                }
            }
            outcome.ids.push(match existing {
                Some((id, seen)) => {
                    let NewRow {
                        first_seen,
                        last_seen,
                        ..
                    } = *row;
                    if first_seen < seen.start {
                        updates.push(Edge::First, first_seen, id);
                    }
                    if last_seen > seen.end {
                        updates.push(Edge::Last, last_seen, id);
                    }
                    id
                }
                None if room == 0 => REFUSED,
                None => {
                    room -= 1;
                    outcome.created += 1;
                    head.push((space, salt), terms, row)
                }
            });
        }
        active.table = Table::Head(Arc::new(head.clone()));
        Ok(updates)
    }
}

//! Get-or-create: turns a batch into the commands that it needs, which is usually none.

use hashbrown::HashTable;
use labeldex_format::command::{Command, NewRow, NewRows};
use labeldex_format::key;
use labeldex_format::patch::Edge;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::lookup::look_up;
use super::seen::PendingUpdates;
use super::state::REFUSED;
use super::{Core, snapshot};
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
            let found = look_up(&snapshot, space, batch)?;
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
                let mut new = Interner::with_capacity(missing.len());
                for &at in &missing {
                    new.push(
                        batch.key(at),
                        found[at].key_hash,
                        rounding.apply(batch.seen(at)),
                    );
                }
                commands.push(Command::Create(NewRows {
                    space,
                    absent_below,
                    row_limit,
                    ..new.rows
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

/// Builds [`NewRows`], writing each distinct label and term once.
struct Interner<'a> {
    rows: NewRows<'a>,
    labels: HashTable<u32>,
    terms: HashTable<u32>,
    /// For each label, the label that last followed it and the term that it last had. Both
    /// usually repeat, which saves hashing.
    guesses: Vec<Guess>,
}

#[derive(Clone, Copy, Default)]
struct Guess {
    next_label: u32,
    term: u32,
}

fn term_hash((label, value): (u32, &[u8])) -> u64 {
    xxh3_64_with_seed(value, label.into())
}

impl<'a> Interner<'a> {
    fn with_capacity(rows: usize) -> Self {
        let mut interner = Self {
            rows: NewRows::default(),
            labels: HashTable::new(),
            terms: HashTable::with_capacity(rows),
            guesses: Vec::new(),
        };
        interner.rows.rows.reserve(rows);
        interner.rows.row_terms.reserve(12 * rows);
        interner.label(key::NAME_LABEL);
        interner
    }

    #[inline]
    fn push(&mut self, key: &'a [u8], key_hash: u64, seen: TimeRange) {
        let start = self.rows.row_terms.len();
        let mut label = 0;
        for (name, value) in key::terms(key) {
            if !name.is_empty() {
                let previous = label as usize;
                label = self.guesses[previous].next_label;
                if !key::same(self.rows.labels[label as usize], name) {
                    label = self.label(name);
                    self.guesses[previous].next_label = label;
                }
            }
            let mut term = self.guesses[label as usize].term;
            let guessed = self.rows.terms.get(term as usize);
            if !guessed.is_some_and(|guessed| guessed.0 == label && key::same(guessed.1, value)) {
                term = self.term((label, value));
                self.guesses[label as usize].term = term;
            }
            self.rows.row_terms.push(term);
        }
        self.rows.rows.push(NewRow {
            terms: start..self.rows.row_terms.len(),
            key_hash,
            first_seen: seen.start,
            last_seen: seen.end,
            payload: &[],
        });
    }

    fn label(&mut self, name: &'a [u8]) -> u32 {
        let known = &mut self.rows.labels;
        let is_it = |&label: &u32| key::same(known[label as usize], name);
        let rehash = |&label: &u32| key::hash(known[label as usize]);
        let entry = self.labels.entry(key::hash(name), is_it, rehash);
        *(entry.or_insert_with(|| {
            known.push(name);
            self.guesses.push(Guess::default());
            known.len() as u32 - 1
        }))
        .get()
    }

    #[inline]
    fn term(&mut self, term: (u32, &'a [u8])) -> u32 {
        let known = &mut self.rows.terms;
        let is_it = |&at: &u32| {
            let (label, value) = known[at as usize];
            label == term.0 && key::same(value, term.1)
        };
        let entry = self
            .terms
            .entry(term_hash(term), is_it, |&at| term_hash(known[at as usize]));
        *(entry.or_insert_with(|| {
            known.push(term);
            known.len() as u32 - 1
        }))
        .get()
    }
}

//! Turns keys into the command that creates their rows.

use hashbrown::HashTable;
use labeldex_format::command::{NewRow, NewRows};
use labeldex_format::key;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::TimeRange;

/// Builds [`NewRows`], writing each distinct label and term once.
pub(crate) struct RowsBuilder<'a> {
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

impl<'a> RowsBuilder<'a> {
    pub fn with_capacity(rows: usize) -> Self {
        let mut builder = Self {
            rows: NewRows::default(),
            labels: HashTable::new(),
            terms: HashTable::with_capacity(rows),
            guesses: Vec::new(),
        };
        builder.rows.rows.reserve(rows);
        builder.rows.row_terms.reserve(12 * rows);
        builder.label(key::NAME_LABEL);
        builder
    }

    /// The rows, for `space`. The caller knows that no live row with an id less than
    /// `absent_below` has one of their keys; 0 is always true.
    pub fn finish(self, space: &'a [u8], absent_below: u64) -> NewRows<'a> {
        NewRows {
            space,
            absent_below,
            ..self.rows
        }
    }

    /// Adds a row. `key` is canonical: its label names are sorted and none is empty.
    #[inline]
    pub fn push(&mut self, key: &'a [u8], key_hash: u64, seen: TimeRange, payload: &'a [u8]) {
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
            payload,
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

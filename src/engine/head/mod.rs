//! The head: rows that are in the log but in no segment yet, indexed in memory.
//!
//! It only ever grows, so a clone is a snapshot that costs a few reference counts, and readers
//! take no lock. Rows are numbered in order of arrival, which is the order of their ids.
//!
//! Strings are interned as a tree of *atoms*: spaces under the root, labels under their space, and
//! terms under their label.

mod append_vec;
mod hash_table;
mod least_names;
mod links;

use std::ops::Range;

use labeldex_format::command::{NewRow, NewRows};
use labeldex_format::key::{self, SpaceSalt};
use labeldex_format::prefetch;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::append_vec::AppendVec;
use self::hash_table::HashTable;
use self::least_names::LeastNames;
use self::links::Links;
use crate::model::TimeRange;

/// The atom whose children are the spaces.
pub(crate) const ROOT: u32 = 0;

#[derive(Clone)]
pub(crate) struct Head {
    first_id: u64,
    text: AppendVec<u8>,
    atoms: AppendVec<Atom>,
    atom_table: HashTable,
    rows: AppendVec<Row>,
    row_table: HashTable,
    /// Each row's terms in key order, row after row.
    uses: AppendVec<u32>,
    payloads: AppendVec<u8>,
    links: Links,
    least_names: LeastNames,
}

#[derive(Clone, Copy)]
struct Atom {
    parent: u32,
    start: u32,
    end: u32,
}

#[derive(Clone, Copy)]
struct Row {
    space: u32,
    uses_end: u32,
    payload_end: u32,
    key_hash: u64,
    seen: TimeRange,
}

impl Head {
    /// An empty head whose first row will have this id.
    pub(super) fn new(first_id: u64) -> Self {
        Self::sized(first_id, [0, 1, 0, 0, 0])
    }

    /// The empty head that follows this one, with room for as much, so that it need not grow.
    pub(super) fn successor(&self) -> Self {
        let sizes = [
            self.text.len(),
            self.atoms.len(),
            self.rows.len(),
            self.uses.len(),
            self.links.words_taken(),
        ];
        Self::sized(self.ids().end, sizes.map(|len| len + len / 8))
    }

    fn sized(first_id: u64, [text, atoms, rows, uses, words]: [usize; 5]) -> Self {
        let mut head = Self {
            first_id,
            text: AppendVec::with_capacity(text),
            atoms: AppendVec::with_capacity(atoms),
            atom_table: HashTable::with_capacity(atoms),
            rows: AppendVec::with_capacity(rows),
            row_table: HashTable::with_capacity(rows),
            uses: AppendVec::with_capacity(uses),
            payloads: AppendVec::with_capacity(0),
            links: Links::with_capacity(atoms, words),
            least_names: LeastNames::default(),
        };
        head.atoms.push(Atom {
            parent: u32::MAX,
            start: 0,
            end: 0,
        });
        head.atom_table.push(0);
        head
    }

    /// Roughly the memory in use, with the tables and links.
    pub(super) fn size_in_bytes(&self) -> usize {
        self.text.len()
            + self.payloads.len()
            + self.atoms.len() * (size_of::<Atom>() + 36)
            + self.rows.len() * (size_of::<Row>() + 16)
            + self.uses.len() * 4
            + self.links.words_taken() * 16
    }

    pub(crate) fn row_count(&self) -> u32 {
        self.rows.len() as u32
    }

    pub(crate) fn atom_count(&self) -> u32 {
        self.atoms.len() as u32
    }

    pub(crate) fn ids(&self) -> Range<u64> {
        self.first_id..self.id(self.row_count())
    }

    #[inline]
    pub(crate) fn id(&self, row: u32) -> u64 {
        self.first_id + u64::from(row)
    }

    #[inline]
    pub(crate) fn text(&self, atom: u32) -> &[u8] {
        let Atom { start, end, .. } = self.atoms[atom as usize];
        &self.text[start as usize..end as usize]
    }

    #[inline]
    pub(crate) fn parent(&self, atom: u32) -> u32 {
        self.atoms[atom as usize].parent
    }

    /// The child of `parent` with this text.
    pub(crate) fn child(&self, parent: u32, text: &[u8]) -> Option<u32> {
        self.hashed_child(parent, text, atom_hash(parent, text))
    }

    #[inline]
    fn hashed_child(&self, parent: u32, text: &[u8], hash: u64) -> Option<u32> {
        let is_it = |&atom: &u32| self.parent(atom) == parent && key::same(self.text(atom), text);
        self.atom_table.candidates(hash).find(is_it)
    }

    /// Newest first.
    pub(crate) fn children(&self, parent: u32) -> impl Iterator<Item = u32> {
        self.links
            .children(parent)
            .filter(|&atom| atom < self.atom_count())
    }

    /// A space's or term's rows, or a label's terms. A snapshot may count later ones too.
    pub(crate) fn count(&self, atom: u32) -> u32 {
        self.links.count(atom)
    }

    /// The rows that have `term`, newest first.
    pub(crate) fn rows_with(&self, term: u32) -> impl Iterator<Item = u32> {
        self.words_with(term).flat_map(|(first, mut rows)| {
            std::iter::from_fn(move || {
                let last = rows.checked_ilog2()?;
                rows ^= 1 << last;
                Some(first + last)
            })
        })
    }

    /// The same rows, as multiples of 64, each with a bit for the rows from it.
    #[inline]
    pub(crate) fn words_with(&self, term: u32) -> impl Iterator<Item = (u32, u64)> {
        self.links.words(term, self.row_count())
    }

    pub(crate) fn is_only_space(&self, space: u32) -> bool {
        self.children(ROOT).all(|other| other == space)
    }

    /// The rows of `space` in no order, found without visiting any other's.
    pub(crate) fn rows_of_space(&self, space: u32) -> impl Iterator<Item = u32> {
        self.names(space).flat_map(|name| self.rows_with(name))
    }

    /// The name terms of `space`. Every row has exactly one.
    pub(crate) fn names(&self, space: u32) -> impl Iterator<Item = u32> {
        (self.child(space, key::NAME_LABEL).into_iter()).flat_map(|label| self.children(label))
    }

    #[inline]
    fn extent(&self, row: u32, end: impl Fn(&Row) -> u32) -> Range<usize> {
        let start = row
            .checked_sub(1)
            .map_or(0, |row| end(&self.rows[row as usize]));
        start as usize..end(&self.rows[row as usize]) as usize
    }

    /// The terms of `row` in key order.
    #[inline]
    pub(crate) fn terms(&self, row: u32) -> impl ExactSizeIterator<Item = u32> {
        self.uses[self.extent(row, |row| row.uses_end)]
            .iter()
            .copied()
    }

    /// The label and value of each term of `row`, in key order.
    #[inline]
    pub(crate) fn strings(&self, row: u32) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.terms(row)
            .map(|term| (self.text(self.parent(term)), self.text(term)))
    }

    #[inline]
    pub(crate) fn space_of(&self, row: u32) -> u32 {
        self.rows[row as usize].space
    }

    #[inline]
    pub(crate) fn key_hash(&self, row: u32) -> u64 {
        self.rows[row as usize].key_hash
    }

    #[inline]
    pub(super) fn seen(&self, row: u32) -> TimeRange {
        self.rows[row as usize].seen
    }

    pub(crate) fn payload(&self, row: u32) -> &[u8] {
        &self.payloads[self.extent(row, |row| row.payload_end)]
    }

    #[inline]
    pub(super) fn prefetch_row(&self, salted_hash: u64) {
        self.row_table.prefetch(salted_hash);
    }

    /// Starts loading rows that are some way down `coming`: a far one's place, a near one's terms.
    #[inline]
    pub(crate) fn prefetch_in_order(&self, coming: &[u32]) {
        if let (Some(&near), Some(&far)) = (coming.get(8), coming.get(16)) {
            self.rows[(far as usize).saturating_sub(1)..=far as usize]
                .iter()
                .for_each(prefetch);
            let uses = &self.uses[self.extent(near, |row| row.uses_end)];
            uses.iter()
                .step_by(16)
                .chain(uses.last())
                .for_each(prefetch);
        }
    }

    /// The rows of `space` with this key. All but the newest have been deleted.
    #[inline]
    pub(super) fn rows_with_key(
        &self,
        space: u32,
        key: &[u8],
        salted_hash: u64,
    ) -> impl Iterator<Item = u32> {
        self.row_table.candidates(salted_hash).filter(move |&row| {
            let mut rest = key;
            self.space_of(row) == space
                && self
                    .strings(row)
                    .all(|(label, value)| key::strip_term(&mut rest, label, value))
                && rest.is_empty()
        })
    }

    /// The rows made of exactly these terms.
    #[inline]
    pub(super) fn rows_with_terms(
        &self,
        terms: impl Iterator<Item = u32> + Clone,
        salted_hash: u64,
    ) -> impl Iterator<Item = u32> {
        let candidates = self.row_table.candidates(salted_hash);
        candidates.filter(move |&row| self.terms(row).eq(terms.clone()))
    }

    /// Interns the strings of `new` and makes room for its rows. Returns the atoms of its space
    /// and of its terms.
    pub(super) fn intern(&mut self, new: &NewRows<'_>) -> (u32, Vec<u32>) {
        (self.links).reserve(self.atoms.len() + 1 + new.labels.len() + new.terms.len());
        let (space, _) = self.intern_child(ROOT, new.space);
        let labels: Vec<u32> = new
            .labels
            .iter()
            .map(|label| self.intern_child(space, label).0)
            .collect();
        let terms = new.terms.iter().map(|&(label, value)| {
            let label = labels[label as usize];
            let (term, is_new) = self.intern_child(label, value);
            if is_new {
                self.links.add_to_count(label);
            }
            term
        });
        (space, terms.collect())
    }

    fn intern_child(&mut self, parent: u32, text: &[u8]) -> (u32, bool) {
        let hash = atom_hash(parent, text);
        if let Some(atom) = self.hashed_child(parent, text, hash) {
            return (atom, false);
        }
        let (atom, start) = (self.atom_count(), self.text.len() as u32);
        self.text.extend_from_slice(text);
        let end = self.text.len() as u32;
        self.atoms.push(Atom { parent, start, end });
        self.atom_table.push(hash);
        self.links.add_child(parent, atom);
        (atom, true)
    }

    /// Adds a row whose strings have been [interned](Self::intern), and returns its id.
    #[inline]
    pub(super) fn push(
        &mut self,
        (space, salt): (u32, SpaceSalt),
        terms: impl Iterator<Item = u32>,
        new: &NewRow<'_>,
    ) -> u64 {
        let row = self.row_count();
        for term in terms {
            self.links.add_row(term, row);
            self.uses.push(term);
        }
        if !new.payload.is_empty() {
            self.payloads.extend_from_slice(new.payload);
        }
        self.rows.push(Row {
            space,
            uses_end: self.uses.len() as u32,
            payload_end: self.payloads.len() as u32,
            key_hash: new.key_hash,
            seen: TimeRange::new(new.first_seen, new.last_seen),
        });
        self.row_table.push(salt.apply(new.key_hash));
        self.links.add_to_count(space);
        self.id(row)
    }
}

#[inline]
fn atom_hash(parent: u32, text: &[u8]) -> u64 {
    xxh3_64_with_seed(text, parent.into())
}

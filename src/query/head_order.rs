//! Puts some of a head's rows in key order, no further than they are asked for.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use labeldex_format::key;

use super::number_set::{List, NumberSet};
use crate::engine::head::Head;

/// How many of a name's rows are sorted at first. Most limits want no more.
const FIRST_PIECE: usize = 32;

/// The rows of the names of `space` that sort first, enough for about `wanted`. There are none if
/// the first name has so many that they would be no quicker to test than the whole head.
pub(super) fn least_rows(head: &Head, space: u32, wanted: usize) -> NumberSet {
    let (mut rows, most) = (List::default(), head.count(space) as usize / 4);
    for name in head.least_names(space) {
        if rows.0.len() >= wanted || rows.0.len() + head.count(name) as usize > most {
            break;
        }
        rows.0.extend(head.rows_with(name));
    }
    rows.into_set()
}

pub(super) struct HeadOrder<'a> {
    head: &'a Head,
    wanted: NumberSet,
    /// The names whose wanted rows are yet to be gathered.
    names: BinaryHeap<Reverse<(&'a [u8], u32)>>,
    /// Gathered rows. Those from `sorted_from` on are the least, in descending order.
    rows: Vec<u32>,
    sorted_from: usize,
    piece: usize,
}

impl<'a> HeadOrder<'a> {
    /// `wanted` are rows of one space.
    pub fn new(head: &'a Head, wanted: NumberSet) -> Self {
        let mut order = Self {
            head,
            wanted: NumberSet::EMPTY,
            names: BinaryHeap::new(),
            rows: Vec::new(),
            sorted_from: 0,
            piece: FIRST_PIECE,
        };
        let space = wanted.next_from(0, &mut 0).map(|row| head.space_of(row));
        // Going name by name passes over the unwanted rows too, so it suits many wanted ones.
        match space.filter(|&space| wanted.len() > head.count(space) / 16) {
            Some(space) => {
                let names = head.names(space);
                order.names = names.map(|name| Reverse((head.text(name), name))).collect();
                order.wanted = wanted;
            }
            None => {
                order.rows.extend(wanted.into_numbers());
                order.sorted_from = order.rows.len();
            }
        }
        order
    }

    pub fn next(&mut self) -> Option<u32> {
        let head = self.head;
        while self.rows.is_empty() {
            let Reverse((_, name)) = self.names.pop()?;
            (self.rows).extend(
                head.rows_with(name)
                    .filter(|&row| self.wanted.contains(row)),
            );
            self.sorted_from = self.rows.len();
        }
        if self.sorted_from == self.rows.len() {
            let descending = |&a: &u32, &b: &u32| compare(head, b, a);
            self.sorted_from = self.rows.len().saturating_sub(self.piece);
            self.piece = self.piece.saturating_mul(32);
            if self.sorted_from > 0 {
                (self.rows).select_nth_unstable_by(self.sorted_from, descending);
            }
            self.rows[self.sorted_from..].sort_unstable_by(descending);
        }
        self.rows.pop()
    }
}

#[inline]
fn compare(head: &Head, a: u32, b: u32) -> Ordering {
    let Some((a, b)) = head.terms(a).zip(head.terms(b)).find(|(a, b)| a != b) else {
        return head.terms(a).len().cmp(&head.terms(b).len());
    };
    match (head.parent(a), head.parent(b)) {
        (one, other) if one == other => key::order(head.text(a), head.text(b)),
        (one, other) => key::order(head.text(one), head.text(other)),
    }
}

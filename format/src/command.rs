//! The commands that a log entry holds.

use std::ops::Range;

use roaring::RoaringTreemap;

use crate::patch::TimeUpdate;
use crate::{bits, key, varint};

/// One change to the index.
#[derive(Clone, Debug, PartialEq)]
pub enum Command<'a> {
    /// Gives the next ids to those of the rows that do not exist, and widens the others' times.
    Create(NewRows<'a>),
    /// Widens the times of existing rows.
    Widen(TimeUpdate),
    /// Deletes rows.
    Delete {
        /// The rows' ids.
        ids: RoaringTreemap,
        /// Spares a row last seen at or after this time.
        unless_seen_since: Option<i64>,
    },
    /// Deletes every row of a space.
    DeleteSpace(&'a [u8]),
    /// Skips the entry's later commands, unless the entry is of this term. Work that a leader
    /// planned from a read is thus ignored if it is committed under another leader.
    Fence(u64),
    /// Skips the entry's later commands if a live row of the space has this id or a higher one.
    /// Writers that each leave a new row there thus never commit work planned from a stale read.
    Guard {
        /// The space to look in.
        space: &'a [u8],
        /// The first id that the planner had not seen.
        next_id: u64,
    },
    /// Records a cluster's members, in the cluster's own encoding.
    Membership(&'a [u8]),
}

/// Rows of one space, with each distinct label and term written once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NewRows<'a> {
    /// The space of every row.
    pub space: &'a [u8],
    /// No live row with a lower id than this has one of these keys, so none needs looking at.
    pub absent_below: u64,
    /// A row is refused if the space already has this many live ones.
    pub row_limit: Option<u64>,
    /// Label names.
    pub labels: Vec<&'a [u8]>,
    /// A position in `labels`, and a value.
    pub terms: Vec<(u32, &'a [u8])>,
    /// Positions in `terms`, row after row, each row's in key order.
    pub row_terms: Vec<u32>,
    /// The rows.
    pub rows: Vec<NewRow<'a>>,
}

/// One of [`NewRows`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NewRow<'a> {
    /// Its part of [`NewRows::row_terms`].
    pub terms: Range<usize>,
    /// The [`key::hash`] of its key.
    pub key_hash: u64,
    /// When it was first seen.
    pub first_seen: i64,
    /// When it was last seen.
    pub last_seen: i64,
    /// Bytes kept with it.
    pub payload: &'a [u8],
}

const CREATE: u8 = 1;
const WIDEN: u8 = 2;
const DELETE: u8 = 3;
const DELETE_UNSEEN: u8 = 4;
const DELETE_SPACE: u8 = 5;
const FENCE: u8 = 6;
const MEMBERSHIP: u8 = 7;
const GUARD: u8 = 8;

impl<'a> Command<'a> {
    /// Deletes these rows, whenever they were last seen.
    pub fn delete(ids: RoaringTreemap) -> Self {
        Self::Delete {
            ids,
            unless_seen_since: None,
        }
    }

    /// Appends the command to an entry's bytes.
    pub fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Create(rows) => {
                out.push(CREATE);
                rows.put(out);
            }
            Self::Widen(update) => {
                out.push(WIDEN);
                update.put(out);
            }
            Self::Delete {
                ids,
                unless_seen_since,
            } => {
                out.push(unless_seen_since.map_or(DELETE, |_| DELETE_UNSEEN));
                if let Some(time) = unless_seen_since {
                    varint::put_signed(out, *time);
                }
                varint::put_ids(out, ids);
            }
            Self::DeleteSpace(space) => {
                out.push(DELETE_SPACE);
                varint::put_bytes(out, space);
            }
            Self::Fence(term) => {
                out.push(FENCE);
                varint::put(out, *term);
            }
            Self::Guard { space, next_id } => {
                out.push(GUARD);
                varint::put_bytes(out, space);
                varint::put(out, *next_id);
            }
            Self::Membership(members) => {
                out.push(MEMBERSHIP);
                varint::put_bytes(out, members);
            }
        }
    }

    /// Decodes all the commands of an entry, or none if any is malformed.
    pub fn decode_all(mut input: &'a [u8]) -> Option<Vec<Self>> {
        let mut commands = Vec::new();
        while let Some([kind]) = bits::take(&mut input) {
            commands.push(Self::take(kind, &mut input)?);
        }
        Some(commands)
    }

    /// The members that an entry records, if that is what it does. Nothing else is decoded.
    pub fn membership_of(entry: &[u8]) -> Option<&[u8]> {
        varint::take_bytes(&mut entry.strip_prefix(&[MEMBERSHIP])?)
    }

    fn take(kind: u8, input: &mut &'a [u8]) -> Option<Self> {
        Some(match kind {
            CREATE => Self::Create(NewRows::take(input)?),
            WIDEN => Self::Widen(TimeUpdate::take(input)?),
            DELETE => Self::Delete {
                unless_seen_since: None,
                ids: varint::take_ids(input)?,
            },
            DELETE_UNSEEN => Self::Delete {
                unless_seen_since: Some(varint::take_signed(input)?),
                ids: varint::take_ids(input)?,
            },
            DELETE_SPACE => Self::DeleteSpace(varint::take_bytes(input)?),
            FENCE => Self::Fence(varint::take(input)?),
            GUARD => Self::Guard {
                space: varint::take_bytes(input)?,
                next_id: varint::take(input)?,
            },
            MEMBERSHIP => Self::Membership(varint::take_bytes(input)?),
            _ => return None,
        })
    }
}

impl<'a> NewRows<'a> {
    /// The label and value of each term of `row`, in key order.
    pub fn terms_of(&self, row: &NewRow<'_>) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.row_terms[row.terms.clone()].iter().map(|&term| {
            let (label, value) = self.terms[term as usize];
            (self.labels[label as usize], value)
        })
    }

    /// Appends the canonical key of `row`.
    pub fn put_key(&self, row: &NewRow<'_>, out: &mut Vec<u8>) {
        (self.terms_of(row)).for_each(|(label, value)| key::push_term(out, label, value));
    }

    fn put(&self, out: &mut Vec<u8>) {
        out.reserve(2 * self.row_terms.len() + 12 * self.rows.len());
        varint::put_bytes(out, self.space);
        varint::put(out, self.absent_below);
        varint::put(out, self.row_limit.map_or(0, |limit| limit.wrapping_add(1)));
        varint::put(out, self.labels.len() as u64);
        for label in &self.labels {
            varint::put_bytes(out, label);
        }
        varint::put(out, self.terms.len() as u64);
        for &(label, value) in &self.terms {
            varint::put(out, label.into());
            varint::put_bytes(out, value);
        }
        varint::put(out, self.rows.len() as u64);
        let mut previous_first = 0;
        for row in &self.rows {
            varint::put(out, row.terms.len() as u64);
            for &term in &self.row_terms[row.terms.clone()] {
                varint::put(out, term.into());
            }
            out.extend(row.key_hash.to_le_bytes());
            varint::put_signed(out, row.first_seen.wrapping_sub(previous_first));
            varint::put(out, row.last_seen.wrapping_sub(row.first_seen) as u64);
            varint::put_bytes(out, row.payload);
            previous_first = row.first_seen;
        }
    }

    fn take(input: &mut &'a [u8]) -> Option<Self> {
        let mut new = Self {
            space: varint::take_bytes(input)?,
            absent_below: varint::take(input)?,
            row_limit: varint::take(input)?.checked_sub(1),
            ..Self::default()
        };
        for _ in 0..varint::take_count(input)? {
            new.labels.push(varint::take_bytes(input)?);
        }
        for _ in 0..varint::take_count(input)? {
            let label = take_position(input, new.labels.len())?;
            new.terms.push((label, varint::take_bytes(input)?));
        }
        let row_count = varint::take_count(input)?;
        new.rows.reserve(row_count.min(input.len() / 13));
        // The input may hold thousands of later commands, each of which would reserve as much.
        (new.row_terms).reserve(row_count.saturating_mul(32).min(input.len() / 2));
        let mut first_seen = 0i64;
        for _ in 0..row_count {
            let start = new.row_terms.len();
            for _ in 0..varint::take_count(input)? {
                new.row_terms.push(take_position(input, new.terms.len())?);
            }
            let (name_label, _) = new.terms[*new.row_terms.get(start)? as usize];
            if new.labels[name_label as usize] != key::NAME_LABEL {
                return None;
            }
            let key_hash = u64::from_le_bytes(bits::take(input)?);
            first_seen = first_seen.wrapping_add(varint::take_signed(input)?);
            new.rows.push(NewRow {
                terms: start..new.row_terms.len(),
                key_hash,
                first_seen,
                last_seen: first_seen.checked_add_unsigned(varint::take(input)?)?,
                payload: varint::take_bytes(input)?,
            });
        }
        Some(new)
    }
}

#[inline]
fn take_position(input: &mut &[u8], list_len: usize) -> Option<u32> {
    let position = varint::take(input)?;
    (position < list_len as u64).then_some(position as u32)
}

//! The encoding of everything that the cluster sends or stores.
//!
//! Integers are 8 bytes, little-endian. Bytes, text and lists follow their count. A truth value,
//! an option and a variant start with one byte. Structures are their fields in order.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use labeldex_format::FileName;
use labeldex_format::log::Position;
use openraft::impls::leader_id_std::LeaderId;

use super::types::{Commands, LogId, Membership, NodeId, Record, Seat, Vote, log_id, position};
use crate::engine::replica::Outcome;

pub(super) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);

    /// Reads a value off the front of `input`, or finds it malformed.
    fn take(input: &mut &[u8]) -> Option<Self>;

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        Self::take(&mut bytes).filter(|_| bytes.is_empty())
    }
}

macro_rules! wire_struct {
    ($type:ty { $($field:ident),* }) => {
        impl $crate::cluster::wire::Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $($crate::cluster::wire::Wire::put(&self.$field, out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::cluster::wire::Wire::take(input)?),* })
            }
        }
    };
}

macro_rules! wire_enum {
    ($type:ty { $($tag:literal => $variant:ident $(($($field:ident),*))?),* $(,)? }) => {
        impl $crate::cluster::wire::Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($field),*))? => {
                        out.push($tag);
                        $($($crate::cluster::wire::Wire::put($field, out);)*)?
                    })*
                }
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                match input.split_off_first()? {
                    $($tag => {
                        $($(let $field = $crate::cluster::wire::Wire::take(input)?;)*)?
                        Some(Self::$variant $(($($field),*))?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

pub(super) use {wire_enum, wire_struct};

impl Wire for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend(self.to_le_bytes());
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(Self::from_le_bytes(input.split_off(..8)?.try_into().ok()?))
    }
}

impl Wire for usize {
    fn put(&self, out: &mut Vec<u8>) {
        (*self as u64).put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        u64::take(input)?.try_into().ok()
    }
}

impl Wire for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        (*input.split_off_first()?).try_into().ok()
    }
}

fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    bytes.len().put(out);
    out.extend_from_slice(bytes);
}

fn take_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::take(input)?;
    input.split_off(..len)
}

impl Wire for Vec<u8> {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(self, out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        take_bytes(input).map(Vec::from)
    }
}

impl Wire for Commands {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(&self.0, out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        take_bytes(input).map(|bytes| Self(bytes.into()))
    }
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(self.as_bytes(), out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        str::from_utf8(take_bytes(input)?).ok().map(Self::from)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        match bool::take(input)? {
            true => T::take(input).map(Some),
            false => Some(None),
        }
    }
}

impl<T: Wire, E: Wire> Wire for Result<T, E> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_ok().put(out);
        match self {
            Ok(value) => value.put(out),
            Err(error) => error.put(out),
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        match bool::take(input)? {
            true => T::take(input).map(Ok),
            false => E::take(input).map(Err),
        }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    /// The count reserves nothing, so memory follows the bytes that are really there.
    fn take(input: &mut &[u8]) -> Option<Self> {
        (0..u64::take(input)?).map(|_| T::take(input)).collect()
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some((A::take(input)?, B::take(input)?))
    }
}

impl Wire for FileName {
    fn put(&self, out: &mut Vec<u8>) {
        self.to_string().put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Self::parse(&String::take(input)?)
    }
}

impl Wire for LogId {
    fn put(&self, out: &mut Vec<u8>) {
        position(self).put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        log_id(Position::take(input)?)
    }
}

impl Wire for Membership {
    fn put(&self, out: &mut Vec<u8>) {
        let voters = self.get_joint_config().iter();
        Vec::from_iter(voters.map(|set| Vec::from_iter(set.iter().copied()))).put(out);
        Vec::from_iter(self.nodes().map(|(id, seat)| (*id, seat.clone()))).put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let voters = Vec::<Vec<NodeId>>::take(input)?.into_iter();
        let seats = BTreeMap::from_iter(Vec::<(NodeId, Seat)>::take(input)?);
        Self::new(voters.map(BTreeSet::from_iter).collect(), seats).ok()
    }
}

wire_struct! { Range<u64> { start, end } }
wire_struct! { Position { term, index } }
wire_struct! { Record { position, commands } }
wire_struct! { NodeId { number, folder } }
wire_struct! { Seat { address, votes } }
wire_struct! { LeaderId<u64, NodeId> { term, voted_for } }
wire_struct! { Vote { leader_id, committed } }
wire_struct! { Outcome { ids, created, deleted, widened_deleted_row, fenced, overtaken } }

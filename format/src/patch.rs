//! A patch: all that has happened to a segment's rows since it was written.

use roaring::{RoaringBitmap, RoaringTreemap};
use ulid::Ulid;

use crate::{Damage, bits, envelope, varint};

const MAGIC: &envelope::Magic = b"LDX-PTCH";

/// One end of a row's time range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edge {
    /// When the row was first seen. It only moves back.
    First,
    /// When the row was last seen. It only moves forward.
    Last,
}

/// Moves one edge of some rows out to `time`, where it is not already beyond it.
#[derive(Clone, Debug, PartialEq)]
pub struct TimeUpdate {
    /// The end that moves.
    pub edge: Edge,
    /// Where it moves to.
    pub time: i64,
    /// The rows' ids.
    pub ids: RoaringTreemap,
}

impl TimeUpdate {
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.push(self.edge as u8);
        varint::put_signed(out, self.time);
        varint::put_ids(out, &self.ids);
    }

    pub(crate) fn take(input: &mut &[u8]) -> Option<Self> {
        let edge = match bits::take(input)? {
            [0] => Edge::First,
            [1] => Edge::Last,
            _ => return None,
        };
        Some(Self {
            edge,
            time: varint::take_signed(input)?,
            ids: varint::take_ids(input)?,
        })
    }
}

/// The contents of a patch file.
#[derive(Clone, Debug, PartialEq)]
pub struct PatchFile {
    /// The segment that it belongs to.
    pub segment: Ulid,
    /// Tombstones: the numbers of the segment's deleted rows.
    pub deleted: RoaringBitmap,
    /// Time updates, in any order.
    pub updates: Vec<TimeUpdate>,
}

impl PatchFile {
    /// The bytes of the file.
    pub fn encode(&self) -> Vec<u8> {
        envelope::seal(MAGIC, |out| {
            out.extend(self.segment.to_bytes());
            // Writing to a `Vec` cannot fail.
            let _ = self.deleted.serialize_into(&mut *out);
            varint::put(out, self.updates.len() as u64);
            self.updates.iter().for_each(|update| update.put(out));
        })
    }

    /// Checks and decodes the bytes of `file`.
    pub fn decode(file: &str, bytes: &[u8]) -> Result<Self, Damage> {
        envelope::open(file, bytes, MAGIC, "patch", |input| {
            Some(Self {
                segment: Ulid::from_bytes(bits::take(input)?),
                deleted: RoaringBitmap::deserialize_from(&mut *input).ok()?,
                updates: (0..varint::take_count(input)?)
                    .map(|_| TimeUpdate::take(input))
                    .collect::<Option<_>>()?,
            })
        })
    }
}

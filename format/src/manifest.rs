//! The manifest: the files that together hold the index as of one log entry.

use ulid::Ulid;

use crate::log::Position;
use crate::{Damage, FileName, bits, envelope, varint};

const MAGIC: &envelope::Magic = b"LDX-MANI";

/// The state of an index after every log entry up to [`applied`](Self::applied), and no later one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    /// The last entry that the segments and patches reflect.
    pub applied: Position,
    /// The id that the next new row gets.
    pub next_id: u64,
    /// Oldest first. Their ids ascend and do not overlap.
    pub segments: Vec<ListedSegment>,
    /// The latest [membership](crate::command::Command::Membership) applied, and its entry.
    pub membership: Option<(Position, Vec<u8>)>,
}

/// A live segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListedSegment {
    /// The segment's own file.
    pub segment: ListedFile,
    /// Its patch, if any of its rows has changed since it was written.
    pub patch: Option<ListedFile>,
}

/// A file's name and length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListedFile {
    /// The name, without its ending.
    pub ulid: Ulid,
    /// The length in bytes.
    pub len: u64,
}

impl ListedSegment {
    /// The name and length of the segment, then of its patch.
    pub fn files(self) -> impl Iterator<Item = (FileName, u64)> {
        let segment = (FileName::Segment(self.segment.ulid), self.segment.len);
        let patch = (self.patch).map(|patch| (FileName::Patch(patch.ulid), patch.len));
        [segment].into_iter().chain(patch)
    }
}

impl Manifest {
    /// The manifest of an index that has never been written to.
    pub const EMPTY: Self = Self {
        applied: Position { term: 0, index: 0 },
        next_id: 1,
        segments: Vec::new(),
        membership: None,
    };

    /// The name and length of each segment, and after it of its patch.
    pub fn files(&self) -> impl Iterator<Item = (FileName, u64)> {
        self.segments.iter().flat_map(|listed| listed.files())
    }

    /// The bytes of the file.
    pub fn encode(&self) -> Vec<u8> {
        envelope::seal(MAGIC, |out| {
            varint::put(out, self.applied.term);
            varint::put(out, self.applied.index);
            varint::put(out, self.next_id);
            varint::put(out, self.segments.len() as u64);
            for listed in &self.segments {
                out.push(listed.patch.is_some().into());
                for file in [listed.segment].iter().chain(&listed.patch) {
                    out.extend(file.ulid.to_bytes());
                    varint::put(out, file.len);
                }
            }
            out.push(self.membership.is_some().into());
            if let Some((position, members)) = &self.membership {
                varint::put(out, position.term);
                varint::put(out, position.index);
                varint::put_bytes(out, members);
            }
        })
    }

    /// Checks and decodes the bytes of `file`.
    pub fn decode(file: &str, bytes: &[u8]) -> Result<Self, Damage> {
        envelope::open(file, bytes, MAGIC, "manifest", |input| {
            Some(Self {
                applied: take_position(input)?,
                next_id: varint::take(input).filter(|id| (1..1 << 63).contains(id))?,
                segments: (0..varint::take_count(input)?)
                    .map(|_| take_segment(input))
                    .collect::<Option<_>>()?,
                membership: match bits::take(input)? {
                    [0] => None,
                    [1] => Some((take_position(input)?, varint::take_bytes(input)?.to_vec())),
                    _ => return None,
                },
            })
        })
    }
}

fn take_position(input: &mut &[u8]) -> Option<Position> {
    Some(Position {
        term: varint::take(input)?,
        index: varint::take(input).filter(|&index| index < 1 << 63)?,
    })
}

fn take_segment(input: &mut &[u8]) -> Option<ListedSegment> {
    let [has_patch] = bits::take(input)?;
    let mut take_file = || {
        let ulid = Ulid::from_bytes(bits::take(input)?);
        varint::take(input).map(|len| ListedFile { ulid, len })
    };
    let segment = take_file()?;
    let patch = match has_patch {
        0 => None,
        1 => Some(take_file()?),
        _ => return None,
    };
    Some(ListedSegment { segment, patch })
}

//! A log file: a header, then one checksummed frame of entries per sync.

mod scan;

pub use self::scan::{Stretch, scan};
use crate::{Damage, bits, envelope, varint};

const MAGIC: &envelope::Magic = b"LDX-WLOG";

/// The length of a log file that has no frames.
pub const HEADER_LEN: usize = envelope::OVERHEAD + 8;
/// The most bytes of commands that one entry may hold.
pub const MAX_ENTRY_LEN: usize = 1 << 30;

const FRAME_HEADER_LEN: usize = 12;
/// Ends every body. Commands often end in zeros, which alone in a sector would look like a lost one.
const END_MARK: u8 = 0xff;
/// The unit in which a disk keeps or loses a write.
const SECTOR: usize = 512;

const BAD_FRAME: &str = "a log frame fails its checksum";

/// An entry's place in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The leadership term that it was written in; 0 outside a cluster.
    pub term: u64,
    /// Counts entries from 1, without gaps.
    pub index: u64,
}

/// Commands that take effect together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// Its place in the log.
    pub position: Position,
    /// Encoded [`Command`](crate::command::Command)s, end to end.
    pub commands: &'a [u8],
}

/// The header of a log whose first entry will have this index.
pub fn header(first_index: u64) -> Vec<u8> {
    envelope::seal(MAGIC, |out| out.extend(first_index.to_le_bytes()))
}

/// The index that the header of `file` gives for its first entry.
pub fn first_index(file: &str, bytes: &[u8]) -> Result<u64, Damage> {
    let header = bytes.get(..HEADER_LEN).unwrap_or(bytes);
    envelope::open(file, header, MAGIC, "log header", |input| {
        let index = u64::from_le_bytes(bits::take(input)?);
        (index < 1 << 63).then_some(index)
    })
}

/// Checks the [first index](first_index) that a header states against that in the file's name.
pub fn check_name(file: &str, stated: u64, named: u64) -> Result<(), Damage> {
    if stated != named {
        let cause = format!("its header says that it starts at entry {stated}");
        return Err(Damage::new(file, 0, cause));
    }
    Ok(())
}

/// Whether the file at `position` among a folder's `count` logs is to be ignored, because a crash
/// interrupted its creation. Only the last can be such a one, and never the only one.
pub fn is_half_made(bytes: &[u8], position: usize, count: usize) -> bool {
    position > 0
        && position + 1 == count
        && bytes.len() <= HEADER_LEN
        && first_index("", bytes).is_err_and(|damage| !damage.is_newer_version())
}

/// Appends a frame to `out`. The entries must total less than 4 GiB.
pub fn put_frame<'a>(out: &mut Vec<u8>, entries: impl IntoIterator<Item = Entry<'a>>) {
    let start = out.len();
    out.extend([0; FRAME_HEADER_LEN]);
    for entry in entries {
        varint::put(out, entry.position.term);
        varint::put(out, entry.position.index);
        varint::put_bytes(out, entry.commands);
    }
    out.push(END_MARK);
    let (header, body) = out[start..].split_at_mut(FRAME_HEADER_LEN);
    header[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
    header[4..8].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
    let header_crc = crc32fast::hash(&header[..8]);
    header[8..].copy_from_slice(&header_crc.to_le_bytes());
}

/// The entries of one log file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Log<'a> {
    /// The index that the header gives for the first entry.
    pub first_index: u64,
    /// Each entry, with the offset of its frame.
    pub entries: Vec<(usize, Entry<'a>)>,
    /// Where the last whole frame ends. What follows is a torn tail: a write that a crash cut
    /// short, and that nobody was told had succeeded.
    pub intact_len: usize,
}

impl<'a> Log<'a> {
    /// Checks and decodes the bytes of `file`.
    pub fn decode(file: &str, bytes: &'a [u8]) -> Result<Self, Damage> {
        let first_index = first_index(file, bytes)?;
        let mut entries = Vec::new();
        let mut offset = HEADER_LEN;
        while offset < bytes.len() {
            let Some(body) = frame_body(&bytes[offset..]) else {
                if is_torn_tail(bytes, offset) {
                    break;
                }
                return Err(Damage::new(file, offset, BAD_FRAME));
            };
            for entry in entries_of(file, offset, body)? {
                let (found, expected) = (entry.position.index, first_index + entries.len() as u64);
                if found != expected {
                    let cause = format!("log entry {found} stands where {expected} should");
                    return Err(Damage::new(file, offset, cause));
                }
                entries.push((offset, entry));
            }
            offset += FRAME_HEADER_LEN + body.len();
        }
        Ok(Self {
            first_index,
            entries,
            intact_len: offset,
        })
    }
}

/// Decodes whole frames that were read from `offset` in `file`.
pub fn decode_frames<'a>(
    file: &str,
    offset: usize,
    frames: &'a [u8],
) -> Result<Vec<Entry<'a>>, Damage> {
    let (mut entries, mut at) = (Vec::new(), 0);
    while at < frames.len() {
        let body = frame_body(&frames[at..]);
        let body = body.ok_or_else(|| Damage::new(file, offset + at, BAD_FRAME))?;
        entries.extend(entries_of(file, offset + at, body)?);
        at += FRAME_HEADER_LEN + body.len();
    }
    Ok(entries)
}

/// The entries in the body of the frame at `offset`.
fn entries_of<'a>(file: &str, offset: usize, mut body: &'a [u8]) -> Result<Vec<Entry<'a>>, Damage> {
    let entries = std::iter::from_fn(|| (body != [END_MARK]).then(|| take_entry(&mut body)));
    (entries.collect::<Option<_>>()).ok_or_else(|| Damage::new(file, offset, "malformed log entry"))
}

fn take_entry<'a>(input: &mut &'a [u8]) -> Option<Entry<'a>> {
    let (term, index) = (varint::take(input)?, varint::take(input)?);
    Some(Entry {
        position: Position { term, index },
        commands: varint::take_bytes(input)?,
    })
}

/// The body's length and checksum, if the frame header's own checksum passes.
fn frame_header(frame: &[u8]) -> Option<(usize, u32)> {
    let stored = bits::u32_at(frame, 8)?;
    let len = bits::u32_at(frame, 0).filter(|&len| len > 0)?;
    (crc32fast::hash(&frame[..8]) == stored).then_some((len as usize, bits::u32_at(frame, 4)?))
}

fn frame_body(frame: &[u8]) -> Option<&[u8]> {
    let (len, crc) = frame_header(frame)?;
    let body = frame[FRAME_HEADER_LEN..].get(..len)?;
    (crc32fast::hash(body) == crc).then_some(body)
}

/// Whether the bad frame at `offset` can be the last write, cut short. A frame that was written
/// whole and changed afterwards may have been acknowledged, so it must not pass for one.
fn is_torn_tail(bytes: &[u8], offset: usize) -> bool {
    let frame = &bytes[offset..];
    let Some(rest) = frame.get(FRAME_HEADER_LEN..) else {
        return true;
    };
    let lost_a_sector = |from: usize| {
        let piece = &bytes[from..];
        let (first, later) = piece.split_at(piece.len().min(SECTOR - from % SECTOR));
        let mut sectors = [first].into_iter().chain(later.chunks(SECTOR));
        sectors.any(|sector| sector.iter().all(|&byte| byte == 0))
    };
    match frame_header(frame) {
        Some((len, _)) => {
            // A sector that holds only bytes of a sound header was not lost, even if they are zero.
            let body_sector = (offset + FRAME_HEADER_LEN) / SECTOR * SECTOR;
            len > rest.len() || len == rest.len() && lost_a_sector(body_sector.max(offset))
        }
        None => {
            let body_is_whole = bits::u32_at(frame, 0) == Some(rest.len() as u32)
                || bits::u32_at(frame, 4) == Some(crc32fast::hash(rest));
            let frame_follows = || (1..frame.len()).any(|at| frame_body(&frame[at..]).is_some());
            (!body_is_whole || lost_a_sector(offset)) && !frame_follows()
        }
    }
}

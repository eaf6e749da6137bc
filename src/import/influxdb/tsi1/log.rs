//! A `.tsl` file: entries that each add or drop one thing, under a CRC-32.

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::SourceFile;

const ADD_SERIES: u8 = 0;
const DROP_SERIES: u8 = 1;
const DROP_MEASUREMENT: u8 = 2;
const DROP_TAG_KEY: u8 = 4;
const DROP_TAG_VALUE: u8 = 8;
/// An entry's strings are parts of one series key, which has at most 64 KiB.
const MAX_ENTRY_BYTES: usize = 128 << 10;
/// How far past a broken entry to look for a whole one.
const SEARCH_BYTES: usize = 4096;

struct Entry {
    flag: u8,
    id: u64,
    len: usize,
    is_intact: bool,
}

/// Applies a log to `ids`, and returns the offset of the unfinished write that it ends in, if any.
pub(super) fn apply(file: &SourceFile, ids: &mut RoaringBitmap) -> Result<Option<u64>> {
    let mut stream = file.stream(0, file.len())?;
    while stream.remaining() > 0 {
        let (offset, remaining) = (stream.offset(), stream.remaining());
        let bytes = stream.peek(MAX_ENTRY_BYTES)?;
        let entry = match parse(bytes) {
            Some(entry) if entry.is_intact => entry,
            // A damaged length also runs past the end, but then whole entries follow it.
            None if remaining < MAX_ENTRY_BYTES as u64 && !holds_an_entry(bytes) => {
                return Ok(Some(offset));
            }
            _ => {
                return match stream.ends_in_zeros()? {
                    true => Ok(Some(offset)),
                    false => Err(file.damaged(offset, "an entry fails its checksum")),
                };
            }
        };
        match (entry.flag, u32::try_from(entry.id)) {
            (ADD_SERIES, Ok(id)) => _ = ids.insert(id),
            (DROP_SERIES, Ok(id)) => _ = ids.remove(id),
            (DROP_MEASUREMENT | DROP_TAG_KEY | DROP_TAG_VALUE, _) => {}
            (_, Ok(_)) => return Err(file.damaged(offset, "an entry is of no known kind")),
            (_, Err(_)) => return Err(file.damaged(offset, "an id is too large for the index")),
        }
        stream.skip(entry.len as u64)?;
    }
    Ok(None)
}

#[inline]
fn parse(bytes: &[u8]) -> Option<Entry> {
    let mut fields = Fields(bytes);
    let ([flag], id) = (fields.array()?, fields.varint()?);
    let _measurement_key_and_value = [fields.string()?, fields.string()?, fields.string()?];
    let body = &bytes[..bytes.len() - fields.0.len()];
    let sum = u32::from_be_bytes(fields.array()?);
    Some(Entry {
        flag,
        id,
        len: body.len() + 4,
        is_intact: crc32fast::hash(body) == sum,
    })
}

fn holds_an_entry(bytes: &[u8]) -> bool {
    (1..bytes.len().min(SEARCH_BYTES)).any(|at| parse(&bytes[at..]).is_some_and(|e| e.is_intact))
}

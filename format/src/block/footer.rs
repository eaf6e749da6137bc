//! The end of a block's object: its metadata, that metadata's length, and a CRC-32C of both.

use prost::Message;

use super::BlockMeta;
use crate::Damage;

/// The bytes that follow the metadata: its length and the checksum, both big-endian.
pub const TRAILER_LEN: usize = 8;

/// Appends the footer of an object whose data take `data_len` bytes. The embedded copy of `meta`
/// has that as its `metadata_offset`, and a `size` of 0.
pub fn put(out: &mut Vec<u8>, meta: &BlockMeta, data_len: u64) {
    let embedded = BlockMeta {
        size: 0,
        metadata_offset: data_len,
        ..meta.clone()
    };
    let start = out.len();
    out.extend(embedded.encode_to_vec());
    out.extend(((out.len() - start) as u32).to_be_bytes());
    out.extend(crc32c::crc32c(&out[start..]).to_be_bytes());
}

/// How many bytes the footer takes. `tail` is at least the last [`TRAILER_LEN`] bytes of an object
/// of `object_len` bytes.
pub fn len(file: &str, tail: &[u8], object_len: u64) -> Result<u64, Damage> {
    let before = object_len.saturating_sub(TRAILER_LEN as u64);
    let Some(&[a, b, c, d, ..]) = tail.last_chunk::<TRAILER_LEN>().filter(|_| before > 0) else {
        let cause = format!("its {object_len} bytes are too few for a footer");
        return Err(Damage::new(file, 0, cause));
    };
    let claimed = u64::from(u32::from_be_bytes([a, b, c, d]));
    if claimed > before {
        let cause = format!("the footer claims {claimed} bytes of metadata, of {before} in all");
        return Err(Damage::new(file, before as usize, cause));
    }
    Ok(claimed + TRAILER_LEN as u64)
}

/// The metadata in the footer, with `object_len` as its `size`, and not yet
/// [checked](BlockMeta::check). `tail` is at least the object's last [`len`] bytes.
pub fn decode(file: &str, tail: &[u8], object_len: u64) -> Result<BlockMeta, Damage> {
    let footer_len = len(file, tail, object_len)?;
    let damage = |cause: String| Damage::new(file, (object_len - footer_len) as usize, cause);
    let (covered, stored) = (tail.len() as u64)
        .checked_sub(footer_len)
        .and_then(|start| tail[start as usize..].split_last_chunk::<4>())
        .ok_or_else(|| damage("the footer was not read whole".into()))?;
    let (stored, computed) = (u32::from_be_bytes(*stored), crc32c::crc32c(covered));
    if stored != computed {
        let cause = format!("the footer has checksum {computed:08x}, not {stored:08x}");
        return Err(damage(cause));
    }
    let meta = BlockMeta::from_bytes(&covered[..covered.len() - 4]);
    Ok(BlockMeta {
        size: object_len,
        ..meta.map_err(|cause| damage(cause.to_string()))?
    })
}

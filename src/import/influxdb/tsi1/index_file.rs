//! A `.tsi` file: the series that it adds and those that it drops, as two roaring bitmaps.
//!
//! It has no checksums, but its measurements list the same series again, so the two are compared.

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::{SourceFile, unknown};

/// The offsets and lengths of five parts, and a version.
const TRAILER_BYTES: usize = 82;
/// The same for four parts of the measurement block.
const MEASUREMENT_TRAILER_BYTES: usize = 66;
/// The flag of a measurement whose ids are a bitmap, not differences.
const IDS_ARE_A_BITMAP: u8 = 2;
/// A bitmap of every 32-bit id takes a little less.
const MAX_BITMAP_BYTES: u64 = 513 << 20;

/// An offset and a length.
type Part = (u64, u64);

/// Applies a file to `ids`, and returns how many of its series are in no measurement.
///
/// Those may be damage, but a write during the drop of its measurement leaves one too.
pub(super) fn apply(file: &SourceFile, ids: &mut RoaringBitmap) -> Result<u64> {
    file.expect_magic(b"TSI1", "a tsi1 index file")?;
    let trailer = file.trailer_offset(TRAILER_BYTES)?;
    if file.read_array(file.len() - 2)? != [0, 1] {
        let cause = "it is cut short, or its version is not 1";
        return Err(unknown(file.path(), cause));
    }
    let added = bitmap(file, part(file, trailer + 16)?)?;
    let dropped = bitmap(file, part(file, trailer + 32)?)?;
    let measurements = part(file, trailer)?;
    let listed = measurement_ids(file, measurements)?;
    // A merge leaves dropped series in their measurements' lists.
    if !(&listed - &added).is_subset(&dropped) {
        let cause = "the measurements list series that the file does not have";
        return Err(file.damaged(measurements.0, cause));
    }
    let strays = added.difference_len(&listed);
    *ids -= dropped;
    *ids |= added;
    Ok(strays)
}

/// Reads the offset and the length at `at`.
fn part(file: &SourceFile, at: u64) -> Result<Part> {
    let number = |at| file.read_array(at).map(u64::from_be_bytes);
    let (offset, len) = (number(at)?, number(at + 8)?);
    match offset.checked_add(len) {
        Some(end) if end <= at => Ok((offset, len)),
        _ => Err(file.damaged(at, "a trailer points past the end")),
    }
}

fn bitmap(file: &SourceFile, (offset, len): Part) -> Result<RoaringBitmap> {
    let bytes = file.read(offset, len.min(MAX_BITMAP_BYTES))?;
    parse_bitmap(&bytes).ok_or_else(|| file.damaged(offset, "a set of series is malformed"))
}

fn parse_bitmap(mut bytes: &[u8]) -> Option<RoaringBitmap> {
    let bitmap = RoaringBitmap::deserialize_from(&mut bytes).ok()?;
    bytes.is_empty().then_some(bitmap)
}

fn measurement_ids(file: &SourceFile, (offset, len): Part) -> Result<RoaringBitmap> {
    let Some(body_len) = len.checked_sub(MEASUREMENT_TRAILER_BYTES as u64) else {
        return Err(file.damaged(offset, "the measurements are cut short"));
    };
    let (start, len) = part(file, offset + body_len)?;
    let mut stream = file.stream(offset + start, len)?;
    // No measurement may be at offset 0.
    stream.skip(1)?;
    let mut ids = RoaringBitmap::new();
    while stream.remaining() > 0 {
        let offset = stream.offset();
        let [flag, _place_of_tags @ ..] = stream.array::<17>()?;
        let name_len = stream.varint()?;
        stream.skip(name_len)?;
        let (count, len) = (stream.varint()?, stream.varint()?);
        let bytes = stream.take(len)?;
        let added = match flag & IDS_ARE_A_BITMAP {
            0 => add_differences(Fields(bytes), count, &mut ids),
            _ => parse_bitmap(bytes).map(|own| ids |= &own),
        };
        added.ok_or_else(|| file.damaged(offset, "a measurement's series are malformed"))?;
    }
    Ok(ids)
}

fn add_differences(mut fields: Fields<'_>, count: u64, ids: &mut RoaringBitmap) -> Option<()> {
    let mut id = 0_u32;
    for _ in 0..count {
        id = id.checked_add(fields.varint()?.try_into().ok()?)?;
        ids.insert(id);
    }
    fields.0.is_empty().then_some(())
}

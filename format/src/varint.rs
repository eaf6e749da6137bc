//! Fields of variable length: LEB128 integers, strings prefixed by one, and sets of ids.

use roaring::{RoaringBitmap, RoaringTreemap};

use crate::bits;

#[inline]
pub(crate) fn put(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Takes one integer off the front of `input`.
#[inline]
pub(crate) fn take(input: &mut &[u8]) -> Option<u64> {
    let (&first, mut rest) = input.split_first()?;
    if first < 0x80 {
        *input = rest;
        return Some(first.into());
    }
    let mut value = u64::from(first & 0x7f);
    for shift in (7..64).step_by(7) {
        let byte;
        (byte, rest) = rest.split_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if *byte < 0x80 {
            *input = rest;
            return (shift < 63 || *byte < 2).then_some(value);
        }
    }
    None
}

/// Writes a signed integer in zigzag form, so that small magnitudes stay short.
#[inline]
pub(crate) fn put_signed(out: &mut Vec<u8>, value: i64) {
    put(out, ((value << 1) ^ (value >> 63)) as u64);
}

#[inline]
pub(crate) fn take_signed(input: &mut &[u8]) -> Option<i64> {
    take(input).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}

/// Takes the length of a list whose items are a byte or more each, so it is safe to reserve.
#[inline]
pub(crate) fn take_count(input: &mut &[u8]) -> Option<usize> {
    let count = usize::try_from(take(input)?).ok()?;
    (count <= input.len()).then_some(count)
}

/// Takes one length-prefixed string off the front of `input`.
#[inline]
pub(crate) fn take_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::try_from(take(input)?).ok()?;
    let bytes;
    (bytes, *input) = input.split_at_checked(len)?;
    Some(bytes)
}

/// Writes a set of ids in roaring's portable 64-bit form, which states its own length.
pub(crate) fn put_ids(out: &mut Vec<u8>, ids: &RoaringTreemap) {
    // Writing to a `Vec` cannot fail.
    let _ = ids.serialize_into(out);
}

/// Roaring's own reader lets a repeated high half replace the earlier one, and keeps empty bitmaps,
/// for each of which its iterator recurses.
pub(crate) fn take_ids(input: &mut &[u8]) -> Option<RoaringTreemap> {
    let (mut bitmaps, mut previous) = (Vec::new(), None);
    for _ in 0..u64::from_le_bytes(bits::take(input)?) {
        let high = u32::from_le_bytes(bits::take(input)?);
        if previous.replace(high) >= Some(high) {
            return None;
        }
        let bitmap = RoaringBitmap::deserialize_from(&mut *input).ok()?;
        bitmaps.extend((!bitmap.is_empty()).then_some((high, bitmap)));
    }
    Some(RoaringTreemap::from_bitmaps(bitmaps))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_round_trips_and_no_prefix_decodes() {
        for value in (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, u64::MAX >> bit]) {
            let mut bytes = Vec::new();
            put(&mut bytes, value);
            assert_eq!(take(&mut &bytes[..]), Some(value));
            assert_eq!(take(&mut &bytes[..bytes.len() - 1]), None);
        }
    }

    #[test]
    fn an_id_set_keeps_no_empty_bitmap_and_its_high_halves_ascend() {
        let empty = (0..50_000).map(|high| (high, RoaringBitmap::new()));
        let ids = RoaringTreemap::from_bitmaps(empty.chain([(1 << 16, [7].into())]));
        let mut bytes = Vec::new();
        put_ids(&mut bytes, &ids);
        let read = take_ids(&mut &bytes[..]).unwrap();
        assert_eq!(read.bitmaps().count(), 1);
        assert!(read.iter().eq([1 << 48 | 7]));
        bytes[8] = 1;
        assert_eq!(take_ids(&mut &bytes[..]), None);
    }

    #[test]
    fn more_than_64_bits_is_refused() {
        let mut bytes = [0xff; 10];
        bytes[9] = 2;
        assert_eq!(take(&mut &bytes[..]), None);
    }
}

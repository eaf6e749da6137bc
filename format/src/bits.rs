//! Little-endian integers, whole and bit-packed.

/// Bytes that must follow packed bits, so that any field can be read with one 64-bit load.
pub(crate) const PADDING: usize = 8;

/// The number of bits that hold values up to `max`.
pub(crate) fn width_of(max: u64) -> u32 {
    u64::BITS - max.leading_zeros()
}

#[inline]
pub(crate) fn mask(width: u32) -> u64 {
    1u64.checked_shl(width).map_or(u64::MAX, |bit| bit - 1)
}

/// At least 57 bits, starting at `bit`; all 64 if it starts a byte. Zero past the end.
#[inline]
pub(crate) fn load(bytes: &[u8], bit: usize) -> u64 {
    u64_at(bytes, bit / 8).unwrap_or(0) >> (bit % 8)
}

#[inline]
fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..offset.wrapping_add(N))?.try_into().ok()
}

#[inline]
pub(crate) fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    array_at(bytes, offset).map(u16::from_le_bytes)
}

#[inline]
pub(crate) fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    array_at(bytes, offset).map(u32::from_le_bytes)
}

#[inline]
pub(crate) fn u64_at(bytes: &[u8], offset: usize) -> Option<u64> {
    array_at(bytes, offset).map(u64::from_le_bytes)
}

/// `first + n` for each set bit `n` of `word`, ascending.
#[inline]
pub fn set_bits(mut word: u64, first: u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = std::num::NonZero::new(word)?.trailing_zeros();
        word &= word - 1;
        Some(first + bit)
    })
}

/// Takes `N` bytes off the front of `input`.
pub(crate) fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    let head;
    (head, *input) = input.split_first_chunk()?;
    Some(*head)
}

/// Packs fields into bytes, lowest bit first.
#[derive(Default)]
pub(crate) struct Packer {
    pending: u64,
    pending_bits: u32,
}

impl Packer {
    /// `value` must fit in `width` bits.
    #[inline]
    pub(crate) fn push(&mut self, out: &mut Vec<u8>, value: u64, width: u32) {
        self.pending |= value << self.pending_bits;
        let room = u64::BITS - self.pending_bits;
        if width < room {
            self.pending_bits += width;
        } else {
            out.extend_from_slice(&self.pending.to_le_bytes());
            self.pending = value.checked_shr(room).unwrap_or(0);
            self.pending_bits = width - room;
        }
    }

    /// Packs `count` zero bits.
    #[inline]
    pub(crate) fn skip(&mut self, out: &mut Vec<u8>, mut count: u32) {
        while count > 0 {
            let some = count.min(u64::BITS);
            self.push(out, 0, some);
            count -= some;
        }
    }

    /// Writes the last bits, up to a whole byte.
    pub(crate) fn finish(self, out: &mut Vec<u8>) {
        let bytes = self.pending.to_le_bytes();
        out.extend_from_slice(&bytes[..self.pending_bits.div_ceil(8) as usize]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_of_every_width_round_trip() {
        let mut rng = fastrand::Rng::with_seed(1);
        for width in (0..=57).chain([64]) {
            let values: Vec<u64> = (0..100).map(|_| rng.u64(..) & mask(width)).collect();
            let (mut packer, mut bytes) = (Packer::default(), Vec::new());
            for &value in &values {
                packer.push(&mut bytes, value, width);
            }
            packer.finish(&mut bytes);
            assert_eq!(bytes.len(), (100 * width as usize).div_ceil(8));
            bytes.extend([0xff; PADDING]);
            for (at, &value) in values.iter().enumerate() {
                assert_eq!(load(&bytes, at * width as usize) & mask(width), value);
            }
        }
    }
}

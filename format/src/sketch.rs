//! HyperLogLog sketches over 64-bit hashes, in Apache DataSketches' format.

use datasketches::hll::{HllSketch, HllType, HllUnion};

/// 2^14 registers: 8 KiB stored, and a standard error of 0.8%.
const LG_REGISTERS: u8 = 14;

/// Whether `bytes` start as `HLL_4` registers of our size do. The crate reads every other kind
/// too, but trusts parts of their headers, and panics if those are wrong.
fn holds_registers(bytes: &[u8]) -> bool {
    const HLL_4_REGISTERS: u8 = 2;
    matches!(
        bytes,
        [_, _, _, LG_REGISTERS, _, _, least, HLL_4_REGISTERS, ..] if *least < 64
    )
}

/// Estimates how many distinct hashes it has been given.
#[derive(Clone, Debug)]
pub struct Sketch(HllUnion);

impl Default for Sketch {
    fn default() -> Self {
        Self(HllUnion::new(LG_REGISTERS).expect("the size is in the supported range"))
    }
}

impl Sketch {
    /// Counts a hash.
    #[inline]
    pub fn insert(&mut self, hash: u64) {
        // The crate hashes the bytes as they are in memory.
        self.0.update_value(hash.to_le());
    }

    /// Counts all that `other` has counted.
    pub fn merge(&mut self, other: &Self) {
        self.0.update(&other.0.to_sketch(HllType::Hll8));
    }

    /// The estimate, which does not depend on the order of insertion.
    pub fn estimate(&self) -> u64 {
        self.0.composite_estimate().round() as u64
    }

    /// No bytes, if the hashes were too few to need registers.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let bytes = Some(self.0.serialize(HllType::Hll4));
        (bytes.filter(|bytes| holds_registers(bytes))).unwrap_or_default()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let stored = holds_registers(bytes).then(|| HllSketch::deserialize(bytes).ok())??;
        let mut sketch = Self::default();
        sketch.0.update(&stored);
        Some(sketch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sketch_of(hashes: std::ops::Range<u64>) -> Sketch {
        let mut sketch = Sketch::default();
        hashes.for_each(|hash| sketch.insert(hash));
        sketch
    }

    #[test]
    fn only_registers_of_our_kind_are_stored_and_read() {
        assert_eq!(sketch_of(0..100).encode(), []);
        let sketch = sketch_of(0..4096);
        let mut bytes = sketch.encode();
        let read = Sketch::decode(&bytes).map(|read| read.estimate());
        assert_eq!(read, Some(sketch.estimate()));
        // Adding a register to this least value would overflow.
        bytes[6] = u8::MAX;
        assert!(Sketch::decode(&bytes).is_none());

        // The crate takes the sums of this kind as they are, and cannot estimate from this one.
        let mut wide = sketch.0.serialize(HllType::Hll8);
        wide[16..24].copy_from_slice(&f64::NAN.to_le_bytes());
        assert!(Sketch::decode(&wide).is_none());
    }
}

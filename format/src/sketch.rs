//! HyperLogLog sketches over 64-bit hashes, in Apache DataSketches' format.

use datasketches::hll::{HllSketch, HllType, HllUnion};

/// 2^14 registers: 8 KiB stored, and a standard error of 0.8%.
const LG_REGISTERS: u8 = 14;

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
        self.0.update_value(hash);
    }

    /// Counts all that `other` has counted.
    pub fn merge(&mut self, other: &Self) {
        self.0.update(&other.0.to_sketch(HllType::Hll8));
    }

    /// The estimate, which does not depend on the order of insertion.
    pub fn estimate(&self) -> u64 {
        self.0.composite_estimate().round() as u64
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        self.0.serialize(HllType::Hll4)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut sketch = Self::default();
        sketch.0.update(&HllSketch::deserialize(bytes).ok()?);
        Some(sketch)
    }
}

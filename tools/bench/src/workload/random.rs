//! Random choices that depend only on the seed, whatever the platform.

use fastrand::Rng;

/// The generator for item `number` of the things of one `kind`.
pub fn stream(seed: u64, kind: &str, number: u64) -> Rng {
    let kind = kind.bytes().fold(mix(seed), |h, b| mix(h ^ u64::from(b)));
    Rng::with_seed(mix(kind ^ mix(number)))
}

/// SplitMix64's step, which maps distinct inputs to distinct outputs.
pub fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// A rank below `count`. Each doubling of rank is as likely as the last, as in Zipf's law.
pub fn skewed(rng: &mut Rng, count: u64) -> u64 {
    loop {
        let octave = 1 << rng.u32(..=count.ilog2());
        let rank = octave - 1 + rng.u64(..octave);
        if rank < count {
            return rank;
        }
    }
}

/// One of `items`, each as likely.
pub fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.u32(..items.len() as u32) as usize]
}

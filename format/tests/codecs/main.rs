//! Every codec round-trips, and no bytes make a decoder panic.

mod block;
mod grams;
mod log;
mod postings;
mod segment;
mod small_files;
mod verify;

use fastrand::Rng;

/// Every prefix, and every copy with one bit flipped.
fn truncated_and_flipped(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let prefixes = (0..bytes.len()).map(|len| bytes[..len].to_vec());
    prefixes.chain(flipped(bytes))
}

fn flipped(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..8 * bytes.len()).map(|bit| {
        let mut copy = bytes.to_vec();
        copy[bit / 8] ^= 1 << (bit % 8);
        copy
    })
}

/// Changes a few bytes, favouring the values that lengths and counts choke on.
fn mutate(bytes: &mut [u8], rng: &mut Rng) {
    for _ in 0..rng.u8(1..4) {
        let at = rng.usize(..bytes.len());
        let end = bytes.len().min(at + rng.usize(1..10));
        match rng.u8(..5) {
            0 => bytes[at..end].fill(0),
            1 => bytes[at..end].fill(0xff),
            2 => bytes[at] = rng.u8(..),
            _ => bytes[at] ^= 1 << rng.u8(..8),
        }
    }
}

/// Stores the checksum of `covered` at `at`, as a faulty writer would have.
fn reseal(bytes: &mut [u8], covered: std::ops::Range<usize>, at: usize) {
    let crc = crc32fast::hash(&bytes[covered]);
    bytes[at..at + 4].copy_from_slice(&crc.to_le_bytes());
}

/// Calls `decodes` with `usual` generators, or `LABELDEX_SEEDS` times as many. Some mutants must
/// decode and some must not, or they do not reach the decoder's checks.
fn try_mutants(usual: u64, mut decodes: impl FnMut(&mut Rng) -> bool) {
    let factor = std::env::var("LABELDEX_SEEDS").map_or(Ok(1), |factor| factor.parse::<u64>());
    let mut outcomes = [0; 2];
    for seed in 0..usual * factor.expect("LABELDEX_SEEDS is a number") {
        outcomes[usize::from(decodes(&mut Rng::with_seed(seed)))] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

//! Finds, in many values laid end to end, the text that every match must contain.

use aho_corasick::packed;
use fearless_simd::{Level, dispatch};
use memchr::memmem::Finder;

use super::fold::{KELVIN_SIGN, LONG_S};
use super::outline::{Outline, is_wildcard};

/// The most texts that the packed search takes.
const MAX_NEEDLES: usize = 64;
/// The most texts for which probing beats testing each value.
const MAX_FOLDED_NEEDLES: usize = 32;
/// The packed search tells texts apart by this many leading bytes.
const FINGERPRINT_LEN: usize = 4;
/// Positions probed at a time.
const BLOCK: usize = 64;

/// Texts of which every non-empty match contains at least one.
pub(super) fn needles(outline: &Outline) -> Option<Vec<&[u8]>> {
    let globs = outline.globs.iter().filter(|glob| !glob.is_empty());
    // A case-sensitive prefix is looked up in the dictionary, where all its values contain it.
    let rate = |(position, text): (usize, &[u8])| match position {
        0 if !outline.fold => rarity(text).min(5),
        _ => rarity(text),
    };
    let best = |glob| texts(glob).max_by_key(|&text| rate(text));
    let mut each = Vec::new();
    let mut worst = usize::MAX;
    for glob in globs.clone() {
        let text = best(glob)?;
        worst = worst.min(rate(text));
        each.push(text.1);
    }
    each.sort_unstable();
    each.dedup();
    let limit = if outline.fold {
        MAX_FOLDED_NEEDLES
    } else {
        MAX_NEEDLES
    };
    if each.len() > 1 {
        // One text is found faster than several, so it may be somewhat more common.
        let is_shared = |text| {
            globs
                .clone()
                .all(|glob| texts(glob).any(|(_, t)| t == text))
        };
        let shared = globs.clone().next().into_iter().flat_map(texts).take(8);
        let shared = shared
            .filter(|&(_, text)| is_shared(text))
            .max_by_key(|&text| rate(text));
        if let Some(text) = shared.filter(|&text| each.len() > limit || rate(text) + 2 >= worst) {
            return Some(vec![text.1]);
        }
    }
    (1..=limit).contains(&each.len()).then_some(each)
}

/// The texts between a glob's wildcards. Only one that opens the glob is numbered 0.
fn texts(glob: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    glob.split(|&byte| is_wildcard(byte))
        .enumerate()
        .filter(|(_, text)| !text.is_empty())
}

/// Longer text is rarer, but separators are everywhere in label values.
fn rarity(text: &[u8]) -> usize {
    let weight = |byte: &u8| if b"-_./: ".contains(byte) { 1 } else { 2 };
    text.iter().take(32).map(weight).sum()
}

#[derive(Debug)]
pub(super) enum Prefilter {
    One(Box<Finder<'static>>),
    Several(Box<packed::Searcher>),
    Probes(Probes),
}

impl Prefilter {
    pub fn new(needles: &[&[u8]], fold: bool) -> Self {
        let exact = match needles {
            _ if fold => None,
            [needle] => Some(Self::One(Box::new(Finder::new(needle).into_owned()))),
            _ => packed_searcher(needles).map(|searcher| Self::Several(Box::new(searcher))),
        };
        exact.unwrap_or_else(|| Self::Probes(Probes::new(needles, fold)))
    }

    /// A position no later than the last byte of the first needle that lies within `haystack`.
    #[inline]
    pub fn find(&self, haystack: &[u8]) -> Option<usize> {
        match self {
            Self::One(finder) => finder.find(haystack),
            Self::Several(searcher) => searcher.find(haystack).map(|found| found.start()),
            Self::Probes(probes) => probes.find(haystack),
        }
    }
}

/// `None` where the processor lacks the instructions. `needles` is sorted.
fn packed_searcher(needles: &[&[u8]]) -> Option<packed::Searcher> {
    // A start that all needles share would make their fingerprints alike, so it is left off.
    let (first, last) = (needles.first()?, needles.last()?);
    let shared = first.iter().zip(*last).take_while(|(a, b)| a == b).count();
    let shortest = needles.iter().map(|needle| needle.len()).min()?;
    let skip = shared.min(shortest.saturating_sub(FINGERPRINT_LEN));
    packed::Config::new()
        .heuristic_pattern_limits(false)
        .builder()
        .extend(needles.iter().map(|needle| &needle[skip..]))
        .build()
}

/// A search that ignores ASCII case. It compares three bytes of each needle at a block of
/// positions, in loops that the compiler turns into vector instructions.
#[derive(Debug)]
pub(super) struct Probes {
    needles: Vec<Probe>,
    /// The bytes needed to probe one block.
    window: usize,
    /// Whether a needle may be spelled with the Kelvin sign or the long s. Rather than follow
    /// such spellings, the search stops at each of those rare characters.
    stops_outside_ascii: bool,
    level: Level,
}

#[derive(Debug)]
struct Probe {
    text: Box<[u8]>,
    offsets: [usize; 3],
    /// The bytes at those offsets, with the case bit set.
    bytes: [u8; 3],
}

const CASE_BIT: u8 = 0x20;

impl Probes {
    fn new(needles: &[&[u8]], fold: bool) -> Self {
        let probe = |text: &&[u8]| {
            let offsets = [0, text.len() / 2, text.len() - 1];
            let bytes = offsets.map(|offset| text[offset] | CASE_BIT);
            Probe {
                text: (*text).into(),
                offsets,
                bytes,
            }
        };
        let has_third_case = |text: &&[u8]| text.contains(&b'k') || text.contains(&b's');
        Self {
            needles: needles.iter().map(probe).collect(),
            window: BLOCK + needles.iter().map(|text| text.len()).max().unwrap_or(0),
            stops_outside_ascii: fold && needles.iter().any(has_third_case),
            level: Level::new(),
        }
    }

    fn find(&self, haystack: &[u8]) -> Option<usize> {
        dispatch!(self.level, _ => self.find_inlined(haystack))
    }

    /// Compiled once for each width of vector that a processor may have.
    #[inline(always)]
    fn find_inlined(&self, haystack: &[u8]) -> Option<usize> {
        let mut start = 0;
        while let Some(window) = haystack.get(start..start + self.window) {
            let mut first = BLOCK;
            for needle in &self.needles {
                first = first.min(needle.find_in_block(window));
            }
            if self.stops_outside_ascii && !block_is_ascii(window) {
                first = (0..first)
                    .find(|&at| is_third_case(&haystack[start + at..]))
                    .unwrap_or(first);
            }
            if first < BLOCK {
                return Some(start + first);
            }
            start += BLOCK;
        }
        (start..haystack.len()).find(|&at| {
            let rest = &haystack[at..];
            self.needles.iter().any(|needle| needle.starts(rest))
                || self.stops_outside_ascii && is_third_case(rest)
        })
    }
}

impl Probe {
    /// The first position of the block at which the needle starts, or `BLOCK`.
    #[inline(always)]
    fn find_in_block(&self, window: &[u8]) -> usize {
        let [a, b, c] = self.offsets.map(|offset| &window[offset..offset + BLOCK]);
        let [x, y, z] = self.bytes;
        let hit = |at: usize| {
            u8::from(a[at] | CASE_BIT == x)
                & u8::from(b[at] | CASE_BIT == y)
                & u8::from(c[at] | CASE_BIT == z)
        };
        if (0..BLOCK).fold(0, |any, at| any | hit(at)) == 0 {
            return BLOCK;
        }
        let hits: [u8; BLOCK] = std::array::from_fn(hit);
        memchr::memchr_iter(1, &hits)
            .find(|&at| self.starts(&window[at..]))
            .unwrap_or(BLOCK)
    }

    fn starts(&self, text: &[u8]) -> bool {
        text.get(..self.text.len())
            .is_some_and(|text| text.eq_ignore_ascii_case(&self.text))
    }
}

#[inline(always)]
fn block_is_ascii(window: &[u8]) -> bool {
    window[..BLOCK]
        .iter()
        .fold(0, |all, byte| all | byte)
        .is_ascii()
}

fn is_third_case(text: &[u8]) -> bool {
    text.starts_with(KELVIN_SIGN) || text.starts_with(LONG_S)
}

//! Byte searches shared by the line parsers, and the wording of what they did not expect.

use std::borrow::Cow;

/// Why a line was refused.
pub(crate) type Cause = Cow<'static, str>;

/// The position of the first of `needles` at or after `from`, or the length of `bytes`.
///
/// Names and values are a few words long, too short to repay the call into `memchr`.
#[inline(always)]
pub(super) fn find_any<const N: usize>(bytes: &[u8], from: usize, needles: [u8; N]) -> usize {
    const LOW_BITS: u64 = u64::from_le_bytes([0x01; 8]);
    const HIGH_BITS: u64 = u64::from_le_bytes([0x80; 8]);
    let mut at = from;
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word);
        // A borrow can flag bytes above a hit, so only the lowest flag is trusted.
        let hits = needles.iter().fold(0, |hits, &needle| {
            let difference = word ^ (LOW_BITS * u64::from(needle));
            hits | (difference.wrapping_sub(LOW_BITS) & !difference & HIGH_BITS)
        });
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    skip_while(bytes, at.min(bytes.len()), |byte| !needles.contains(&byte))
}

/// The position of the first byte at or after `from` that `keep` refuses, or the end.
#[inline(always)]
pub(super) fn skip_while(bytes: &[u8], from: usize, keep: impl Fn(u8) -> bool) -> usize {
    let mut at = from;
    while bytes.get(at).is_some_and(|&byte| keep(byte)) {
        at += 1;
    }
    at
}

#[inline(always)]
pub(super) fn skip_blanks(bytes: &[u8], from: usize) -> usize {
    skip_while(bytes, from, |byte| byte == b' ' || byte == b'\t')
}

/// Finds the quote that closes a string whose text starts at `from`, and tells whether the text
/// has a backslash.
#[inline(always)]
pub(super) fn closing_quote(bytes: &[u8], from: usize) -> Option<(usize, bool)> {
    let mut at = from;
    let mut escaped = false;
    loop {
        at = find_any(bytes, at, [b'"', b'\\']);
        if *bytes.get(at)? == b'"' {
            return Some((at, escaped));
        }
        escaped = true;
        at += 2;
    }
}

/// The start of `text`, quoted and safe to print.
pub(crate) fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 32;
    match text.char_indices().nth(MAX_CHARS) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}

#[cold]
pub(super) fn expected(what: &str, line: &str, at: usize) -> Cause {
    let (before, rest) = line.split_at(line.floor_char_boundary(at));
    if rest.is_empty() {
        return format!("expected {what}, but the line ends").into();
    }
    let column = before.chars().count() + 1;
    format!(
        "expected {what} at column {column}, found {}",
        excerpt(rest)
    )
    .into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_word_search_agrees_with_a_plain_one() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet = b",-+ !\x00\x01\x80\xac\xffabcdefgh";
        for _ in 0..20_000 {
            let bytes: Vec<u8> = (0..random.usize(..40))
                .map(|_| alphabet[random.usize(..alphabet.len())])
                .collect();
            let from = random.usize(..bytes.len() + 3);
            let plain = (from..bytes.len()).find(|&at| b", ".contains(&bytes[at]));
            let found = find_any(&bytes, from, [b',', b' ']);
            assert_eq!(found, plain.unwrap_or(bytes.len()), "{bytes:?} {from}");
        }
    }
}

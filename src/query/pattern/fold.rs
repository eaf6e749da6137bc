//! Case folding for ASCII letters, two of which also have a case outside ASCII.

pub(super) const KELVIN_SIGN: &[u8] = "\u{212a}".as_bytes();
pub(super) const LONG_S: &[u8] = "\u{17f}".as_bytes();

/// Replaces every case of an ASCII letter with the lower one, and returns the new length.
pub(super) fn fold_in_place(text: &mut [u8]) -> usize {
    text.make_ascii_lowercase();
    if text.is_ascii() {
        return text.len();
    }
    let (mut read, mut written) = (0, 0);
    while read < text.len() {
        let (byte, len) = match &text[read..] {
            rest if rest.starts_with(KELVIN_SIGN) => (b'k', KELVIN_SIGN.len()),
            rest if rest.starts_with(LONG_S) => (b's', LONG_S.len()),
            rest => (rest[0], 1),
        };
        text[written] = byte;
        read += len;
        written += 1;
    }
    written
}

/// Calls `test` with a folded copy of `value`.
pub(super) fn test_folded(value: &[u8], test: impl FnOnce(&[u8]) -> bool) -> bool {
    let (mut short, mut long) = ([0; 128], Vec::new());
    let copy = if let Some(copy) = short.get_mut(..value.len()) {
        copy.copy_from_slice(value);
        copy
    } else {
        long.extend_from_slice(value);
        &mut long[..]
    };
    let len = fold_in_place(copy);
    test(&copy[..len])
}

fn case_count(byte: u8) -> usize {
    match byte {
        b'k' | b's' => 3,
        b'a'..=b'z' => 2,
        _ => 1,
    }
}

/// How many texts fold to `folded`.
pub(super) fn spelling_count(folded: &[u8]) -> usize {
    folded
        .iter()
        .map(|&byte| case_count(byte))
        .fold(1, usize::saturating_mul)
}

/// Every text that folds to `folded`.
pub(super) fn spellings(folded: &[u8]) -> impl Iterator<Item = Box<[u8]>> {
    let mut spelling = Vec::new();
    (0..spelling_count(folded)).map(move |mut choices| {
        spelling.clear();
        for &byte in folded {
            let cases = case_count(byte);
            match (choices % cases, byte) {
                (0, _) => spelling.push(byte),
                (1, _) => spelling.push(byte.to_ascii_uppercase()),
                (_, b'k') => spelling.extend_from_slice(KELVIN_SIGN),
                _ => spelling.extend_from_slice(LONG_S),
            }
            choices /= cases;
        }
        spelling.as_slice().into()
    })
}

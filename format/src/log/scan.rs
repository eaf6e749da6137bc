//! Reads all that can be read of a log, going on after damage.

use std::ops::Range;

use super::{
    BAD_FRAME, Entry, FRAME_HEADER_LEN, HEADER_LEN, entries_of, frame_body, frame_header,
    is_torn_tail,
};
use crate::Damage;

/// Some consecutive bytes of a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stretch<'a> {
    /// A sound frame, with its entries.
    Frame(Range<usize>, Vec<Entry<'a>>),
    /// Bytes that hold no sound frame.
    Damaged(Range<usize>, Damage),
    /// A last write that a crash cut short.
    TornTail(Range<usize>),
}

/// All that follows the header of `file`. Neither the header nor the entries' order is checked.
pub fn scan<'a>(file: &str, bytes: &'a [u8]) -> impl Iterator<Item = Stretch<'a>> {
    let mut next = HEADER_LEN;
    std::iter::from_fn(move || {
        let start = next;
        let rest = bytes.get(start..).filter(|rest| !rest.is_empty())?;
        if let Some(body) = frame_body(rest) {
            next += FRAME_HEADER_LEN + body.len();
            return Some(match entries_of(file, start, body) {
                Ok(entries) => Stretch::Frame(start..next, entries),
                Err(damage) => Stretch::Damaged(start..next, damage),
            });
        }
        if is_torn_tail(bytes, start) {
            next = bytes.len();
            return Some(Stretch::TornTail(start..next));
        }
        // A body may hold anything, a frame too, so it is searched only if its length is unknown.
        next += match frame_header(rest) {
            Some((len, _)) => FRAME_HEADER_LEN + len,
            None => (1..rest.len())
                .find(|&at| frame_body(&rest[at..]).is_some())
                .unwrap_or(rest.len()),
        };
        let damage = Damage::new(file, start, BAD_FRAME);
        Some(Stretch::Damaged(start..next, damage))
    })
}

//! Metrictank's id of a definition.

use std::fmt;
use std::str::FromStr;

use md5::{Digest, Md5};

use crate::error::{Error, Result};

/// An org, and 16 bytes that are usually the MD5 of the definition. It prints and parses as in
/// `1.00a5e105ea17923f142360aec9776292`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MetricId {
    org: u32,
    key: [u8; 16],
}

impl MetricId {
    /// The id with these parts.
    pub const fn new(org: u32, key: [u8; 16]) -> Self {
        Self { org, key }
    }

    /// The org that owns the definition.
    pub const fn org(self) -> u32 {
        self.org
    }

    /// What tells the definition from the org's others.
    pub const fn key(self) -> [u8; 16] {
        self.key
    }
}

/// The MD5 of `fields` with a zero byte between each two.
#[inline]
pub(super) fn digest<'a>(fields: impl Iterator<Item = &'a [u8]> + Clone) -> [u8; 16] {
    with_joined(fields, 0, |bytes| Md5::digest(bytes).into())
}

/// Calls `work` with `pieces`, which are at least one, joined by `glue`. Short ones stay on the
/// stack.
#[inline(always)]
pub(super) fn with_joined<'a, T>(
    pieces: impl Iterator<Item = &'a [u8]> + Clone,
    glue: u8,
    work: impl FnOnce(&[u8]) -> T,
) -> T {
    let (mut short, mut long) = ([glue; 192], Vec::new());
    let len = pieces.clone().map(|piece| piece.len() + 1).sum::<usize>() - 1;
    let joined = if len <= short.len() {
        &mut short[..len]
    } else {
        long.resize(len, glue);
        &mut long[..]
    };
    let mut start = 0;
    for piece in pieces {
        joined[start..start + piece.len()].copy_from_slice(piece);
        start += piece.len() + 1;
    }
    work(joined)
}

/// The digits of `number`, written into `buffer`.
#[inline]
pub(super) fn decimal(mut number: u32, buffer: &mut [u8; 10]) -> &[u8] {
    let start = buffer.len() - 1 - number.checked_ilog10().unwrap_or(0) as usize;
    for digit in buffer[start..].iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
    &buffer[start..]
}

impl fmt::Display for MetricId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:032x}", self.org, u128::from_be_bytes(self.key))
    }
}

impl fmt::Debug for MetricId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for MetricId {
    type Err = Error;

    /// As in Metrictank, any one byte may stand between the org and the key.
    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let (org, key) = text.split_at_checked(text.len().checked_sub(32)?)?;
            let org = org.get(..org.len().checked_sub(1)?)?;
            let is_plain = org.bytes().all(|byte| byte.is_ascii_digit())
                && key.bytes().all(|byte| byte.is_ascii_hexdigit());
            let key = u128::from_str_radix(key, 16).ok().filter(|_| is_plain)?;
            Some(Self::new(org.parse().ok()?, key.to_be_bytes()))
        };
        parse().ok_or_else(|| {
            let start = &text[..text.floor_char_boundary(60)];
            Error::invalid(format!(
                "{start:?} is not a metric id: write an org, a dot and 32 hex digits"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_round_trips_and_near_misses_are_refused() {
        let hex = "00a5e105ea17923f142360aec9776292";
        let id: MetricId = format!("42.{hex}").parse().unwrap();
        assert_eq!((id.org(), id.key()[1]), (42, 0xa5));
        assert_eq!(id.to_string(), format!("42.{hex}"));
        let short = &hex[1..];
        for bad in [
            format!(".{hex}"),
            format!("-1.{hex}"),
            format!("+1.{hex}"),
            format!("4294967296.{hex}"),
            format!("1.{short}"),
            format!("1.+{short}"),
            format!("1é{hex}"),
            String::new(),
        ] {
            assert!(bad.parse::<MetricId>().is_err(), "{bad}");
        }
    }
}

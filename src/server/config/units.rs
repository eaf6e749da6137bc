//! Sizes, lengths of time and code pages, spelled the same in flags and in the settings file.

use std::str::FromStr;
use std::time::Duration;

use encoding_rs::Encoding;
use serde::de::{Deserialize, Deserializer, Error as _};

use crate::syntax::ingest::parse_encoding;
use crate::syntax::time::parse_duration;
use crate::{Error, Result};

/// A number of bytes above zero, such as `4096` or `32MiB`.
#[derive(Clone, Copy)]
pub(super) struct Size(pub usize);

/// A length of time above zero, such as `90s`.
#[derive(Clone, Copy)]
pub(super) struct Length(pub Duration);

/// A length of time, or `off`.
#[derive(Clone, Copy)]
pub(super) struct Retention(pub Option<Duration>);

/// An encoding of text, such as `windows-1252`.
#[derive(Clone, Copy)]
pub(super) struct CodePage(pub &'static Encoding);

impl FromStr for CodePage {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_encoding(text).map(Self).map_err(Error::invalid)
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit());
        let unit: Option<usize> = match text[digits.len()..].trim().to_lowercase().as_str() {
            "" | "b" => Some(1),
            "kb" => Some(1_000),
            "mb" => Some(1_000_000),
            "gb" => Some(1_000_000_000),
            "kib" => Some(1 << 10),
            "mib" => Some(1 << 20),
            "gib" => Some(1 << 30),
            _ => None,
        };
        let bytes = unit.and_then(|unit| unit.checked_mul(digits.trim().parse().ok()?));
        (bytes.filter(|&bytes| bytes > 0).map(Self))
            .ok_or_else(|| Error::invalid("write a size above zero, as in 4096, 64KiB or 32MiB"))
    }
}

impl FromStr for Length {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_duration(text).map(Self)
    }
}

impl FromStr for Retention {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("off") {
            return Ok(Self(None));
        }
        let length = parse_duration(text).map_err(|e| Error::invalid(format!("{e}, or off")))?;
        Ok(Self(Some(length)))
    }
}

/// Reads a TOML string or number as the flag of the same name would be read.
fn like_flag<'de, T: FromStr<Err = Error>, D: Deserializer<'de>>(value: D) -> Result<T, D::Error> {
    let text = match toml::Value::deserialize(value)? {
        toml::Value::String(text) => text,
        toml::Value::Integer(number) => number.to_string(),
        _ => String::new(),
    };
    text.parse().map_err(D::Error::custom)
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        like_flag(value)
    }
}

impl<'de> Deserialize<'de> for Length {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        like_flag(value)
    }
}

impl<'de> Deserialize<'de> for Retention {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        like_flag(value)
    }
}

impl<'de> Deserialize<'de> for CodePage {
    fn deserialize<D: Deserializer<'de>>(value: D) -> Result<Self, D::Error> {
        like_flag(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_a_whole_number_with_a_known_unit() {
        let size = |text: &str| text.parse::<Size>().ok().map(|size| size.0);
        assert_eq!(size("4096"), Some(4096));
        assert_eq!(size("2 kb"), Some(2000));
        assert_eq!(size("32MiB"), Some(32 << 20));
        for bad in ["", "0", "-1", "1.5MiB", "1M", "MiB", "99999999999GiB", "é"] {
            assert_eq!(size(bad), None, "{bad}");
        }
    }
}

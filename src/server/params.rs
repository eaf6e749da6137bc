//! Parameters from a URL's query and from a form.

use std::fmt::Display;
use std::ops::Range;

use axum::http::Uri;

use super::failure::{Failure, Outcome};
use crate::syntax::ingest::excerpt;

const MAX_PARAMETERS: usize = 20_000;
/// Up to this many bytes of plain parameters take no time to parse.
const QUICK_BYTES: usize = 1024;

/// Decoded names and values in the order given. A name may repeat.
#[derive(Clone, Default)]
pub(super) struct Params {
    text: String,
    pairs: Vec<[Range<usize>; 2]>,
}

impl Params {
    pub fn of_url(url: &Uri) -> Outcome<Self> {
        let mut params = Self::default();
        params.append(url.query().unwrap_or_default().as_bytes())?;
        Ok(params)
    }

    /// Adds the pairs of a URL-encoded form.
    pub fn append(&mut self, form: &[u8]) -> Outcome {
        self.text.reserve(form.len());
        let mut scratch = Vec::with_capacity(form.len().min(1024));
        for pair in form.split(|&byte| byte == b'&').filter(|p| !p.is_empty()) {
            self.check_room()?;
            let (name, value) = match memchr::memchr(b'=', pair) {
                Some(at) => (&pair[..at], &pair[at + 1..]),
                None => (pair, &[][..]),
            };
            let decoded = [name, value].map(|text| self.decode(text, &mut scratch));
            let [Some(name), Some(value)] = decoded else {
                let name = String::from_utf8_lossy(name);
                return Err(invalid(&name, "the text is not UTF-8"));
            };
            self.pairs.push([name, value]);
        }
        Ok(())
    }

    /// Adds a pair that needs no decoding.
    pub fn push(&mut self, name: &str, value: &str) -> Outcome {
        self.check_room()?;
        let pair = [name, value].map(|text| {
            self.text.push_str(text);
            self.text.len() - text.len()..self.text.len()
        });
        self.pairs.push(pair);
        Ok(())
    }

    fn check_room(&self) -> Outcome {
        if self.pairs.len() == MAX_PARAMETERS {
            let message = format!("too many parameters: the limit is {MAX_PARAMETERS}");
            return Err(Failure::bad_request(message));
        }
        Ok(())
    }

    fn decode(&mut self, encoded: &[u8], scratch: &mut Vec<u8>) -> Option<Range<usize>> {
        scratch.clear();
        for word in encoded.split(|&byte| byte == b'+') {
            scratch.extend(percent_encoding::percent_decode(word));
            scratch.push(b' ');
        }
        scratch.pop();
        let start = self.text.len();
        self.text.push_str(std::str::from_utf8(scratch).ok()?);
        Some(start..self.text.len())
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        let text = |range: &Range<usize>| &self.text[range.clone()];
        (self.pairs.iter()).map(move |[name, value]| (text(name), text(value)))
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        (self.pairs()).filter_map(move |(own, value)| (own == name).then_some(value))
    }

    /// The first value of `name`. An empty one counts as none.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next().filter(|value| !value.is_empty())
    }

    /// The first value of `name` as `read` takes it, with an error that names the parameter.
    pub fn read<'a, T, E: Display>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Outcome<Option<T>> {
        (self.get(name).map(read).transpose()).map_err(|why| invalid(name, why))
    }

    pub fn flag(&self, name: &str) -> Outcome<Option<bool>> {
        self.read(name, parse_flag)
    }

    /// No deadline stops the preparing of a regex, and a short one can be slow: by a counted repeat,
    /// a Unicode class, a class under `(?i)`, or an escape that spells one of those.
    pub fn are_quick_to_parse(&self) -> bool {
        let is_costly = |pair: &[u8]| match pair {
            [b'{', b'0'..=b'9'] | [b'\\', b'p' | b'P' | b'x' | b'u' | b'U' | b'0'..=b'7'] => true,
            [b'(', b'?'] => self.pairs().any(|(_, value)| value.contains('[')),
            _ => false,
        };
        self.text.len() <= QUICK_BYTES && !self.text.as_bytes().windows(2).any(is_costly)
    }
}

/// Reads a truth value as Go does.
pub(super) fn parse_flag(text: &str) -> Result<bool, String> {
    match text {
        "1" | "t" | "T" | "true" | "True" | "TRUE" => Ok(true),
        "0" | "f" | "F" | "false" | "False" | "FALSE" => Ok(false),
        _ => Err(format!("{} is neither true nor false", excerpt(text))),
    }
}

pub(super) fn invalid(name: &str, why: impl Display) -> Failure {
    Failure::bad_request(format!("invalid parameter {}: {why}", excerpt(name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_query_or_a_costly_regex_is_not_quick() -> Outcome {
        let long = "a".repeat(QUICK_BYTES);
        for (selector, is_quick) in [
            (r#"up{job=~"api|db-[0-9]+\\.x"}"#, true),
            (r#"{job=~"(?i)api"}"#, true),
            (r#"{job=~"(.?){1000}"}"#, false),
            (r#"{job=~"(.?)\x7b1000}"}"#, false),
            (r"{job=~`\pL`}", false),
            (r#"{job=~"(?i)[ -힣]"}"#, false),
            (long.as_str(), false),
        ] {
            let mut params = Params::default();
            params.push("match[]", selector)?;
            assert_eq!(params.are_quick_to_parse(), is_quick, "{selector}");
        }
        Ok(())
    }

    #[test]
    fn a_form_decodes_in_order() -> Outcome {
        let mut params = Params::default();
        params.append(b"m%5B%5D=a+b%2B&&flag&m[]=%C3%A9=1&odd=100%")?;
        let pairs: Vec<_> = params.pairs().collect();
        let expected = [
            ("m[]", "a b+"),
            ("flag", ""),
            ("m[]", "é=1"),
            ("odd", "100%"),
        ];
        assert_eq!(pairs, expected);
        assert_eq!(
            (params.get("m[]"), params.get("flag")),
            (Some("a b+"), None)
        );
        let error = params.append(b"x=%ff").unwrap_err();
        assert!(error.message.ends_with("not UTF-8"), "{error}");
        Ok(())
    }
}

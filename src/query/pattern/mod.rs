//! Tests of text: literals, prefixes, and regexes in Go's RE2 syntax.
//!
//! Compiling a regex takes longer than most queries, so a regex is parsed (`parse`) and multiplied
//! out into globs (`outline`). The globs yield what to look up in a dictionary (`lookup`), what to
//! search for when scanning it (`prefilter`), and usually the whole answer (`glob`). Values that
//! fit the globs without being proven to match go to an interpreter (`interpret`) and, once there
//! have been enough of them to pay for it, to the compiled engine (`engine`).

mod engine;
mod error;
mod fold;
mod glob;
mod interpret;
mod list;
mod lookup;
mod outline;
mod parse;
mod prefilter;
mod regex;
#[cfg(test)]
mod tests;
mod tree;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use memchr::memmem;
use smol_str::SmolStr;

pub(crate) use self::error::PatternError;
use self::regex::Regex;

/// A set of values. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Pattern(Kind);

#[derive(Clone)]
enum Kind {
    Everything,
    Literal(SmolStr),
    Prefix(Arc<[Box<[u8]>; 1]>),
    Regex(Arc<Regex>),
}

/// The quickest way to find a pattern's values in a sorted dictionary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access<'a> {
    /// Every non-empty value matches. [`Pattern::matches_empty`] tells about the empty one.
    NonEmpty,
    /// Exactly this value, which may be empty.
    Literal(&'a [u8]),
    /// Exactly these values: sorted and distinct. They may include the empty one, or be none.
    Literals(&'a [Box<[u8]>]),
    /// Every match starts with one of `prefixes`, which are sorted, non-empty, and do not start
    /// with one another. If `exact`, every value that does so matches.
    Prefixes {
        prefixes: &'a [Box<[u8]>],
        exact: bool,
    },
    /// Any value may match.
    Scan,
}

impl Pattern {
    /// The most that the [footprints](Self::footprint) of one query's patterns may sum to.
    pub(crate) const MAX_FOOTPRINT: usize = 64 << 20;

    pub(crate) fn literal(value: &str) -> Self {
        Self(Kind::Literal(SmolStr::new(value)))
    }

    pub(crate) fn prefix(prefix: &str) -> Self {
        if prefix.is_empty() {
            return Self(Kind::Everything);
        }
        Self(Kind::Prefix(Arc::new([prefix.as_bytes().into()])))
    }

    /// A regex as Prometheus reads it: `^(?s:regex)$`.
    pub(crate) fn anchored(regex: &str) -> Result<Self, PatternError> {
        if regex.len() <= parse::MAX_BYTES && parse::plain_len(regex) == regex.len() {
            return Ok(Self::literal(regex));
        }
        Ok(Self(Kind::Regex(Arc::new(Regex::new(regex, true)?))))
    }

    /// A regex as InfluxQL reads it: it may match any part of a value, and `.` excludes newline.
    pub(crate) fn unanchored(regex: &str) -> Result<Self, PatternError> {
        Ok(Self(Kind::Regex(Arc::new(Regex::new(regex, false)?))))
    }

    /// The text that the pattern was made from.
    pub(crate) fn source(&self) -> &str {
        match &self.0 {
            Kind::Everything => "",
            Kind::Literal(value) => value,
            Kind::Prefix(prefix) => str::from_utf8(&prefix[0]).unwrap_or_default(),
            Kind::Regex(regex) => &regex.source,
        }
    }

    /// The source, with an unanchored regex rewritten to mean the same when read as anchored.
    pub(crate) fn anchored_source(&self) -> Cow<'_, str> {
        match &self.0 {
            Kind::Regex(regex) if !regex.anchored => {
                let source = &regex.source;
                // A stray `)` is an error, unless an open `\Q` has made it text.
                let in_quote = parse::parse(&format!("{source})"), false).is_ok();
                let end_quote = if in_quote { r"\E" } else { "" };
                format!(".*(?-s:{source}{end_quote}).*").into()
            }
            _ => self.source().into(),
        }
    }

    /// `value` is UTF-8.
    #[inline]
    pub(crate) fn matches(&self, value: &[u8]) -> bool {
        match &self.0 {
            Kind::Everything => true,
            Kind::Literal(literal) => value == literal.as_bytes(),
            Kind::Prefix(prefix) => value.starts_with(&prefix[0]),
            Kind::Regex(regex) => regex.matches(value),
        }
    }

    pub(crate) fn matches_empty(&self) -> bool {
        match &self.0 {
            Kind::Regex(regex) => regex.matches_empty(),
            _ => self.matches(b""),
        }
    }

    pub(crate) fn access(&self) -> Access<'_> {
        match &self.0 {
            Kind::Everything => Access::NonEmpty,
            Kind::Literal(value) => Access::Literal(value.as_bytes()),
            Kind::Prefix(prefix) => Access::Prefixes {
                prefixes: &**prefix,
                exact: true,
            },
            Kind::Regex(regex) => regex.lookup.access(),
        }
    }

    /// Whether [`next_candidate`](Self::next_candidate) can skip values.
    pub(crate) fn has_prefilter(&self) -> bool {
        match &self.0 {
            Kind::Regex(regex) => regex.prefilter().is_some(),
            _ => !self.source().is_empty(),
        }
    }

    /// Texts of which every non-empty match of a regex holds one, in some case of its ASCII letters.
    pub(crate) fn needles(&self) -> Option<Vec<&[u8]>> {
        match &self.0 {
            Kind::Regex(regex) => regex.needles(),
            _ => None,
        }
    }

    /// Searches `haystack`, many values end to end with no separators, for the next that may match.
    ///
    /// Returns a position within `haystack`, at or after `from`, such that every non-empty match
    /// that starts at or after `from` ends after it; or `None` if there is no such match. The
    /// caller tests the value at that position and resumes at its end.
    #[inline]
    pub(crate) fn next_candidate(&self, haystack: &[u8], from: usize) -> Option<usize> {
        let rest = haystack.get(from..).filter(|rest| !rest.is_empty())?;
        let found = match &self.0 {
            Kind::Everything => 0,
            Kind::Literal(value) => memmem::find(rest, value.as_bytes())?,
            Kind::Prefix(prefix) => memmem::find(rest, &prefix[0])?,
            Kind::Regex(regex) => regex
                .prefilter()
                .map_or(Some(0), |filter| filter.find(rest))?,
        };
        Some(from + found)
    }

    /// Rough bytes written to prepare the pattern, compiling included. A parser sums them to
    /// bound what one request can cost.
    pub(crate) fn footprint(&self) -> usize {
        match &self.0 {
            Kind::Regex(regex) => regex.footprint,
            _ => 0,
        }
    }

    /// Rough nanoseconds of one call of [`matches`](Self::matches).
    pub(crate) fn test_cost(&self) -> u32 {
        match &self.0 {
            Kind::Everything => 1,
            Kind::Literal(_) | Kind::Prefix(_) => 4,
            Kind::Regex(regex) => regex.test_cost(),
        }
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match &self.0 {
            Kind::Everything | Kind::Prefix(_) => "prefix",
            Kind::Literal(_) => "literal",
            Kind::Regex(regex) if regex.anchored => "anchored",
            Kind::Regex(_) => "unanchored",
        };
        write!(f, "{kind}({:?})", self.source())
    }
}

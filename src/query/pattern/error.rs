//! Why a regex was refused.

use std::fmt;

use crate::error::{Error, ErrorKind};
use crate::model::is_unprintable;

/// A malformed or oversized regex.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PatternError {
    kind: ErrorKind,
    offset: usize,
    message: Box<str>,
}

impl PatternError {
    /// `found` is the offending part of the regex, which starts at `offset`.
    #[cold]
    pub(super) fn syntax(offset: usize, cause: &str, found: &str) -> Self {
        Self {
            kind: ErrorKind::InvalidInput,
            offset,
            message: format!("{cause}: `{}`", excerpt(found)).into(),
        }
    }

    #[cold]
    pub(super) fn limit(offset: usize, message: String) -> Self {
        Self {
            kind: ErrorKind::LimitExceeded,
            offset,
            message: message.into(),
        }
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The byte of the regex at which the fault starts.
    pub(crate) fn offset(&self) -> usize {
        self.offset
    }

    /// The cause, without the place.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// The library's error, quoting the `regex` that was refused.
    pub(crate) fn in_regex(&self, regex: &str) -> Error {
        Error::new(self.kind, format!("regex `{}`: {self}", excerpt(regex)))
    }
}

/// The start of `text`, safe to print on one line of a terminal.
fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let mut shown = String::new();
    let mut chars = text.chars();
    for c in chars.by_ref().take(MAX_CHARS) {
        if is_unprintable(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    if chars.next().is_some() {
        shown.push('…');
    }
    shown
}

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (at byte {})", self.message, self.offset)
    }
}

impl std::error::Error for PatternError {}

impl From<PatternError> for Error {
    fn from(error: PatternError) -> Self {
        Self::new(error.kind, format!("regex: {error}"))
    }
}

//! Where and why a selector's text was refused.

use std::fmt;

use crate::error::{Error, ErrorKind};
use crate::model::is_unprintable;

/// Text that is not a valid [`Selector`](crate::Selector) or [`SeriesKey`](crate::SeriesKey).
///
/// ```
/// let text = "up{job=api}";
/// let error = text.parse::<labeldex::Selector>().unwrap_err();
/// assert_eq!(error.to_string(), "line 1, column 8: expected a value in quotes, found `api`");
/// assert_eq!(error.caret(text), "up{job=api}\n       ^");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SelectorError {
    kind: ErrorKind,
    offset: usize,
    line: usize,
    column: usize,
    message: Box<str>,
}

impl SelectorError {
    #[cold]
    pub(super) fn new(kind: ErrorKind, text: &str, offset: usize, message: String) -> Self {
        let (before, _) = line_around(text, offset);
        Self {
            kind,
            offset,
            line: 1 + text
                .bytes()
                .take(offset)
                .filter(|&byte| byte == b'\n')
                .count(),
            column: 1 + before.chars().count(),
            message: message.into(),
        }
    }

    pub(super) fn syntax(text: &str, offset: usize, message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, text, offset, message.into())
    }

    pub(super) fn limit(text: &str, offset: usize, message: String) -> Self {
        Self::new(ErrorKind::LimitExceeded, text, offset, message)
    }

    /// The byte of the text at which the fault starts.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Two lines for a terminal: the faulty line of `text`, shortened if long, and a `^` under
    /// the place. `text` is what was parsed.
    pub fn caret(&self, text: &str) -> String {
        const CONTEXT_CHARS: usize = 50;
        let printable = |c: char| if is_unprintable(c) { ' ' } else { c };
        let (before, after) = line_around(text, self.offset);
        let hidden = before.chars().count().saturating_sub(CONTEXT_CHARS);
        let mut shown = String::from(if hidden > 0 { "…" } else { "" });
        shown.extend(before.chars().skip(hidden).map(printable));
        let indent = " ".repeat(shown.chars().count());
        let mut after = after.chars();
        shown.extend(after.by_ref().take(CONTEXT_CHARS).map(printable));
        shown.extend(after.next().map(|_| '…'));
        format!("{shown}\n{indent}^")
    }
}

/// The parts of the line at `offset` that lie before and after it.
fn line_around(text: &str, offset: usize) -> (&str, &str) {
    let (before, after) = text.split_at(text.floor_char_boundary(offset));
    let before = before.rsplit_once('\n').map_or(before, |(_, line)| line);
    (before, after.lines().next().unwrap_or(""))
}

impl fmt::Display for SelectorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "line {}, column {}: {}",
            self.line, self.column, self.message
        )
    }
}

impl std::error::Error for SelectorError {}

impl From<SelectorError> for Error {
    fn from(error: SelectorError) -> Self {
        Self::new(error.kind, format!("invalid selector: {error}"))
    }
}

//! Narrows a listing of names or values.

use super::Pattern;
use crate::error::Result;

/// Chooses which names or values a listing returns.
///
/// ```
/// use labeldex::TextFilter;
///
/// let next_page = TextFilter::prefix("node_").after("node_load1");
/// let totals = TextFilter::regex(".*_total")?;
/// assert!(TextFilter::regex("(unclosed").is_err());
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct TextFilter {
    pattern: Pattern,
    after: Option<Box<str>>,
}

impl TextFilter {
    /// Keeps everything.
    pub fn any() -> Self {
        Self::prefix("")
    }

    /// Keeps text that starts with `prefix`.
    pub fn prefix(prefix: &str) -> Self {
        Self::from_pattern(Pattern::prefix(prefix))
    }

    /// Keeps text that matches `regex` from end to end, as in
    /// [`Matcher::regex`](crate::Matcher::regex).
    pub fn regex(regex: &str) -> Result<Self> {
        let pattern = Pattern::anchored(regex).map_err(|error| error.in_regex(regex))?;
        Ok(Self::from_pattern(pattern))
    }

    /// Also drops everything that sorts at or before `text`. Pass the last item of one page to
    /// get the next.
    #[must_use]
    pub fn after(mut self, text: &str) -> Self {
        self.after = Some(text.into());
        self
    }

    pub(crate) fn from_pattern(pattern: Pattern) -> Self {
        Self {
            pattern,
            after: None,
        }
    }

    pub(crate) fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    pub(crate) fn resume_after(&self) -> Option<&str> {
        self.after.as_deref()
    }
}

impl Default for TextFilter {
    fn default() -> Self {
        Self::any()
    }
}

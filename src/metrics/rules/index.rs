//! index-rules.conf

use std::str::FromStr;

use super::ini::{Section, at_line, sections, without_comment};
use super::{first_match, regex, seconds};
use crate::error::{Error, Result};
use crate::query::Pattern;

/// The contents of an `index-rules.conf`: how long a series may go without a point.
///
/// ```
/// let rules: labeldex::metrics::IndexRules = "[all]\npattern =\nmax-stale = 7d".parse()?;
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct IndexRules {
    /// With the seconds of `max-stale`, of which 0 means never.
    rules: Vec<(Pattern, i64)>,
}

impl IndexRules {
    pub(in crate::metrics) fn id(&self, series: &str) -> u16 {
        first_match(self.rules.iter().map(|rule| &rule.0), series) as u16
    }

    /// The time before which a last update of `series` is stale at `now`, if there is one.
    pub(in crate::metrics) fn cut_off(&self, series: &str, now: i64) -> Option<i64> {
        let &(_, max_stale) = self.rules.get(usize::from(self.id(series)))?;
        (max_stale > 0).then(|| now.saturating_sub(max_stale))
    }

    /// None if nothing is ever pruned.
    pub(crate) fn shortest_max_stale(&self) -> Option<i64> {
        (self.rules.iter().map(|rule| rule.1))
            .filter(|&seconds| seconds > 0)
            .min()
    }
}

impl FromStr for IndexRules {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rule = |section: &Section| {
            // A mistyped `pattern` would prune everything.
            let is_known = |key: &str| ["pattern", "max-stale"].contains(&key);
            if let Some(other) = section.entries.iter().find(|entry| !is_known(&entry.key)) {
                let cause = format!("{:?} is neither pattern nor max-stale", other.key);
                return Err(at_line(other.line, cause));
            }
            let pattern = section.read("pattern", |text| match without_comment(text) == text {
                true => regex(text),
                false => Err(Error::invalid("a comment must have a line of its own")),
            })?;
            Ok((
                pattern.unwrap_or_else(|| Pattern::prefix("")),
                section.require("max-stale", seconds)?,
            ))
        };
        let rules = sections(text, |value| value)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        Ok(Self { rules })
    }
}

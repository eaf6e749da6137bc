//! storage-schemas.conf

use std::str::FromStr;

use super::ini::{Section, sections, without_comment};
use super::{MAX_SLOTS, first_match, regex, seconds};
use crate::error::{Error, Result};
use crate::metrics::time::is_in_range;
use crate::query::Pattern;

/// The contents of a `storage-schemas.conf`. Only the steps of its retentions matter to an index.
#[derive(Clone, Debug, Default)]
pub struct Schemas {
    /// By descending priority.
    rules: Vec<Schema>,
}

#[derive(Clone, Debug)]
struct Schema {
    pattern: Pattern,
    priority: i64,
    /// Ascending, and at least one.
    steps: Vec<i64>,
}

impl Schemas {
    fn matching(&self, name: &str) -> usize {
        first_match(self.rules.iter().map(|rule| &rule.pattern), name)
    }

    /// Each retention of each rule has a slot.
    pub(in crate::metrics) fn id(&self, series: &str, interval: u32) -> u16 {
        let (earlier, rest) = self.rules.split_at(self.matching(series));
        let first: usize = earlier.iter().map(|rule| rule.steps.len()).sum();
        let steps = rest.first().map_or(&[][..], |rule| &rule.steps);
        let fitting = steps.partition_point(|&step| step <= interval.into());
        (first + fitting.saturating_sub(1)) as u16
    }

    /// The finest step for `name`: a second, if no rule matches.
    #[inline]
    pub(in crate::metrics) fn first_step(&self, name: &str) -> i64 {
        (self.rules.get(self.matching(name))).map_or(1, |rule| rule.steps[0])
    }
}

impl FromStr for Schemas {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rule = |section: &Section| {
            section.read("reorderBuffer", str::parse::<u32>)?;
            Ok(Schema {
                pattern: section.require("pattern", regex)?,
                priority: section.read("priority", str::parse)?.unwrap_or(0),
                steps: section.require("retentions", steps)?,
            })
        };
        let mut rules: Vec<_> = sections(text, without_comment)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.priority));
        if rules.iter().map(|rule| rule.steps.len()).sum::<usize>() > MAX_SLOTS {
            return Err(Error::invalid(format!("over {MAX_SLOTS} retentions")));
        }
        Ok(Self { rules })
    }
}

/// The steps of a list such as `10s:1d,1m:7d:6h:2:true`.
fn steps(retentions: &str) -> Result<Vec<i64>, &'static str> {
    let step = |retention: &str| {
        let fields: Vec<_> = retention.split(':').map(str::trim).collect();
        match fields[..] {
            [step, kept, ..] if fields.len() <= 5 => seconds(kept).and(seconds(step)),
            _ => Err("write each retention as step:length, as in 10s:1d"),
        }
    };
    let steps: Vec<_> = retentions.split(',').map(step).collect::<Result<_, _>>()?;
    let are_intervals = steps.iter().copied().all(is_in_range);
    if !are_intervals || !steps.is_sorted_by(|finer, coarser| finer < coarser) {
        return Err("each step must be above zero, and longer than the one before");
    }
    Ok(steps)
}

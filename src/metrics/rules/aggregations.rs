//! storage-aggregation.conf

use std::str::FromStr;

use super::ini::{Section, sections, without_comment};
use super::{first_match, regex};
use crate::error::{Error, Result};
use crate::query::Pattern;

/// The contents of a `storage-aggregation.conf`. Only its patterns matter to an index.
#[derive(Clone, Debug, Default)]
pub struct Aggregations {
    patterns: Vec<Pattern>,
}

impl Aggregations {
    pub(in crate::metrics) fn id(&self, series: &str) -> u16 {
        first_match(self.patterns.iter(), series) as u16
    }
}

impl FromStr for Aggregations {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const METHODS: [&str; 6] = ["avg", "average", "sum", "min", "max", "last"];
        let rule = |section: &Section| {
            section.read("xFilesFactor", |text| match text.parse::<f64>() {
                Ok(0.0..=1.0) => Ok(()),
                _ => Err("write a number from 0 to 1"),
            })?;
            section.read("aggregationMethod", |text| {
                let is_known =
                    |method: &str| METHODS.contains(&&*method.trim().to_ascii_lowercase());
                (text.split(',').all(is_known).then_some(()))
                    .ok_or("write some of avg, sum, min, max and last")
            })?;
            section.require("pattern", regex)
        };
        let patterns = sections(text, without_comment)?
            .iter()
            .map(rule)
            .collect::<Result<_>>()?;
        Ok(Self { patterns })
    }
}

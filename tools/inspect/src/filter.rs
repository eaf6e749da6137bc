//! The flags that choose what is shown.

use std::ops::RangeInclusive;

use clap::Args;
use labeldex_format::SpaceName;
use labeldex_format::segment::{Segment, Space};

use crate::output::{Output, label_name};

#[derive(Args)]
pub struct Spaces {
    /// Only this model; may be repeated [default: all]
    #[arg(long, value_parser = ["series", "metrics", "blocks", "tenants"])]
    #[arg(ignore_case = true, value_delimiter = ',')]
    model: Vec<String>,
    /// Only this tenant, or the org of this number; may be repeated [default: all]
    #[arg(long, visible_alias = "org")]
    tenant: Vec<String>,
}

impl Spaces {
    pub fn admits(&self, space: SpaceName<'_>) -> bool {
        let is_its_model = |model: &String| model.eq_ignore_ascii_case(space.model());
        (self.model.is_empty() || self.model.iter().any(is_its_model))
            && (self.tenant.is_empty() || self.tenant.iter().any(|own| *own == space.tenant()))
    }

    /// Those of a segment's spaces that are chosen and can be read.
    pub fn of<'a>(&self, segment: Segment<'a>, out: &mut Output) -> Vec<(SpaceName<'a>, Space)> {
        let read = |number| {
            Ok((
                SpaceName(segment.space_name(number)?),
                segment.space(number)?,
            ))
        };
        // Every space has a row, whatever the trailer claims.
        let numbers = 0..segment.space_count().min(segment.row_count());
        let spaces = numbers.filter_map(|number| out.sound(read(number)));
        spaces.filter(|(name, _)| self.admits(*name)).collect()
    }
}

/// A label's name, and perhaps one of its values.
#[derive(Clone)]
pub struct LabelFilter {
    name: String,
    value: Option<String>,
}

impl From<&str> for LabelFilter {
    fn from(text: &str) -> Self {
        let (name, value) = (text.split_once('=')).map_or((text, None), |(n, v)| (n, Some(v)));
        Self {
            name: name.into(),
            value: value.map(Into::into),
        }
    }
}

impl LabelFilter {
    pub fn admits_name(&self, label: &[u8]) -> bool {
        label_name(label) == self.name
    }

    pub fn admits(&self, label: &[u8], value: &[u8]) -> bool {
        self.admits_name(label) && (self.value.as_ref()).is_none_or(|own| own.as_bytes() == value)
    }
}

#[derive(Args)]
pub struct Labels {
    /// Only rows with this label, or with this value of it; __name__ is the name; may be repeated
    #[arg(long, value_name = "NAME[=VALUE]")]
    label: Vec<LabelFilter>,
}

impl Labels {
    pub fn is_empty(&self) -> bool {
        self.label.is_empty()
    }

    pub fn admits(&self, key: &[(&[u8], &[u8])]) -> bool {
        (self.label.iter()).all(|filter| key.iter().any(|(l, value)| filter.admits(l, value)))
    }
}

/// Parses `7`, `7-9`, `7-` or `-9`.
pub fn numbers(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let number = |text: &str, open| match text.trim() {
        "" => Ok(open),
        text => text.parse().map_err(|_| "write it as 7, 7-9, 7- or -9"),
    };
    let range = number(first, 0)?..=number(last, u64::MAX)?;
    match range.is_empty() {
        true => Err("the range ends before it starts"),
        false => Ok(range),
    }
}

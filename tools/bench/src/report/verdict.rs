//! A measured figure beside the bound that it must keep.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Table, cell, headed};

#[derive(Serialize, Deserialize)]
pub struct Target {
    pub name: String,
    pub bound: Bound,
    pub measured: f64,
    pub met: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    pub fn holds(self, measured: f64) -> bool {
        match self {
            Self::AtLeast(least) => measured >= least,
            Self::AtMost(most) => measured <= most,
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::AtLeast(least) => write!(f, "≥ {}", cell(least)),
            Self::AtMost(most) => write!(f, "≤ {}", cell(most)),
        }
    }
}

pub fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}

impl Target {
    /// A target whose figure was not measured has no verdict.
    pub fn judge(name: impl Into<String>, bound: Bound, measured: Option<f64>) -> Option<Self> {
        let measured = measured.filter(|measured| measured.is_finite())?;
        Some(Self {
            name: name.into(),
            bound,
            measured,
            met: bound.holds(measured),
        })
    }

    pub fn table(targets: &[Self]) -> Table {
        let mut table = headed(&["Target", "Bound", "Measured", "Result"]);
        table.extend(targets.iter().map(|target| {
            vec![
                target.name.clone(),
                target.bound.to_string(),
                cell(target.measured),
                verdict(target.met).to_owned(),
            ]
        }));
        table
    }
}

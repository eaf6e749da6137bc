//! A measured figure beside the bound that it must keep.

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

impl Target {
    /// A target whose figure was not measured has no verdict.
    pub fn judge(name: impl Into<String>, bound: Bound, measured: Option<f64>) -> Option<Self> {
        let measured = measured.filter(|measured| measured.is_finite())?;
        let met = match bound {
            Bound::AtLeast(least) => measured >= least,
            Bound::AtMost(most) => measured <= most,
        };
        Some(Self {
            name: name.into(),
            bound,
            measured,
            met,
        })
    }

    pub fn table(targets: &[Self]) -> Table {
        let mut table = headed(&["Target", "Bound", "Measured", "Result"]);
        table.extend(targets.iter().map(|target| {
            vec![
                target.name.clone(),
                match target.bound {
                    Bound::AtLeast(least) => format!("≥ {least}"),
                    Bound::AtMost(most) => format!("≤ {most}"),
                },
                cell(target.measured),
                if target.met { "met" } else { "MISSED" }.to_owned(),
            ]
        }));
        table
    }
}

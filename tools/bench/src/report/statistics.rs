//! Samples reduced to a few numbers.

use std::fmt;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::cell;

/// The quantile at `rank`, interpolated between the nearest two values.
pub fn quantile(mut values: Vec<f64>, rank: f64) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let position = values.len().checked_sub(1)? as f64 * rank;
    let (below, above) = (
        values[position.floor() as usize],
        values[position.ceil() as usize],
    );
    Some(below + (above - below) * position.fract())
}

pub fn median(values: Vec<f64>) -> Result<f64> {
    quantile(values, 0.5).context("nothing was measured")
}

pub fn geometric_mean(values: &[f64]) -> Option<f64> {
    let logarithms: f64 = values.iter().map(|value| value.ln()).sum();
    (!values.is_empty()).then(|| (logarithms / values.len() as f64).exp())
}

/// Percentiles of a number of timings, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    pub queries: usize,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

impl Latency {
    pub fn of(microseconds: &[f64]) -> Option<Self> {
        let at = |rank| quantile(microseconds.to_vec(), rank);
        Some(Self {
            queries: microseconds.len(),
            p50: at(0.5)?,
            p90: at(0.9)?,
            p99: at(0.99)?,
            max: at(1.0)?,
        })
    }

    /// Each percentile's median over `rounds`, and the fewest queries in any.
    pub fn across(rounds: &[Self]) -> Option<Self> {
        let median = |of: fn(&Self) -> f64| quantile(rounds.iter().map(of).collect(), 0.5);
        Some(Self {
            queries: rounds.iter().map(|round| round.queries).min()?,
            p50: median(|round| round.p50)?,
            p90: median(|round| round.p90)?,
            p99: median(|round| round.p99)?,
            max: median(|round| round.max)?,
        })
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = [self.p50, self.p90, self.p99, self.max].map(cell);
        f.write_str(&cells.join(" / "))
    }
}

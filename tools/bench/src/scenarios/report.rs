//! Each case's figures beside their bounds, in one table.

use std::fmt;

use serde::Serialize;

use super::Plan;
use super::fixture::REPEATS;
use crate::report::{Bound, applicable, cell, headed, verdict, write_notes, write_tables};
use crate::usage::cores;

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    cases: Vec<Outcome>,
    notes: Vec<String>,
}

#[derive(Serialize)]
pub struct Outcome {
    pub name: &'static str,
    pub figures: Vec<Figure>,
}

#[derive(Serialize)]
pub struct Figure {
    name: String,
    measured: f64,
    bound: Option<Bound>,
    met: Option<bool>,
}

impl Figure {
    pub fn new(name: impl Into<String>, measured: f64, bound: impl Into<Option<Bound>>) -> Self {
        let bound = bound.into();
        Self {
            name: name.into(),
            measured,
            bound,
            met: bound.map(|bound| bound.holds(measured)),
        }
    }
}

impl Report {
    pub(super) fn new(plan: Plan, cases: Vec<Outcome>) -> Self {
        let repeats = format!(
            "A query's time is the median of {REPEATS} repeats, on an index that has finished merging."
        );
        let notes = applicable([
            (
                plan.smoke,
                "The sizes are shrunk, so the bounds do not apply, and a merge may end before it is interrupted.",
            ),
            (
                true,
                "The series have a name and two or three short labels. Memory is the server's whole anonymous memory.",
            ),
            (true, &repeats),
        ]);
        Self {
            plan,
            cores: cores(),
            cases,
            notes,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cores = self.cores;
        writeln!(
            f,
            "`labeldex serve` with default settings, but `regexes` in process; cores: {cores}."
        )?;
        let mut table = headed(&["Case and figure", "Measured", "Bound", "Result"]);
        for case in &self.cases {
            table.extend(case.figures.iter().map(|figure| {
                vec![
                    format!("{}: {}", case.name, figure.name),
                    cell(figure.measured),
                    (figure.bound.as_ref()).map_or_else(String::new, Bound::to_string),
                    figure.met.map_or("", verdict).to_owned(),
                ]
            }));
        }
        write_tables(f, &[table])?;
        write_notes(f, &self.notes)
    }
}

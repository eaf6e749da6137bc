//! A long run goes on after a step has failed, reports what it has, and fails at its end.

use std::fmt::Display;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The names of the steps that failed.
#[derive(Default, Serialize, Deserialize)]
pub struct Failures(Vec<String>);

impl Failures {
    /// Prints an error at once, and remembers its step.
    pub fn pass<T>(&mut self, step: impl Display, outcome: Result<T>) -> Option<T> {
        let note = |error: &anyhow::Error| {
            eprintln!("error: {step}: {error:#}");
            self.0.push(step.to_string());
        };
        outcome.inspect_err(note).ok()
    }

    /// Takes over the failures of a child process, which has printed them.
    pub fn adopt(&mut self, step: impl Display, child: Self) {
        (self.0).extend(child.0.iter().map(|own| format!("{step}: {own}")));
    }

    pub fn check(&self) -> Result<()> {
        let steps = self.0.join("; ");
        ensure!(
            steps.is_empty(),
            "figures are missing, as these failed: {steps}"
        );
        Ok(())
    }
}

//! `labeldex import`: one module for each kind of source, and what they share.

mod progress;

use clap::Subcommand;

use super::failure::Outcome;

#[derive(Subcommand)]
pub(super) enum Import {}

impl Import {
    pub(super) fn run(self) -> Outcome {
        match self {}
    }
}

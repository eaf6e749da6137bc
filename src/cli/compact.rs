//! `labeldex compact`.

use std::path::PathBuf;

use clap::Args;
use indicatif::HumanBytes;

use super::failure::Outcome;
use super::output::{counted, note};
use super::source::open_for_writing;
use crate::Index;

#[derive(Args)]
pub(super) struct Compact {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

impl Compact {
    pub(super) fn run(self) -> Outcome {
        let index = open_for_writing(&self.data)?;
        let before = size(&index);
        index.compact()?;
        let after = size(&index);
        index.close()?;
        note(format_args!("compacted {before} to {after}"));
        Ok(())
    }
}

fn size(index: &Index) -> String {
    let status = index.status();
    let bytes = HumanBytes(status.segment_bytes + status.log_bytes);
    format!("{bytes} in {}", counted(status.segments, "segment"))
}

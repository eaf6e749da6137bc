//! `labeldex repair`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use super::failure::{Failure, Outcome};
use super::output::{note, print};
use super::source::open_for_reading;
use crate::Error;
use crate::engine::Folder;
use crate::engine::repair::{Choices, Plan};

const REPORT: &str = "REPORT.txt";

#[derive(Args)]
pub(super) struct Repair {
    /// The index's folder, which must not be in use
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Carry out the plan; without this, nothing is changed
    #[arg(long)]
    apply: bool,
    /// Replay the sound log entries that follow a lost one, instead of cutting the log there
    #[arg(long)]
    keep_later_entries: bool,
    /// Make a damaged cluster member's folder a single node's; only if a majority is lost
    #[arg(long)]
    leave_cluster: bool,
    /// Skip ids even if all looks sound, as when the newest log was deleted or cut short
    #[arg(long)]
    skip_ids: bool,
    /// Delete the block catalog, for `labeldex blocks reindex` to rebuild
    #[arg(long)]
    drop_blocks: bool,
}

impl Repair {
    pub(super) fn run(self) -> Outcome {
        let choices = Choices {
            keep_later_entries: self.keep_later_entries,
            leave_cluster: self.leave_cluster,
            skip_ids: self.skip_ids,
            drop_blocks: self.drop_blocks,
        };
        let (data, plan) = (&self.data, Folder::on_disk(&self.data, false)?);
        let plan = Plan::make(plan, choices)?;
        for remark in &plan.remarks {
            note(format_args!("note: {remark}"));
        }
        if plan.steps.is_empty() {
            note(format_args!("{} needs no repair", data.display()));
            return Ok(());
        }
        // The exit status must not depend on whether somebody reads all of the plan.
        match print(|out| Ok(describe(&plan, false, out)?)) {
            Ok(()) | Err(Failure::ClosedPipe) => {}
            failed => return failed,
        }
        if !self.apply {
            let message = format!("{} needs repair; --apply carries it out", data.display());
            return Err(Failure::Failed(message));
        }
        let originals = self.unused_name();
        let folder = Folder::on_disk(&originals, plan.replaces_files())?;
        let mut summary = format!("repaired {}", data.display());
        if plan.replaces_files() {
            save_report(&plan, &originals.join(REPORT))?;
            let originals = originals.display();
            summary += &format!("; the files that were replaced, and {REPORT}, are in {originals}");
        }
        plan.apply(&folder)?;
        open_for_reading(data)?;
        note(summary);
        Ok(())
    }

    /// Only a repair makes these folders, and it holds the lock.
    fn unused_name(&self) -> PathBuf {
        let paths = (1..).map(|number| self.data.join(format!("before-repair-{number}")));
        let mut unused = paths.filter(|path| fs::symlink_metadata(path).is_err());
        unused.next().unwrap_or_default()
    }
}

fn save_report(plan: &Plan, path: &Path) -> Outcome {
    let saved = File::create(path).and_then(|file| {
        let mut out = io::BufWriter::new(file);
        describe(plan, true, &mut out)?;
        out.into_inner()?.sync_all()
    });
    Ok(saved.map_err(|cause| Error::io("write", path, &cause))?)
}

fn describe(plan: &Plan, with_every_id: bool, out: &mut impl Write) -> io::Result<()> {
    let mut losses = Vec::from_iter(plan.losses.iter().map(|loss| match with_every_id {
        true => format!("{loss:#}"),
        false => loss.to_string(),
    }));
    if losses.is_empty() && plan.replaces_files() {
        losses.push("Nothing".into());
    }
    let faults = Vec::from_iter(plan.faults.iter().map(ToString::to_string));
    for (heading, lines) in [
        ("Damage", &faults),
        ("Plan", &plan.steps),
        ("Lost", &losses),
    ] {
        if !lines.is_empty() {
            writeln!(out, "{heading}:")?;
        }
        lines
            .iter()
            .try_for_each(|line| writeln!(out, "- {line}"))?;
    }
    Ok(())
}

//! Where a measurement runs: its scratch folders, and the programs that it starts.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::folders::scratch_folder;

#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
pub struct Site {
    /// Where the indexes go while they exist [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    /// The labeldex binary, where one is run [default: the one beside this program]
    #[arg(long, value_name = "FILE")]
    labeldex: Option<PathBuf>,
}

impl Site {
    /// A new folder, which is removed when dropped.
    pub fn scratch_folder(&self) -> Result<TempDir> {
        scratch_folder(self.scratch.as_deref())
    }

    pub fn labeldex(&self) -> Result<PathBuf> {
        let beside = std::env::current_exe()?.with_file_name("labeldex");
        let advice = "build labeldex, or give its path with --labeldex";
        existing(self.labeldex.as_ref().unwrap_or(&beside), advice)
    }

    /// Gives another run of this program the same flags.
    pub fn pass_to(&self, command: &mut Command) {
        for (flag, path) in [("--scratch", &self.scratch), ("--labeldex", &self.labeldex)] {
            if let Some(path) = path {
                command.arg(flag).arg(path);
            }
        }
    }
}

pub fn peer_program(name: &str) -> Result<PathBuf> {
    let advice = "set PEER_PROGRAMS to the folder that tools/peers/install.sh prints";
    let folder = std::env::var_os("PEER_PROGRAMS").context(advice)?;
    existing(&Path::new(&folder).join("bin").join(name), advice)
}

fn existing(program: &Path, advice: &str) -> Result<PathBuf> {
    ensure!(
        program.is_file(),
        "{} is missing: {advice}",
        program.display()
    );
    Ok(std::path::absolute(program)?)
}

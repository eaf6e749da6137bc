//! `completions` and `man-pages`, both made from the command's definition.

use std::io::{self, Write};
use std::path::Path;

use clap::CommandFactory;

use crate::{Arguments, Outcome, Stop};

pub fn completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics if it cannot write, so it does not get stdout itself.
    let (mut command, mut script) = (Arguments::command(), Vec::new());
    clap_complete::generate(shell, &mut command, "labeldex-inspect", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub fn man_pages(folder: &Path) -> Outcome {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder))
        .map_err(|cause| Stop::Failed(format!("cannot write to {}: {cause}", folder.display())))
}

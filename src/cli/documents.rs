//! `labeldex completions` and `labeldex man-pages`, both made from the command's definition.

use std::io::Write;
use std::path::Path;

use clap::CommandFactory;

use super::failure::Outcome;
use super::{Arguments, output};
use crate::Error;

pub(super) fn completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics if it cannot write, so it does not get stdout itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "labeldex", &mut script);
    output::print(|out| Ok(out.write_all(&script)?))
}

pub(super) fn man_pages(folder: &Path) -> Outcome {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder))
        .map_err(|cause| Error::io("write to", folder, &cause).into())
}

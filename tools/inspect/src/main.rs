//! `labeldex-inspect`: checks and shows the files of an index. It takes no lock and writes nothing.

mod documents;
mod dump;
mod filter;
mod footer;
mod layout;
mod output;
mod report;
mod source;
mod verify;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::output::{Output, Style};
use self::source::Source;

const EXAMPLES: &str = "\
Examples:
  labeldex-inspect verify index
  labeldex-inspect layout index
  labeldex-inspect dump rows index --label job=api --limit 10
  labeldex-inspect report index --output json";

/// Checks and shows the files of a labeldex index, damaged ones too. It changes nothing.
#[derive(Parser)]
#[command(name = "labeldex-inspect", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How to print the answer; JSON is one object a line
    #[arg(long, short, global = true, value_name = "STYLE")]
    #[arg(default_value = "text")]
    output: Style,
}

#[derive(Subcommand)]
enum Command {
    /// Check every checksum, order and index, and the manifest against the files
    Verify(Place),
    /// Show each part of the segments, with its offset and size
    Layout(layout::Layout),
    /// Print what the files hold
    #[command(subcommand)]
    Dump(dump::Dump),
    /// Show which labels take the most space
    Report(report::Report),
    /// Print the metadata at the end of a block's object
    Footer {
        /// The object
        file: PathBuf,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command
    ManPages {
        /// The folder to put them in, such as /usr/local/share/man/man1
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

#[derive(clap::Args)]
struct Place {
    /// A data folder, a backup, or one of their files
    path: PathBuf,
}

impl Place {
    fn open(&self) -> Outcome<Source> {
        Source::open(&self.path)
    }
}

/// Why a command ends early.
enum Stop {
    /// A file cannot be read.
    Failed(String),
    /// The output has reached its limit, or its reader has left.
    Enough,
}

type Outcome<T = ()> = Result<T, Stop>;

/// Only writes to stdout pass up a bare I/O error.
impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::Enough,
            _ => Self::Failed(format!("cannot write the output: {error}")),
        }
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let out = &mut Output::new(arguments.output);
    let outcome = match arguments.command {
        Command::Verify(place) => verify::run(&place, out),
        Command::Layout(layout) => layout.run(out),
        Command::Dump(dump) => dump.run(out),
        Command::Report(report) => report.run(out),
        Command::Footer { file } => footer::run(&file, out),
        Command::Completions { shell } => documents::completions(shell),
        Command::ManPages { folder } => documents::man_pages(&folder),
    };
    for outcome in [outcome, out.flush()] {
        if let Err(Stop::Failed(message)) = outcome {
            output::note(format_args!("error: {message}"));
            return ExitCode::FAILURE;
        }
    }
    ExitCode::from(u8::from(out.met_damage))
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::Arguments::command().debug_assert();
    }

    #[test]
    fn promised_flags() {
        let flags = labeldex_promises::flags(super::Arguments::command());
        labeldex_promises::check("labeldex-inspect", flags);
    }
}

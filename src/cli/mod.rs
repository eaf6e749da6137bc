//! The `labeldex` command: one module for each subcommand, and what they share.

mod args;
mod backup;
mod blocks;
mod carbon;
#[cfg(feature = "server")]
mod cluster;
mod compact;
mod delete;
mod documents;
mod export;
mod failure;
mod feed;
mod find;
#[cfg(all(feature = "server", any(fuzzing, test)))]
pub(crate) mod fuzz;
#[cfg(feature = "server")]
mod http;
mod import;
mod input_file;
mod list;
mod load;
mod output;
mod query;
mod records;
mod repair;
#[cfg(feature = "server")]
mod serve;
mod source;
mod stats;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::failure::Failure;

const EXAMPLES: &str = "\
Examples:
  labeldex query --input metrics.prom 'up{job=~\"api.*\"}'
  labeldex load --data index metrics.prom points.lp.gz
  labeldex values --data index pod '{namespace=\"shop\"}'
  labeldex stats --data index";

/// Finds which series carry which labels.
#[derive(Parser)]
#[command(name = "labeldex", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Add the series in files to an index, creating it if need be
    Load(load::Load),
    /// Add what another system's index holds to an index, creating it if need be
    #[command(subcommand)]
    Import(import::Import),
    /// Print the series that a selector matches
    Query(query::Query),
    /// Print the Graphite metrics that a glob, or tag expressions, match
    Find(find::Find),
    /// Add to and query the block catalog
    #[command(subcommand)]
    Blocks(blocks::Blocks),
    /// List metric names
    Names(list::Listing),
    /// List label names
    Labels(list::Listing),
    /// List the values of a label
    Values(list::Values),
    /// List tenants
    Tenants(list::Tenants),
    /// Show what makes up the cardinality, and the space that it takes
    Stats(stats::Stats),
    /// Delete series
    Delete(delete::Delete),
    /// Merge the index's files and return the space of deleted series
    Compact(compact::Compact),
    /// Copy an index, or what is new in it, to a backup folder
    Backup(backup::Backup),
    /// Check a backup, and make an index of it
    Restore(backup::Restore),
    /// Print all series, metric definitions and blocks as JSON Lines that `load` reads
    Export(export::Export),
    /// Show how a damaged index can be mended, and with --apply, mend it
    Repair(repair::Repair),
    /// Serve an index to Prometheus, InfluxDB, Graphite and Pyroscope clients
    #[cfg(feature = "server")]
    Serve(Box<crate::server::Settings>),
    /// Show or change the members of a cluster
    #[cfg(feature = "server")]
    #[command(subcommand)]
    Cluster(cluster::Cluster),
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

/// Runs the command with the process's arguments.
pub fn run_command() -> ExitCode {
    let arguments = Arguments::try_parse().unwrap_or_else(|error| output::exit_with(&error));
    let outcome = match arguments.command {
        Command::Load(load) => load.run(),
        Command::Import(import) => import.run(),
        Command::Query(query) => query.run(),
        Command::Find(find) => find.run(),
        Command::Blocks(blocks) => blocks.run(),
        Command::Names(listing) => listing.names(),
        Command::Labels(listing) => listing.labels(),
        Command::Values(values) => values.run(),
        Command::Tenants(tenants) => tenants.run(),
        Command::Stats(stats) => stats.run(),
        Command::Delete(delete) => delete.run(),
        Command::Compact(compact) => compact.run(),
        Command::Backup(backup) => backup.run(),
        Command::Restore(restore) => restore.run(),
        Command::Export(export) => export.run(),
        Command::Repair(repair) => repair.run(),
        #[cfg(feature = "server")]
        Command::Serve(settings) => serve::run(*settings),
        #[cfg(feature = "server")]
        Command::Cluster(cluster) => cluster.run(),
        Command::Completions { shell } => documents::completions(shell),
        Command::ManPages { folder } => documents::man_pages(&folder),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Arguments::command().debug_assert();
    }

    #[cfg(feature = "server")]
    #[test]
    fn promised_flags() {
        labeldex_promises::check("labeldex", labeldex_promises::flags(Arguments::command()));
    }

    fn flags_of(command: &clap::Command) -> Vec<&clap::Arg> {
        let own = command.get_arguments().filter(|a| a.get_long().is_some());
        (own.chain(command.get_subcommands().flat_map(flags_of))).collect()
    }

    #[test]
    fn a_flag_has_one_form_in_every_subcommand() {
        let (command, mut forms) = (Arguments::command(), std::collections::BTreeMap::new());
        for flag in flags_of(&command) {
            let (name, value) = (flag.get_long().unwrap(), flag.get_value_names());
            let value = value.map(|names| names[0].as_str());
            assert!(flag.get_help().is_some(), "--{name}");
            assert!(
                value != Some("TIME") || flag.is_allow_hyphen_values_set(),
                "--{name} -1h"
            );
            // It resumes after whatever its subcommand lists.
            if name != "after" {
                let form = (value, flag.get_short());
                assert_eq!(*forms.entry(name).or_insert(form), form, "--{name}");
            }
        }
    }
}

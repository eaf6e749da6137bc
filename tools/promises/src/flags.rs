//! Lists what a command line may say.

use clap::{Arg, Command};

/// A line for each subcommand, argument, alias, choice, default and environment variable.
pub fn flags(command: Command) -> Vec<String> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let mut lines = Vec::new();
    describe(&command, command.get_name(), &mut lines);
    lines.sort();
    lines
}

fn describe(command: &Command, path: &str, lines: &mut Vec<String>) {
    let arguments = || command.get_arguments().filter(|a| a.get_id() != "help");
    // They share a line, because one more required argument is a break.
    let mut required = Vec::from_iter(arguments().filter(|a| a.is_required_set()).map(name_of));
    required.sort();
    lines.push(match required.is_empty() {
        true => path.into(),
        false => format!("{path}: needs {}", required.join(" ")),
    });
    lines.extend((command.get_all_aliases()).map(|alias| format!("{path}: also {alias}")));
    for argument in arguments() {
        let name = format!("{path} {}", name_of(argument));
        lines.extend(traits_of(argument).iter().map(|t| format!("{name}: {t}")));
    }
    for inner in command.get_subcommands() {
        describe(inner, &format!("{path} {}", inner.get_name()), lines);
    }
}

/// A positional argument goes by its position, as its name is only for people.
fn name_of(argument: &Arg) -> String {
    match (argument.get_long(), argument.get_short()) {
        (Some(long), _) => format!("--{long}"),
        (None, Some(short)) => format!("-{short}"),
        (None, None) => format!("<{}>", argument.get_index().unwrap_or_default()),
    }
}

fn traits_of(argument: &Arg) -> Vec<String> {
    let mut traits = Vec::new();
    let aliases = argument.get_all_aliases().unwrap_or_default();
    traits.extend(aliases.iter().map(|alias| format!("also --{alias}")));
    traits.extend(argument.get_short().map(|short| format!("also -{short}")));
    traits.extend(argument.get_env().map(|v| format!("env {}", v.display())));
    if !argument.get_action().takes_values() {
        traits.push("switch".into());
        return traits;
    }
    traits.push("value".into());
    if (argument.get_num_args()).is_some_and(|count| count.min_values() == 0) {
        traits.push("switch".into());
    }
    if matches!(argument.get_action(), clap::ArgAction::Append) {
        traits.push("repeats".into());
    }
    let defaults = argument.get_default_values().iter();
    traits.extend(defaults.map(|value| format!("default {}", value.display())));
    for choice in argument.get_possible_values() {
        if !choice.is_hide_set() {
            traits.extend(choice.get_name_and_aliases().map(|n| format!("takes {n}")));
        }
    }
    traits
}

//! The completion scripts, in their real shells.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Shell;

/// What is typed, and the word to which it completes: a command, a flag and a flag's value.
const CASES: [(&str, &str); 3] = [
    ("labeldex rest", "restore"),
    ("labeldex delete --not", "--not-seen-since"),
    ("labeldex tenants --model met", "metrics"),
];

fn peer(program: &str) -> PathBuf {
    let folder = std::env::var_os("PEER_PROGRAMS");
    let folder = folder.expect("PEER_PROGRAMS names the folder of tools/peers/install.sh");
    Path::new(&folder).join("bin").join(program)
}

/// `complete` gives a command that prints the completion of a line, from the script `_labeldex`.
fn check(name: &str, complete: impl Fn(&str) -> Command) {
    let shell = Shell::new();
    let script = shell.run(&format!("completions {name}")).succeeds().stdout;
    shell.write("_labeldex", script);
    for (line, word) in CASES {
        let mut command = complete(line);
        command.current_dir(&shell.0).env("HOME", shell.0.path());
        let output = command.output().expect("the shell starts");
        let offered = String::from_utf8_lossy(&output.stdout);
        assert!(
            offered.split([' ', '\t', '\n', '=']).any(|own| own == word),
            "{line}: {output:?}"
        );
    }
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let script = r#"source ./_labeldex; COMP_WORDS=($0); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _labeldex labeldex "${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[COMP_CWORD - 1]}"
        echo "${COMPREPLY[@]}""#;
    check("bash", |line| {
        let mut bash = Command::new("bash");
        bash.args(["-c", script, line]);
        bash
    });
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn zsh_completes_commands_flags_and_values() {
    check("zsh", |line| {
        let mut zsh = Command::new(peer("zsh"));
        zsh.args(["-fc", include_str!("complete.zsh"), "zsh", line]);
        zsh.arg(peer("zsh"));
        zsh
    });
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn fish_completes_commands_flags_and_values() {
    check("fish", |line| {
        let mut fish = Command::new(peer("fish"));
        fish.args([
            "--no-config",
            "-c",
            "source ./_labeldex; complete -C $argv[1]",
            line,
        ]);
        fish
    });
}

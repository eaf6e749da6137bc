//! The command under a low limit on open files, and killed in the middle of a load.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::{Ran, Shell};

fn files_of(shell: &Shell) -> io::Result<BTreeMap<PathBuf, Vec<u8>>> {
    let paths = shell.0.path().join("index").read_dir()?;
    let read = |path| std::fs::read(&path).map(|bytes| (path, bytes));
    paths.map(|entry| read(entry?.path())).collect()
}

fn count(shell: &Shell, name: &str) -> String {
    let ran = shell.run(&format!("query --data index --count {name}"));
    ran.succeeds().stdout.trim().to_owned()
}

#[test]
fn too_few_open_files_is_named_as_the_limit_and_changes_nothing() -> io::Result<()> {
    let shell = Shell::with_index("m{i=\"1\"} 1\nm{i=\"2\"} 1\n");
    let before = files_of(&shell)?;
    let mut refusals = 0;
    for limit in 4..9 {
        for words in ["query --data index --count m", "compact --data index"] {
            let mut command = Command::new("sh");
            command
                .args(["-c", &format!("ulimit -n {limit} && exec \"$0\" {words}")])
                .arg(env!("CARGO_BIN_EXE_labeldex"))
                .current_dir(shell.0.path())
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped());
            let ran = Ran::of(&mut command, b"");
            // With 127, the system's loader ran out before the command began.
            if !matches!(ran.status, Some(0 | 127)) {
                assert!(ran.stderr.contains("ulimit -n"), "{ran:?}");
                assert!(!ran.stderr.contains("damaged"), "{ran:?}");
                refusals += 1;
            }
            assert!(files_of(&shell)? == before, "{words} with {limit}");
        }
    }
    assert!(refusals > 0);
    assert_eq!(count(&shell, "m"), "2");
    Ok(())
}

#[test]
fn a_killed_load_keeps_what_was_there_and_can_be_run_again() -> Result<(), Box<dyn Error>> {
    let shell = Shell::with_index("old 1\n");
    let mut load = shell.command("load --data index -").spawn()?;
    let mut pipe = load.stdin.take().ok_or("no pipe")?;
    let mut sent = String::new();
    while count(&shell, "new") == "0" {
        let lines = (0..10_000).map(|i| format!("new{{i=\"{}-{i}\"}} 1\n", sent.len()));
        let lines: String = lines.collect();
        pipe.write_all(lines.as_bytes())?;
        sent += &lines;
    }
    load.kill()?;
    load.wait()?;
    assert_eq!(count(&shell, "old"), "1");
    assert_ne!(count(&shell, "new"), "0");
    shell.pipe(&sent, "load --data index -").succeeds();
    assert_eq!(count(&shell, "new"), sent.lines().count().to_string());
    Ok(())
}

//! Runs the real `labeldex` binary.

mod blocks;
#[cfg(unix)]
mod completions;
mod cqlsh;
mod delete;
mod export;
#[cfg(unix)]
mod faults;
mod find;
mod import;
mod keeping;
mod load;
mod read;
mod real_data;

use std::io::Write;
use std::process::{Command, Stdio};

use tempfile::TempDir;

const SAMPLE: &str = include_str!("../../docs/sample.prom");

/// A scratch folder in which commands run.
struct Shell(TempDir);

#[derive(Debug)]
struct Ran {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Shell {
    fn new() -> Self {
        Self(TempDir::new().expect("a scratch folder"))
    }

    /// A shell whose folder `index` holds `text`.
    fn with_index(text: &str) -> Self {
        let shell = Self::new();
        shell.pipe(text, "load --data index -").succeeds();
        shell
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), bytes).expect("a scratch file");
    }

    fn has(&self, name: &str) -> bool {
        self.0.path().join(name).exists()
    }

    /// `words` is split at spaces.
    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_labeldex"));
        command
            .current_dir(self.0.path())
            .args(words.split_whitespace());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn run(&self, words: &str) -> Ran {
        self.pipe("", words)
    }

    fn pipe(&self, stdin: impl AsRef<[u8]>, words: &str) -> Ran {
        Ran::of(&mut self.command(words), stdin.as_ref())
    }
}

impl Ran {
    fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child = command.spawn().expect("the binary starts");
        let mut pipe = child.stdin.take().expect("a piped stdin");
        let output = std::thread::scope(|scope| {
            // A command that fails early does not read its input.
            scope.spawn(move || pipe.write_all(stdin).ok());
            child.wait_with_output().expect("the binary ends")
        });
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).expect("UTF-8 on stdout"),
            stderr: String::from_utf8(output.stderr).expect("UTF-8 on stderr"),
        }
    }

    #[track_caller]
    fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{self:#?}");
        self
    }

    #[track_caller]
    fn succeeds(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    fn prints(self, lines: &[&str]) -> Self {
        assert_eq!(
            self.stdout.lines().collect::<Vec<_>>(),
            lines,
            "{}",
            self.stderr
        );
        self
    }

    /// Succeeds, prints these lines, and has nothing to remark.
    #[track_caller]
    fn answers(self, lines: &[&str]) {
        assert_eq!(self.succeeds().prints(lines).stderr, "");
    }

    #[track_caller]
    fn remarks(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in {self:#?}");
        self
    }

    #[track_caller]
    fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.succeeds().stdout).expect("JSON on stdout")
    }
}

/// So many different series, one on each line.
fn many_series(count: usize) -> String {
    let line = |n| format!("requests_total{{job=\"api\",request=\"{n:08}\"}} 1\n");
    (0..count).map(line).collect()
}

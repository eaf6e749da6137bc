//! Small runs of the whole command. A run fails if any answer is wrong.

mod blocks;
mod cluster;
mod own;
mod run;
mod scenarios;
mod solo;
mod tree;
mod url;

use std::process::Command;

use anyhow::{Result, ensure};
use serde_json::Value;

const PROGRAM: &str = env!("CARGO_BIN_EXE_labeldex-bench");

/// The program with these words as its first arguments.
fn bench(words: &str) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(words.split_whitespace());
    command
}

/// Runs a command, and checks that it leaves no scratch files. Gives its output or its complaint.
fn outcome(command: &mut Command) -> Result<String> {
    let scratch = tempfile::tempdir()?;
    let output = command.env("TMPDIR", scratch.path()).output()?;
    assert_eq!(scratch.path().read_dir()?.count(), 0);
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{said}");
    Ok(String::from_utf8(output.stdout)?)
}

fn report(command: &mut Command) -> Result<Value> {
    let json = outcome(command.arg("--output=json"))?;
    Ok(serde_json::from_str(&json)?)
}

fn assert_refused(command: &mut Command, complaint: &str) {
    let said = outcome(command).expect_err("it must fail").to_string();
    assert!(said.contains(complaint), "{said}");
}

fn assert_measured(report: &Value, figures: &[&str]) {
    for figure in figures {
        let value = report.pointer(figure).and_then(Value::as_f64);
        assert!(value > Some(0.0), "{figure} in {report}");
    }
}

fn families(report: &Value) -> &[Value] {
    report["families"].as_array().map_or(&[], Vec::as_slice)
}

/// The size of each family's largest answer.
fn result_sizes(report: &Value) -> Vec<u64> {
    let sizes = families(report).iter().map(|f| f["most_results"].as_f64());
    sizes.flatten().map(|size| size as u64).collect()
}

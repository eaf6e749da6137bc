//! Work that has a process to itself, so that it inherits no heap and can be killed.

use std::io::{self, Write};
use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::solo::scale;
use crate::trial::Trial;

#[derive(Serialize, Deserialize)]
pub enum Job {
    Trial(Box<Trial>),
    Load(scale::Step),
    Probe(scale::Step),
    WriteUntilKilled(scale::Step),
}

impl Job {
    /// Runs the job in a child, and reads its result.
    pub fn run<T: DeserializeOwned>(&self) -> Result<T> {
        let Output { status, stdout, .. } = self.output()?;
        ensure!(status.success(), "the child process ended with {status}");
        Ok(serde_json::from_slice(&stdout)?)
    }

    /// The job goes by standard input, since it may hold a token and arguments are public.
    pub fn output(&self) -> Result<Output> {
        let mut child = Command::new(std::env::current_exe()?)
            .arg("child")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut input = child.stdin.take().context("the child has no input")?;
        input.write_all(&serde_json::to_vec(self)?)?;
        drop(input);
        Ok(child.wait_with_output()?)
    }
}

/// The child's side: does the job on standard input, and gives its result as JSON.
pub fn serve() -> Result<String> {
    Ok(match serde_json::from_reader(io::stdin().lock())? {
        Job::Trial(trial) => serde_json::to_string(&trial.run()?)?,
        Job::Load(step) => serde_json::to_string(&scale::load(&step)?)?,
        Job::Probe(step) => serde_json::to_string(&scale::probe(&step)?)?,
        Job::WriteUntilKilled(step) => match scale::write_until_killed(&step)? {},
    })
}

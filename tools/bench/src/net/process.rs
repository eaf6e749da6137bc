//! A server as a child process, which ends when its handle is dropped.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

use super::{Client, Request};
use crate::usage::processor_time;

const PATIENCE: Duration = Duration::from_secs(600);
const QUOTED_LINES: usize = 10;
/// Long enough for a server to have started the flushes and merges that it leaves for quiet times.
pub const QUIET_SECONDS: u32 = 8;

/// A port on loopback that nothing listens on.
pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?)
}

pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command` with its output in `log`. It gets no settings from the environment.
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let output = File::create(log)?;
        let command = command.env_clear().stdin(Stdio::null());
        let child = command.stdout(output.try_clone()?).stderr(output).spawn();
        Ok(Self {
            child: child.with_context(|| format!("starting {:?}", command.get_program()))?,
            log: log.to_owned(),
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits until a GET of `path` succeeds.
    pub fn wait_until_ready(&mut self, address: SocketAddr, path: &str) -> Result<()> {
        let request = Request::get(path, &[]);
        let probe = || Client::connect(address)?.send(&request).map(drop);
        poll(|| match self.child.try_wait()? {
            Some(status) => bail!("it ended with {status}"),
            None => Ok(probe().is_ok()),
        })
        .with_context(|| self.failed_to("start"))
    }

    /// Asks the process to end, and waits until it has done so cleanly.
    pub fn stop(mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.child), Signal::TERM)?;
        poll(|| match self.child.try_wait()? {
            Some(status) if !status.success() => bail!("it ended with {status}"),
            status => Ok(status.is_some()),
        })
        .with_context(|| self.failed_to("stop"))
    }

    fn failed_to(&self, action: &str) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(QUOTED_LINES)..].join("\n");
        format!("the server did not {action}, and its log ends:\n{tail}\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if the process has gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Waits until all the processes have been all but idle for [`QUIET_SECONDS`] on end.
pub fn wait_until_idle<'a>(processes: impl IntoIterator<Item = &'a Process>) -> Result<()> {
    const SECOND: Duration = Duration::from_secs(1);
    let mut watched = Vec::new();
    for process in processes {
        watched.push((process, processor_time(process.id())?));
    }
    let (start, mut quiet) = (Instant::now(), 0);
    while quiet < QUIET_SECONDS {
        sleep(SECOND);
        quiet += 1;
        for (process, used) in &mut watched {
            let before = std::mem::replace(used, processor_time(process.id())?);
            if *used - before >= SECOND / 10 {
                ensure!(start.elapsed() < PATIENCE, process.failed_to("become idle"));
                quiet = 0;
            }
        }
    }
    Ok(())
}

/// Pauses grow with the wait, so they add at most about 2% to it and take little from the server.
pub fn poll(mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !is_done()? {
        if start.elapsed() > PATIENCE {
            bail!("gave up after {PATIENCE:?}");
        }
        sleep((start.elapsed() / 50).max(Duration::from_micros(100)));
    }
    Ok(())
}

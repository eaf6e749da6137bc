//! A single `labeldex serve`.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use super::{Client, Process, Request, free_address};
use crate::site::Site;

/// Dropping it sends SIGKILL.
pub struct Labeldex {
    pub process: Process,
    pub address: SocketAddr,
}

impl Labeldex {
    /// Serves the folder `index` with default settings, and logs beside it.
    pub fn start(site: &Site, index: &Path) -> Result<Self> {
        Self::spawn(site, index)?.once_ready()
    }

    /// Like [`start`](Self::start), but returns before the index is open.
    pub fn spawn(site: &Site, index: &Path) -> Result<Self> {
        let flags = ["--data".as_ref(), index.as_os_str()];
        Self::spawn_with(site, &flags, &index.with_extension("log"))
    }

    pub fn spawn_with(site: &Site, flags: &[&OsStr], log: &Path) -> Result<Self> {
        let (mut command, address) = (Command::new(site.labeldex()?), free_address()?);
        command.args(["serve", &format!("--listen={address}")]);
        let process = Process::spawn(command.args(flags), log)?;
        Ok(Self { process, address })
    }

    pub fn once_ready(mut self) -> Result<Self> {
        self.process.wait_until_ready(self.address, "/-/ready")?;
        Ok(self)
    }

    pub fn client(&self) -> Result<Client> {
        Client::connect(self.address)
    }

    /// The reply's body, over a new connection.
    pub fn send(&self, request: &Request) -> Result<Vec<u8>> {
        Ok(self.client()?.send(request)?.to_vec())
    }

    pub fn metric(&self, name: &str) -> Result<u64> {
        self.client()?.metric(name)
    }
}

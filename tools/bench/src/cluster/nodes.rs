//! The processes of one cluster, or a single node, with default settings and scratch folders.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;
use tempfile::TempDir;

use crate::net::{Client, Process, Request, free_address, wait_until_idle};
use crate::site::Site;
use crate::usage::processor_time;

pub const FOUNDERS: [usize; 3] = [0, 1, 2];
pub const NEWCOMER: usize = 3;

pub struct Nodes {
    running: BTreeMap<usize, Process>,
    program: PathBuf,
    http: Vec<SocketAddr>,
    /// Empty for a single node.
    peers: Vec<SocketAddr>,
    folder: TempDir,
}

impl Nodes {
    pub fn single(site: &Site) -> Result<Self> {
        Self::started(site, 0, &[0])
    }

    pub fn three(site: &Site) -> Result<Self> {
        Self::started(site, NEWCOMER + 1, &FOUNDERS)
    }

    fn started(site: &Site, seats: usize, first: &[usize]) -> Result<Self> {
        let mut http = Vec::new();
        while http.len() < (2 * seats).max(1) {
            let address = free_address()?;
            if !http.contains(&address) {
                http.push(address);
            }
        }
        let mut nodes = Self {
            running: BTreeMap::new(),
            program: site.labeldex()?,
            peers: http.split_off(seats.max(1)),
            http,
            folder: site.scratch_folder()?,
        };
        first.iter().try_for_each(|&node| nodes.start(node))?;
        nodes.wait_until_current()?;
        Ok(nodes)
    }

    /// The node's entry in `--peers`.
    pub fn entry(&self, node: usize) -> String {
        format!("{node}={}", self.peers[node])
    }

    /// Returns once the node listens.
    pub fn start(&mut self, node: usize) -> Result<()> {
        let mut command = Command::new(&self.program);
        command.current_dir(&self.folder).arg("serve");
        command.arg(format!("--data=node{node}"));
        command.arg(format!("--listen={}", self.http[node]));
        if !self.peers.is_empty() {
            let listed = (0..=node.max(FOUNDERS.len() - 1)).map(|node| self.entry(node));
            command.arg(format!("--node-id={node}"));
            command.arg(format!("--peers={}", Vec::from_iter(listed).join(",")));
        }
        let log = self.folder.path().join(format!("node{node}.log"));
        let mut process = Process::spawn(&mut command, &log)?;
        process.wait_until_ready(self.http[node], "/-/healthy")?;
        self.running.insert(node, process);
        Ok(())
    }

    /// Sends SIGKILL.
    pub fn kill(&mut self, node: usize) {
        self.running.remove(&node);
    }

    /// Waits until each node has applied every acknowledged write.
    pub fn wait_until_current(&mut self) -> Result<()> {
        (self.running.iter_mut())
            .try_for_each(|(&node, process)| process.wait_until_ready(self.http[node], "/-/ready"))
    }

    pub fn wait_until_idle(&self) -> Result<()> {
        wait_until_idle(self.running.values())
    }

    pub fn address(&self, node: usize) -> SocketAddr {
        self.http[node]
    }

    /// Of the nodes that run.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.running.keys().map(|&node| self.http[node]).collect()
    }

    pub fn process_id(&self, node: usize) -> Result<u32> {
        Ok(self.running.get(&node).context("the node is down")?.id())
    }

    /// Of all nodes together.
    pub fn processor_time(&self) -> Result<Duration> {
        let times = self.running.values().map(|node| processor_time(node.id()));
        times.sum()
    }

    pub fn leader(&self) -> Result<usize> {
        let mut client = Client::connect(self.http[0])?;
        let status: Value = serde_json::from_slice(client.send(&Request::get("/-/cluster", &[]))?)?;
        let leader = status["leader"].as_u64();
        Ok(leader.with_context(|| format!("there is no leader: {status}"))? as usize)
    }

    pub fn metric(&self, node: usize, name: &str) -> Result<u64> {
        Client::connect(self.http[node])?.metric(name)
    }
}

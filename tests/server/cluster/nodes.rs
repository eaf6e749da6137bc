//! Starts, stops and operates the nodes of one cluster.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::SocketAddr;
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use labeldex::{Options, SeriesId};
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::insist;
use crate::harness::{Process, Server, folder_with, labeldex, wait_for};

const MOST_NODES: u64 = 4;

/// A loopback port that stays ours while its node is down, so that no call reaches a stranger.
pub struct Port {
    pub address: SocketAddr,
    /// Only Linux lets a server listen on a port that is held like this.
    _holder: Option<TcpSocket>,
}

impl Port {
    pub fn any() -> Self {
        Self::at(0).expect("a free port")
    }

    pub fn at(port: u16) -> Option<Self> {
        let socket = TcpSocket::new_v4().ok()?;
        socket.bind(([127, 0, 0, 1], port).into()).ok()?;
        socket.set_reuseaddr(true).ok()?;
        Some(Self {
            address: socket.local_addr().ok()?,
            _holder: cfg!(target_os = "linux").then_some(socket),
        })
    }
}

/// Each series' id and times, by its tenant and its key.
pub type Contents = BTreeMap<(String, String), (SeriesId, i64, i64)>;

pub fn contents(folder: &Path) -> Contents {
    let index = Options::new().read_only(true).open(folder);
    let (index, mut contents) = (index.expect("an index"), Contents::new());
    for tenant in index.tenants().expect("tenants") {
        for series in index.reader(&tenant).all().series().expect("a query") {
            let series = series.expect("a series");
            let facts = (series.id(), series.first_seen(), series.last_seen());
            contents.insert((tenant.clone(), series.key().to_string()), facts);
        }
    }
    contents
}

/// Runs a command that must fail, and returns what it said.
#[track_caller]
pub fn refusal(mut command: Command) -> String {
    let child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn();
    let mut process = Process(child.expect("the binary starts"));
    let status = wait_for("a refusal", || process.0.try_wait().expect("a child"));
    let (mut stderr, mut said) = (process.0.stderr.take().expect("a pipe"), String::new());
    stderr.read_to_string(&mut said).expect("text");
    assert!(matches!(status.code(), Some(1 | 2)), "{status}: {said}");
    said
}

#[track_caller]
pub fn assert_says(said: &str, text: &str) {
    assert!(said.contains(text), "no {text:?} in {said:?}");
}

pub struct Nodes {
    running: BTreeMap<u64, Server>,
    /// What every node lists in `--peers`, besides itself.
    pub founders: Vec<u64>,
    /// Given to each node that starts from now on.
    pub flags: String,
    /// For HTTP, and for peers.
    ports: BTreeMap<u64, [Port; 2]>,
    folder: TempDir,
}

impl Index<u64> for Nodes {
    type Output = Server;

    fn index(&self, node: u64) -> &Server {
        &self.running[&node]
    }
}

impl Nodes {
    /// Three founders, none of them started.
    pub fn planned(flags: &str) -> Self {
        let ports = (1..=MOST_NODES).map(|node| (node, [Port::any(), Port::any()]));
        Self {
            running: BTreeMap::new(),
            founders: vec![1, 2, 3],
            flags: flags.into(),
            ports: ports.collect(),
            folder: folder_with(&[]),
        }
    }

    /// Three nodes that are ready.
    pub fn three(flags: &str) -> Self {
        let mut nodes = Self::planned(flags);
        nodes.start_all([3, 2, 1]);
        nodes
    }

    pub fn data(&self, node: u64) -> PathBuf {
        self.folder.path().join(format!("node{node}"))
    }

    pub fn address(&self, node: u64) -> SocketAddr {
        self.ports[&node][0].address
    }

    /// The node's entry in `--peers`.
    pub fn entry(&self, node: u64) -> String {
        format!("{node}={}", self.ports[&node][1].address)
    }

    /// `labeldex`, in the folder that holds `node1` and the rest.
    pub fn labeldex(&self, words: &str) -> Command {
        labeldex(&self.folder, words)
    }

    /// Serves the node's folder, with no cluster.
    pub fn serve_alone(&self, node: u64) -> Command {
        let (listen, flags) = (self.address(node), &self.flags);
        self.labeldex(&format!(
            "serve --data node{node} --listen {listen} {flags}"
        ))
    }

    pub fn serve(&self, node: u64) -> Command {
        let listed = (1..=MOST_NODES).filter(|n| *n == node || self.founders.contains(n));
        let peers = Vec::from_iter(listed.map(|n| self.entry(n))).join(",");
        let mut command = self.serve_alone(node);
        command.args(["--node-id", &node.to_string(), "--peers", &peers]);
        command
    }

    pub fn start(&mut self, node: u64) {
        let server = Server::spawn(folder_with(&[]), self.serve(node));
        self.running.insert(node, server);
    }

    /// Starts these nodes in order, and waits until all that run are ready.
    pub fn start_all(&mut self, nodes: impl IntoIterator<Item = u64>) {
        nodes.into_iter().for_each(|node| self.start(node));
        self.wait_until_ready();
    }

    #[track_caller]
    pub fn wait_until_ready(&self) {
        for server in self.running.values() {
            insist(server.get("/-/ready")).is(200);
        }
    }

    pub fn kill(&mut self, node: u64) {
        self.running.remove(&node).expect("a running node");
    }

    pub fn lose_disk(&mut self, node: u64) {
        self.kill(node);
        std::fs::remove_dir_all(self.data(node)).expect("a folder");
    }

    /// Sends SIGTERM. The server that is returned still has its log.
    pub fn stop(&mut self, node: u64) -> Server {
        let mut server = self.running.remove(&node).expect("a running node");
        assert!(server.process.terminate().success());
        server
    }

    /// What `labeldex export` prints of the node's folder, sorted, as its order depends on the files.
    #[track_caller]
    pub fn export(&self, node: u64) -> Vec<String> {
        let output = self.labeldex(&format!("export --data node{node}")).output();
        let output = output.expect("the binary runs");
        assert!(output.status.success(), "{output:?}");
        let text = String::from_utf8(output.stdout).expect("text");
        let mut lines = Vec::from_iter(text.lines().map(String::from));
        lines.sort();
        lines
    }

    pub fn signal(&self, node: u64, name: &str) {
        let signal = format!("kill -{name} {}", self[node].process.0.id());
        let sent = Command::new("sh").args(["-c", &signal]).status();
        assert!(sent.expect("a shell").success());
    }

    pub fn running(&self) -> Vec<u64> {
        self.running.keys().copied().collect()
    }

    /// The leader, and the other running nodes.
    #[track_caller]
    pub fn roles(&self) -> (u64, Vec<u64>) {
        wait_for("one leader", || {
            let leads = |node: &u64| self[*node].metric("labeldex_raft_is_leader") == 1.0;
            let (leaders, others): (Vec<_>, _) = self.running().into_iter().partition(leads);
            (leaders.len() == 1).then(|| (leaders[0], others))
        })
    }

    /// `labeldex cluster WORDS`, aimed at a node.
    pub fn command(&self, node: u64, words: &str) -> Command {
        self.labeldex(&format!("cluster {words} --url {}", self[node].url()))
    }

    /// Runs that command until it is not told to retry. Returns what it printed, or its error.
    #[track_caller]
    pub fn operate(&self, node: u64, words: &str) -> Result<String, String> {
        wait_for(words, || {
            let output = self.command(node, words).output().expect("the binary runs");
            let text = |bytes: Vec<u8>| String::from_utf8(bytes).expect("text");
            match output.status.success() {
                true => Some(Ok(text(output.stdout))),
                false => Some(text(output.stderr))
                    .filter(|said| !said.contains("HTTP 503"))
                    .map(Err),
            }
        })
    }

    pub fn status(&self, node: u64) -> Value {
        let json = self.operate(node, "status --output json");
        serde_json::from_str(&json.expect("a status")).expect("JSON")
    }

    /// Waits until the status lists exactly these members, as in `1 voter, 2 learner`, all of them
    /// answering and up to date.
    #[track_caller]
    pub fn wait_for_members(&self, node: u64, expected: &str) {
        wait_for(expected, || {
            let status = self.status(node);
            let members = status["members"].as_array()?.iter().map(|member| {
                let is_well = member["lag"] == 0 && member["problem"].is_null();
                let role = member["role"].as_str().filter(|_| is_well)?;
                Some(format!("{} {role}", member["node"]))
            });
            (members.collect::<Option<Vec<_>>>()?.join(", ") == expected).then_some(())
        });
    }

    /// Stops the running nodes cleanly, checks that their folders agree, and returns what they hold.
    #[track_caller]
    pub fn stop_and_compare(&mut self) -> Contents {
        self.wait_until_ready();
        let nodes = self.running();
        nodes.iter().for_each(|&node| drop(self.stop(node)));
        let first = contents(&self.data(nodes[0]));
        for &node in &nodes[1..] {
            assert!(contents(&self.data(node)) == first, "node {node} differs");
        }
        first
    }
}

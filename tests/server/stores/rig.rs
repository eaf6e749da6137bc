//! A store on loopback, a line to it that can be cut, and another client that sees its tables.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::{ChildStdout, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};

use serde_json::{Value, json};

use crate::harness::{Process, free_address, peer, wait_for};

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Cassandra,
    Bigtable,
}

/// A program that answers on stdout, a line at a time.
pub struct Talker(Process, BufReader<ChildStdout>);

impl Talker {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = Process(child.expect("the peer starts"));
        let stdout = BufReader::new(process.0.stdout.take().expect("a pipe"));
        Self(process, stdout)
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        self.1.read_line(&mut line).expect("a line");
        line.trim().into()
    }

    /// What a server prints first.
    pub fn address(&mut self) -> SocketAddr {
        self.line().parse().expect("an address")
    }
}

pub fn python(script: &str) -> Command {
    let mut command = peer("python");
    command.arg("-B").arg(format!("{PEERS}/cassandra/{script}"));
    command
}

fn go_peer() -> Command {
    const PROGRAM: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/bigtable-peer");
    static IS_BUILT: LazyLock<bool> = LazyLock::new(|| {
        let mut go = Command::new("go");
        go.envs([("GO111MODULE", "off"), ("GOPATH", "/usr/share/gocode")]);
        go.args(["build", "-o", PROGRAM, &format!("{PEERS}/bigtable/main.go")]);
        go.status().is_ok_and(|status| status.success())
    });
    assert!(*IS_BUILT, "this needs Go, and golang-google-cloud-dev");
    Command::new(PROGRAM)
}

fn emulator() -> (Option<Process>, Option<Talker>, SocketAddr) {
    let address = free_address();
    let mut installed = Command::new("cbtemulator");
    installed.args(["-host", "127.0.0.1", "-port", &address.port().to_string()]);
    if let Ok(child) = installed.stdout(Stdio::null()).spawn() {
        let process = Process(child);
        wait_for("cbtemulator", || TcpStream::connect(address).ok());
        return (Some(process), None, address);
    }
    let mut server = Talker::start(go_peer().arg("serve"));
    let address = server.address();
    (None, Some(server), address)
}

/// The open connections, or none while the line is cut.
type Line = Arc<Mutex<Option<Vec<TcpStream>>>>;

fn relay(to: SocketAddr) -> (SocketAddr, Line) {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let line = Line::new(Mutex::new(Some(Vec::new())));
    let (address, shared) = (listener.local_addr().expect("an address"), line.clone());
    let connect = move |client: TcpStream| {
        let mut line = shared.lock().expect("the line");
        let open = line.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        let server = TcpStream::connect(to)?;
        for (from, to) in [(&client, &server), (&server, &client)] {
            to.set_nodelay(true)?;
            let (mut from, mut to) = (from.try_clone()?, to.try_clone()?);
            std::thread::spawn(move || {
                io::copy(&mut from, &mut to).ok();
                to.shutdown(Shutdown::Both)
            });
        }
        open.extend([client, server]);
        io::Result::Ok(())
    };
    std::thread::spawn(move || listener.incoming().flatten().map(connect).for_each(drop));
    (address, line)
}

pub struct Rig {
    pub kind: Kind,
    /// Points labeldex at the store.
    pub flags: String,
    line: Line,
    witness: Talker,
    _server: (Option<Process>, Option<Talker>),
}

impl Rig {
    pub fn start(kind: Kind) -> Self {
        if kind == Kind::Cassandra {
            let mut server = Talker::start(&mut python("server.py"));
            let address = server.address();
            return Self {
                _server: (None, Some(server)),
                ..Self::of_cassandra(address, "metrictank")
            };
        }
        let (installed, built, address) = emulator();
        let (entrance, line) = relay(address);
        Self {
            kind,
            flags: format!(
                "--bigtable-emulator {entrance} --bigtable-project project --bigtable-instance instance"
            ),
            line,
            witness: Talker::start(go_peer().args(["witness", &address.to_string()])),
            _server: (installed, built),
        }
    }

    pub fn of_cassandra(address: SocketAddr, keyspace: &str) -> Self {
        let (entrance, line) = relay(address);
        Self {
            kind: Kind::Cassandra,
            flags: format!(
                "--cassandra-hosts {entrance} --cassandra-keyspace {keyspace} --cassandra-host-lookup false"
            ),
            line,
            witness: Talker::start(python("witness.py").args([&address.to_string(), keyspace])),
            _server: (None, None),
        }
    }

    /// Breaks labeldex's connections, and closes its new ones.
    pub fn cut(&self) {
        for stream in self.line.lock().expect("the line").take().iter().flatten() {
            stream.shutdown(Shutdown::Both).ok();
        }
    }

    pub fn mend(&self) {
        self.line.lock().expect("the line").get_or_insert_default();
    }

    /// Has the other client do what Metrictank would, and returns the tables after that.
    pub fn order(&mut self, order: Value) -> Value {
        let stdin = self.witness.0.0.stdin.as_mut().expect("a pipe");
        (stdin.write_all(format!("{order}\n").as_bytes())).expect("a running witness");
        serde_json::from_str(&self.witness.line()).expect("the witness's answer")
    }

    /// The rows of `definitions`, `archive` or `batches`.
    #[track_caller]
    pub fn rows(&mut self, table: &str) -> Vec<Value> {
        let tables = self.order(json!({}));
        let rows = tables[table].as_array();
        rows.unwrap_or_else(|| panic!("{tables}")).clone()
    }

    /// Those of the definitions, sorted.
    #[track_caller]
    pub fn names(&mut self) -> Vec<String> {
        let rows = self.rows("definitions");
        let mut names = Vec::from_iter(
            rows.iter()
                .filter_map(|r| r["name"].as_str())
                .map(String::from),
        );
        names.sort();
        names
    }
}

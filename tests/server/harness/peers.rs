//! The real servers and clients, as `tools/peers/install.sh` unpacks them, and the real data.

use std::fs::File;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, Request, wait_for};

/// A program in `$PEER_PROGRAMS/bin`.
pub fn peer(program: &str) -> Command {
    let folder = std::env::var_os("PEER_PROGRAMS");
    let folder = folder.expect("PEER_PROGRAMS names the folder of tools/peers/install.sh");
    let path = Path::new(&folder).join("bin").join(program);
    assert!(path.exists(), "{} is missing", path.display());
    let mut command = Command::new(path);
    command.env("NO_PROXY", "127.0.0.1,localhost");
    command
}

pub fn shared_data(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let path = path.join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// For a program that cannot pick its own port and say which.
pub fn free_address() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    listener.local_addr().expect("a bound address")
}

/// Another system's running server.
pub struct Peer {
    pub process: Process,
    pub address: SocketAddr,
    pub folder: TempDir,
}

impl Peer {
    /// Runs `command` in `folder`, and waits until the path `ready` answers at `address`.
    pub fn start(folder: TempDir, command: &mut Command, address: SocketAddr, ready: &str) -> Self {
        let log = File::create(folder.path().join("peer.log")).expect("a log file");
        let command = command.current_dir(&folder).stdin(Stdio::null());
        let child = command.stdout(Stdio::null()).stderr(log).spawn();
        let mut peer = Self {
            process: Process(child.expect("the peer starts")),
            address,
            folder,
        };
        wait_for("the peer to be ready", || {
            assert_eq!(peer.process.0.try_wait().expect("a child"), None);
            let reply = peer.get(ready).try_send().ok()?;
            (reply.status / 100 == 2).then_some(())
        });
        peer
    }

    pub fn get(&self, target: &str) -> Request {
        Request::new(self.address, "GET", target)
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.folder.path().join("peer.log"));
            eprintln!("The peer's log:\n{}", log.unwrap_or_default());
        }
    }
}

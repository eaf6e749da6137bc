//! A node's settings, and the times that follow from them.

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use openraft::SnapshotPolicy;

use crate::{Error, Result};

const MIN_SECRET_BYTES: usize = 16;
const SHORTEST_ELECTION_TIMEOUT: Duration = Duration::from_millis(100);
const LONGEST_ELECTION_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Config {
    pub number: u64,
    /// The nodes to form a cluster with, this one included. A member knows better.
    pub peers: BTreeMap<u64, String>,
    /// Where to listen for peers, if not at this node's own entry.
    pub listen: Option<SocketAddr>,
    pub secret: Option<String>,
    /// A leader's lease. Followers stand for election after 1.5 to 2 times this.
    pub election_timeout: Duration,
    /// How long a request waits for a leader and a majority.
    pub request_timeout: Duration,
    /// How many entries stay in memory, and in the log after a flush, for followers that lag.
    pub tail_entries: usize,
    /// The same limit, in bytes.
    pub tail_bytes: usize,
}

impl Config {
    /// Each of `peers` is `ID=HOST:PORT`.
    pub fn new(number: u64, peers: &[String]) -> Result<Self> {
        let mut listed = BTreeMap::new();
        for peer in peers {
            let (number, address) = parse_peer(peer)?;
            if listed.values().any(|other| *other == address) {
                return Err(Error::invalid(format!("peers lists {address} twice")));
            }
            if listed.insert(number, address).is_some() {
                return Err(Error::invalid(format!("peers lists node {number} twice")));
            }
        }
        if !listed.contains_key(&number) {
            return Err(Error::invalid(format!(
                "peers must list this node too, as {number}=HOST:PORT"
            )));
        }
        Ok(Self {
            number,
            peers: listed,
            listen: None,
            secret: None,
            election_timeout: Duration::from_millis(900),
            request_timeout: Duration::from_secs(5),
            tail_entries: 10_000,
            tail_bytes: 16 << 20,
        })
    }

    /// Checks the settings, and returns where to listen.
    pub(super) fn check(&self) -> Result<SocketAddr> {
        let (least, most) = (SHORTEST_ELECTION_TIMEOUT, LONGEST_ELECTION_TIMEOUT);
        if !(least..=most).contains(&self.election_timeout) {
            let message = format!("election-timeout must be from {least:?} to {most:?}");
            return Err(Error::invalid(message));
        }
        if (self.secret.as_ref()).is_some_and(|secret| secret.len() < MIN_SECRET_BYTES) {
            return Err(Error::invalid(format!(
                "cluster-secret needs at least {MIN_SECRET_BYTES} bytes; \
                 `openssl rand -hex 32` makes a good one"
            )));
        }
        for address in self.peers.values() {
            self.check_address(address)?;
        }
        let listen = match self.listen {
            Some(listen) => listen,
            None => resolve(&self.peers[&self.number])?,
        };
        self.check_address(&listen.to_string()).map(|()| listen)
    }

    /// Without a secret, a node neither listens nor dials beyond loopback. Other names than
    /// `localhost` count as beyond it, since what they stand for can change.
    pub(super) fn check_address(&self, address: &str) -> Result<()> {
        let is_loopback = match address.parse::<SocketAddr>() {
            Ok(address) => address.ip().to_canonical().is_loopback(),
            Err(_) => (address.rsplit_once(':'))
                .is_some_and(|(host, _)| host.eq_ignore_ascii_case("localhost")),
        };
        if self.secret.is_none() && !is_loopback {
            return Err(Error::invalid(format!(
                "{address} is beyond loopback, where anybody could act as a node: \
                 give every node the same --cluster-secret or --cluster-secret-file"
            )));
        }
        Ok(())
    }

    pub(super) fn secret(&self) -> &[u8] {
        self.secret.as_deref().unwrap_or_default().as_bytes()
    }

    pub(super) fn heartbeat(&self) -> Duration {
        self.election_timeout / 4
    }

    /// The pause between tries of something that a new leader or a started peer would cure.
    pub(super) fn retry_pause(&self) -> Duration {
        self.election_timeout / 20
    }

    /// How long a peer or the disk may stay silent before it counts as lost.
    pub(super) fn patience(&self) -> Duration {
        self.election_timeout * 4
    }

    /// The same, with time for `bytes` to cross a slow link.
    pub(super) fn patience_for(&self, bytes: usize) -> Duration {
        self.patience() + time_to_send(bytes)
    }

    pub(super) fn for_raft(&self) -> Result<openraft::Config> {
        let lease = self.election_timeout.as_millis() as u64;
        let config = openraft::Config {
            heartbeat_interval: self.heartbeat().as_millis() as u64,
            election_timeout_min: lease / 2,
            election_timeout_max: lease,
            enable_pre_vote: Some(true),
            // A restarted node has only its last flush, and must not answer reads from that.
            enable_leader_restore: Some(false),
            // A leader that hears no answers falls silent, so that those who hear it elect another.
            quorum_loss_probe_interval: Some(3 * lease),
            // A follower restored from a backup must not stop its leader. A test must notice.
            allow_log_reversion: Some(!cfg!(test)),
            // Snapshots and purges follow the engine's flushes.
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: u64::MAX,
            max_payload_entries: 4096,
            backoff: format!("{}ms ...{}ms", lease / 20, lease / 4),
            ..openraft::Config::default()
        };
        (config.validate()).map_err(|why| Error::invalid(format!("election-timeout: {why}")))
    }
}

/// Over a link of a megabyte a second.
pub(super) fn time_to_send(bytes: usize) -> Duration {
    Duration::from_micros(bytes as u64)
}

/// Reads `ID=HOST:PORT`. The host is resolved only when it is dialled.
pub(crate) fn parse_peer(text: &str) -> Result<(u64, String)> {
    let parsed = text.split_once('=').and_then(|(number, address)| {
        let (host, port) = address.trim().rsplit_once(':')?;
        let is_host_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:[]%".contains(&byte);
        let is_host = (1..=255).contains(&host.len()) && host.bytes().all(is_host_byte);
        port.parse::<u16>().ok().filter(|&p| p > 0 && is_host)?;
        Some((number.trim().parse().ok()?, address.trim().to_owned()))
    });
    parsed.ok_or_else(|| {
        Error::invalid(format!(
            "{text:?} is no peer: write ID=HOST:PORT, as in 2=10.0.0.2:9471"
        ))
    })
}

fn resolve(address: &str) -> Result<SocketAddr> {
    let refuse = |why: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "cannot listen for peers on {address}: {why}; --peer-listen sets another address"
        ))
    };
    (address.to_socket_addrs().map_err(|cause| refuse(&cause))?)
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| refuse(&"the name has no address"))
}

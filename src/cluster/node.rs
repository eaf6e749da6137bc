//! What the parts of a running node share.

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use openraft::async_runtime::WatchReceiver;
use parking_lot::Mutex;
use tokio::sync::{RwLock, watch};

use super::config::Config;
use super::disk::Disk;
use super::log_store::LogStore;
use super::network::Network;
use super::peers::{Peers, Target};
use super::state_machine::StateMachine;
use super::transport::Transport;
use super::types::{Metrics, NodeId, Raft, unavailable};
use crate::{Error, ErrorKind, Index, Result};

pub(super) struct Node {
    pub id: NodeId,
    pub config: Config,
    pub disk: Arc<Disk>,
    pub peers: Arc<Peers>,
    /// Set once the node belongs to a cluster.
    running: OnceLock<(Raft, LogStore)>,
    /// What the node waits for until then.
    pub awaited: Mutex<String>,
    /// Whether a member of some cluster has called for a node of this number.
    pub is_claimed: AtomicBool,
    /// The index of the last entry that readers see.
    pub applied: watch::Sender<u64>,
    /// What has ended the node.
    pub failure: watch::Sender<Option<Error>>,
    /// Held to found a cluster or to enter one.
    pub joining_turn: tokio::sync::Mutex<()>,
    pub snapshot_turn: tokio::sync::Mutex<()>,
    pub change_turn: tokio::sync::Mutex<()>,
    /// Shared by the writes that this node has logged as leader, until they are answered.
    pub writes_in_flight: RwLock<()>,
    pub snapshots_received: AtomicU64,
    pub snapshot_bytes_received: AtomicU64,
    pub leader_changes: AtomicU64,
}

impl Node {
    pub fn new(index: Arc<Index>, config: Config, transport: Box<dyn Transport>) -> Result<Self> {
        let disk = Arc::new(Disk::open(index, config.number)?);
        Ok(Self {
            id: disk.id,
            peers: Arc::new(Peers::new(config.clone(), disk.clone(), transport)),
            config,
            disk,
            running: OnceLock::new(),
            awaited: Mutex::new("the node is starting".into()),
            is_claimed: AtomicBool::new(false),
            applied: watch::Sender::new(0),
            failure: watch::Sender::new(None),
            joining_turn: Default::default(),
            snapshot_turn: Default::default(),
            change_turn: Default::default(),
            writes_in_flight: RwLock::default(),
            snapshots_received: AtomicU64::new(0),
            snapshot_bytes_received: AtomicU64::new(0),
            leader_changes: AtomicU64::new(0),
        })
    }

    /// The folder must belong to a cluster by now.
    pub async fn start_raft(&self) -> Result<()> {
        let log = LogStore::open(self.disk.clone(), &self.config)?;
        let (applied, _) = self.disk.index.replica().applied();
        self.applied.send_replace(applied.index);
        let state_machine = StateMachine {
            disk: self.disk.clone(),
            log: log.clone(),
            applied: self.applied.clone(),
        };
        let (config, network) = (self.config.for_raft()?, Network(self.peers.clone()));
        let raft = Raft::new(self.id, config.into(), network, log.clone(), state_machine).await;
        let raft = raft.map_err(|why| halted(&why))?;
        self.running.get_or_init(|| (raft, log));
        Ok(())
    }

    pub fn raft(&self) -> Result<&Raft> {
        Ok(&self.running()?.0)
    }

    pub fn running(&self) -> Result<&(Raft, LogStore)> {
        self.running.get().ok_or_else(|| {
            let awaited = self.awaited.lock();
            unavailable(format_args!("this node is in no cluster yet: {awaited}"))
        })
    }

    pub fn fail(&self, error: Error) {
        (self.failure).send_modify(|failure| _ = failure.get_or_insert(error));
    }

    /// The leader as far as this node knows, and its term.
    pub fn leader(&self, raft: &Raft) -> Option<(Target, u64)> {
        let metrics = raft.server_metrics();
        let metrics = metrics.borrow_watched();
        // A leader that has been removed still names itself.
        let id =
            (metrics.current_leader).filter(|&id| id != self.id || metrics.state.is_leader())?;
        let seat = metrics.membership_config.get_node(&id);
        let address = seat.map(|seat| &seat.address);
        let address = address.or(self.config.peers.get(&id.number))?.clone();
        Some((Target { id, address }, metrics.vote.leader_id.term))
    }

    pub fn disk_trouble(&self) -> Option<String> {
        self.disk.trouble(self.config.patience())
    }

    pub async fn wait_until_applied(&self, index: u64) {
        let mut applied = self.applied.subscribe();
        // The sender is this node's own, so it cannot be gone.
        applied.wait_for(|&applied| applied >= index).await.ok();
    }
}

pub(super) fn metrics(raft: &Raft) -> Metrics {
    raft.metrics().borrow_watched().clone()
}

/// Returns once this node has seen a term after `term`, or Raft has stopped.
pub(super) async fn term_ends(raft: &Raft, term: u64) {
    let mut metrics = raft.server_metrics();
    while metrics.borrow_watched().vote.leader_id.term <= term && metrics.changed().await.is_ok() {}
}

pub(super) fn halted(why: &dyn std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format!("replication has stopped: {why}"),
    )
}

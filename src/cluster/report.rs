//! What a node can tell of the cluster, for operators and for metrics.

use std::sync::atomic::Ordering::Relaxed;

use openraft::async_runtime::WatchReceiver;

use super::forming::name_of;
use super::members::View;
use super::node::Node;
use super::types::index_of;
use super::wire::{wire_enum, wire_struct};

/// One node's view. Indexes count log entries from 1, with 0 for none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    /// The node whose view this is.
    pub node: u64,
    pub cluster: Option<String>,
    pub term: u64,
    pub leader: Option<u64>,
    /// That of the last entry. Of two logs, the one that ends in the later term is the better.
    pub last_term: u64,
    pub last_index: u64,
    pub committed_index: u64,
    pub applied_index: u64,
    pub snapshot_index: u64,
    pub purged_index: u64,
    pub leader_changes: u64,
    pub snapshots_received: u64,
    pub snapshot_bytes_received: u64,
    pub is_disk_failing: bool,
    /// What keeps the node from serving, if it knows.
    pub problem: Option<String>,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub node: u64,
    pub address: String,
    pub role: Role,
    /// How many of the leader's entries it lacks. Only the leader knows this and the next.
    pub lag: Option<u64>,
    pub silent_millis: Option<u64>,
    /// Why it cannot be dialled.
    pub problem: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Voter,
    Learner,
    /// It will vote once it has caught up.
    Joining,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Voter => "voter",
            Self::Learner => "learner",
            Self::Joining => "joining",
        }
    }
}

impl Report {
    pub fn member(&self, node: u64) -> Option<&Member> {
        self.members.iter().find(|member| member.node == node)
    }
}

wire_enum! { Role { 0 => Voter, 1 => Learner, 2 => Joining } }
wire_struct! { Member { node, address, role, lag, silent_millis, problem } }
wire_struct! { Report {
    node, cluster, term, leader, last_term, last_index, committed_index, applied_index,
    snapshot_index, purged_index, leader_changes, snapshots_received, snapshot_bytes_received,
    is_disk_failing, problem, members
} }

pub(super) fn own(node: &Node) -> Report {
    let trouble = node.disk_trouble();
    let report = Report {
        node: node.id.number,
        cluster: node.disk.member().cluster.map(name_of),
        leader_changes: node.leader_changes.load(Relaxed),
        snapshots_received: node.snapshots_received.load(Relaxed),
        snapshot_bytes_received: node.snapshot_bytes_received.load(Relaxed),
        is_disk_failing: trouble.is_some(),
        problem: trouble,
        ..Report::default()
    };
    let (view, last) = match node.raft() {
        Ok(raft) => (
            View::of(node, raft),
            raft.data_metrics().borrow_watched().last_log,
        ),
        Err(why) => {
            let problem = Some(why.to_string());
            return Report { problem, ..report };
        }
    };
    let (metrics, voters) = (&view.metrics, view.voters());
    let members = view.seats().map(|(id, seat)| Member {
        node: id.number,
        address: seat.address.clone(),
        role: match (voters.contains(&id), seat.votes) {
            (true, _) => Role::Voter,
            (false, true) => Role::Joining,
            (false, false) => Role::Learner,
        },
        lag: (view.matched(id)).map(|matched| view.last_index().saturating_sub(matched)),
        silent_millis: view.silence(id).map(|time| time.as_millis() as u64),
        // Only a leader keeps dialling, so another's failures may be long past.
        problem: (node.peers.failure(id)).filter(|_| metrics.replication.is_some()),
    });
    Report {
        term: metrics.current_term,
        last_term: last.map_or(0, |last| last.leader_id.term),
        leader: view.leader().map(|id| id.number),
        last_index: view.last_index(),
        committed_index: index_of(metrics.cluster_committed.max(metrics.local_committed)),
        applied_index: index_of(metrics.last_applied),
        snapshot_index: index_of(metrics.snapshot),
        purged_index: index_of(metrics.purged),
        members: members.collect(),
        ..report
    }
}

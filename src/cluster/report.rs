//! What a node can tell of the cluster, for operators and for metrics.

use std::sync::atomic::Ordering::Relaxed;

use openraft::async_runtime::WatchReceiver;

use super::members::View;
use super::message::Change;
use super::node::Node;
use super::types::{Membership, NodeId, index_of, name_of};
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
    /// A newcomer makes up for a lost voter only once both steps of its promotion are committed.
    /// Until then the earlier voters need a majority by themselves.
    fn of(id: NodeId, latest: &Membership, committed: &Membership) -> Self {
        let is_settled = (committed.get_joint_config().first()).is_some_and(|v| v.contains(&id));
        let is_voter = latest.voter_ids().any(|voter| voter == id);
        match latest.get_node(&id).is_some_and(|seat| seat.votes) {
            true if !(is_voter && is_settled) => Self::Joining,
            _ if is_voter => Self::Voter,
            _ => Self::Learner,
        }
    }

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

impl Change {
    /// Whether `report` shows the change as complete.
    pub fn shows_in(&self, report: &Report) -> bool {
        let role = |node: &u64| report.member(*node).map(|member| member.role);
        match self {
            Self::AddVoter(node, _) => role(node) == Some(Role::Voter),
            Self::AddLearner(node, _) => role(node) == Some(Role::Learner),
            Self::Remove(node) => role(node).is_none(),
            // Until a new leader has heard from anybody, it knows no lags.
            Self::Transfer(_) => {
                let heard = report.members.iter().filter_map(|m| m.silent_millis);
                let is_idle = report.committed_index == report.last_index;
                report.leader == Some(report.node) && (is_idle || heard.count() > 1)
            }
        }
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
    let metrics = &view.metrics;
    let latest = metrics.membership_config.membership();
    let committed = metrics.committed_membership_config.membership();
    let members = view.seats().map(|(id, seat)| Member {
        node: id.number,
        address: seat.address.clone(),
        role: Role::of(id, latest, committed),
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::cluster::types::Seat;

    /// A node showed as a voter from the first step on, when losing another still stopped all.
    #[test]
    fn a_node_is_joining_until_its_promotion_is_committed() {
        let id = |number| NodeId { number, folder: 0 };
        let members = |sets: &[&[u64]]| {
            let (address, votes) = (String::new(), true);
            let seat = Seat { address, votes };
            let seats = BTreeMap::from([1, 2, 3].map(|number| (id(number), seat.clone())));
            let sets = sets.iter().map(|set| set.iter().copied().map(id).collect());
            Membership::new(sets.collect(), seats).unwrap()
        };
        let (before, after) = (members(&[&[1, 2]]), members(&[&[1, 2, 3]]));
        let joint = members(&[&[1, 2], &[1, 2, 3]]);
        for (latest, committed, role) in [
            (&before, &before, Role::Joining),
            (&joint, &before, Role::Joining),
            (&joint, &joint, Role::Joining),
            (&after, &joint, Role::Joining),
            (&after, &after, Role::Voter),
        ] {
            assert_eq!(Role::of(id(3), latest, committed), role);
            assert_eq!(Role::of(id(1), latest, committed), Role::Voter);
        }
    }
}

//! What Raft is instantiated with, and how its ids and entries map to the engine's.

use std::fmt;
use std::sync::Arc;

use labeldex_format::log::{self, Position};
use openraft::EntryPayload;
use openraft::impls::leader_id_std::LeaderId;
use openraft::type_config::alias;
use openraft::vote::leader_id_std::CommittedLeaderId;

use super::state_machine::StateMachine;
use super::wire::Wire;
use crate::engine::replica::{Outcome, membership_entry, membership_of};
use crate::{Error, ErrorKind, Result};

openraft::declare_raft_types!(
    pub(super) Types:
        D = Commands,
        R = Outcome,
        NodeId = NodeId,
        Node = Seat,
        // One leader in a term, so that a term can fence.
        LeaderId = LeaderId<u64, NodeId>,
);

pub(super) type Raft = openraft::Raft<Types, StateMachine>;
pub(super) type Metrics = openraft::RaftMetrics<Types>;
pub(super) type Entry = alias::EntryOf<Types>;
pub(super) type LogId = alias::LogIdOf<Types>;
pub(super) type Vote = alias::VoteOf<Types>;
pub(super) type Membership = openraft::Membership<NodeId, Seat>;
pub(super) type StoredMembership = alias::StoredMembershipOf<Types>;

/// Drawn at random by a cluster's founder.
pub(super) type ClusterId = u64;

pub(super) fn name_of(cluster: ClusterId) -> String {
    format!("{cluster:016x}")
}

/// A node that loses its folder forgets its vote and its log. So to Raft the same number over
/// another folder is another node, which has no say until a change of members gives it one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeId {
    /// What the operator calls it.
    pub number: u64,
    /// Drawn at random for each data folder.
    pub folder: u64,
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}

/// What the membership says of a node.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Seat {
    pub address: String,
    /// Whether it is meant to vote. The leader makes it so once the node has caught up.
    pub votes: bool,
}

/// The engine's encoded commands.
#[derive(Clone)]
pub(super) struct Commands(pub Arc<[u8]>);

impl fmt::Display for Commands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes of commands", self.0.len())
    }
}

impl fmt::Debug for Commands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Raft counts entries from 0 and the engine from 1, with 0 for none.
pub(super) fn log_id(position: Position) -> Option<LogId> {
    let index = position.index.checked_sub(1)?;
    Some(LogId::new(CommittedLeaderId::new(position.term), index))
}

pub(super) fn position(id: &LogId) -> Position {
    Position {
        term: id.leader_id.term,
        index: id.index + 1,
    }
}

/// The engine's index of an entry, or 0.
pub(super) fn index_of(id: Option<LogId>) -> u64 {
    id.map_or(0, |id| id.index + 1)
}

/// An entry as the engine's log holds it, and as it travels.
#[derive(Clone)]
pub(super) struct Record {
    pub position: Position,
    pub commands: Commands,
}

impl Record {
    pub fn of(entry: &Entry) -> Self {
        let commands = match &entry.payload {
            EntryPayload::Blank => Arc::default(),
            EntryPayload::Normal(commands) => commands.0.clone(),
            EntryPayload::Membership(members) => membership_entry(&members.encode()).into(),
        };
        Self {
            position: position(&entry.log_id),
            commands: Commands(commands),
        }
    }

    pub fn len(&self) -> usize {
        self.commands.0.len()
    }

    pub fn borrowed(&self) -> log::Entry<'_> {
        log::Entry {
            position: self.position,
            commands: &self.commands.0,
        }
    }

    pub fn into_entry(self) -> Result<Entry> {
        let payload = match membership_of(&self.commands.0) {
            Some(bytes) => EntryPayload::Membership(decode_membership(self.position, bytes)?),
            None if self.commands.0.is_empty() => EntryPayload::Blank,
            None => EntryPayload::Normal(self.commands),
        };
        let log_id = log_id(self.position).ok_or_else(|| malformed(self.position))?;
        Ok(Entry { log_id, payload })
    }
}

pub(super) fn stored_membership(found: Option<&(Position, Vec<u8>)>) -> Result<StoredMembership> {
    let Some((at, bytes)) = found else {
        return Ok(StoredMembership::default());
    };
    let membership = decode_membership(*at, bytes)?;
    Ok(StoredMembership::new(log_id(*at), membership))
}

fn decode_membership(at: Position, bytes: &[u8]) -> Result<Membership> {
    Membership::decode(bytes).ok_or_else(|| malformed(at))
}

fn malformed(at: Position) -> Error {
    let message = format!("log entry {} is malformed", at.index);
    Error::new(ErrorKind::Damaged, message)
}

pub(super) fn unavailable(message: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, message.to_string())
}

pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    ring::rand::SecureRandom::fill(&ring::rand::SystemRandom::new(), &mut bytes)
        .map_err(|_| Error::new(ErrorKind::Io, "the system gives no random numbers"))?;
    Ok(bytes)
}

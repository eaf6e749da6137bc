//! What nodes say to one another. A connection opens with a [`Hello`] and a [`Welcome`], and its
//! [`Purpose`] decides what follows.

use std::ops::Range;

use labeldex_format::FileName;
use labeldex_format::log::Position;
use openraft::raft::{
    AppendEntriesRequest, StreamAppendError, TransferLeaderRequest, VoteRequest, VoteResponse,
};

use super::report::Report;
use super::types::{ClusterId, Commands, LogId, NodeId, Record, Types, Vote, index_of};
use super::wire::{Wire, wire_enum, wire_struct};
use crate::engine::replica::Outcome;

pub(super) struct Hello {
    pub from: NodeId,
    pub cluster: Option<ClusterId>,
    /// Whom the caller expects. A probe knows only the number.
    pub to: NodeId,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Only the welcome is wanted.
    Probe,
    /// A [`Request`], then its answer, and so on.
    Calls,
    /// [`Append`]s, which do not wait for one another's answers.
    Appends,
    /// An [`Offer`], the [`Missing`] ranges, their [`Piece`]s, and [`Progress`] until it is done.
    Snapshot,
}

/// The answer to a hello, unless that is the reason for a refusal.
#[derive(Clone)]
pub(super) struct Welcome {
    pub id: NodeId,
    pub standing: Standing,
    /// The numbers in its `--peers`.
    pub peers: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Empty,
    /// Its folder is a single node's, and has been written to.
    HasData,
    Member(ClusterId),
}

pub(super) type Append = AppendEntriesRequest<Types>;
pub(super) type Appended = Result<Option<LogId>, StreamAppendError<Types>>;

pub(super) enum Request {
    /// Answered by [`Appended`].
    Heartbeat(Append),
    Vote(VoteRequest<Types>),
    PreVote(VoteRequest<Types>),
    /// Answered by whether the receiver accepts.
    TakeOver(TransferLeaderRequest<Types>),
    /// Answered by a [`Verdict`].
    ForLeader(Task),
}

/// What only the leader can do.
#[derive(Clone)]
pub(super) enum Task {
    ReadIndex,
    Propose(Commands),
    Change(Change),
    Report,
}

/// What an operator may ask of a cluster. Nodes are named by their numbers.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    AddVoter(u64, String),
    AddLearner(u64, String),
    Remove(u64),
    /// Moves the leadership to this node, or to the best placed one.
    Transfer(Option<u64>),
}

pub(super) enum Done {
    /// What a read must wait for. The term is the leader's.
    ReadIndex(Position),
    /// The entry's index, and what it did.
    Applied(u64, Outcome),
    Changed,
    Report(Report),
}

pub(super) enum Refusal {
    /// Nothing was logged, so it is safe to ask again.
    NotNow(String),
    /// It may or may not take effect.
    Unknown(String),
    /// Asking again will not help.
    Invalid(String),
    /// The caller is no member.
    Stranger,
}

pub(super) type Verdict = Result<Done, Refusal>;

pub(super) struct Offer {
    pub vote: Vote,
    pub manifest: Vec<u8>,
}

pub(super) type Missing = Vec<(FileName, Range<u64>)>;

/// The next bytes of the missing ranges.
pub(super) type Piece = Vec<u8>;

/// Sent while a snapshot is verified and installed, so that silence means a lost connection.
pub(super) enum Progress {
    Working,
    Installed(Vote),
    Failed(String),
}

wire_struct! { Hello { from, cluster, to, purpose } }
wire_struct! { Welcome { id, standing, peers } }
wire_struct! { Offer { vote, manifest } }
wire_struct! { VoteRequest<Types> { vote, last_log_id, leadership_transfer } }
wire_struct! { VoteResponse<Types> { vote, vote_granted, last_log_id } }
wire_enum! { Purpose { 0 => Probe, 1 => Calls, 2 => Appends, 3 => Snapshot } }
wire_enum! { Standing { 0 => Empty, 1 => HasData, 2 => Member(cluster) } }
wire_enum! { StreamAppendError<Types> { 0 => Conflict(at), 1 => HigherVote(vote) } }
wire_enum! { Progress { 0 => Working, 1 => Installed(vote), 2 => Failed(why) } }
wire_enum! { Task { 0 => ReadIndex, 1 => Propose(commands), 2 => Change(change), 3 => Report } }
wire_enum! { Refusal { 0 => NotNow(why), 1 => Unknown(why), 2 => Invalid(why), 3 => Stranger } }
wire_enum! { Request {
    0 => Heartbeat(append),
    1 => Vote(request),
    2 => PreVote(request),
    3 => TakeOver(request),
    4 => ForLeader(task),
} }
wire_enum! { Change {
    0 => AddVoter(number, address),
    1 => AddLearner(number, address),
    2 => Remove(number),
    3 => Transfer(number),
} }
wire_enum! { Done {
    0 => ReadIndex(at),
    1 => Applied(index, outcome),
    2 => Changed,
    3 => Report(report),
} }

impl Wire for TransferLeaderRequest<Types> {
    fn put(&self, out: &mut Vec<u8>) {
        self.from_leader().put(out);
        self.to_node_id().put(out);
        self.last_log_id().copied().put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let (from, to) = Wire::take(input)?;
        Some(Self::new(from, to, Wire::take(input)?))
    }
}

impl Wire for Append {
    fn put(&self, out: &mut Vec<u8>) {
        self.vote.put(out);
        self.prev_log_id.put(out);
        self.leader_commit.put(out);
        Vec::from_iter(self.entries.iter().map(Record::of)).put(out);
    }

    /// Also refuses what no leader would send, since Raft asserts that it never sees that.
    fn take(input: &mut &[u8]) -> Option<Self> {
        let vote = Vote::take(input).filter(|vote| vote.committed)?;
        let (prev_log_id, leader_commit): (Option<LogId>, _) = Wire::take(input)?;
        let mut last = prev_log_id;
        let entries = Vec::<Record>::take(input)?.into_iter().map(|record| {
            let entry = record.into_entry().ok()?;
            let follows = entry.log_id.index == index_of(last) && Some(entry.log_id) > last;
            last = Some(entry.log_id);
            follows.then_some(entry)
        });
        let entries = entries.collect::<Option<_>>()?;
        let is_of_its_term = last.is_none_or(|last| last.leader_id.term <= vote.leader_id.term);
        is_of_its_term.then_some(Self {
            vote,
            prev_log_id,
            entries,
            leader_commit,
        })
    }
}

//! What the leader does for any node, itself included.

use std::sync::Arc;

use openraft::ReadPolicy;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, ForwardReason, ForwardToLeader, RaftError};

use super::disk::Disk;
use super::message::{Done, Refusal, Task, Verdict};
use super::node::Node;
use super::types::{Commands, NodeId, Raft, Types, position};
use super::{members, report};

pub(super) const CHANGE_UNDER_WAY: &str = "another change is under way";
const NO_MAJORITY: &str = "the leader does not hear from a majority";

pub(super) async fn perform(node: &Arc<Node>, raft: &Raft, from: NodeId, task: Task) -> Verdict {
    if !raft.is_leader() {
        return Err(Refusal::NotNow(format!("node {} no longer leads", node.id)));
    }
    let members = raft
        .server_metrics()
        .borrow_watched()
        .membership_config
        .clone();
    match task {
        Task::Report => Ok(Done::Report(report::own(node))),
        Task::Change(change) => members::change(node, raft, change).await,
        // It would wait in vain for entries.
        _ if from != node.id && members.get_node(&from).is_none() => Err(Refusal::Stranger),
        Task::ReadIndex => match raft.get_read_linearizer(ReadPolicy::ReadIndex).await {
            Ok(read) => Ok(Done::ReadIndex(position(read.read_log_id().log_id()))),
            Err(_) => Err(Refusal::NotNow(NO_MAJORITY.into())),
        },
        Task::Propose(commands) => {
            if from != node.id {
                check(node, commands.clone()).await?;
            }
            propose(node, raft, commands).await
        }
    }
}

/// An entry that cannot be applied would stop every node.
async fn check(node: &Node, commands: Commands) -> Result<(), Refusal> {
    let check = move |disk: &Disk| Ok(disk.index.replica().check_commands(&commands.0));
    let checked = (node.disk.run(check).await).map_err(|why| Refusal::NotNow(why.to_string()))?;
    checked.map_err(|why| Refusal::Invalid(why.to_string()))
}

async fn propose(node: &Node, raft: &Raft, commands: Commands) -> Verdict {
    // Entries that cannot be written would pile up in memory.
    if let Some(trouble) = node.disk_trouble() {
        return Err(Refusal::NotNow(format!("on the leader, {trouble}")));
    }
    let _in_flight = node.writes_in_flight.read().await;
    let patience = node.config.request_timeout + node.config.patience_for(commands.0.len());
    let written = tokio::time::timeout(patience, raft.client_write(commands)).await;
    let written = written.map_err(|_| Refusal::Unknown(NO_MAJORITY.into()))?;
    let written = written.map_err(refusal_of)?;
    Ok(Done::Applied(position(&written.log_id).index, written.data))
}

/// Raft names another leader only for an entry that it has not logged.
pub(super) fn refusal_of(error: RaftError<Types, ClientWriteError<Types>>) -> Refusal {
    match error {
        RaftError::APIError(ClientWriteError::ForwardToLeader(ForwardToLeader {
            reason, ..
        })) => Refusal::NotNow(match reason {
            ForwardReason::LeaseExpired => NO_MAJORITY.into(),
            _ => "the leader is changing".into(),
        }),
        RaftError::APIError(ClientWriteError::ChangeMembershipError(why)) => {
            Refusal::NotNow(why.to_string())
        }
        RaftError::APIError(ClientWriteError::PreconditionFailed(_)) => {
            Refusal::NotNow(CHANGE_UNDER_WAY.into())
        }
        RaftError::APIError(_) => Refusal::Unknown("the leader changed".into()),
        RaftError::Fatal(_) => Refusal::Unknown("the leader stopped".into()),
    }
}

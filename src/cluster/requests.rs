//! How any node gets the leader to act for it, through elections and lost connections.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::config::time_to_send;
use super::leading;
use super::message::{Done, Refusal, Request, Task, Verdict};
use super::node::{Node, metrics, term_ends};
use super::peers::CallError;
use super::types::{Commands, unavailable};
use crate::engine::replica::Outcome;
use crate::{Error, Result};

pub(super) const STRANGER: &str = "this node is not a member of the cluster";
pub(super) const WRONG_ANSWER: &str = "the leader answered another question";

/// Asks the leader once.
pub(super) async fn ask(node: &Arc<Node>, task: Task, patience: Duration) -> Verdict {
    let raft = (node.raft()).map_err(|why| Refusal::NotNow(why.to_string()))?;
    let no_leader = || {
        let members = metrics(raft).membership_config;
        let is_out = members.log_id().is_some() && members.get_node(&node.id).is_none();
        let usual = "there is no leader; is a majority of the nodes up?";
        Refusal::NotNow(if is_out { STRANGER } else { usual }.into())
    };
    let (leader, term) = node.leader(raft).ok_or_else(no_leader)?;
    // A leader that hands over still answers what it has logged, and that is worth waiting for.
    let grace = match task {
        Task::ReadIndex | Task::Report => Duration::ZERO,
        Task::Propose(_) | Task::Change(_) => node.config.election_timeout,
    };
    let asking = async {
        if leader.id == node.id {
            let verdict = leading::perform(node, raft, node.id, task);
            let late = |_| Refusal::Unknown("the leader took too long".into());
            return tokio::time::timeout(patience, verdict)
                .await
                .map_err(late)?;
        }
        let request = Request::ForLeader(task);
        let at_leader = |why| format!("the leader, node {}, does not answer ({why})", leader.id);
        match node.peers.call(&leader, &request, patience).await {
            Ok(verdict) => verdict,
            Err(CallError::NotSent(why)) => Err(Refusal::NotNow(at_leader(why))),
            Err(CallError::NotAnswered(why)) => Err(Refusal::Unknown(at_leader(why))),
        }
    };
    let deposed = async {
        term_ends(raft, term).await;
        sleep(grace).await;
    };
    tokio::select! {
        verdict = asking => verdict,
        () = deposed => Err(Refusal::Unknown("the leader changed".into())),
    }
}

/// Asks until `deadline`, for as long as it is certain that nothing was logged. To repeat any
/// other write could bring back a series that was deleted in between.
pub(super) async fn insist(node: &Arc<Node>, task: Task, deadline: Instant) -> Result<Done> {
    let pause = node.config.retry_pause();
    let last_try = deadline.min(Instant::now() + node.config.request_timeout);
    loop {
        match ask(node, task.clone(), deadline - Instant::now()).await {
            Ok(done) => return Ok(done),
            Err(Refusal::NotNow(_)) if Instant::now() + pause < last_try => sleep(pause).await,
            Err(Refusal::NotNow(why)) => {
                return Err(unavailable(format_args!("nothing was changed: {why}")));
            }
            Err(Refusal::Unknown(why)) => {
                let message = format_args!("the change may or may not take effect: {why}");
                return Err(unavailable(message));
            }
            Err(Refusal::Invalid(why)) => return Err(Error::invalid(why)),
            Err(Refusal::Stranger) => return Err(unavailable(STRANGER)),
        }
    }
}

/// Returns once `commands` are committed, and applied on this node too.
pub(super) async fn propose(node: &Arc<Node>, commands: Commands) -> Result<Outcome> {
    let deadline = Instant::now() + node.config.request_timeout + time_to_send(commands.0.len());
    let done = insist(node, Task::Propose(commands), deadline).await?;
    let Done::Applied(index, outcome) = done else {
        return Err(unavailable(WRONG_ANSWER));
    };
    let applied = timeout_at(deadline, node.wait_until_applied(index)).await;
    applied.map_err(|_| unavailable("the change is stored, but this node has yet to apply it"))?;
    Ok(outcome)
}

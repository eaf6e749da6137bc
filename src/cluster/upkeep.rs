//! What a member keeps doing by itself.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use openraft::async_runtime::WatchReceiver;
use tokio::time::sleep;

use super::belonging;
use super::disk::Disk;
use super::log_store::LogStore;
use super::members::{self, View};
use super::node::{Node, halted, metrics};
use super::types::{Raft, index_of};
use crate::Error;

/// How long a follower that answers, but does not catch up, may keep the log from being purged.
const LONGEST_HOLD: Duration = Duration::from_secs(600);

/// Returns only when the node cannot go on, with the reason.
pub(super) async fn run(node: &Node, raft: &Raft, log: &LogStore) -> Error {
    let mut held_since = None;
    let trimming = async {
        loop {
            sleep(node.config.heartbeat()).await;
            node.peers.close_unused();
            trim_log(node, raft, log, &mut held_since).await;
        }
    };
    // A step that fails is tried again on the next round, by this leader or another.
    let reconciling = as_leader(node, raft, || members::reconcile(node, raft));
    let replacing = as_leader(node, raft, || members::replace_lost_folders(node, raft));
    let guarding = as_leader(node, raft, || leave_a_bad_disk(node, raft));
    tokio::select! {
        error = follow_leaders(node, raft) => error,
        error = belonging::watch(node) => error,
        never = trimming => never,
        never = reconciling => never,
        never = replacing => never,
        never = guarding => never,
    }
}

async fn as_leader<F: Future>(node: &Node, raft: &Raft, step: impl Fn() -> F) -> Error {
    loop {
        sleep(node.config.heartbeat()).await;
        if raft.is_leader() {
            step().await;
        }
    }
}

async fn follow_leaders(node: &Node, raft: &Raft) -> Error {
    let (mut changes, mut known) = (raft.server_metrics(), None);
    loop {
        let leader = (node.leader(raft)).map(|(leader, term)| (leader.id.number, term));
        if let Some((leader, term)) = leader.filter(|_| leader != known) {
            tracing::info!(leader, term, "the cluster has a leader");
            node.leader_changes.fetch_add(1, Relaxed);
            known = Some((leader, term));
        }
        if changes.changed().await.is_err() {
            return match metrics(raft).running_state {
                Err(why) => halted(&why),
                Ok(()) => halted(&"Raft panicked"),
            };
        }
    }
}

async fn leave_a_bad_disk(node: &Node, raft: &Raft) {
    if node.disk_trouble().is_some() {
        let view = View::of(node, raft);
        // One that has the whole log has a disk that works.
        if let Some(to) = view.successor(view.last_index()) {
            members::hand_over(node, raft, to).await;
        }
    }
}

/// Tells Raft of the engine's last flush, and purges what neither a restart nor a follower needs.
async fn trim_log(node: &Node, raft: &Raft, log: &LogStore, held_since: &mut Option<Instant>) {
    let flushed = |disk: &Disk| Ok(disk.index.replica().checkpoint().manifest().applied.index);
    let flushed = node.disk.run(flushed).await.unwrap_or(0);
    let view = View::of(node, raft);
    let snapshot = index_of(view.metrics.snapshot);
    if flushed > snapshot && flushed <= index_of(view.metrics.last_applied) {
        raft.trigger().snapshot().await.ok();
    }

    // A follower that is receiving a snapshot needs the log that follows it.
    let is_there = |id| view.silence(id).is_some_and(|s| s < node.config.patience());
    let followers = view.seats().filter(|&(id, _)| is_there(id));
    let slowest = followers.filter_map(|(id, _)| view.matched(id)).min();
    let mut through = snapshot.min(log.last_before_tail());
    match slowest.filter(|&slowest| slowest < through) {
        Some(slowest) if held_since.get_or_insert_with(Instant::now).elapsed() < LONGEST_HOLD => {
            through = slowest;
        }
        _ => *held_since = None,
    }
    if through > index_of(view.metrics.purged) {
        raft.trigger().purge_log(through - 1).await.ok();
    }
}

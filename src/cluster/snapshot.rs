//! Sends a pinned file set to a node that the log can no longer help. The receiver says which
//! bytes it lacks, so a broken transfer resumes and files that it holds are skipped.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::channel::{Channel, malformed, within};
use super::disk::Disk;
use super::message::{Missing, Offer, Piece, Progress, Purpose};
use super::node::Node;
use super::peers::{Peers, Target};
use super::state_machine::snapshot_of;
use super::types::{Raft, Vote};
use crate::engine::replica::Checkpoint;

const PIECE_BYTES: usize = 256 << 10;

/// Returns the receiver's vote.
pub(super) async fn send(
    peers: &Peers,
    target: &Target,
    vote: Vote,
    checkpoint: Arc<Checkpoint>,
) -> io::Result<Vote> {
    let mut channel = peers.dial(target, Purpose::Snapshot).await?;
    let sent = send_over(&mut channel, peers, vote, checkpoint).await;
    let node = target.id.number;
    match &sent {
        Ok(_) => tracing::info!(node, "sent a snapshot"),
        Err(error) => {
            tracing::warn!(node, %error, "a snapshot did not arrive; it will resume");
            tokio::time::sleep(peers.config.election_timeout).await;
        }
    }
    sent
}

async fn send_over(
    Channel { sender, receiver }: &mut Channel,
    peers: &Peers,
    vote: Vote,
    checkpoint: Arc<Checkpoint>,
) -> io::Result<Vote> {
    let patience = peers.config.patience_for(PIECE_BYTES);
    let manifest = checkpoint.manifest().encode();
    within(patience, sender.send(&Offer { vote, manifest })).await?;
    let missing: Result<Missing, String> = within(patience, receiver.receive()).await?;
    for (file, mut range) in missing.map_err(io::Error::other)? {
        while !range.is_empty() {
            let (checkpoint, offset) = (checkpoint.clone(), range.start);
            let len = (range.end - offset).min(PIECE_BYTES as u64) as usize;
            let read = move |_: &Disk| checkpoint.read(file, offset, len);
            let piece: Piece = peers.disk.run(read).await?;
            if piece.is_empty() {
                return Err(malformed(format!("{file} has no byte {offset}")));
            }
            range.start += piece.len() as u64;
            within(patience, sender.send(&piece)).await?;
        }
    }
    loop {
        match within(patience, receiver.receive()).await? {
            Progress::Working => {}
            Progress::Installed(vote) => return Ok(vote),
            Progress::Failed(why) => return Err(io::Error::other(why)),
        }
    }
}

pub(super) async fn receive(node: &Node, raft: &Raft, mut channel: Channel) -> io::Result<()> {
    let Channel { sender, receiver } = &mut channel;
    let patience = node.config.patience_for(PIECE_BYTES);
    let Offer { vote, manifest } = within(patience, receiver.receive()).await?;
    if !vote.committed {
        return Err(malformed("a snapshot came from a node that is no leader"));
    }
    let _turn = within(patience, async { Ok(node.snapshot_turn.lock().await) }).await?;
    let begin = move |disk: &Disk| disk.index.replica().begin_receiving(&manifest);
    let missing = (node.disk.run(begin).await).map_err(|error| error.to_string());
    within(patience, sender.send(&missing)).await?;
    let missing: Missing = missing.map_err(io::Error::other)?;
    let bytes: u64 = missing.iter().map(|(_, at)| at.end - at.start).sum();
    tracing::info!(files = missing.len(), bytes, "receiving a snapshot");
    for (file, mut range) in missing {
        while !range.is_empty() {
            let piece: Piece = within(patience, receiver.receive()).await?;
            let (offset, len) = (range.start, piece.len() as u64);
            if !(1..=range.end - offset).contains(&len) {
                return Err(malformed(format!("a piece of {file} is empty or too long")));
            }
            let store = move |disk: &Disk| disk.index.replica().receive(file, offset, &piece);
            node.disk.run(store).await?;
            node.snapshot_bytes_received.fetch_add(len, Relaxed);
            range.start += len;
        }
    }

    let mut install = pin!(install(node, raft, vote));
    let installed = loop {
        match tokio::time::timeout(node.config.election_timeout, &mut install).await {
            Ok(installed) => break installed,
            // The installation goes on without the sender, and must keep its turn.
            Err(_) => drop(within(patience, sender.send(&Progress::Working)).await),
        }
    };
    let progress = match &installed {
        Ok(vote) => Progress::Installed(*vote),
        Err(error) => Progress::Failed(error.to_string()),
    };
    within(patience, sender.send(&progress)).await?;
    installed.map(drop)
}

async fn install(node: &Node, raft: &Raft, vote: Vote) -> io::Result<Vote> {
    let finish = |disk: &Disk| snapshot_of(disk.index.replica().finish_receiving()?);
    let snapshot = node.disk.run(finish).await?;
    let last = snapshot.meta.last_log_id;
    if last.is_some_and(|last| last.leader_id.term > vote.leader_id.term) {
        return Err(malformed("a snapshot is newer than its sender's term"));
    }
    let answer = raft.install_full_snapshot(vote, snapshot).await;
    let answer = answer.map_err(io::Error::other)?;
    if answer.vote == vote {
        node.snapshots_received.fetch_add(1, Relaxed);
        tracing::info!("installed a snapshot");
    }
    Ok(answer.vote)
}

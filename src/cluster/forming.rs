//! How a node comes to belong to a cluster: it founds one, or a member calls it.
//!
//! Founding waits for every listed node, not for a majority. One that is absent may hold a single
//! node's data, or be what is left of a cluster whose other disks were lost.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::belonging;
use super::disk::Disk;
use super::message::{Standing, Welcome};
use super::node::{Node, halted};
use super::types::{ClusterId, Membership, NodeId, Seat, Vote, log_id, name_of, random};
use super::wire::Wire;
use crate::{Error, Result};

const BETWEEN_REMINDERS: Duration = Duration::from_secs(10);

enum Plan {
    Found(BTreeMap<NodeId, Seat>),
    Wait(String),
}

/// Returns once Raft runs.
pub(super) async fn form(node: &Node) -> Result<()> {
    if node.config.peers.len() == 1 && node.disk.standing() == Standing::Empty {
        // With nobody to ask, only a call can tell that the cluster has since grown, and that
        // this is a member that lost its folder.
        let awaited = "waiting a moment for a cluster that may know this node";
        tracing::info!("{awaited}");
        *node.awaited.lock() = awaited.into();
        let moment = Instant::now() + node.config.election_timeout * 2;
        while Instant::now() < moment && !node.is_claimed.load(Relaxed) {
            tokio::time::sleep(node.config.retry_pause()).await;
        }
    }
    let mut reminded = Instant::now();
    loop {
        if let Standing::Member(cluster) = node.disk.standing() {
            belonging::check(node).await?;
            return enter(node, cluster).await;
        }
        match plan(node).await? {
            Plan::Found(seats) => found(node, seats).await?,
            Plan::Wait(awaited) => {
                let before = std::mem::replace(&mut *node.awaited.lock(), awaited.clone());
                let is_news = before != awaited || reminded.elapsed() > BETWEEN_REMINDERS;
                if is_news && node.disk.member().cluster.is_none() {
                    tracing::info!("{awaited}");
                    reminded = Instant::now();
                }
                tokio::time::sleep(node.config.heartbeat() / 2).await;
            }
        }
    }
}

async fn plan(node: &Node) -> Result<Plan> {
    let peers = &node.config.peers;
    let probes = peers.iter().map(|(&number, address)| async move {
        if number == node.id.number {
            return Ok(node.welcome());
        }
        let probed = node.peers.probe(number, address).await;
        probed.map_err(|why| format!("node {number} at {address} ({why})"))
    });
    let answers = join_all(probes).await;
    let present: Vec<&Welcome> = answers.iter().flatten().collect();
    let has_data = node.disk.standing() == Standing::HasData;

    let is_member = |peer: &&Welcome| matches!(peer.standing, Standing::Member(_));
    if node.is_claimed.load(Relaxed) || present.iter().any(is_member) {
        if has_data {
            return Err(Error::invalid(
                "the data folder holds a single node's series, but its peers already belong to a \
                 cluster: start this node with an empty folder to join them, \
                 or them with empty folders to keep this data",
            ));
        }
        let (number, address) = (node.id, &peers[&node.id.number]);
        return Ok(Plan::Wait(format!(
            "a cluster exists; waiting for its leader to call. If node {number} is new to it, run \
             `labeldex cluster add {number}={address}`"
        )));
    }
    let mut with_data = present.iter().filter(|p| p.standing == Standing::HasData);
    let founder = with_data.next();
    if let (Some(first), Some(second)) = (founder, with_data.next()) {
        let message = format!(
            "nodes {} and {} both hold a single node's series, and a cluster can start from only \
             one: give the others empty folders",
            first.id, second.id
        );
        return match has_data {
            true => Err(Error::invalid(message)),
            false => Ok(Plan::Wait(message)),
        };
    }
    let absent = answers.iter().filter_map(|answer| answer.as_ref().err());
    let absent = Vec::from_iter(absent.map(String::as_str));
    if !absent.is_empty() {
        return Ok(Plan::Wait(format!(
            "a new cluster needs every node in --peers once; waiting for {}",
            absent.join(" and ")
        )));
    }
    if let Some(other) = present.iter().find(|p| !p.peers.iter().eq(peers.keys())) {
        return Ok(Plan::Wait(format!(
            "a new cluster needs the same nodes in every --peers, but node {} lists {:?}",
            other.id, other.peers
        )));
    }
    let founder = founder.or(present.first()).map_or(node.id, |peer| peer.id);
    if founder != node.id {
        let awaited = format!("waiting for node {founder} to found the cluster");
        return Ok(Plan::Wait(awaited));
    }
    let seats = present.iter().zip(peers.values()).map(|(peer, address)| {
        let (address, votes) = (address.clone(), true);
        (peer.id, Seat { address, votes })
    });
    Ok(Plan::Found(seats.collect()))
}

/// The others have empty logs, so none of them can be elected before it has the founder's data.
async fn found(node: &Node, seats: BTreeMap<NodeId, Seat>) -> Result<()> {
    let _turn = node.joining_turn.lock().await;
    if node.disk.member().cluster.is_some() || node.is_claimed.load(Relaxed) {
        return Ok(());
    }
    let membership = Membership::new(vec![seats.keys().copied().collect()], seats);
    let membership = membership.map_err(|why| halted(&why))?.encode();
    let cluster = u64::from_le_bytes(random()?);
    let found = move |disk: &Disk| {
        let at = disk.persist(|replica| replica.found(&membership))?;
        disk.save(|member| {
            member.cluster = Some(cluster);
            member.purged = log_id(at);
            // The folder may come from an earlier cluster, whose terms must not come again.
            member.vote = Some(Vote::new(at.term, disk.id));
        })
    };
    node.disk.run(found).await.map_err(|why| halted(&why))?;
    tracing::info!(cluster = name_of(cluster), "founded a cluster");
    node.start_raft().await?;
    let trigger = node.raft()?.trigger();
    trigger.elect(false).await.map_err(|why| halted(&why))
}

/// Makes an empty folder a member of `cluster`, and starts Raft. A member stays as it is.
pub(super) async fn enter(node: &Node, cluster: ClusterId) -> Result<()> {
    if node.raft().is_ok() {
        return Ok(());
    }
    let _turn = node.joining_turn.lock().await;
    if node.disk.standing() == Standing::Empty {
        let join = move |disk: &Disk| disk.save(|member| member.cluster = Some(cluster));
        node.disk.run(join).await.map_err(|why| halted(&why))?;
        tracing::info!(cluster = name_of(cluster), "joined a cluster");
    }
    if node.raft().is_err() && node.disk.member().cluster.is_some() {
        node.start_raft().await?;
    }
    Ok(())
}

//! Checks that a member's folder is of the cluster that its `--peers` are in.
//!
//! Refusing another cluster's calls is not enough. The folder names its own members, and with
//! them, or alone, it would serve that cluster's series to this one's clients.

use std::collections::BTreeMap;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::message::Standing;
use super::node::Node;
use super::types::name_of;
use crate::{Error, Result};

/// Fails if most of the peers are in one other cluster. Returns whether that is ruled out.
pub(super) async fn check(node: &Node) -> Result<bool> {
    let (peers, own) = (&node.config.peers, node.disk.member().cluster);
    let others = (peers.iter()).filter(|(number, _)| **number != node.id.number);
    let mut answers: FuturesUnordered<_> = others
        .map(|(&number, address)| node.peers.probe(number, address))
        .collect();
    let (mut ours, mut theirs) = (1, BTreeMap::<_, usize>::new());
    while 2 * ours < peers.len() {
        let Some(answer) = answers.next().await else {
            return Ok(false);
        };
        let Ok(Standing::Member(cluster)) = answer.map(|welcome| welcome.standing) else {
            continue;
        };
        if Some(cluster) == own {
            ours += 1;
            continue;
        }
        let count = theirs.entry(cluster).or_default();
        *count += 1;
        if 2 * *count > peers.len() {
            return Err(Error::invalid(format!(
                "the data folder belongs to cluster {}, but most nodes in --peers belong to \
                 cluster {}: start this node with an empty folder to join them",
                own.map(name_of).unwrap_or_default(),
                name_of(cluster)
            )));
        }
    }
    Ok(true)
}

/// Keeps checking while too few peers have answered. Returns only the failure.
pub(super) async fn watch(node: &Node) -> Error {
    loop {
        match check(node).await {
            Ok(true) => return std::future::pending().await,
            Ok(false) => tokio::time::sleep(node.config.heartbeat()).await,
            Err(error) => return error,
        }
    }
}

//! Answers the connections of other nodes.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::channel::{Channel, Side, within};
use super::message::{Append, Appended, Hello, Purpose, Request, Standing, Welcome};
use super::node::Node;
use super::peers::MAX_IDLE_TIME;
use super::transport::Connection;
use super::types::{NodeId, Raft, name_of};
use super::{forming, leading, snapshot};

/// The most connections that have yet to prove the secret.
const MAX_STRANGERS: usize = 256;
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(250);
/// A peer that is refused calls again many times a second.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(5);
/// A leader that vanishes leaves its connections open. One that is only idle dials again.
const LONGEST_SILENCE: Duration = Duration::from_secs(3600);

pub(super) async fn accept(node: Arc<Node>) {
    let strangers = Arc::new(Semaphore::new(MAX_STRANGERS));
    let last_warning = Arc::new(Mutex::new(None::<Instant>));
    while let Ok(stranger) = strangers.clone().acquire_owned().await {
        let (connection, from) = match node.peers.transport.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::error!(%error, "cannot accept a peer's connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                continue;
            }
        };
        let (node, last_warning) = (node.clone(), last_warning.clone());
        tokio::spawn(async move {
            use io::ErrorKind::{InvalidData, Other, PermissionDenied};
            let Err(error) = converse(&node, connection, stranger).await else {
                return;
            };
            let mut last = last_warning.lock();
            let is_due = last.is_none_or(|last| last.elapsed() > BETWEEN_WARNINGS);
            if is_due && matches!(error.kind(), InvalidData | Other | PermissionDenied) {
                *last = Some(Instant::now());
                tracing::warn!(from, %error, "closed a peer's connection");
            }
        });
    }
}

async fn converse(
    node: &Arc<Node>,
    connection: Connection,
    stranger: OwnedSemaphorePermit,
) -> io::Result<()> {
    let (mut channel, hello) = within(node.config.patience(), async {
        let mut channel = Channel::open(connection, Side::Callee, node.config.secret()).await?;
        let hello = channel.receiver.receive::<Hello>().await;
        if (hello.as_ref()).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied) {
            channel.sender.reject().await?;
        }
        Ok((channel, hello?))
    })
    .await?;
    drop(stranger);
    let answer = admit(node, &hello).await.map(|()| node.welcome());
    channel.sender.send(&answer).await?;
    answer.map_err(|why| io::Error::other(format!("refused node {}: {why}", hello.from)))?;

    let raft = || node.raft().map_err(io::Error::other);
    match hello.purpose {
        Purpose::Probe => Ok(()),
        Purpose::Calls => answer_calls(node, raft()?, hello.from, channel).await,
        Purpose::Appends => answer_appends(raft()?, channel).await,
        Purpose::Snapshot => snapshot::receive(node, raft()?, channel).await,
    }
}

impl Node {
    pub fn welcome(&self) -> Welcome {
        Welcome {
            id: self.id,
            standing: self.disk.standing(),
            peers: self.config.peers.keys().copied().collect(),
        }
    }
}

/// A member that calls an empty folder by its full id has listed it, so the folder joins.
async fn admit(node: &Node, hello: &Hello) -> Result<(), String> {
    let (own, to) = (node.id, hello.to);
    if to.number != own.number {
        return Err(format!("the node at this address is {own}, not {to}"));
    }
    if hello.purpose == Purpose::Probe {
        return Ok(());
    }
    let theirs = hello.cluster.ok_or("the caller is in no cluster")?;
    node.is_claimed.store(true, Relaxed);
    if to == own
        && let Err(error) = forming::enter(node, theirs).await
    {
        node.fail(error.clone());
        return Err(error.to_string());
    }
    // What it was sent would pile up in memory.
    if let Ok((_, log)) = node.running()
        && log.is_stuck(node.config.patience())
    {
        let why = node
            .disk_trouble()
            .unwrap_or_else(|| "the disk stalls".into());
        return Err(format!("node {own} cannot write its log: {why}"));
    }
    match node.disk.standing() {
        Standing::Member(ours) if ours != theirs => Err(format!(
            "node {own} belongs to cluster {}, and node {} to cluster {}",
            name_of(ours),
            hello.from,
            name_of(theirs)
        )),
        Standing::HasData => Err(format!("node {own} holds a single node's series")),
        _ if to != own => Err(format!("node {own} has another data folder than before")),
        _ => Ok(()),
    }
}

async fn answer_calls(
    node: &Arc<Node>,
    raft: &Raft,
    from: NodeId,
    mut channel: Channel,
) -> io::Result<()> {
    let Channel { sender, receiver } = &mut channel;
    loop {
        match within(MAX_IDLE_TIME * 2, receiver.receive()).await? {
            Request::Heartbeat(append) => {
                let last = append.entries.last().map(|entry| entry.log_id);
                let previous = append.prev_log_id;
                let answer = in_time(node, raft.append_entries(append)).await?;
                let answer: Appended = answer.into_stream_result(previous, last.or(previous));
                sender.send(&answer).await?;
            }
            Request::Vote(request) => {
                let answer = in_time(node, raft.vote(request)).await?;
                sender.send(&answer).await?;
            }
            Request::PreVote(request) => {
                let answer = in_time(node, raft.pre_vote(request)).await?;
                sender.send(&answer).await?;
            }
            Request::TakeOver(request) => {
                let answer = in_time(node, raft.handle_transfer_leader(request)).await?;
                sender.send(&answer.is_ok()).await?;
            }
            Request::ForLeader(task) => {
                let verdict = leading::perform(node, raft, from, task).await;
                sender.send(&verdict).await?;
            }
        }
    }
}

/// Raft answers after the disk does, which may be never. The caller gives up as soon as this.
async fn in_time<T>(
    node: &Node,
    answer: impl Future<Output = Result<T, impl ToString>>,
) -> io::Result<T> {
    within(node.config.patience(), async {
        answer.await.map_err(stopped)
    })
    .await
}

async fn answer_appends(raft: &Raft, channel: Channel) -> io::Result<()> {
    let (mut sender, receiver) = (channel.sender, channel.receiver);
    // A leader that has hung up wants no more answers.
    let (listening, hung_up) = oneshot::channel::<()>();
    let appends = stream::unfold((receiver, listening), |mut state| async move {
        let append = within(LONGEST_SILENCE, state.0.receive::<Append>()).await;
        let append = append.inspect_err(|error| tracing::debug!(%error, "appends ended"));
        Some((append.ok()?, state))
    });
    let mut answers = pin!(raft.stream_append(appends).take_until(hung_up));
    while let Some(answer) = answers.next().await {
        sender.send(&answer.map_err(stopped)?).await?;
    }
    Ok(())
}

fn stopped(why: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, why.to_string())
}

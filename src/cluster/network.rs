//! Raft's side of the connections: votes, heartbeats and the pipeline of entries.

use std::io;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, TryStreamExt};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest, TransferLeaderResponse,
    VoteRequest, VoteResponse,
};
use openraft::{EntryPayload, RaftNetworkFactory, RaftNetworkV2};
use tokio::sync::{Semaphore, mpsc};

use super::channel::{Channel, within};
use super::message::{Append, Appended, Purpose, Request};
use super::peers::{Peers, Target};
use super::snapshot;
use super::state_machine::Snapshot;
use super::types::{NodeId, Seat, Types, Vote};
use super::wire::Wire;
use crate::engine::replica::Checkpoint;

/// How many bytes and messages may be on their way to one follower.
const WINDOW_BYTES: usize = 16 << 20;
const WINDOW_MESSAGES: usize = 64;

type RpcResult<T> = Result<T, RPCError<Types>>;

pub(super) struct Network(pub Arc<Peers>);

impl RaftNetworkFactory<Types> for Network {
    type Network = Link;

    async fn new_client(&mut self, id: NodeId, seat: &Seat) -> Link {
        let address = seat.address.clone();
        Link {
            peers: self.0.clone(),
            target: Target { id, address },
            is_for_heartbeats: false,
        }
    }

    async fn new_heartbeat_client(&mut self, id: NodeId, seat: &Seat) -> Link {
        Link {
            is_for_heartbeats: true,
            ..self.new_client(id, seat).await
        }
    }
}

pub(super) struct Link {
    peers: Arc<Peers>,
    target: Target,
    is_for_heartbeats: bool,
}

impl Link {
    /// Raft gives up on a call early. Finishing it anyway keeps the connection for the next one,
    /// which on a slow link could otherwise never get past the greeting.
    async fn call<T: Wire + Send + 'static>(&self, request: Request) -> RpcResult<T> {
        let (peers, target) = (self.peers.clone(), self.target.clone());
        let patience = peers.config.patience();
        let call = tokio::spawn(async move { peers.call(&target, &request, patience).await });
        let answer = call.await.map_err(|error| lost(error.into()))?;
        answer.map_err(|error| lost(error.into()))
    }

    /// Sends appends as they come, and yields their answers in order.
    fn pipeline<'a>(
        &'a self,
        channel: Channel,
        mut appends: impl Stream<Item = Append> + Send + Unpin + 'a,
    ) -> impl Stream<Item = io::Result<Appended>> + Send + 'a {
        let (mut sender, receiver) = (channel.sender, channel.receiver);
        let (sent, unanswered) = mpsc::channel(WINDOW_MESSAGES);
        let sending = async move {
            let window = Arc::new(Semaphore::new(WINDOW_BYTES));
            while let Some(append) = appends.next().await {
                let bytes = payload_bytes(&append);
                let share = (window.clone()).acquire_many_owned(bytes.min(WINDOW_BYTES) as u32);
                sent.send((share.await.ok()?, bytes)).await.ok()?;
                if let Err(error) = sender.send(&append).await {
                    return Some(Err(error));
                }
            }
            None
        };
        let answers = stream::unfold((unanswered, receiver), move |mut state| async move {
            let (_share, bytes) = state.0.recv().await?;
            let patience = self.peers.config.patience_for(bytes);
            Some((within(patience, state.1.receive()).await, state))
        });
        stream::select(answers, stream::once(sending).filter_map(ready))
    }
}

fn payload_bytes(append: &Append) -> usize {
    let sizes = append.entries.iter().map(|entry| match &entry.payload {
        EntryPayload::Normal(commands) => commands.0.len(),
        _ => 0,
    });
    sizes.sum()
}

/// The kind of error after which Raft pauses before it tries again.
fn lost(error: io::Error) -> RPCError<Types> {
    Unreachable::new(&error).into()
}

impl RaftNetworkV2<Types> for Link {
    type SnapshotData = Arc<Checkpoint>;

    async fn append_entries(
        &mut self,
        append: Append,
        _: RPCOption,
    ) -> RpcResult<AppendEntriesResponse<Types>> {
        let answer: Appended = self.call(Request::Heartbeat(append)).await?;
        Ok(answer.into())
    }

    fn stream_append<'s, S>(
        &'s mut self,
        mut appends: S,
        _: RPCOption,
    ) -> BoxFuture<'s, RpcResult<BoxStream<'s, RpcResult<Appended>>>>
    where
        S: Stream<Item = Append> + Send + Unpin + 'static,
    {
        let link = &*self;
        if link.is_for_heartbeats {
            let answers = appends.then(|append| link.call(Request::Heartbeat(append)));
            return Box::pin(ready(Ok(answers.boxed())));
        }
        let answers = stream::once(async move {
            // Raft's pause after a failure is in the wait for the first append.
            let Some(first) = appends.next().await else {
                return Ok(stream::empty().boxed());
            };
            let channel = link.peers.dial(&link.target, Purpose::Appends).await?;
            let appends = stream::iter([first]).chain(appends);
            io::Result::Ok(link.pipeline(channel, appends).boxed())
        });
        Box::pin(ready(Ok(answers.try_flatten().map_err(lost).boxed())))
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> RpcResult<VoteResponse<Types>> {
        self.call(Request::Vote(request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> RpcResult<VoteResponse<Types>> {
        self.call(Request::PreVote(request)).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> RpcResult<TransferLeaderResponse<Types>> {
        match self.call(Request::TakeOver(request)).await? {
            true => Ok(Ok(())),
            false => Err(lost(io::Error::other("the node declined to take over"))),
        }
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = snapshot::send(&self.peers, &self.target, vote, snapshot.snapshot) => {
                sent.map(SnapshotResponse::new).map_err(|error| Unreachable::new(&error).into())
            }
        }
    }
}

//! Holds a read until this node has all that was acknowledged before the read began.
//!
//! One question to the leader serves every read that was waiting when it was asked. A read that
//! comes later waits for the next one, since the leader may have answered before it came.

use std::sync::Arc;
use std::time::Duration;

use labeldex_format::log::Position;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout_at};

use super::STOPPING;
use super::message::{Done, Refusal, Task};
use super::node::Node;
use super::requests::{self, STRANGER, WRONG_ANSWER};
use super::types::unavailable;
use crate::Result;

type Waiter = oneshot::Sender<Result<Position>>;

pub(super) struct Barrier {
    node: Arc<Node>,
    queue: mpsc::UnboundedSender<Waiter>,
    /// Why the last question got no answer, until one does.
    obstacle: Arc<Mutex<Option<String>>>,
}

impl Barrier {
    /// The future does the asking, for as long as the barrier lives.
    pub fn new(node: Arc<Node>) -> (Self, impl Future<Output = ()>) {
        let (queue, arrivals) = mpsc::unbounded_channel();
        let obstacle = Arc::<Mutex<_>>::default();
        let asking = keep_asking(node.clone(), arrivals, obstacle.clone());
        let barrier = Self {
            node,
            queue,
            obstacle,
        };
        (barrier, asking)
    }

    /// Returns the term of the leader that vouched for the read.
    pub async fn pass(&self, patience: Duration) -> Result<u64> {
        self.node.raft()?;
        let deadline = Instant::now() + patience;
        let (waiter, answer) = oneshot::channel();
        self.queue.send(waiter).ok();
        let answer = timeout_at(deadline, answer).await.map_err(|_| {
            let obstacle = self.node.disk_trouble().or(self.obstacle.lock().clone());
            let why = obstacle.as_deref().unwrap_or("the leader does not answer");
            unavailable(format_args!("cannot confirm what is current: {why}"))
        })?;
        let Position { term, index } = answer.map_err(|_| unavailable(STOPPING))??;
        let applied = timeout_at(deadline, self.node.wait_until_applied(index)).await;
        applied.map_err(|_| {
            let behind = index.saturating_sub(*self.node.applied.borrow());
            let why = (self.node.disk_trouble()).unwrap_or_else(|| "it is catching up".into());
            unavailable(format_args!("this node is {behind} entries behind: {why}"))
        })?;
        Ok(term)
    }
}

async fn keep_asking(
    node: Arc<Node>,
    mut arrivals: mpsc::UnboundedReceiver<Waiter>,
    obstacle: Arc<Mutex<Option<String>>>,
) {
    let mut waiters = Vec::new();
    while !waiters.is_empty() || arrivals.recv_many(&mut waiters, usize::MAX).await > 0 {
        waiters.extend(std::iter::from_fn(|| arrivals.try_recv().ok()));
        let patience = node.config.election_timeout * 2;
        let answer = match requests::ask(&node, Task::ReadIndex, patience).await {
            Ok(Done::ReadIndex(position)) => Ok(position),
            Ok(_) => Err(unavailable(WRONG_ANSWER)),
            Err(Refusal::Stranger) => Err(unavailable(STRANGER)),
            Err(Refusal::NotNow(why) | Refusal::Unknown(why) | Refusal::Invalid(why)) => {
                *obstacle.lock() = Some(why);
                sleep(node.config.retry_pause()).await;
                waiters.retain(|waiter| !waiter.is_closed());
                continue;
            }
        };
        *obstacle.lock() = None;
        for waiter in waiters.drain(..) {
            waiter.send(answer.clone()).ok();
        }
    }
}

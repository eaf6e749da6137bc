//! Replicates an index's log with Raft. Nothing outside this module knows openraft.
//!
//! A write is looked up on the node that got it, and its commands go to the leader ([`requests`],
//! [`leading`]), into every node's log ([`log_store`], [`network`]) and from there into its engine
//! ([`state_machine`]). A read waits at the [`barrier`], then runs locally.

mod barrier;
mod belonging;
mod channel;
mod config;
mod disk;
mod forming;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
mod incoming;
mod leading;
mod log_store;
mod log_writer;
mod members;
mod message;
mod network;
mod node;
mod peers;
mod report;
mod requests;
mod snapshot;
mod state_machine;
#[cfg(test)]
mod tests;
mod transport;
mod types;
mod upkeep;
mod wire;

use std::net::TcpListener;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::{Handle, Runtime};
use tokio::time::{Instant, sleep, timeout};

use self::barrier::Barrier;
pub(crate) use self::config::{Config, parse_peer};
use self::members::View;
pub(crate) use self::message::Change;
use self::message::{Done, Task};
use self::node::Node;
#[cfg(test)]
pub(crate) use self::report::Member;
pub(crate) use self::report::{Report, Role};
use self::transport::Transport;
use self::types::{Commands, index_of, unavailable};
use crate::engine::replica::Outcome;
use crate::{Error, ErrorKind, Index, Result};

/// The targets of log events that tell operators nothing that this module does not.
pub(crate) const NOISY_TARGET: &str = "openraft";
/// How long work on the disk may go on once the node has stopped.
const DISK_GRACE: Duration = Duration::from_millis(500);
const STOPPING: &str = "the node is stopping";

/// This process's part in a cluster. It has threads of its own, so that no amount of requests
/// can delay a heartbeat.
pub(crate) struct Cluster {
    node: Arc<Node>,
    barrier: Barrier,
    handle: Handle,
    runtime: Mutex<Option<Runtime>>,
}

/// Checked settings and the port for peers. Getting these first leaves no folder behind a mistake.
pub(crate) struct Bound(Config, TcpListener);

impl Bound {
    pub fn new(config: Config) -> Result<Self> {
        let address = config.check()?;
        let listener = TcpListener::bind(address)
            .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
            .map_err(|cause| cannot(&format!("listen for peers on {address}"), &cause))?;
        Ok(Self(config, listener))
    }

    /// From now on, every write to `index` goes through the cluster.
    pub fn start(self, index: Arc<Index>) -> Result<Cluster> {
        Cluster::start(index, self.0, || {
            let listener = tokio::net::TcpListener::from_std(self.1);
            Ok(Box::new(
                listener.map_err(|cause| cannot("listen for peers", &cause))?,
            ))
        })
    }
}

fn cannot(action: &str, cause: &std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action}: {cause}"))
}

impl Cluster {
    fn start(
        index: Arc<Index>,
        config: Config,
        transport: impl FnOnce() -> Result<Box<dyn Transport>>,
    ) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads((cores / 2).clamp(1, 4))
            .thread_name("labeldex-cluster")
            .enable_all()
            .build()
            .map_err(|cause| cannot("start threads", &cause))?;
        let handle = runtime.handle().clone();
        let _context = handle.enter();
        let node = Arc::new(Node::new(index.clone(), config, transport()?)?);
        // The node holds the index, so the index must not hold the node.
        let (weak, threads) = (Arc::downgrade(&node), handle.clone());
        let proposer = move |commands| propose(&weak, &threads, commands);
        index.replica().set_proposer(Box::new(proposer));

        let (barrier, asking) = Barrier::new(node.clone());
        handle.spawn(asking);
        handle.spawn(incoming::accept(node.clone()));
        handle.spawn(live(node.clone()));
        Ok(Self {
            node,
            barrier,
            handle: handle.clone(),
            runtime: Mutex::new(Some(runtime)),
        })
    }

    /// Waits until this node has every write that was acknowledged before the call.
    pub async fn catch_up(&self) -> Result<()> {
        let patience = self.node.config.request_timeout;
        self.barrier.pass(patience).await.map(drop)
    }

    /// The same, but soon enough for a probe.
    pub async fn check_ready(&self) -> Result<()> {
        let patience = self.node.config.election_timeout;
        self.barrier.pass(patience).await.map(drop)
    }

    /// On the leader, catches up and returns the term to fence background work with.
    pub async fn lead(&self) -> Result<Option<u64>> {
        let Ok(raft) = self.node.raft() else {
            return Ok(None);
        };
        let own = (self.node.leader(raft)).filter(|(leader, _)| leader.id == self.node.id);
        let Some((_, own_term)) = own else {
            return Ok(None);
        };
        let term = self.barrier.pass(self.node.config.request_timeout).await?;
        Ok((term == own_term).then_some(term))
    }

    /// This node's own view.
    pub fn report(&self) -> Report {
        report::own(&self.node)
    }

    /// The leader's view, or else this node's with the reason.
    pub async fn overview(&self) -> Result<Report> {
        let node = self.node.clone();
        self.run(async move { Ok(overview(&node).await) }).await
    }

    /// Makes a change, waits up to `patience` for an added node to catch up, and returns the state
    /// after that. The change goes on if the future is dropped.
    pub async fn change(&self, change: Change, patience: Duration) -> Result<Report> {
        let node = self.node.clone();
        self.run(async move {
            node.raft()?;
            let deadline = Instant::now() + node.config.request_timeout * 3;
            requests::insist(&node, Task::Change(change.clone()), deadline).await?;
            let deadline = Instant::now() + patience;
            loop {
                let report = overview(&node).await;
                if change.shows_in(&report) || Instant::now() > deadline {
                    return Ok(report);
                }
                sleep(node.config.retry_pause()).await;
            }
        })
        .await
    }

    /// Returns when the node cannot go on.
    pub async fn failed(&self) -> Error {
        let mut failure = self.node.failure.subscribe();
        let failure = failure.wait_for(Option::is_some).await.ok();
        (failure.and_then(|failure| failure.clone())).unwrap_or_else(|| unavailable(STOPPING))
    }

    /// Hands the leadership over, if this node has it, and stops.
    pub fn stop(&self) {
        let Some(runtime) = self.runtime.lock().take() else {
            return;
        };
        if let Ok(raft) = self.node.raft() {
            runtime.block_on(async {
                let (node, view) = (&self.node, View::of(&self.node, raft));
                if let Some(to) = view.successor(index_of(view.metrics.last_applied)) {
                    members::hand_over(node, raft, to).await;
                    let answered = node.writes_in_flight.write();
                    timeout(node.config.heartbeat(), answered).await.ok();
                    // Requests that were already on their way get a refusal that is safe to retry.
                    sleep(node.config.retry_pause()).await;
                }
            });
        }
        self.node.disk.stop();
        runtime.shutdown_timeout(DISK_GRACE);
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        (self.handle.spawn(work).await).map_err(|_| unavailable(STOPPING))?
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.node.disk.stop();
        if let Some(runtime) = self.runtime.lock().take() {
            runtime.shutdown_background();
        }
    }
}

async fn live(node: Arc<Node>) {
    let formed = forming::form(&node).await;
    node.fail(match formed.and_then(|()| node.running()) {
        Ok((raft, log)) => upkeep::run(&node, raft, log).await,
        Err(error) => error,
    });
}

async fn overview(node: &Arc<Node>) -> Report {
    let verdict = requests::ask(node, Task::Report, node.config.election_timeout).await;
    let problem = match verdict {
        Ok(Done::Report(report)) => return report,
        Err(message::Refusal::NotNow(why) | message::Refusal::Unknown(why)) => Some(why),
        _ => None,
    };
    let own = report::own(node);
    Report {
        problem: own.problem.clone().or(problem),
        ..own
    }
}

/// Blocks the writer's thread while the cluster's threads do the work.
fn propose(node: &Weak<Node>, threads: &Handle, commands: Vec<u8>) -> Result<Outcome> {
    let node = node.upgrade().ok_or_else(|| unavailable(STOPPING))?;
    let (sender, outcome) = mpsc::sync_channel(1);
    let commands = Commands(commands.into());
    threads.spawn(async move { sender.send(requests::propose(&node, commands).await).ok() });
    let stopped = |_| unavailable("the change may or may not take effect: the node is stopping");
    outcome.recv().map_err(stopped)?
}

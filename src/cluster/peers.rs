//! Connections to other nodes. Each carries one thing at a time, so that a heartbeat never waits
//! behind entries or a snapshot.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::channel::{Channel, Side, within};
use super::config::Config;
use super::disk::Disk;
use super::message::{Hello, Purpose, Request, Welcome};
use super::transport::Transport;
use super::types::NodeId;
use super::wire::Wire;

const MAX_IDLE_PER_PEER: usize = 64;
/// A connection is not used again after this long. The other side waits twice as long.
pub(super) const MAX_IDLE_TIME: Duration = Duration::from_secs(30);

pub(super) struct Peers {
    pub config: Config,
    pub disk: Arc<Disk>,
    pub transport: Box<dyn Transport>,
    idle: Mutex<HashMap<NodeId, Vec<(Channel, Instant)>>>,
    /// Why each node could not be dialled, until it can.
    failures: Mutex<HashMap<NodeId, String>>,
}

/// A node, and where the membership says that it is.
#[derive(Clone)]
pub(super) struct Target {
    pub id: NodeId,
    pub address: String,
}

pub(super) enum CallError {
    NotSent(io::Error),
    /// The other node may have acted on the request.
    NotAnswered(io::Error),
}

impl From<CallError> for io::Error {
    fn from((CallError::NotSent(error) | CallError::NotAnswered(error)): CallError) -> Self {
        error
    }
}

impl Peers {
    pub fn new(config: Config, disk: Arc<Disk>, transport: Box<dyn Transport>) -> Self {
        Self {
            config,
            disk,
            transport,
            idle: Mutex::default(),
            failures: Mutex::default(),
        }
    }

    /// Asks the node at `address` who it is. It must have this number.
    pub async fn probe(&self, number: u64, address: &str) -> io::Result<Welcome> {
        let to = NodeId { number, folder: 0 };
        Ok(self.greet(to, address, Purpose::Probe).await?.1)
    }

    /// Falls back on the address in the settings, so that a whole cluster can move. That is safe
    /// because only the right folder accepts the hello.
    pub async fn dial(&self, target: &Target, purpose: Purpose) -> io::Result<Channel> {
        let Target { id, address } = target;
        let mut greeted = self.greet(*id, address, purpose).await;
        if greeted.is_err()
            && let Some(other) = (self.config.peers.get(&id.number)).filter(|&a| a != address)
        {
            greeted = self.greet(*id, other, purpose).await.or(greeted);
        }
        let (node, mut failures) = (id.number, self.failures.lock());
        match &greeted {
            Ok(_) if failures.remove(id).is_some() => tracing::info!(node, "reached a peer again"),
            Ok(_) => {}
            Err(error) => {
                self.idle.lock().remove(id);
                let error = error.to_string();
                if failures.insert(*id, error.clone()).as_ref() != Some(&error) {
                    tracing::warn!(node, address, error, "cannot reach a peer");
                }
            }
        }
        Ok(greeted?.0)
    }

    pub fn failure(&self, id: NodeId) -> Option<String> {
        self.failures.lock().get(&id).cloned()
    }

    async fn greet(
        &self,
        to: NodeId,
        address: &str,
        purpose: Purpose,
    ) -> io::Result<(Channel, Welcome)> {
        // The members may have been recorded while the node had a secret.
        (self.config.check_address(address)).map_err(io::Error::other)?;
        let hello = Hello {
            from: self.disk.id,
            cluster: self.disk.member().cluster,
            to,
            purpose,
        };
        within(self.config.election_timeout * 2, async {
            let stream = self.transport.dial(address).await?;
            let mut channel = Channel::open(stream, Side::Caller, self.config.secret()).await?;
            channel.sender.send(&hello).await?;
            let answer: Result<Welcome, String> = channel.receiver.receive().await?;
            Ok((channel, answer.map_err(io::Error::other)?))
        })
        .await
    }

    pub async fn call<T: Wire>(
        &self,
        target: &Target,
        request: &Request,
        patience: Duration,
    ) -> Result<T, CallError> {
        let mut channel = match self.take_idle(target.id) {
            Some(channel) => channel,
            None => (self.dial(target, Purpose::Calls).await).map_err(CallError::NotSent)?,
        };
        let exchange = async {
            channel.sender.send(request).await?;
            channel.receiver.receive().await
        };
        let answer = within(patience, exchange).await;
        let mut idle = self.idle.lock();
        let idle = idle.entry(target.id).or_default();
        if answer.is_err() {
            // Whatever broke this connection has probably broken the others.
            idle.clear();
        } else if idle.len() < MAX_IDLE_PER_PEER {
            idle.push((channel, Instant::now()));
        }
        answer.map_err(CallError::NotAnswered)
    }

    fn take_idle(&self, id: NodeId) -> Option<Channel> {
        let mut idle = self.idle.lock();
        let idle = idle.get_mut(&id)?;
        std::iter::from_fn(|| idle.pop()).find_map(|(mut channel, since)| {
            (since.elapsed() < MAX_IDLE_TIME && channel.is_open()).then_some(channel)
        })
    }

    pub fn close_unused(&self) {
        self.idle.lock().retain(|_, idle| {
            idle.retain(|(_, since)| since.elapsed() < MAX_IDLE_TIME);
            !idle.is_empty()
        });
    }
}

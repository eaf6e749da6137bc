//! A network in memory, with a fault for each direction between two nodes.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, ReadHalf, WriteHalf, duplex, split};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::cluster::transport::{Connection, Transport};

const BUFFER: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    Delay(Duration),
    /// Bytes wait until the fault is gone, and then arrive late.
    Hold,
    /// Bytes are lost, and so is all that follows them on their connection.
    Lose,
    /// Connections made this way break, while those made the other way work.
    Refuse,
    /// The opposite: what is said this way on connections made the other way is lost.
    LoseAnswers,
    /// A connection breaks once it has carried this many bytes.
    BreakAfter(usize),
}

pub(super) struct Net {
    threads: Handle,
    hosts: Mutex<HashMap<String, Arc<Host>>>,
    faults: Mutex<HashMap<(u64, u64), Fault>>,
}

/// One life of a node.
pub(super) struct Host {
    number: u64,
    is_dead: AtomicBool,
    arrivals: mpsc::UnboundedSender<Connection>,
}

impl Host {
    /// From now on nothing that it says is heard.
    pub fn kill(&self) {
        self.is_dead.store(true, SeqCst);
    }

    pub fn is_dead(&self) -> bool {
        self.is_dead.load(SeqCst)
    }
}

pub(super) struct Socket {
    net: Arc<Net>,
    pub host: Arc<Host>,
    arrivals: tokio::sync::Mutex<mpsc::UnboundedReceiver<Connection>>,
}

impl Net {
    pub fn new(threads: Handle) -> Arc<Self> {
        Arc::new(Self {
            threads,
            hosts: Mutex::default(),
            faults: Mutex::default(),
        })
    }

    pub fn bind(self: &Arc<Self>, number: u64, address: &str) -> Socket {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let host = Arc::new(Host {
            number,
            is_dead: AtomicBool::new(false),
            arrivals: sender,
        });
        self.hosts.lock().insert(address.into(), host.clone());
        Socket {
            net: self.clone(),
            host,
            arrivals: arrivals.into(),
        }
    }

    pub fn set(&self, from: u64, to: u64, fault: Fault) {
        self.faults.lock().insert((from, to), fault);
    }

    pub fn heal(&self) {
        self.faults.lock().clear();
    }

    fn fault(&self, from: &Host, to: &Host) -> Option<Fault> {
        self.faults.lock().get(&(from.number, to.number)).copied()
    }

    async fn carry(
        &self,
        (from, mut source): (&Host, ReadHalf<DuplexStream>),
        (to, mut sink): (&Host, WriteHalf<DuplexStream>),
        is_answer: bool,
    ) -> Option<()> {
        let (mut buffer, mut carried, mut is_lost) = (vec![0; BUFFER], 0, false);
        loop {
            let len = source.read(&mut buffer).await.ok().filter(|&len| len > 0)?;
            if from.is_dead() {
                return None;
            }
            while self.fault(from, to) == Some(Fault::Hold) {
                sleep(Duration::from_millis(10)).await;
            }
            carried += len;
            match self.fault(from, to) {
                Some(Fault::Delay(delay)) => sleep(delay).await,
                Some(Fault::Lose) => is_lost = true,
                Some(Fault::LoseAnswers) if is_answer => is_lost = true,
                Some(Fault::Refuse) if !is_answer => return None,
                Some(Fault::BreakAfter(most)) if carried > most => return None,
                _ => {}
            }
            if !is_lost {
                sink.write_all(&buffer[..len]).await.ok()?;
            }
        }
    }
}

impl Transport for Socket {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Connection>> {
        Box::pin(async move {
            let refused = || io::Error::from(io::ErrorKind::ConnectionRefused);
            let callee = self.net.hosts.lock().get(address).cloned();
            let callee = callee.filter(|host| !host.is_dead()).ok_or_else(refused)?;
            let ((near, near_wire), (far, far_wire)) = (duplex(BUFFER), duplex(BUFFER));
            callee.arrivals.send(Box::new(far)).map_err(|_| refused())?;
            let (net, caller) = (self.net.clone(), self.host.clone());
            self.net.threads.spawn(async move {
                let ((calls, to_caller), (answers, to_callee)) =
                    (split(near_wire), split(far_wire));
                tokio::select! {
                    _ = net.carry((&caller, calls), (&callee, to_callee), false) => {}
                    _ = net.carry((&callee, answers), (&caller, to_caller), true) => {}
                }
            });
            Ok(Box::new(near) as Connection)
        })
    }

    fn accept(&self) -> BoxFuture<'_, io::Result<(Connection, String)>> {
        Box::pin(async {
            let connection = self.arrivals.lock().await.recv().await;
            Ok((connection.unwrap(), "memory".into()))
        })
    }
}

//! The node's folder: who it is, what it promised, and work on it that outlasts a full disk.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::message::Standing;
use super::types::{ClusterId, LogId, NodeId, Vote, random};
use super::wire::{Wire, wire_struct};
use crate::engine::replica::Replica;
use crate::{Error, ErrorKind, Index, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// What the MEMBER file holds.
#[derive(Clone)]
pub(super) struct Member {
    pub id: NodeId,
    /// None until the node founds a cluster or is added to one.
    pub cluster: Option<ClusterId>,
    pub vote: Option<Vote>,
    pub purged: Option<LogId>,
}

wire_struct! { Member { id, cluster, vote, purged } }

pub(super) struct Disk {
    pub index: Arc<Index>,
    pub id: NodeId,
    has_data: bool,
    member: Mutex<Member>,
    /// Held while the MEMBER file is written, so that readers of `member` never wait for the disk.
    save_turn: Mutex<()>,
    /// The work under way: when each began, and why it last failed.
    busy: Mutex<Vec<Arc<Work>>>,
    stopping: AtomicBool,
}

struct Work {
    began: Instant,
    failure: Mutex<Option<Error>>,
}

impl Disk {
    pub fn open(index: Arc<Index>, number: u64) -> Result<Self> {
        let replica = index.replica();
        let has_data = replica.applied().0.index > 0;
        let member = match replica.member_state()? {
            Some(bytes) => Member::decode(&bytes)
                .ok_or_else(|| Error::new(ErrorKind::Damaged, "the MEMBER file is malformed"))?,
            None => {
                let folder = u64::from_le_bytes(random()?);
                let member = Member {
                    id: NodeId { number, folder },
                    cluster: None,
                    vote: None,
                    purged: None,
                };
                // A founder may list this id at any time. A single node's folder is only ever
                // listed by itself, and stays as it is until then.
                if !has_data {
                    replica.save_member_state(&member.encode())?;
                }
                member
            }
        };
        let id = NodeId {
            number,
            ..member.id
        };
        if member.cluster.is_some() && id != member.id {
            return Err(Error::invalid(format!(
                "the data folder is that of node {}, but node-id is {number}",
                member.id
            )));
        }
        Ok(Self {
            index,
            id,
            has_data,
            member: Mutex::new(Member { id, ..member }),
            save_turn: Mutex::default(),
            busy: Mutex::default(),
            stopping: AtomicBool::new(false),
        })
    }

    pub fn member(&self) -> Member {
        self.member.lock().clone()
    }

    pub fn standing(&self) -> Standing {
        match self.member().cluster {
            Some(cluster) => Standing::Member(cluster),
            None if self.has_data => Standing::HasData,
            None => Standing::Empty,
        }
    }

    /// Changes the MEMBER file durably.
    pub fn save(&self, change: impl FnOnce(&mut Member)) -> Result<()> {
        let _turn = self.save_turn.lock();
        let mut member = self.member();
        change(&mut member);
        self.persist(|replica| replica.save_member_state(&member.encode()))?;
        *self.member.lock() = member;
        Ok(())
    }

    /// Repeats `step` for as long as the system refuses it. Raft would stop for good at an error,
    /// which is right only for damage.
    pub fn persist<T>(&self, mut step: impl FnMut(Replica<'_>) -> Result<T>) -> Result<T> {
        let work = Arc::new(Work {
            began: Instant::now(),
            failure: Mutex::default(),
        });
        self.busy.lock().push(work.clone());
        let mut pause = FIRST_PAUSE;
        let outcome = loop {
            match step(self.index.replica()) {
                Err(error) if error.kind() == ErrorKind::Io && !self.is_stopping() => {
                    if work.failure.lock().replace(error.clone()).is_none() {
                        tracing::error!(%error, "the disk fails; trying until it works");
                    }
                    std::thread::sleep(pause);
                    pause = (pause * 2).min(LONGEST_PAUSE);
                }
                outcome => break outcome,
            }
        };
        self.busy.lock().retain(|other| !Arc::ptr_eq(other, &work));
        if outcome.is_ok() && work.failure.lock().is_some() {
            tracing::info!("the disk works again");
        }
        outcome
    }

    /// Runs `work` off the async threads.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let disk = self.clone();
        let outcome = tokio::task::spawn_blocking(move || work(&disk)).await;
        outcome.map_err(io::Error::other)?.map_err(io::Error::other)
    }

    /// Why the disk is of no use now, if work on it is failing or has taken over `patience`.
    pub fn trouble(&self, patience: Duration) -> Option<String> {
        self.busy.lock().iter().find_map(|work| {
            let failure = work.failure.lock().as_ref().map(Error::to_string);
            let stall = || format!("the disk has not answered for {patience:.1?}");
            failure.or_else(|| (work.began.elapsed() > patience).then(stall))
        })
    }

    /// Ends all retries.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

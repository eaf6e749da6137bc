//! Starts, crashes and questions the nodes of a test.

use std::collections::BTreeMap;
use std::sync::{Arc, Once};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::{Handle, Runtime};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use super::net::{Host, Net};
use super::{eventually, wait_for};
use crate::cluster::{Change, Cluster, Config, Report, Role};
use crate::engine::fs::faulty::{FaultyFolder, Survivors};
use crate::engine::{self, Folder};
use crate::{Batch, Index, Result, SeriesKey};

pub(super) const TENANT: &str = "t";
pub(super) const ELECTION_TIMEOUT: Duration = Duration::from_millis(300);

pub(super) struct Rig {
    live: Mutex<BTreeMap<u64, Arc<Live>>>,
    disks: Mutex<BTreeMap<u64, Arc<FaultyFolder>>>,
    pub net: Arc<Net>,
    pub runtime: Runtime,
}

/// A running node.
pub(super) struct Live {
    pub cluster: Cluster,
    pub index: Arc<Index>,
    pub host: Arc<Host>,
    threads: Handle,
}

pub(super) fn address(number: u64) -> String {
    format!("node{number}:1")
}

/// A short tail, so that a node that falls behind needs a snapshot.
pub(super) fn config(number: u64, peers: &[u64]) -> Config {
    let peers = Vec::from_iter(peers.iter().map(|&n| format!("{n}={}", address(n))));
    Config {
        secret: Some("a secret for tests".into()),
        election_timeout: ELECTION_TIMEOUT,
        request_timeout: ELECTION_TIMEOUT * 3,
        tail_entries: 16,
        ..Config::new(number, &peers).unwrap()
    }
}

/// Flushes and merges come often.
pub(super) fn open(files: &Arc<FaultyFolder>, for_cluster: bool) -> Index {
    let config = engine::Config {
        for_cluster,
        update_interval: 1,
        head_size: 64 << 10,
        idle_after: ELECTION_TIMEOUT,
        ..engine::Config::default()
    };
    Index::over(Folder::new(files.clone(), "data"), config).unwrap()
}

pub(super) fn key(name: &str) -> SeriesKey {
    SeriesKey::new(name, [("job", "test")]).unwrap()
}

pub(super) fn batch<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Batch {
    let mut batch = Batch::new();
    for name in names {
        batch.push(name.as_ref(), [("job", "test")], 1000).unwrap();
    }
    batch
}

pub(super) fn contents(index: &Index) -> BTreeMap<String, u64> {
    let reader = index.reader(TENANT);
    let series = reader.all().series().unwrap().map(Result::unwrap);
    series.map(|s| (s.key().name().into(), s.id())).collect()
}

impl Rig {
    pub fn new() -> Self {
        static LOGGING: Once = Once::new();
        if std::env::var_os("LABELDEX_LOG").is_some() {
            let ours = Targets::new().with_target("labeldex", LevelFilter::INFO);
            LOGGING.call_once(|| tracing_subscriber::fmt().finish().with(ours).init());
        }
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
        Self {
            live: Mutex::default(),
            disks: Mutex::default(),
            net: Net::new(runtime.handle().clone()),
            runtime,
        }
    }

    /// Nodes 1 to 3, all serving.
    pub fn of_three() -> Self {
        let rig = Self::new();
        (1..=3).for_each(|number| rig.start(number));
        rig.agreed();
        rig
    }

    pub fn disk(&self, number: u64) -> Arc<FaultyFolder> {
        self.disks.lock().entry(number).or_default().clone()
    }

    pub fn set_disk(&self, number: u64, files: Arc<FaultyFolder>) {
        self.disks.lock().insert(number, files);
    }

    /// Always with the same flags: nodes 1 to 3, and itself.
    pub fn start(&self, number: u64) {
        let mut peers = vec![1, 2, 3, number];
        peers.truncate(if number > 3 { 4 } else { 3 });
        self.start_with(number, config(number, &peers)).unwrap();
    }

    /// `slot` names the disk and the place in the network.
    pub fn start_with(&self, slot: u64, config: Config) -> Result<()> {
        let index = Arc::new(open(&self.disk(slot), true));
        let socket = self.net.bind(slot, &config.peers[&config.number]);
        let host = socket.host.clone();
        let live = Live {
            cluster: Cluster::start(index.clone(), config, || Ok(Box::new(socket)))?,
            index,
            host,
            threads: self.runtime.handle().clone(),
        };
        assert!(self.live.lock().insert(slot, Arc::new(live)).is_none());
        Ok(())
    }

    pub fn crash(&self, number: u64, survivors: Survivors) {
        let live = self.live.lock().remove(&number).unwrap();
        live.host.kill();
        let before = self.disk(number);
        self.set_disk(number, before.after_power_cut(survivors));
        before.remove_hook();
    }

    pub fn lose_disk(&self, number: u64) {
        self.crash(number, Survivors::Nothing);
        self.set_disk(number, Arc::default());
    }

    pub fn stop(&self, number: u64) {
        self.node(number).cluster.stop();
        self.crash(number, Survivors::Nothing);
    }

    pub fn running(&self) -> Vec<u64> {
        self.live.lock().keys().copied().collect()
    }

    pub fn find(&self, number: u64) -> Option<Arc<Live>> {
        self.live.lock().get(&number).cloned()
    }

    pub fn node(&self, number: u64) -> Arc<Live> {
        self.find(number).unwrap()
    }

    /// The node that a majority confirms as leader, and its term.
    pub fn lead(&self) -> (u64, u64) {
        eventually(|| {
            let leads = |number| {
                let term = self.runtime.block_on(self.node(number).cluster.lead());
                Some((number, term.ok()??))
            };
            (self.running().into_iter().find_map(leads)).ok_or_else(|| self.reports())
        })
    }

    /// The leader, then the other two of nodes 1 to 3.
    pub fn roles(&self) -> [u64; 3] {
        let (leader, _) = self.lead();
        [leader, leader % 3 + 1, (leader + 1) % 3 + 1]
    }

    pub fn reports(&self) -> Vec<Report> {
        let live = self.live.lock();
        live.values().map(|live| live.cluster.report()).collect()
    }

    /// Waits until the leader lists exactly these members.
    pub fn wait_for_members(&self, expected: &[(u64, Role)]) {
        let members = || {
            let report = self.node(self.lead().0).cluster.report();
            let is_settled = report.applied_index == report.last_index;
            is_settled.then(|| Vec::from_iter(report.members.iter().map(|m| (m.node, m.role))))
        };
        wait_for(members, |members| members.as_deref() == Some(expected));
    }

    /// The series and ids of a quiet cluster, which every running node must have alike.
    pub fn agreed(&self) -> BTreeMap<String, u64> {
        // A write whose fate was unknown may yet land between two looks.
        let look = || -> Result<Vec<_>> {
            let nodes = self.running().into_iter().map(|number| self.node(number));
            nodes
                .map(|node| node.catch_up().map(|()| contents(&node.index)))
                .collect()
        };
        let is_alike = |all: &Vec<_>| all.iter().all(|one| *one == all[0]);
        let all = eventually(|| match look() {
            Ok(all) if is_alike(&all) => Ok(all),
            other => Err((other, self.reports())),
        });
        all[0].clone()
    }

    pub fn names(&self) -> Vec<String> {
        self.agreed().into_keys().collect()
    }
}

impl Live {
    pub fn catch_up(&self) -> Result<()> {
        self.threads.block_on(self.cluster.catch_up())
    }

    pub fn try_write(&self, batch: &Batch) -> Result<Vec<u64>> {
        self.catch_up()?;
        Ok(self.index.get_or_create(TENANT, batch)?.ids().to_vec())
    }

    pub fn write(&self, name: &str) -> u64 {
        eventually(|| self.try_write(&batch([name])))[0]
    }

    pub fn delete(&self, name: &str) {
        let delete = |()| self.index.delete_series(TENANT, &key(name));
        eventually(|| self.catch_up().and_then(delete));
    }

    pub fn try_change(&self, change: Change) -> Result<Report> {
        (self.threads).block_on(self.cluster.change(change, Duration::ZERO))
    }

    pub fn change(&self, change: Change) {
        eventually(|| match (self.try_change(change.clone()), &change) {
            // An earlier try took effect after all.
            (Err(error), Change::Remove(_)) if error.to_string().ends_with("not a member") => {
                Ok(())
            }
            (outcome, _) => outcome.map(drop),
        });
    }

    /// What has ended the node, if anything has.
    pub fn health(&self) -> Result<()> {
        self.cluster
            .node
            .failure
            .borrow()
            .clone()
            .map_or(Ok(()), Err)
    }
}

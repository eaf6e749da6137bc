//! Runs the mirror of Cassandra or Bigtable, and shows how it is doing.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use tokio::runtime::Handle;

use super::Server;
use super::failure::{Cause, Failure, Outcome};
use super::telemetry::Page;
use crate::cluster::Cluster;
use crate::stores::Config;
use crate::stores::mirror::{Mirror, Reign, Seat};
use crate::{Error, ErrorKind, Index, Result};

/// The target of log events that repeat what the mirror says of an outage.
pub(super) const NOISY_TARGET: &str = "scylla";
/// A node that the leader has not heard from for this long may be gone for good.
const SILENCE_MILLIS: u64 = 5000;

/// Must come before the first request.
pub(super) fn start(server: &Arc<Server>, index: Arc<Index>, config: Option<Config>) -> Result<()> {
    let Some(config) = config else {
        return Ok(());
    };
    let seat = Node {
        server: server.clone(),
        threads: Handle::current(),
    };
    let mirror = Mirror::start(index, config, Box::new(seat))?;
    server.backend.mirror.get_or_init(|| Arc::new(mirror));
    Ok(())
}

/// Must come after the last request, while the server's threads still run.
pub(super) fn stop(server: &Server) {
    if let Some(mirror) = server.backend.mirror.get() {
        mirror.stop();
    }
}

/// Like Metrictank, a node is not ready while it lacks definitions that the store has.
pub(super) fn check_loaded(mirror: &Mirror) -> Outcome {
    if mirror.is_loaded() {
        return Ok(());
    }
    let message = format!("{} has yet to be loaded", mirror.name());
    Err(Failure::new(Cause::Unavailable, message))
}

struct Node {
    server: Arc<Server>,
    threads: Handle,
}

impl Node {
    /// Gives `alone` if there is no cluster. The mirror's thread may outlive the server's.
    fn ask<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        alone: T,
        question: impl FnOnce(Arc<Server>) -> F,
    ) -> Result<T> {
        if self.server.backend.cluster.is_none() {
            return Ok(alone);
        }
        let (asking, (sender, answer)) = (question(self.server.clone()), mpsc::sync_channel(1));
        (self.threads).spawn(async move { sender.send(asking.await).ok() });
        (answer.recv()).map_err(|_| Error::new(ErrorKind::Unavailable, "the node is stopping"))?
    }
}

impl Seat for Node {
    fn catch_up(&self) -> Result<()> {
        self.ask((), |server| async move {
            match &server.backend.cluster {
                Some(cluster) => cluster.catch_up().await,
                None => Ok(()),
            }
        })
    }

    fn lead(&self) -> Result<Option<Reign>> {
        self.ask(Some(Reign::default()), |server| async move {
            match &server.backend.cluster {
                Some(cluster) => Ok(cluster.lead().await?.map(|term| reign(cluster, term))),
                None => Ok(None),
            }
        })
    }
}

fn reign(cluster: &Cluster, term: u64) -> Reign {
    let members = cluster.report().members.into_iter();
    let silent = members.filter(|member| member.silent_millis > Some(SILENCE_MILLIS));
    let silent_nodes = silent.count();
    Reign { term, silent_nodes }
}

#[rustfmt::skip]
pub(super) fn add_metrics(page: &mut Page, mirror: &Mirror) {
    let status = mirror.status();
    let flag = |flag: &AtomicBool| ConstGauge::new(i64::from(flag.load(Relaxed)));
    let count = |count: &AtomicU64| ConstCounter::new(count.load(Relaxed));
    page.add("store_up", "Whether the latest use of the store succeeded", flag(&status.is_up));
    page.add("store_loaded", "Whether the store has ever been loaded to its end", ConstGauge::new(i64::from(mirror.is_loaded())));
    page.add("store_in_step", "Whether nothing waits to be written to the store or read from it", ConstGauge::new(i64::from(mirror.is_in_step())));
    page.add("store_comparing", "Whether this node is comparing the index with the store", flag(&status.is_comparing));
    page.add("store_queued_saves", "Saves that wait in memory", ConstGauge::new(mirror.queued_saves() as i64));
    page.add("store_pending_removals", "Removals that wait in the index", ConstGauge::new(status.pending_removals.load(Relaxed) as i64));
    page.add("store_saves_deferred", "Saves that found the queue full, and were left to a comparison", count(&status.saves_deferred));
    page.add("store_comparisons", "Comparisons completed", count(&status.comparisons));
    page.add("store_failures", "Attempts that failed, and were repeated", count(&status.failures));
    page.add("store_rows_read", "Rows read from the store", count(&status.rows_read));
    page.add("store_rows_loaded", "Definitions that came from the store", count(&status.rows_loaded));
    page.add("store_rows_invalid", "Stored rows that were skipped", count(&status.rows_invalid));
    page.add("store_rows_saved", "Rows written", count(&status.rows_saved));
    page.add("store_rows_deleted", "Deletes sent", count(&status.rows_deleted));
    page.add("store_rows_archived", "Rows written to the archive", count(&status.rows_archived));
    page.add("store_rows_refused", "Rows that are too large for the store", count(&status.rows_refused));
}

//! The only way to the index. All but the briefest work on it runs off the async threads.

use std::sync::{Arc, OnceLock};

use super::failure::{Cause, Failure, Outcome};
use crate::cluster::Cluster;
use crate::stores::mirror::Mirror;
use crate::{Error, Index, Status, Timestamp};

/// How recent the state that a read sees must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Consistency {
    /// It holds every write acknowledged before the read began.
    Fresh,
    /// Whatever this node has will do.
    Stale,
}

pub(super) struct Backend {
    index: Arc<Index>,
    pub cluster: Option<Cluster>,
    pub mirror: OnceLock<Arc<Mirror>>,
}

impl Backend {
    pub fn new(index: Arc<Index>, cluster: Option<Cluster>) -> Self {
        let mirror = OnceLock::new();
        Self {
            index,
            cluster,
            mirror,
        }
    }

    /// Runs `work` once the index is recent enough. If the future is dropped, work that has begun
    /// goes on.
    pub async fn read<T: Send + 'static>(
        &self,
        consistency: Consistency,
        work: impl FnOnce(&Index) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        self.catch_up(consistency).await?;
        self.run(work).await
    }

    /// Like [`read`](Self::read), on this async thread, which `work` must not hold up for long.
    pub async fn read_here<T>(
        &self,
        consistency: Consistency,
        work: impl FnOnce(&Index) -> Outcome<T>,
    ) -> Outcome<T> {
        self.catch_up(consistency).await?;
        work(&self.index)
    }

    /// Runs `work`, which may change the index, and may decide from a read that it need not.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Index) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        self.catch_up(Consistency::Fresh).await?;
        let mirror = self.mirror.get().cloned();
        self.run(move |index| {
            let outcome = work(index);
            mirror.map_or(Ok(()), |mirror| mirror.settle())?;
            outcome
        })
        .await
    }

    /// Runs upkeep, unless that is another node's job. In a cluster `work` is given the term, so
    /// that what it plans from a read can be ignored if the leader changes.
    pub async fn lead<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Index, Option<u64>) -> Outcome<T> + Send + 'static,
    ) -> Outcome<Option<T>> {
        let term = match &self.cluster {
            Some(cluster) => match cluster.lead().await? {
                None => return Ok(None),
                term => term,
            },
            None => None,
        };
        self.run(move |index| work(index, term)).await.map(Some)
    }

    /// Expires series, if this node [leads](Self::lead).
    pub async fn expire(&self, tenant: String, cut_off: Timestamp) -> Outcome<u64> {
        let expire = move |index: &Index, term| match term {
            Some(term) => Ok(index.expire_in_term(&tenant, cut_off, term)?),
            None => Ok(index.expire(&tenant, cut_off)?),
        };
        Ok(self.lead(expire).await?.unwrap_or(0))
    }

    /// Returns when this node cannot go on.
    pub async fn failed(&self) -> Error {
        match &self.cluster {
            Some(cluster) => cluster.failed().await,
            None => std::future::pending().await,
        }
    }

    /// The state of this node's storage.
    pub async fn status(&self) -> Outcome<Status> {
        self.run(|index| Ok(index.status())).await
    }

    /// Whether requests can be served.
    pub async fn ready(&self) -> Outcome {
        if let Some(mirror) = self.mirror.get() {
            super::store::check_loaded(mirror)?;
        }
        match &self.cluster {
            Some(cluster) => Ok(cluster.check_ready().await?),
            None => Ok(()),
        }
    }

    /// Flushes, so that the next start has no log to replay. Nothing is lost if that fails.
    pub fn close(&self) {
        self.cluster.iter().for_each(Cluster::stop);
        if let Err(error) = self.index.flush() {
            tracing::warn!(%error, "cannot flush; the next start will replay the log");
        }
    }

    /// A single node has applied all that it acknowledged.
    async fn catch_up(&self, consistency: Consistency) -> Outcome {
        match (&self.cluster, consistency) {
            (Some(cluster), Consistency::Fresh) => Ok(cluster.catch_up().await?),
            _ => Ok(()),
        }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Index) -> Outcome<T> + Send + 'static,
    ) -> Outcome<T> {
        let index = self.index.clone();
        let finished = tokio::task::spawn_blocking(move || work(&index)).await;
        finished.map_err(|error| Failure::new(Cause::Internal, error.to_string()))?
    }
}

//! Raft's state machine: the engine. Its snapshot is the file set of its last flush.

use std::io;
use std::sync::Arc;

use futures_util::{Stream, TryStreamExt};
use openraft::RaftSnapshotBuilder;
use openraft::storage::{ApplyResponder, EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, SnapshotOf};
use tokio::sync::watch;

use super::disk::Disk;
use super::log_store::LogStore;
use super::types::{LogId, Record, StoredMembership, Types, index_of, log_id, stored_membership};
use crate::Result;
use crate::engine::replica::Checkpoint;

/// Entries are applied, and shown to readers, in batches of up to this many bytes and entries.
const BATCH_BYTES: usize = 1 << 20;
const BATCH_ENTRIES: usize = 4096;

pub(super) type Snapshot = SnapshotOf<Types, Arc<Checkpoint>>;

pub(super) fn snapshot_of(checkpoint: Checkpoint) -> Result<Snapshot> {
    let manifest = checkpoint.manifest();
    let meta = SnapshotMetaOf::<Types> {
        last_log_id: log_id(manifest.applied),
        last_membership: stored_membership(manifest.membership.as_ref())?,
    };
    let snapshot = Arc::new(checkpoint);
    Ok(Snapshot { meta, snapshot })
}

pub(super) struct StateMachine {
    pub disk: Arc<Disk>,
    pub log: LogStore,
    /// The index of the last entry that readers see.
    pub applied: watch::Sender<u64>,
}

#[derive(Default)]
struct Batch {
    records: Vec<Record>,
    responders: Vec<Option<ApplyResponder<Types>>>,
    bytes: usize,
}

impl StateMachine {
    async fn apply_batch(&self, batch: Batch) -> io::Result<()> {
        let Some(last) = batch.records.last().map(|record| record.position.index) else {
            return Ok(());
        };
        // Other nodes can commit an entry before this one has it. A flush must not pass the log.
        self.log.written_through(last).await?;
        let apply = move |disk: &Disk| {
            let entries = Vec::from_iter(batch.records.iter().map(Record::borrowed));
            disk.persist(|replica| replica.apply(&entries))
        };
        let outcomes = self.disk.run(apply).await?;
        self.applied.send_replace(last);
        for (responder, outcome) in batch.responders.into_iter().zip(outcomes) {
            if let Some(responder) = responder {
                responder.send(outcome);
            }
        }
        Ok(())
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = Arc<Checkpoint>;
    type SnapshotBuilder = SnapshotBuilder;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        let (applied, membership) = self.disk.index.replica().applied();
        let membership = stored_membership(membership.as_ref()).map_err(io::Error::other)?;
        Ok((log_id(applied), membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut batch = Batch::default();
        while let Some((entry, responder)) = entries.try_next().await? {
            let record = Record::of(&entry);
            batch.bytes += record.len();
            batch.records.push(record);
            batch.responders.push(responder);
            if batch.bytes >= BATCH_BYTES || batch.records.len() >= BATCH_ENTRIES {
                self.apply_batch(std::mem::take(&mut batch)).await?;
            }
        }
        self.apply_batch(batch).await
    }

    async fn try_create_snapshot_builder(&mut self, force: bool) -> Option<SnapshotBuilder> {
        let disk = self.disk.clone();
        Some(SnapshotBuilder { disk, flush: force })
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder {
        let disk = self.disk.clone();
        SnapshotBuilder { disk, flush: true }
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMetaOf<Types>,
        checkpoint: Arc<Checkpoint>,
    ) -> io::Result<()> {
        // Installing may restart the log, which earlier appends must not undo.
        self.log.settled().await?;
        let install = move |disk: &Disk| disk.persist(|replica| replica.install(&checkpoint));
        self.disk.run(install).await?;
        self.applied.send_replace(index_of(meta.last_log_id));
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        let current = |disk: &Disk| snapshot_of(disk.index.replica().checkpoint());
        let snapshot = self.disk.run(current).await?;
        Ok(snapshot.meta.last_log_id.is_some().then_some(snapshot))
    }
}

pub(super) struct SnapshotBuilder {
    disk: Arc<Disk>,
    /// Whether the snapshot must hold all that has been applied.
    flush: bool,
}

impl RaftSnapshotBuilder<Types> for SnapshotBuilder {
    type SnapshotData = Arc<Checkpoint>;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        let flush = self.flush;
        let build = move |disk: &Disk| {
            if flush {
                disk.persist(|_| disk.index.flush())?;
            }
            snapshot_of(disk.index.replica().checkpoint())
        };
        self.disk.run(build).await
    }
}

//! openraft's own suite, over the engine's log and state.

use std::sync::Arc;

use openraft::StorageError;
use openraft::testing::log::{StoreBuilder, Suite};
use tokio::sync::watch;

use super::rig::{config, open};
use crate::cluster::disk::Disk;
use crate::cluster::log_store::LogStore;
use crate::cluster::state_machine::StateMachine;
use crate::cluster::types::{NodeId, Types};

impl From<u64> for NodeId {
    fn from(number: u64) -> Self {
        Self { number, folder: 0 }
    }
}

struct Builder {
    tail_entries: usize,
}

impl StoreBuilder<Types, LogStore, StateMachine> for Builder {
    async fn build(&self) -> Result<((), LogStore, StateMachine), StorageError<Types>> {
        let disk = Arc::new(Disk::open(Arc::new(open(&Arc::default(), true)), 1).unwrap());
        let mut config = config(1, &[1]);
        config.tail_entries = self.tail_entries;
        let log = LogStore::open(disk.clone(), &config).unwrap();
        let applied = watch::Sender::new(0);
        Ok(((), log.clone(), StateMachine { disk, log, applied }))
    }
}

#[tokio::test]
async fn the_suite_passes_with_the_log_in_memory() {
    Suite::test_all(Builder { tail_entries: 1000 })
        .await
        .unwrap();
}

#[tokio::test]
async fn the_suite_passes_with_the_log_on_disk() {
    Suite::test_all(Builder { tail_entries: 0 }).await.unwrap();
}

//! Resolves the settings of the block catalog.

use std::time::Duration;

use super::Settings;
use super::units::Retention;
use crate::bucket::Bucket;
use crate::server::metastore::{Config, MAX_MESSAGE_BYTES};
use crate::{Result, catalog};

/// The bucket's folder within the index's, unless another is named.
const DEFAULT_BUCKET: &str = "bucket";

pub(super) fn resolve(given: &Settings) -> Result<Config> {
    let mut settings = catalog::Options::new();
    if let Some(period) = given.block_retention {
        settings = settings.retention(period.0);
    }
    for (tenant, own) in &given.tenants {
        if let Some(period) = own.block_retention {
            settings = settings.tenant_retention(tenant, period.0);
        }
    }
    if let Some(grace) = given.block_retention_grace {
        settings = settings.retention_grace(grace.0.unwrap_or_default());
    }
    if let Some(count) = given.block_cleaner_cells {
        settings = settings.cells_per_pass(count.get() as usize);
    }
    if let Some(delay) = given.block_deletion_delay {
        settings = settings.deletion_delay(delay.0);
    }
    if let Some(period) = given.block_id_memory {
        settings = settings.retired_id_memory(period.0);
    }
    if let Some(lease) = given.compaction_lease {
        settings = settings.lease(lease.0);
    }
    if let Some(count) = given.compaction_max_failures {
        settings = settings.max_failures((count > 0).then_some(count));
    }
    if let Some(count) = given.compaction_max_jobs {
        settings = settings.max_jobs((count > 0).then_some(count));
    }
    let interval = |given: Option<Retention>, seconds| {
        given.map_or(Some(Duration::from_secs(seconds)), |given| given.0)
    };
    let bucket = match (&given.bucket, &given.data) {
        (Some(place), _) => Some(Bucket::open(place)?),
        // A folder whose name no object store can hold must not keep the server from starting.
        (None, Some(data)) => Bucket::open(&data.join(DEFAULT_BUCKET)).ok(),
        (None, None) => None,
    };
    Ok(Config {
        settings,
        bucket,
        dead_letter_interval: interval(given.dead_letter_interval, 15),
        cleaner_interval: interval(given.block_cleaner_interval, 15 * 60),
        message_size: (given.max_body_size).map_or(MAX_MESSAGE_BYTES, |size| size.0),
    })
}

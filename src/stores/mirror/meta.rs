//! Keeps meta records in step both ways, since Metrictank's nodes share theirs through the store.
//!
//! A fact for each org says what the two sides last agreed on. The side that has changed since
//! wins, the index if both have. Sides that have never met are joined.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use ulid::Ulid;
use xxhash_rust::xxh3::Xxh3;

use super::worker::Link;
use crate::metrics::{MetaRecord, Metrics};
use crate::model::now;
use crate::stores::records::{batches_in_force, encode, read_batches, read_records};
use crate::stores::store::RecordBatch;
use crate::{Error, Result};

/// Metrictank's own intervals.
const POLL_INTERVAL: Duration = Duration::from_secs(10);
const KEEP_OLD_BATCH_MILLIS: i64 = 72 * 60 * 60 * 1000;
/// A record's expressions are part of a row's key, which in Bigtable has at most 4 KiB.
const LONGEST_EXPRESSIONS: usize = 4000;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Agreement {
    digest: u64,
    batch: u128,
    last_update: i64,
}

impl Agreement {
    fn of(records: &[MetaRecord], batch: &RecordBatch) -> Self {
        Self {
            digest: digest(records),
            batch: batch.id,
            last_update: batch.last_update,
        }
    }
}

/// The same for the same records in any order.
fn digest(records: &[MetaRecord]) -> u64 {
    let of_one = |record: &MetaRecord| {
        let mut hash = Xxh3::new();
        for text in record.expressions().chain([""]).chain(record.meta_tags()) {
            hash.update(text.as_bytes());
            hash.update(b";");
        }
        hash.digest()
    };
    records.iter().map(of_one).fold(0, u64::wrapping_add)
}

#[derive(Default)]
pub(super) struct Meta {
    /// When the store was last asked, and the digest of each org's records before that.
    polled: Option<(Instant, BTreeMap<u32, u64>)>,
}

impl Meta {
    pub fn step(&mut self, link: &Link<'_>) -> Result<()> {
        let digests = digests(link.metrics)?;
        let polled = self.polled.as_ref();
        if polled.is_some_and(|(when, old)| when.elapsed() < POLL_INTERVAL && *old == digests) {
            return Ok(());
        }
        let batches = read_batches(link.store)?;
        let in_force = batches_in_force(&batches);
        let only_here = digests.keys().filter(|org| !in_force.contains_key(org));
        for &org in in_force.keys().chain(only_here) {
            agree(link, org, in_force.get(&org))?;
        }
        for batch in batches.iter().filter(|_| !link.rules.read_only) {
            let is_old = batch.created_at < now() - KEEP_OLD_BATCH_MILLIS;
            if is_old && in_force.get(&batch.org) != Some(batch) {
                link.store.remove_batch(batch)?;
            }
        }
        self.polled = Some((Instant::now(), digests));
        Ok(())
    }
}

fn digests(metrics: Metrics<'_>) -> Result<BTreeMap<u32, u64>> {
    let mut digests = BTreeMap::new();
    for org in metrics.orgs()? {
        let records = metrics.reader(org).shared_records()?;
        digests.extend((!records.all.is_empty()).then(|| (org, digest(&records.all))));
    }
    Ok(digests)
}

fn agree(link: &Link<'_>, org: u32, batch: Option<&RecordBatch>) -> Result<()> {
    let (metrics, rules) = (link.metrics, link.rules);
    let fact = format!("records {} {org}", rules.name);
    let remember = |agreement: Agreement| {
        let text = serde_json::to_vec(&agreement).map_err(|e| Error::invalid(e.to_string()))?;
        metrics.set_fact(&fact, text).map(|()| agreement)
    };
    let ours = || metrics.reader(org).meta_records();
    let known = metrics.fact(&fact)?.filter(|_| batch.is_some());
    let mut agreed = known.and_then(|text| serde_json::from_slice::<Agreement>(&text).ok());

    let is_agreed = |batch: &RecordBatch| {
        agreed.is_some_and(|it| (it.batch, it.last_update) == (batch.id, batch.last_update))
    };
    if let Some(batch) = batch.filter(|batch| !is_agreed(batch)) {
        let theirs = read_records(link.store, batch, |cause| {
            link.status.rows_invalid.fetch_add(1, Relaxed);
            tracing::warn!(store = rules.name, cause, "skipped a bad row");
        })?;
        link.seat.catch_up()?;
        let ours = ours()?;
        let merged = match agreed {
            None => Some([&theirs[..], &ours].concat()),
            Some(agreed) if rules.read_only || agreed.digest == digest(&ours) => {
                Some(theirs.clone())
            }
            Some(_) => None,
        };
        if let Some(merged) = merged {
            metrics.swap_meta_records(org, &merged)?;
            agreed = Some(remember(Agreement::of(&theirs, batch))?);
        }
    }

    let ours = ours()?;
    if !rules.read_only && agreed.is_none_or(|agreed| agreed.digest != digest(&ours)) {
        let mut stored: Vec<_> = ours.iter().map(encode).collect();
        stored.retain(|record| record.expressions.len() <= LONGEST_EXPRESSIONS);
        link.refuse(ours.len() - stored.len(), "meta records");
        let time = now().max(batch.map_or(0, |last| last.created_at.saturating_add(1)));
        let batch = RecordBatch {
            org,
            id: random_uuid(),
            created_at: time,
            last_update: time,
        };
        link.store.add_batch(&batch, &stored)?;
        remember(Agreement::of(&ours, &batch))?;
    }
    Ok(())
}

/// Of version 4 and the usual variant.
fn random_uuid() -> u128 {
    let random = Ulid::generate().random() << 64 ^ Ulid::generate().random();
    random & !(0xf << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62
}

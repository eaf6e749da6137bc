//! Writes the records of an export to an index, and counts them by model.

use std::fmt;

use super::failure::Outcome;
use super::output::{counted, grouped};
use crate::Index;
use crate::syntax::export::Records;

/// How many there are of each model.
#[derive(Default)]
pub(super) struct Counts {
    pub series: u64,
    pub definitions: u64,
    pub blocks: u64,
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let definitions = counted(self.definitions, "metric definition");
        let (series, blocks) = (grouped(self.series), counted(self.blocks, "block"));
        write!(f, "{series} series, {definitions} and {blocks}")
    }
}

/// Writes `records` to the tenants that they name, and counts those that are `new`.
pub(super) fn add_records(index: &Index, records: &Records, new: &mut Counts) -> Outcome {
    for tenant in &records.tenants {
        index.create_tenant(tenant)?;
    }
    for (tenant, batch) in &records.series {
        new.series += index.get_or_create(tenant, batch)?.created() as u64;
    }
    if !records.definitions.is_empty() {
        new.definitions += index.metrics().restore(&records.definitions)?;
    }
    if !records.archived.is_empty() {
        index.metrics().restore_archived(&records.archived)?;
    }
    for (org, record) in &records.meta_records {
        index.metrics().upsert_meta_record(*org, record)?;
    }
    if !records.blocks.is_empty() {
        new.blocks += index.catalog().add_blocks(&records.blocks)?.new;
    }
    Ok(())
}

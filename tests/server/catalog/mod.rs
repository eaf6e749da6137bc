//! The block catalog's gRPC services, on one node.

mod access;
mod buckets;
pub mod client;
mod health;
pub mod python;
mod wire;

#[allow(dead_code, clippy::all, reason = "generated from the .proto files")]
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}

use std::path::Path;

use labeldex::TimeRange;
use labeldex::catalog::{Block, NewDataset};
use labeldex_format::block::BlockMeta;

use self::proto::metastore::v1::{AddBlockRequest, QueryMetadataRequest};

/// 2026-03-01 06:00 UTC, the start of a partition.
pub const T: i64 = 1_772_344_800_000;

pub fn id(time: i64, number: u64) -> String {
    ulid::Ulid::from_parts(time as u64, number.into()).to_string()
}

/// A block of shard 1 with a dataset for each of `tenants`: shared if `tenant` is empty.
pub fn block(tenant: &str, number: u64, tenants: &[&str]) -> Block {
    let time = TimeRange::new(T, T + 1000);
    let block = Block::builder(&id(T, number), time).tenant(tenant).shard(1);
    let block = block.level(u32::from(!tenant.is_empty()));
    let datasets = (tenants.iter())
        .map(|tenant| NewDataset::new(tenant, "cart", time).label_set([("service_name", "cart")]));
    let block = datasets.fold(block, |block, dataset| block.dataset(dataset));
    block.build().expect("a block")
}

pub fn meta(block: &Block) -> BlockMeta {
    BlockMeta::from_bytes(&block.encode()).expect("a block's own bytes")
}

pub fn addition(block: &Block) -> AddBlockRequest {
    let block = Some(meta(block));
    AddBlockRequest { block }
}

/// Everything that these tenants see.
pub fn query(tenants: &[&str]) -> QueryMetadataRequest {
    QueryMetadataRequest {
        tenant_id: tenants.iter().map(|&tenant| tenant.into()).collect(),
        start_time: 0,
        end_time: i64::MAX,
        query: "{}".into(),
        labels: Vec::new(),
    }
}

pub fn letter_path(block: &Block) -> String {
    format!("dlq/{}/anonymous/{}/meta.pb", block.shard(), block.id())
}

/// Writes an object in one step, as a cloud would.
pub fn put(bucket: &Path, path: &str, bytes: &[u8]) {
    let path = bucket.join(path);
    let folder = path.parent().expect("a folder");
    std::fs::create_dir_all(folder).expect("a folder");
    std::fs::write(folder.join("partial"), bytes).expect("a file");
    std::fs::rename(folder.join("partial"), &path).expect("a file");
}

//! The catalog against worked examples, against Pyroscope's defects, and against a naive model.

mod compaction;
mod limits;
mod model;
mod naive;
mod queries;
mod removal;
mod storage;

use super::options::HOUR;
use super::{Assignment, Block, Catalog, Compacted, NewDataset, Options, Poll};
use crate::{Index, Selector, TimeRange, Timestamp};

/// 2026-03-01 06:00 UTC, the start of a partition.
const T: Timestamp = 1_772_344_800_000;
const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const DAY: i64 = 24 * HOUR;

const S: &str = "01KJKZPXQ80000000000000001";
const B: &str = "01KJKZPWR00000000000000002";
const X: &str = "01KJKZR3T00000000000000004";

/// Times in these tests count from `T`.
fn span(start: i64, end: i64) -> TimeRange {
    TimeRange::new(T + start, T + end)
}

fn id(time: i64, number: u64) -> String {
    ulid::Ulid::from_parts((T + time) as u64, number.into()).to_string()
}

fn segment_s() -> Block {
    let d1 = NewDataset::new("red", "cart", span(1000, 2000))
        .label_set([("svc", "cart"), ("kind", "cpu")])
        .label_set([("svc", "cart"), ("kind", "heap")]);
    let d2 = NewDataset::new("blue", "mail", span(3000, 5000))
        .label_set([("svc", "mail"), ("kind", "cpu")]);
    let d3 =
        NewDataset::new("red", "pay", span(4000, 5000)).label_set([("svc", "pay"), ("zone", "eu")]);
    let block = Block::builder(S, span(1000, 5000))
        .shard(1)
        .created_by("w1");
    let block = block.dataset(d1.size(1)).dataset(d2.size(2));
    block.dataset(d3.size(3)).build().unwrap()
}

fn d5() -> NewDataset {
    NewDataset::new("red", "bare", span(0, 900)).size(5)
}

fn block_b(max_time: i64) -> Block {
    let d4 = NewDataset::new("red", "cart", span(0, 900));
    let d4 = d4.label_set([("svc", "cart"), ("kind", "cpu"), ("zone", "")]);
    let block = Block::builder(B, span(0, max_time)).tenant("red").level(1);
    block.dataset(d4.size(4)).dataset(d5()).build().unwrap()
}

/// A block of shard 1 with one dataset for each of `tenants`.
fn block(tenant: &str, level: u32, id: &str, tenants: &[&str]) -> Block {
    let time = super::rows::created_at(id).unwrap().into();
    let mut block = Block::builder(id, time)
        .tenant(tenant)
        .shard(1)
        .level(level);
    for tenant in tenants {
        block = block.dataset(NewDataset::new(tenant, "app", time).label_set([("svc", "app")]));
    }
    block.build().unwrap()
}

fn empty(settings: Options) -> Index {
    crate::Options::new().catalog(settings).in_memory().unwrap()
}

/// Holds the segment S and the block B.
fn example(settings: Options) -> Index {
    let index = empty(settings);
    at(&index, 0)
        .add_blocks(&[segment_s(), block_b(900)])
        .unwrap();
    index
}

fn at(index: &Index, time: i64) -> Catalog<'_> {
    index.catalog().at(T + time)
}

fn poll(index: &Index, time: i64, capacity: usize) -> Vec<Assignment> {
    at(index, time).poll(&Poll::new(capacity)).unwrap()
}

/// Polls twice, since a job is planned by one poll and assigned by another.
fn take_job(index: &Index, time: i64) -> Assignment {
    assert_eq!(poll(index, time, 1), []);
    poll(index, time, 1).pop().expect("a job")
}

fn complete(index: &Index, time: i64, held: &Assignment, outputs: &[Block]) {
    let job = held.job.as_ref().expect("a job");
    let result = job.compacted(outputs.into()).unwrap();
    let report = Poll::new(0).completed(&held.name, held.token, result);
    at(index, time).poll(&report).unwrap();
}

/// The ids of the blocks in which a tenant sees something.
fn visible(index: &Index, tenant: &str) -> Vec<String> {
    let all = Selector::all();
    let blocks = index.catalog().select([tenant], &all).blocks(&[]).unwrap();
    blocks.iter().map(|block| block.id().into()).collect()
}

fn everything(index: &Index) -> Vec<Block> {
    let mut blocks = Vec::new();
    let listed = index.catalog().for_each(|block| {
        blocks.push(block);
        crate::Result::<()>::Ok(())
    });
    listed.map(|()| blocks).unwrap()
}

//! The block catalog's writer, compaction worker and reader in one, over a bucket in memory.
//!
//! Each group is one segment's datasets. They must be seen once, whichever block holds them.

use std::collections::{BTreeMap, BTreeSet};

use labeldex::TimeRange;
use labeldex::catalog::{Block, NewDataset};
use labeldex_format::block::BlockMeta;
use prost::Message;
use tonic::Code;

use super::NODES;
use super::clients::{Client, LANES, Site};
use super::ledger::{Ledger, NEVER, group_name, item_name};
use crate::catalog::client::{self, ADD, GET, POLL, QUERY};
use crate::catalog::proto::metastore::v1::*;
use crate::catalog::{addition, id, meta, query};
use crate::harness::prometheus::now;

const SHARING: [&str; 2] = ["red", "blue"];
/// The tenant without retention, and how many of the first groups are its own.
const KEPT: (&str, u64) = ("kept", 25);
const PARTITION: i64 = 6 * 3_600_000;
/// Ids are dated long ago, so that each partition expires as soon as its data does.
const SEGMENTS_PER_PARTITION: u64 = 50;

/// A tenant and an id.
type Object = (String, String);

fn object_of(block: &Block) -> Object {
    (block.tenant().into(), block.id().into())
}

fn created_at(id: &str) -> i64 {
    ulid::Ulid::from_string(id).expect("an id").timestamp_ms() as i64
}

fn decode(metas: &[BlockMeta]) -> Vec<Block> {
    let blocks = metas.iter().map(|meta| Block::decode(&meta.to_bytes()));
    blocks.collect::<Result<_, _>>().expect("sound blocks")
}

fn first_block(group: u64, time: i64) -> Block {
    let (block, tenants) = if group < KEPT.1 {
        let block = Block::builder(&id(time, group), time.into());
        (block.tenant(KEPT.0).level(1), [KEPT.0; 2])
    } else {
        let partition = (group / SEGMENTS_PER_PARTITION) as i64;
        let block = Block::builder(&id(partition * PARTITION, group), time.into());
        (block, SHARING)
    };
    let datasets = tenants.into_iter().zip(0..).map(|(tenant, item)| {
        let labels = [
            ("group", group_name(group)),
            ("lane", (group % LANES).to_string()),
        ];
        let dataset = NewDataset::new(tenant, &item_name(group, item), time.into());
        dataset.label_set(labels)
    });
    let block = datasets.fold(block, |block, dataset| block.dataset(dataset));
    block.build().expect("a block")
}

/// One block for each tenant of the sources.
fn merge(job: &CompactionJob, sources: &[Block]) -> Vec<Block> {
    let mut by_tenant = BTreeMap::<_, Vec<_>>::new();
    for dataset in sources.iter().flat_map(Block::datasets) {
        by_tenant.entry(dataset.tenant()).or_default().push(dataset);
    }
    let number = xxhash_rust::xxh3::xxh3_64(job.name.as_bytes());
    let outputs = by_tenant.into_iter().map(|(tenant, datasets)| {
        let times = datasets.iter().map(|dataset| dataset.time().start());
        let (start, end) = times.clone().min().zip(times.max()).expect("a dataset");
        let id = id(created_at(sources[0].id()), number);
        let mut block = Block::builder(&id, TimeRange::new(start, end)).tenant(tenant);
        for old in datasets {
            let new = NewDataset::new(tenant, old.name(), old.time());
            block = block.dataset(old.label_sets().fold(new, |new, set| new.label_set(set)));
        }
        let block = block.level(job.compaction_level + 1).build();
        block.expect("a block")
    });
    outputs.collect()
}

pub struct Blocks {
    retention: i64,
    nodes: [client::Client; 3],
    ledger: Ledger,
    next_group: u64,
    /// A block that got no answer. Nothing else is done until it has one.
    unanswered: Option<Block>,
    reports: Vec<CompactionJobStatusUpdate>,
    bucket: BTreeSet<Object>,
    jobs_done: u64,
    objects_deleted: u64,
}

impl Blocks {
    pub fn new(site: Site) -> Self {
        Self {
            retention: site.retention,
            nodes: site.addresses.map(client::Client::new),
            ledger: Ledger::new(SHARING.len() as u32),
            next_group: 0,
            unanswered: None,
            reports: Vec::new(),
            bucket: BTreeSet::new(),
            jobs_done: 0,
            objects_deleted: 0,
        }
    }

    fn call<R: Message + Default + 'static>(
        &self,
        node: u64,
        path: &'static str,
        message: impl Message + 'static,
    ) -> Option<R> {
        let answer = self.nodes[node as usize - 1].call(path, message);
        let answer = answer.inspect_err(|status| {
            // Only a failure of the connection has a source.
            let is_broken = std::error::Error::source(status).is_some();
            let is_refused = matches!(status.code(), Code::Unavailable | Code::FailedPrecondition);
            assert!(is_broken || is_refused, "{path}: {status}");
        });
        answer.ok()
    }

    fn add(&mut self, node: u64) -> bool {
        let group = self.next_group;
        let block = (self.unanswered.take()).unwrap_or_else(|| first_block(group, now()));
        self.bucket.insert(object_of(&block));
        let is_acknowledged = self.call::<()>(node, ADD, addition(&block)).is_some();
        let expires = match group < KEPT.1 {
            true => NEVER,
            false => block.time().end() + self.retention,
        };
        self.ledger.wrote(group, expires, is_acknowledged);
        match is_acknowledged {
            true => self.next_group += 1,
            false => self.unanswered = Some(block),
        }
        is_acknowledged
    }

    fn poll(&mut self, node: u64) -> bool {
        let poll = PollCompactionJobsRequest {
            status_updates: self.reports.clone(),
            job_capacity: 2,
        };
        let Some(answer) = self.call::<PollCompactionJobsResponse>(node, POLL, poll) else {
            return false;
        };
        self.jobs_done += self.reports.drain(..).count() as u64;
        // A job that is dropped here comes back when its lease ends.
        for (job, held) in answer.compaction_jobs.into_iter().zip(answer.assignments) {
            let report = self.carry_out(node, job, held.token);
            self.reports.extend(report);
        }
        true
    }

    fn carry_out(
        &mut self,
        node: u64,
        job: CompactionJob,
        token: u64,
    ) -> Option<CompactionJobStatusUpdate> {
        let mut list = BlockList {
            tenant: job.tenant.clone(),
            shard: job.shard,
            blocks: job.source_blocks.clone(),
        };
        let blocks = Some(list.clone());
        let found: GetBlockMetadataResponse =
            self.call(node, GET, GetBlockMetadataRequest { blocks })?;
        job.tombstones.iter().for_each(|own| self.delete(own));
        let sources = decode(&found.blocks);
        self.assert_stored(&sources);
        let outputs = merge(&job, &sources);
        self.bucket.extend(outputs.iter().map(object_of));
        list.blocks = sources.iter().map(|block| block.id().into()).collect();
        Some(CompactionJobStatusUpdate {
            compacted_blocks: Some(CompactedBlocks {
                source_blocks: Some(list),
                new_blocks: outputs.iter().map(meta).collect(),
            }),
            name: job.name,
            token,
            status: CompactionJobStatus::CompactionStatusSuccess.into(),
        })
    }

    fn delete(&mut self, tombstone: &Tombstones) {
        let before = self.bucket.len();
        self.bucket.retain(|(tenant, id)| {
            let is_listed =
                |own: &BlockTombstones| own.tenant == *tenant && own.blocks.contains(id);
            let is_covered = |cell: &ShardTombstone| {
                let end = (cell.timestamp + cell.duration) / 1_000_000;
                cell.tenant == *tenant && created_at(id) < end
            };
            !tombstone.blocks.iter().any(is_listed) && !tombstone.shard.iter().any(is_covered)
        });
        self.objects_deleted += (before - self.bucket.len()) as u64;
    }

    fn assert_stored(&self, blocks: &[Block]) {
        for object in blocks.iter().map(object_of) {
            assert!(self.bucket.contains(&object), "{object:?} was deleted");
        }
    }

    fn find(&self, node: u64, selector: String) -> Option<Vec<Block>> {
        let request = QueryMetadataRequest {
            query: selector,
            ..query(&[SHARING[0], SHARING[1], KEPT.0])
        };
        let answer: QueryMetadataResponse = self.call(node, QUERY, request)?;
        Some(decode(&answer.blocks))
    }
}

impl Client for Blocks {
    fn name(&self) -> String {
        "Blocks".into()
    }

    fn step(&mut self, node: u64) -> bool {
        self.add(node) && self.poll(node)
    }

    fn audit(&mut self, node: u64, lane: u64) -> bool {
        let Some(blocks) = self.find(node, format!("{{lane='{lane}'}}")) else {
            return false;
        };
        self.assert_stored(&blocks);
        let names = blocks.iter().flat_map(Block::datasets).map(|d| d.name());
        let verdict = (self.ledger).audit(lane, &Vec::from_iter(names).join(" "), now());
        verdict.unwrap_or_else(|fault| panic!("Blocks on node {node}: {fault}"));
        true
    }

    /// In the end the bucket holds the objects of the blocks that are left, and no other.
    fn clean_up(&mut self) -> bool {
        let mut work = |node| (self.unanswered.is_none() || self.add(node)) && self.poll(node);
        let left = (NODES.into_iter().find(|&node| work(node)))
            .and_then(|leader| self.find(leader, "{}".into()));
        let left = left.map(|blocks| BTreeSet::from_iter(blocks.iter().map(object_of)));
        self.ledger.is_clear() && left.as_ref() == Some(&self.bucket)
    }

    fn summary(&self) -> String {
        let (ledger, jobs, objects) = (&self.ledger, self.jobs_done, self.objects_deleted);
        format!("{ledger}, {jobs} jobs, {objects} objects deleted")
    }

    fn assert_all_was_tried(&self) {
        assert!(self.ledger.unanswered > 0 && self.ledger.expired > 0);
        assert!(self.jobs_done > 0 && self.objects_deleted > 0);
    }
}

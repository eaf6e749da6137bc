//! A week of compacted profile blocks, and a fresh tail of segments that tenants share.

use std::collections::BTreeSet;

use anyhow::Result;
use labeldex::TimeRange;
use labeldex::catalog::{Block, BlockBuilder, NewDataset};

use crate::workload::random::stream;

pub const HOUR: i64 = 3_600_000;
pub const WEEK: TimeRange = TimeRange::new(START, START + 7 * 24 * HOUR);
pub const SERVICE: &str = "service_name";
pub const PROFILE_TYPE: &str = "__profile_type__";
pub const TENANT_INDEX: (&str, &str) = ("__tenant_dataset__", "dataset_tsdb_index");

const START: i64 = 1_772_323_200_000;
/// A block of the last level holds 2,000 segments of half a second.
const BLOCK_LENGTH: i64 = 1_000_000;
const SEGMENT_LENGTH: i64 = 500;
const BLOCKS_PER_SHARD: u64 = 605;
const TAIL_SHARDS: u64 = 64;
const TENANTS: usize = 10;
const PROFILE_TYPES: [&str; 8] = [
    "process_cpu:cpu:nanoseconds:cpu:nanoseconds",
    "process_cpu:samples:count:cpu:nanoseconds",
    "memory:alloc_objects:count:space:bytes",
    "memory:alloc_space:bytes:space:bytes",
    "memory:inuse_objects:count:space:bytes",
    "memory:inuse_space:bytes:space:bytes",
    "goroutines:goroutine:count:goroutine:count",
    "mutex:delay:nanoseconds:contentions:count",
];

pub struct Service {
    pub tenant: String,
    pub name: String,
    types: Vec<&'static str>,
}

pub struct Workload {
    seed: u64,
    pub services: Vec<Service>,
    /// The services of each tenant's shards.
    shards: Vec<(u32, Vec<usize>)>,
    pub compacted: u64,
    pub segments: u64,
}

impl Workload {
    /// One block in fifty is a segment. A tenant's share of services falls with its rank, and each
    /// service is on two of its tenant's shards.
    pub fn new(blocks: u64, services: u64, seed: u64) -> Self {
        let segments = blocks.div_ceil(50);
        let compacted = blocks - segments;
        let harmonic: f64 = (1..=TENANTS).map(|rank| 1.0 / rank as f64).sum();
        let (mut all, mut shards) = (Vec::new(), Vec::new());
        for rank in 1..=TENANTS {
            let share =
                |count: u64| (count as f64 / rank as f64 / harmonic).round().max(1.0) as usize;
            let mut own = vec![Vec::new(); share(compacted / BLOCKS_PER_SHARD)];
            for number in 0..share(services) {
                let mut rng = stream(seed, "service", all.len() as u64);
                for shard in BTreeSet::from([number % own.len(), rng.usize(..own.len())]) {
                    own[shard].push(all.len());
                }
                let count = rng.usize(2..=6);
                all.push(Service {
                    tenant: format!("tenant-{rank}"),
                    name: format!(
                        "team-{}/service-{:05x}-{number}",
                        rng.u8(..40),
                        rng.u32(..1 << 20)
                    ),
                    types: rng.choose_multiple(PROFILE_TYPES, count),
                });
            }
            shards.extend((0..).zip(own).filter(|(_, services)| !services.is_empty()));
        }
        Self {
            seed,
            services: all,
            shards,
            compacted,
            segments,
        }
    }

    /// The blocks are numbered in the order of their times, the segments last.
    pub fn block(&self, number: u64) -> Result<Block> {
        let mut rng = stream(self.seed, "block", number);
        let (mut services, time, block);
        if let Some(number) = number.checked_sub(self.compacted) {
            let rounds_left = self.segments.div_ceil(TAIL_SHARDS) - number / TAIL_SHARDS;
            let start = WEEK.end() - rounds_left as i64 * SEGMENT_LENGTH;
            time = TimeRange::new(start, start + SEGMENT_LENGTH - 1);
            let shard = (number % TAIL_SHARDS) as u32;
            let builder = Block::builder(&ulid(start, rng.u128(..)), time).shard(shard);
            block = builder.created_by(&format!("segment-writer-{}", shard % 8));
            services =
                Vec::from_iter((0..rng.u8(4..=12)).map(|_| rng.usize(..self.services.len())));
            services.sort_unstable();
            services.dedup();
        } else {
            let shards = self.shards.len() as u64;
            let length = (WEEK.end() - START) / self.compacted.div_ceil(shards) as i64;
            let start = START + (number / shards) as i64 * length + rng.i64(0..BLOCK_LENGTH / 10);
            time = TimeRange::new(start, start + length - 1);
            let (shard, own) = &self.shards[(number % shards) as usize];
            let builder = Block::builder(&ulid(start, rng.u128(..)), time).shard(*shard);
            block = builder.level(3).tenant(&self.services[own[0]].tenant);
            services = own.clone();
        }
        Ok(self.fill(block, time, &services, &mut rng).build()?)
    }

    /// Adds a dataset for each service, and one that indexes each tenant's.
    fn fill(
        &self,
        mut block: BlockBuilder,
        time: TimeRange,
        services: &[usize],
        rng: &mut fastrand::Rng,
    ) -> BlockBuilder {
        let (mut offset, slack) = (0, (time.end() - time.start()) / 60);
        let mut place = |dataset: NewDataset, size: u64| {
            offset += size;
            let start = offset - size;
            (dataset.size(size)).table_of_contents([start, start + size / 2, start + size * 3 / 5])
        };
        let tenant_of = |&service: &usize| &self.services[service].tenant;
        for own in services.chunk_by(|a, b| tenant_of(a) == tenant_of(b)) {
            for service in own.iter().map(|&service| &self.services[service]) {
                let (late, early) = (rng.i64(0..=slack), rng.i64(0..=slack));
                let time = TimeRange::new(time.start() + late, time.end() - early);
                let mut dataset = NewDataset::new(&service.tenant, &service.name, time);
                for kind in &service.types {
                    dataset = dataset.label_set([(SERVICE, &*service.name), (PROFILE_TYPE, *kind)]);
                }
                block = block.dataset(place(dataset, rng.u64(20_000..4_000_000)));
            }
            let index = NewDataset::new(tenant_of(&own[0]), "", time).label_set([TENANT_INDEX]);
            block = block.dataset(place(index.format(1), rng.u64(1_000..50_000)));
        }
        block.size(offset + 700).metadata_offset(offset)
    }
}

fn ulid(time: i64, random: u128) -> String {
    const DIGITS: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
    let bits = (time as u128) << 80 | random >> 48;
    let digits = (0..26)
        .rev()
        .map(|at| DIGITS[(bits >> (5 * at)) as usize & 31]);
    digits.map(char::from).collect()
}

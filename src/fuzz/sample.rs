//! Small indexes for the targets to start from.

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::FileName;

use crate::catalog::{Block, Compacted, NewDataset, Poll};
use crate::engine::fs::{FileSystem, MemoryFolder};
use crate::engine::{Config, Folder};
use crate::metrics::{self, MetaRecord, MetricData};
use crate::{Batch, DEFAULT_TENANT, Index, Options, Result, TimeRange, Timestamp};

/// The time of all that is here.
pub(crate) const NOW: Timestamp = 1_700_000_000_000;
pub(super) const HOUR: i64 = 3_600_000;

pub(super) type Files = BTreeMap<FileName, Vec<u8>>;

/// A data folder on the heap.
#[derive(Default)]
pub(super) struct Memory(Arc<MemoryFolder>);

impl Memory {
    pub fn of(files: &Files) -> Self {
        let memory = Self::default();
        for (name, bytes) in files {
            let mut file = memory.0.create(&name.to_string()).unwrap();
            file.write_all(bytes).unwrap();
        }
        memory
    }

    pub fn folder(&self) -> Folder {
        Folder::new(self.0.clone(), "data")
    }

    pub fn open(&self) -> Result<Index> {
        let config = Config {
            background: false,
            ..Config::default()
        };
        Index::over(self.folder(), config)
    }

    pub fn files(&self) -> Files {
        let read = |name: &String| (FileName::parse(name).unwrap(), self.0.read(name).unwrap());
        self.0.list().unwrap().iter().map(read).collect()
    }
}

/// The files of an index after `fill`.
pub(super) fn files_after(fill: impl FnOnce(&Index) -> Result<()>) -> Files {
    let memory = Memory::default();
    fill(&memory.open().unwrap()).unwrap();
    memory.files()
}

/// An index with no files and no threads.
pub(crate) fn empty_index(options: metrics::Options) -> Index {
    let options = Options::new().background(false).metrics(options);
    options.in_memory().unwrap()
}

/// Pods of 16 series each. From 640 on, a segment of them has an fst, bitmaps and shared labels.
pub(crate) fn add_series(index: &Index, numbers: Range<u32>, time: Timestamp) -> Result<()> {
    let mut batch = Batch::new();
    for number in numbers {
        let (pod, name) = (number / 16, number % 16);
        let labels = [
            ("pod", format!("p{pod:02}")),
            ("rack", format!("r{}", pod % 7)),
            ("team", "é".repeat(number as usize % 3)),
            ("uid", format!("u{number:03}")),
            ("zone", format!("z{}", (pod + name) % 2)),
        ];
        let time = time + i64::from(pod % 3) * HOUR;
        batch.push(&format!("m{name:02}"), labels, time)?;
    }
    index.get_or_create(DEFAULT_TENANT, &batch).map(drop)
}

/// Two segments, the first of `count` series and patched, the second with gaps in its ids. More
/// changes are in the log.
pub(super) fn add_history(index: &Index, count: u32) -> Result<()> {
    let delete = |selector: &str| index.delete(DEFAULT_TENANT, &selector.parse().unwrap());
    add_series(index, 0..count, NOW)?;
    index.flush()?;
    add_series(index, count - 4..count + 20, NOW + 9 * HOUR)?;
    delete("m03")?;
    index.create_tenant("other")?;
    index.flush()?;
    add_series(index, count + 20..count + 23, NOW)?;
    add_series(index, 0..2, NOW - HOUR)?;
    delete("m05").map(drop)
}

/// Definitions of org 1: plain, tagged and archived, and a meta record.
pub(crate) fn add_definitions(index: &Index) -> Result<()> {
    let (mut batch, metrics) = (metrics::Batch::new(), index.metrics());
    for (name, tags) in [
        ("a.b", &[][..]),
        ("a.b.c1", &[]),
        ("a.b-.é", &[]),
        ("a.c.c2", &[]),
        ("old", &[]),
        ("~disk", &["dc=east", "host=h1"]),
        ("a.b", &["dc=west", "dc=north"]),
    ] {
        batch.push(&MetricData::raw(1, name, 10, NOW / 1000).tags(tags))?;
    }
    metrics.add_or_update(&batch)?;
    let old = metrics.reader(1).get_path("old")?.pop();
    metrics.archive_definitions(old.map(|old| old.definition).as_slice())?;
    metrics.upsert_meta_record(1, &MetaRecord::new(["dc=~e"], ["side=a"])?)
}

/// A block with a dataset of the tenants `a` and `b`, or of its own tenant.
pub(crate) fn block(number: u8, tenant: &str) -> Block {
    let id = ulid::Ulid::from_parts(NOW as u64, number.into()).to_string();
    let time = TimeRange::new(NOW, NOW + 1000);
    let level = u32::from(!tenant.is_empty());
    let mut block = Block::builder(&id, time).tenant(tenant).level(level);
    for owner in ["a", "b"].iter().filter(|owner| owner.starts_with(tenant)) {
        let dataset = NewDataset::new(owner, "cart", time).table_of_contents([0, 9]);
        block = block.dataset(dataset.label_set([("service", "cart"), ("kind", owner)]));
    }
    block.created_by("writer").build().unwrap()
}

/// Blocks in each state: replaced, in a leased job, and waiting for one.
pub(super) fn add_blocks(index: &Index) -> Result<()> {
    let at = |minute: i64| index.catalog().at(NOW + minute * 60_000);
    let lease = |number: u8, minute| {
        at(minute).add_block(&block(number, ""))?;
        at(minute + 1).poll(&Poll::new(1))?;
        Result::<_>::Ok(at(minute + 1).poll(&Poll::new(1))?.remove(0))
    };
    let held = lease(1, 0)?;
    let result = Compacted::new("", 0, held.job.unwrap().sources, vec![block(2, "a")])?;
    at(1).poll(&Poll::new(0).completed(&held.name, held.token, result))?;
    lease(3, 2)?;
    at(3).add_block(&block(4, ""))?;
    at(4).poll(&Poll::new(0)).map(drop)
}

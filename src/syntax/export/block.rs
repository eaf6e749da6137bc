//! A block's line, with its strings spelled out.

use serde::{Deserialize, Serialize};

use super::Text;
use crate::catalog::{Block, Dataset, NewDataset};
use crate::{Result, TimeRange, Timestamp};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BlockLine<'a> {
    #[serde(borrow)]
    id: Text<'a>,
    tenant: Text<'a>,
    shard: u32,
    compaction_level: u32,
    min_time: Timestamp,
    max_time: Timestamp,
    created_by: Text<'a>,
    size: u64,
    metadata_offset: u64,
    format_version: u32,
    datasets: Vec<DatasetLine<'a>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct DatasetLine<'a> {
    #[serde(borrow)]
    tenant: Text<'a>,
    name: Text<'a>,
    min_time: Timestamp,
    max_time: Timestamp,
    table_of_contents: Vec<u64>,
    size: u64,
    format: u32,
    /// Pairs, not objects: a set may repeat a name.
    label_sets: Vec<Vec<(Text<'a>, Text<'a>)>>,
}

impl<'a> BlockLine<'a> {
    pub fn of(block: &'a Block) -> Self {
        Self {
            id: block.id().into(),
            tenant: block.tenant().into(),
            shard: block.shard(),
            compaction_level: block.level(),
            min_time: block.time().start(),
            max_time: block.time().end(),
            created_by: block.created_by().into(),
            size: block.size(),
            metadata_offset: block.metadata_offset(),
            format_version: block.format_version(),
            datasets: block.datasets().map(DatasetLine::of).collect(),
        }
    }

    pub fn into_block(self) -> Result<Block> {
        let block = Block::builder(&self.id.0, TimeRange::new(self.min_time, self.max_time))
            .tenant(&self.tenant.0)
            .shard(self.shard)
            .level(self.compaction_level)
            .created_by(&self.created_by.0)
            .size(self.size)
            .metadata_offset(self.metadata_offset)
            .format_version(self.format_version);
        let datasets = self.datasets.into_iter().map(DatasetLine::into_new);
        datasets
            .fold(block, |block, new| block.dataset(new))
            .build()
    }
}

impl<'a> DatasetLine<'a> {
    fn of(dataset: Dataset<'a>) -> Self {
        let texts = |(name, value): (&'a str, &'a str)| (name.into(), value.into());
        Self {
            tenant: dataset.tenant().into(),
            name: dataset.name().into(),
            min_time: dataset.time().start(),
            max_time: dataset.time().end(),
            table_of_contents: dataset.table_of_contents().into(),
            size: dataset.size(),
            format: dataset.format(),
            label_sets: (dataset.label_sets().map(|set| set.map(texts).collect())).collect(),
        }
    }

    fn into_new(self) -> NewDataset {
        let time = TimeRange::new(self.min_time, self.max_time);
        let new = NewDataset::new(&self.tenant.0, &self.name.0, time)
            .table_of_contents(self.table_of_contents)
            .size(self.size)
            .format(self.format);
        self.label_sets.into_iter().fold(new, |new, set| {
            new.label_set(set.into_iter().map(|(name, value)| (name.0, value.0)))
        })
    }
}

//! A block as one JSON object, with its strings in place.

mod file;

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::file::{MAX_BYTES, TOO_LONG, read_blocks};
use super::json_values::{Labels, Text};
use crate::catalog::{Block, Dataset, MAX_DATASETS, MAX_ITEMS, MAX_SETS, NewDataset};
use crate::{Result, TimeRange, Timestamp};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a block")]
pub(crate) struct JsonBlock<'a> {
    #[serde(borrow)]
    id: Text<'a>,
    #[serde(default)]
    tenant: Text<'a>,
    #[serde(default)]
    shard: u32,
    #[serde(default)]
    level: u32,
    min_time: Timestamp,
    max_time: Timestamp,
    #[serde(default)]
    created_by: Text<'a>,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    metadata_offset: u64,
    format_version: Option<u32>,
    #[serde(default, deserialize_with = "within_limits")]
    datasets: Vec<JsonDataset<'a>>,
}

/// Its tenant and times are the block's, unless it has its own.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a dataset")]
struct JsonDataset<'a> {
    #[serde(borrow)]
    tenant: Option<Text<'a>>,
    #[serde(default)]
    name: Text<'a>,
    min_time: Option<Timestamp>,
    max_time: Option<Timestamp>,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    format: u32,
    #[serde(default, deserialize_with = "within_limits")]
    table_of_contents: Vec<u64>,
    #[serde(default, deserialize_with = "within_limits")]
    labels: Vec<Labels<'a>>,
}

impl<'a> JsonBlock<'a> {
    pub(crate) fn of(block: &'a Block) -> Self {
        Self {
            id: block.id().into(),
            tenant: block.tenant().into(),
            shard: block.shard(),
            level: block.level(),
            min_time: block.time().start(),
            max_time: block.time().end(),
            created_by: block.created_by().into(),
            size: block.size(),
            metadata_offset: block.metadata_offset(),
            format_version: Some(block.format_version()),
            datasets: block.datasets().map(JsonDataset::of).collect(),
        }
    }

    pub(super) fn build(self) -> Result<Block> {
        let mut block = Block::builder(&self.id.0, TimeRange::new(self.min_time, self.max_time))
            .tenant(&self.tenant.0)
            .shard(self.shard)
            .level(self.level)
            .created_by(&self.created_by.0)
            .size(self.size)
            .metadata_offset(self.metadata_offset);
        if let Some(version) = self.format_version {
            block = block.format_version(version);
        }
        for own in self.datasets {
            let tenant = own.tenant.as_ref().unwrap_or(&self.tenant);
            let start = own.min_time.unwrap_or(self.min_time);
            let time = TimeRange::new(start, own.max_time.unwrap_or(self.max_time));
            let dataset = NewDataset::new(&tenant.0, &own.name.0, time)
                .table_of_contents(own.table_of_contents)
                .size(own.size)
                .format(own.format);
            block = block.dataset(own.labels.into_iter().fold(dataset, |dataset, set| {
                dataset.label_set(set.0.into_iter().map(|(name, value)| (name.0, value.0)))
            }));
        }
        block.build()
    }
}

impl<'a> JsonDataset<'a> {
    fn of(dataset: Dataset<'a>) -> Self {
        Self {
            tenant: Some(dataset.tenant().into()),
            name: dataset.name().into(),
            min_time: Some(dataset.time().start()),
            max_time: Some(dataset.time().end()),
            size: dataset.size(),
            format: dataset.format(),
            table_of_contents: dataset.table_of_contents().into(),
            labels: dataset.label_sets().map(Labels::from_iter).collect(),
        }
    }
}

const LIMITS: [(usize, &str); 3] = [
    (MAX_DATASETS, "datasets"),
    (MAX_SETS, "label sets"),
    (MAX_ITEMS, "labels and offsets"),
];

trait Part {
    /// How much it takes of each of [`LIMITS`].
    fn counts(&self) -> [usize; 3];
}

impl Part for JsonDataset<'_> {
    fn counts(&self) -> [usize; 3] {
        let labels: usize = self.labels.iter().map(|set| set.0.len()).sum();
        [1, self.labels.len(), labels + self.table_of_contents.len()]
    }
}

impl Part for Labels<'_> {
    fn counts(&self) -> [usize; 3] {
        [0, 1, self.0.len()]
    }
}

impl Part for u64 {
    fn counts(&self) -> [usize; 3] {
        [0, 0, 1]
    }
}

/// An empty dataset takes three bytes of text and hundreds of memory, so a list is given up as
/// soon as it is more than the catalog would take.
fn within_limits<'de, D, T>(list: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Part,
{
    list.deserialize_seq(Limited(PhantomData))
}

struct Limited<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de> + Part> Visitor<'de> for Limited<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let (mut parts, mut totals) = (Vec::new(), [0; 3]);
        while let Some(part) = list.next_element::<T>()? {
            for ((total, count), (most, what)) in totals.iter_mut().zip(part.counts()).zip(LIMITS) {
                *total += count;
                if *total > most {
                    let cause = format!("the block has more than the limit of {most} {what}");
                    return Err(A::Error::custom(cause));
                }
            }
            parts.push(part);
        }
        Ok(parts)
    }
}

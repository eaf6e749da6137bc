//! Makes blocks from plain strings.

use std::collections::HashMap;

use labeldex_format::block::{BlockMeta, Dataset};

use super::Block;
use crate::error::Result;
use crate::model::TimeRange;

/// A [`Block`] in the making. It starts shared, in shard 0, at level 0 and in format 1.
#[derive(Clone, Debug)]
#[must_use]
pub struct BlockBuilder {
    meta: BlockMeta,
    tenant: String,
    created_by: String,
    datasets: Vec<NewDataset>,
}

/// A dataset for a [`BlockBuilder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct NewDataset {
    own: Dataset,
    tenant: String,
    name: String,
    sets: Vec<Vec<(String, String)>>,
}

impl BlockBuilder {
    pub(super) fn new(id: &str, time: TimeRange) -> Self {
        Self {
            meta: BlockMeta {
                format_version: 1,
                id: id.into(),
                min_time: time.start,
                max_time: time.end,
                ..BlockMeta::default()
            },
            tenant: String::new(),
            created_by: String::new(),
            datasets: Vec::new(),
        }
    }

    /// Sets [`Block::tenant`].
    pub fn tenant(mut self, tenant: &str) -> Self {
        self.tenant = tenant.into();
        self
    }

    /// Sets [`Block::shard`].
    pub fn shard(mut self, shard: u32) -> Self {
        self.meta.shard = shard;
        self
    }

    /// Sets [`Block::level`].
    pub fn level(mut self, level: u32) -> Self {
        self.meta.compaction_level = level;
        self
    }

    /// Sets [`Block::created_by`].
    pub fn created_by(mut self, writer: &str) -> Self {
        self.created_by = writer.into();
        self
    }

    /// Sets [`Block::size`].
    pub fn size(mut self, bytes: u64) -> Self {
        self.meta.size = bytes;
        self
    }

    /// Sets [`Block::metadata_offset`].
    pub fn metadata_offset(mut self, offset: u64) -> Self {
        self.meta.metadata_offset = offset;
        self
    }

    /// Sets [`Block::format_version`].
    pub fn format_version(mut self, version: u32) -> Self {
        self.meta.format_version = version;
        self
    }

    /// Adds a dataset.
    pub fn dataset(mut self, dataset: NewDataset) -> Self {
        self.datasets.push(dataset);
        self
    }

    /// The block, unless its id is not a ULID or it passes [a limit](Block).
    pub fn build(self) -> Result<Block> {
        let (mut meta, mut strings) = (self.meta, Strings::default());
        meta.tenant = strings.intern(&self.tenant);
        meta.created_by = strings.intern(&self.created_by);
        for new in &self.datasets {
            let mut dataset = Dataset {
                tenant: strings.intern(&new.tenant),
                name: strings.intern(&new.name),
                ..new.own.clone()
            };
            for set in &new.sets {
                let pairs = set.iter().map(|(name, value)| Ok((&**name, &**value)));
                strings.put_set(&mut dataset.labels, pairs)?;
            }
            meta.datasets.push(dataset);
        }
        meta.string_table = strings.take_table();
        Block::from_meta(meta)
    }
}

impl NewDataset {
    /// A dataset whose data span `time`. No query finds it until it has a label set.
    pub fn new(tenant: &str, name: &str, time: TimeRange) -> Self {
        Self {
            own: Dataset {
                min_time: time.start,
                max_time: time.end,
                ..Dataset::default()
            },
            tenant: tenant.into(),
            name: name.into(),
            sets: Vec::new(),
        }
    }

    /// Adds a label set.
    pub fn label_set<N: Into<String>, V: Into<String>>(
        mut self,
        pairs: impl IntoIterator<Item = (N, V)>,
    ) -> Self {
        let pairs = pairs.into_iter();
        (self.sets).push((pairs.map(|(name, value)| (name.into(), value.into()))).collect());
        self
    }

    /// Sets the offsets of its sections in the object.
    pub fn table_of_contents(mut self, offsets: impl IntoIterator<Item = u64>) -> Self {
        self.own.table_of_contents = offsets.into_iter().collect();
        self
    }

    /// Sets its length in bytes.
    pub fn size(mut self, bytes: u64) -> Self {
        self.own.size = bytes;
        self
    }

    /// Sets the kind of its content.
    pub fn format(mut self, format: u32) -> Self {
        self.own.format = format;
        self
    }
}

/// A block's string table: the empty string, then the others in the order of their first use.
#[derive(Default)]
pub(super) struct Strings<'a> {
    list: Vec<&'a str>,
    /// The refs of the strings past those that are quicker to search for.
    later: HashMap<&'a str, i32>,
}

impl<'a> Strings<'a> {
    const SEARCHED: usize = 16;

    pub fn intern(&mut self, string: &'a str) -> i32 {
        if string.is_empty() {
            return 0;
        }
        let mut first = self.list.iter().take(Self::SEARCHED);
        if let Some(position) = first.position(|known| *known == string) {
            return position as i32 + 1;
        }
        let next = self.list.len() as i32 + 1;
        let reference = match self.list.len() {
            ..Self::SEARCHED => next,
            _ => *self.later.entry(string).or_insert(next),
        };
        if reference == next {
            self.list.push(string);
        }
        reference
    }

    pub fn put_set(
        &mut self,
        labels: &mut Vec<i32>,
        pairs: impl Iterator<Item = Result<(&'a str, &'a str)>>,
    ) -> Result<()> {
        let count = labels.len();
        labels.push(0);
        for pair in pairs {
            let (name, value) = pair?;
            labels.extend([self.intern(name), self.intern(value)]);
            labels[count] += 1;
        }
        Ok(())
    }

    /// The strings after the empty one.
    pub fn into_list(self) -> Vec<&'a str> {
        self.list
    }

    /// Starts afresh.
    pub fn take_table(&mut self) -> Vec<String> {
        self.later.clear();
        let strings = [""].into_iter().chain(self.list.drain(..));
        strings.map(String::from).collect()
    }
}

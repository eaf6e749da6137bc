//! Turns rows back into blocks, whole or cut down to what a query asks for.

use std::sync::Arc;

use labeldex_format::block::stored::{self, Name};
use labeldex_format::block::{self, BlockMeta};

use super::Block;
use super::builder::Strings;
use super::postings::owner;
use super::rows::{malformed, text};
use super::sets::{Numbered, Set};
use super::stored::Stored;
use crate::engine::Snapshot;
use crate::error::Result;

/// Its blocks have their string tables in the order that Pyroscope's workers expect.
pub(super) struct Assembler<'a> {
    numbered: Numbered<'a>,
    strings: Strings<'a>,
}

/// Which label sets to return, and which of their labels.
pub(super) struct Projection<'p, 'a> {
    /// Sorted by number.
    pub sets: &'p [Set<'a>],
    pub names: &'a [&'a str],
}

impl<'a> Projection<'_, 'a> {
    fn find(&self, number: u64) -> Option<Set<'a>> {
        let position = self.sets.binary_search_by_key(&number, |set| set.number);
        position.ok().map(|position| self.sets[position])
    }
}

impl<'a> Assembler<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        Self {
            numbered: Numbered::new(snapshot),
            strings: Strings::default(),
        }
    }

    pub fn whole(&mut self, block: &Stored<'a>) -> Result<Block> {
        self.assemble(block, block.datasets(), None)
    }

    pub fn assemble(
        &mut self,
        block: &Stored<'a>,
        datasets: impl Iterator<Item = Result<stored::Dataset>>,
        projection: Option<&Projection<'_, 'a>>,
    ) -> Result<Block> {
        let header = &block.header;
        let tenant = self.strings.intern(block.tenant);
        let created_by = self.strings.intern(block.string(header.created_by)?);
        let mut assembled = Vec::with_capacity(datasets.size_hint().0);
        for dataset in datasets {
            assembled.push(self.dataset(block, dataset?, projection)?);
        }
        Ok(Block(Arc::new(BlockMeta {
            format_version: header.format_version,
            id: block.id.into(),
            tenant,
            shard: block.shard,
            compaction_level: header.level,
            min_time: header.min_time,
            max_time: header.max_time,
            created_by,
            size: header.size,
            datasets: assembled,
            string_table: self.strings.take_table(),
            metadata_offset: header.metadata_offset,
        })))
    }

    fn dataset(
        &mut self,
        block: &Stored<'a>,
        own: stored::Dataset,
        projection: Option<&Projection<'_, 'a>>,
    ) -> Result<block::Dataset> {
        let tenant = block.string(own.tenant)?;
        let owner = owner(block.tenant, tenant);
        let name = match own.name {
            Name::Ref(reference) => block.string(reference)?,
            Name::Value(pair) => {
                let first = *own.sets.first().ok_or_else(malformed)?;
                let selected = projection.and_then(|projection| projection.find(first));
                let set = selected.map_or_else(|| self.numbered.get(owner, first), Ok)?;
                text(set.pairs().nth(pair as usize).ok_or_else(malformed)?.1)?
            }
        };
        let mut dataset = block::Dataset {
            tenant: self.strings.intern(tenant),
            name: self.strings.intern(name),
            min_time: own.min_time,
            max_time: own.max_time,
            table_of_contents: own.table_of_contents,
            size: own.size,
            labels: Vec::new(),
            format: own.format,
        };
        let labels = &mut dataset.labels;
        for number in own.sets {
            match projection {
                None => {
                    (self.strings).put_set(labels, self.numbered.get(owner, number)?.texts())?
                }
                Some(Projection { names: [], .. }) => break,
                Some(projection) => {
                    let Some(set) = projection.find(number) else {
                        continue;
                    };
                    let pair = |&name| Some(text(set.get(name)?).map(|value| (name, value)));
                    (self.strings).put_set(labels, projection.names.iter().filter_map(pair))?;
                }
            }
        }
        Ok(dataset)
    }
}

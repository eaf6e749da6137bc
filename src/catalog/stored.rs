//! A block's row: writing it with the rows of its datasets, and reading all or some of it back.

use std::collections::BTreeSet;
use std::sync::Arc;

use labeldex_format::block::stored::{self, Header, Name};
use labeldex_format::block::{self, BlockMeta};

use super::Block;
use super::builder::Strings;
use super::draft::{Draft, NewRow};
use super::postings::{self, BLOCK_LABEL, owner};
use super::rows::{self, BLOCKS, DATASETS, Entry, malformed, text};
use super::sets::{Numbered, Set};
use crate::engine::Snapshot;
use crate::error::Result;
use crate::model::TimeRange;

/// A block as the catalog holds it.
#[derive(Clone)]
pub(super) struct Indexed {
    pub block: Block,
    /// The deleted tenants whose data the object still has.
    pub erased: Vec<String>,
}

impl From<Block> for Indexed {
    fn from(block: Block) -> Self {
        let erased = Vec::new();
        Self { block, erased }
    }
}

impl Indexed {
    pub fn erase(&mut self, tenant: &str) {
        let meta = Arc::make_mut(&mut self.block.0);
        let mut datasets = std::mem::take(&mut meta.datasets);
        datasets.retain(|dataset| meta.string(dataset.tenant) != tenant);
        meta.datasets = datasets;
        self.erased.push(tenant.into());
    }
}

fn block_name(shard: u32, id: &str) -> Result<Vec<u8>> {
    let cell = rows::cell_name(rows::partition_of(id)?, shard);
    Ok([&cell, id.as_bytes()].concat())
}

/// A block's row, with its datasets yet to be decoded.
pub(super) struct Stored<'a> {
    pub tenant: &'a str,
    pub shard: u32,
    pub id: &'a str,
    pub header: Header<'a>,
    datasets: &'a [u8],
}

impl<'a> Stored<'a> {
    pub fn decode(tenant: &'a str, (name, payload): Entry<'a>) -> Result<Self> {
        let (_, shard, id) = rows::split_cell_name(name)?;
        Self::new((tenant, shard, text(id)?), payload)
    }

    fn new((tenant, shard, id): (&'a str, u32, &'a str), mut payload: &'a [u8]) -> Result<Self> {
        let header = Header::take(&mut payload, rows::created_at(id)?).ok_or_else(malformed)?;
        Ok(Self {
            tenant,
            shard,
            id,
            header,
            datasets: payload,
        })
    }

    pub fn find(snapshot: &'a Snapshot, block: (&'a str, u32, &'a str)) -> Result<Option<Self>> {
        let (tenant, shard, id) = block;
        let key = rows::bare_key(&block_name(shard, id)?);
        (snapshot.find_key(&rows::space(BLOCKS, tenant), &key)?)
            .map(|(part, row)| Self::new(block, part.table.payload(row)?))
            .transpose()
    }

    pub fn string(&self, reference: u64) -> Result<&'a str> {
        (self.header.string(reference, self.tenant)).ok_or_else(malformed)
    }

    pub fn datasets(&self) -> impl Iterator<Item = Result<stored::Dataset>> {
        let mut rest = self.datasets;
        std::iter::from_fn(move || {
            (!rest.is_empty())
                .then(|| stored::Dataset::take(&mut rest, &self.header).ok_or_else(malformed))
        })
    }

    /// The datasets at these positions, which ascend.
    pub fn datasets_at(
        &self,
        positions: impl Iterator<Item = u32>,
    ) -> impl Iterator<Item = Result<stored::Dataset>> {
        let (mut rest, mut next) = (self.datasets, 0);
        positions.map(move |position| {
            let passed = std::mem::replace(&mut next, position.saturating_add(1))..position;
            (passed.into_iter())
                .try_for_each(|_| stored::Dataset::skip(&mut rest))
                .and_then(|()| stored::Dataset::take(&mut rest, &self.header))
                .ok_or_else(malformed)
        })
    }

    /// The tenants in whose spaces it has rows.
    pub fn owners(&self) -> Result<BTreeSet<&'a str>> {
        let owner_of =
            |dataset: stored::Dataset| Ok(owner(self.tenant, self.string(dataset.tenant)?));
        self.datasets().map(|dataset| owner_of(dataset?)).collect()
    }
}

/// Turns rows back into blocks, with string tables in the order that Pyroscope's workers expect.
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
        Ok(Block(Arc::new(BlockMeta {
            format_version: header.format_version,
            id: block.id.into(),
            tenant: self.strings.intern(block.tenant),
            shard: block.shard,
            compaction_level: header.level,
            min_time: header.min_time,
            max_time: header.max_time,
            created_by: self.strings.intern(block.string(header.created_by)?),
            size: header.size,
            datasets: datasets
                .map(|dataset| self.dataset(block, dataset?, projection))
                .collect::<Result<_>>()?,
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
        for number in own.sets {
            let pairs: Result<Vec<_>> = match projection {
                None => self.numbered.get(owner, number)?.texts().collect(),
                Some(Projection { names: [], .. }) => break,
                Some(projection) => {
                    let Some(set) = projection.find(number) else {
                        continue;
                    };
                    let pair = |&name| Some(text(set.get(name)?).map(|value| (name, value)));
                    projection.names.iter().filter_map(pair).collect()
                }
            };
            self.strings.put_set(&mut dataset.labels, pairs?);
        }
        Ok(dataset)
    }
}

impl Draft<'_> {
    pub fn block(&self, tenant: &str, shard: u32, id: &str) -> Result<Option<Indexed>> {
        if let Some(written) = self.blocks.get(&(tenant.into(), block_name(shard, id)?)) {
            return Ok(written.clone());
        }
        let Some(stored) = Stored::find(self.snapshot, (tenant, shard, id))? else {
            return Ok(None);
        };
        let erased = stored.header.erased.iter();
        Ok(Some(Indexed {
            block: Assembler::new(self.snapshot).whole(&stored)?,
            erased: (erased.map(|&tenant| Ok(stored.string(tenant)?.into())))
                .collect::<Result<_>>()?,
        }))
    }

    /// Stores, replaces or removes a block.
    pub fn set_block(
        &mut self,
        tenant: &str,
        shard: u32,
        id: &str,
        indexed: Option<Indexed>,
    ) -> Result<()> {
        let name = block_name(shard, id)?;
        self.blocks.insert((tenant.into(), name), indexed);
        Ok(())
    }

    pub fn write_blocks(&mut self) -> Result<()> {
        for ((tenant, name), indexed) in std::mem::take(&mut self.blocks) {
            let (space, key) = (rows::space(BLOCKS, &tenant), rows::bare_key(&name));
            if let Some((part, row)) = self.snapshot.find_key(&space, &key)? {
                self.changes.delete((part, row))?;
                let old = Stored::decode(&tenant, (&name, part.table.payload(row)?))?;
                for owner in old.owners()? {
                    let space = rows::space(DATASETS, owner);
                    let term = postings::block_term(owner, old.tenant, old.shard, old.id);
                    for part in &self.snapshot.parts {
                        for row in rows::with_term(part, &space, BLOCK_LABEL, &term)? {
                            self.changes.delete((part, row))?;
                        }
                    }
                }
            }
            if let Some(indexed) = indexed {
                let TimeRange { start, end } = indexed.block.time();
                let time = TimeRange::new(start.min(end), end);
                let payload = self.write_datasets(&indexed)?;
                self.changes.create(&space, NewRow { key, time, payload });
            }
        }
        Ok(())
    }

    /// Returns the payload of the block's own row.
    fn write_datasets(&mut self, Indexed { block, erased }: &Indexed) -> Result<Vec<u8>> {
        let mut strings = Strings::default();
        let mut refer = |string| match string {
            "" => 0,
            _ if string == block.tenant() => 1,
            _ => strings.intern(string) as u64 + 1,
        };
        let mut datasets = Vec::new();
        for (position, dataset) in block.datasets().enumerate() {
            let owner = owner(block.tenant(), dataset.tenant());
            let sets = self.intern_sets(owner, dataset.label_sets())?;
            let space = rows::space(DATASETS, owner);
            postings::rows_of(block, (position, dataset), sets.clone(), |row| {
                self.changes.create(&space, row);
            });
            let pair = (dataset.label_sets().next())
                .and_then(|mut pairs| pairs.position(|(_, value)| value == dataset.name()));
            datasets.push(stored::Dataset {
                tenant: refer(dataset.tenant()),
                name: match pair {
                    Some(pair) => Name::Value(pair as u64),
                    None => Name::Ref(refer(dataset.name())),
                },
                format: dataset.format(),
                min_time: dataset.time().start,
                max_time: dataset.time().end,
                size: dataset.size(),
                table_of_contents: dataset.table_of_contents().into(),
                sets,
            });
        }
        let header = Header {
            format_version: block.format_version(),
            level: block.level(),
            min_time: block.time().start,
            max_time: block.time().end,
            size: block.size(),
            metadata_offset: block.metadata_offset(),
            created_by: refer(block.created_by()),
            erased: erased.iter().map(|tenant| refer(tenant)).collect(),
            strings: strings.into_list(),
        };
        let mut payload = Vec::with_capacity(32 + 40 * datasets.len());
        header.put(&mut payload, rows::created_at(block.id())?);
        (datasets.iter()).for_each(|dataset| dataset.put(&mut payload, &header));
        Ok(payload)
    }
}

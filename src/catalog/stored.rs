//! A block's row: finding it, and writing it with the rows of its datasets.

use std::collections::BTreeSet;
use std::sync::Arc;

use labeldex_format::block::stored::{self, Header, Name};
use labeldex_format::key;

use super::Block;
use super::assemble::Assembler;
use super::builder::Strings;
use super::draft::{Draft, NewRow};
use super::postings::{self, BLOCK_LABEL, owner};
use super::rows::{self, BLOCKS, DATASETS, Entry, ID_LEN, Row, malformed, text};
use crate::engine::{Column, Snapshot, Table};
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

/// The name of a block's cell, then its id.
pub(super) type BlockName = [u8; 8 + ID_LEN];

fn block_name(shard: u32, id: &str) -> Result<BlockName> {
    let cell = rows::cell_name(rows::partition_of(id)?, shard);
    let mut name = [0; _];
    let (start, end) = name.split_at_mut(cell.len());
    start.copy_from_slice(&cell);
    // Only a ULID has a partition, so the length is right.
    end.copy_from_slice(id.as_bytes());
    Ok(name)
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

/// Finds blocks' rows. One that follows the last in its cell, as most of a query's do, takes no
/// look-up by hash.
pub(super) struct Finder<'a> {
    snapshot: &'a Snapshot,
    /// The last block's tenant and row, with the names of its space in that segment.
    last: Option<(&'a str, Row<'a>, Column<'a>)>,
}

impl<'a> Finder<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        let last = None;
        Self { snapshot, last }
    }

    pub fn find(&mut self, block: (&'a str, u32, &'a str)) -> Result<Option<Stored<'a>>> {
        let (tenant, shard, id) = block;
        let name = block_name(shard, id)?;
        let row = match self.step(tenant, &name)? {
            None => self.look_up(tenant, &name)?,
            found => found,
        };
        (row.map(|(part, row)| Stored::new(block, part.table.payload(row)?))).transpose()
    }

    /// The row after the last, if it is this block's.
    fn step(&mut self, tenant: &str, name: &BlockName) -> Result<Option<Row<'a>>> {
        let Some((_, (part, row), names)) = self.last.as_mut().filter(|last| last.0 == tenant)
        else {
            return Ok(None);
        };
        *row += 1;
        // A block's key is its name alone, so rows and names are numbered alike.
        let term = names
            .label
            .terms
            .clone()
            .nth((*row - names.space.rows.start) as usize);
        let value = term.map(|term| names.segment.value(term)).transpose()?;
        let is_it = value.is_some_and(|value| key::same(value, name)) && part.is_live(*row);
        Ok(is_it.then_some((*part, *row)))
    }

    fn look_up(&mut self, tenant: &'a str, name: &BlockName) -> Result<Option<Row<'a>>> {
        let space = rows::space(BLOCKS, tenant);
        let found = self.snapshot.find_key(&space, &key::of_name(name))?;
        self.last = None;
        if let Some(row @ (part, _)) = found
            && let Table::Segment(file) = &part.table
        {
            let names = Column::of(file.read(), &space, key::NAME_LABEL)?;
            self.last = names.map(|names| (tenant, row, names));
        }
        Ok(found)
    }
}

impl Draft<'_> {
    pub fn block(&self, tenant: &str, shard: u32, id: &str) -> Result<Option<Indexed>> {
        if let Some(written) = self.blocks.get(&(tenant.into(), block_name(shard, id)?)) {
            return Ok(written.clone());
        }
        let Some(stored) = Finder::new(self.snapshot).find((tenant, shard, id))? else {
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
            let (space, key) = (rows::space(BLOCKS, &tenant), key::of_name(&name));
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

//! A block as one JSON object, with its strings in place.

use std::fmt;
use std::io::{self, Write};

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};

use crate::catalog::{Block, NewDataset};
use crate::cli::output::Quoted;
use crate::{Result, TimeRange, Timestamp};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a block")]
pub(in crate::cli) struct JsonBlock {
    id: String,
    #[serde(default)]
    tenant: String,
    #[serde(default)]
    shard: u32,
    #[serde(default)]
    level: u32,
    min_time: Timestamp,
    max_time: Timestamp,
    #[serde(default)]
    created_by: String,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    metadata_offset: u64,
    format_version: Option<u32>,
    #[serde(default)]
    datasets: Vec<JsonDataset>,
}

/// Its tenant and times are the block's, unless it has its own.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a dataset")]
struct JsonDataset {
    tenant: Option<String>,
    #[serde(default)]
    name: String,
    min_time: Option<Timestamp>,
    max_time: Option<Timestamp>,
    #[serde(default)]
    table_of_contents: Vec<u64>,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    format: u32,
    #[serde(default)]
    labels: Vec<Pairs>,
}

/// An object whose members keep their order.
struct Pairs(Vec<(String, String)>);

impl<'de> Deserialize<'de> for Pairs {
    fn deserialize<D: Deserializer<'de>>(object: D) -> Result<Self, D::Error> {
        object.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Pairs {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of labels")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(pair) = members.next_entry()? {
            self.0.push(pair);
        }
        Ok(self)
    }
}

impl JsonBlock {
    pub(in crate::cli) fn build(self) -> Result<Block> {
        let mut block = Block::builder(&self.id, TimeRange::new(self.min_time, self.max_time))
            .tenant(&self.tenant)
            .shard(self.shard)
            .level(self.level)
            .created_by(&self.created_by)
            .size(self.size)
            .metadata_offset(self.metadata_offset);
        if let Some(version) = self.format_version {
            block = block.format_version(version);
        }
        for own in self.datasets {
            let tenant = own.tenant.as_ref().unwrap_or(&self.tenant);
            let start = own.min_time.unwrap_or(self.min_time);
            let time = TimeRange::new(start, own.max_time.unwrap_or(self.max_time));
            let dataset = NewDataset::new(tenant, &own.name, time)
                .table_of_contents(own.table_of_contents)
                .size(own.size)
                .format(own.format);
            let sets = own.labels.into_iter().map(|set| set.0);
            block = block.dataset(sets.fold(dataset, NewDataset::label_set));
        }
        block.build()
    }
}

/// Writes `items` between commas.
fn write_list<W: Write, T>(
    out: &mut W,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut W, T) -> io::Result<()>,
) -> io::Result<()> {
    items.into_iter().enumerate().try_for_each(|(at, item)| {
        out.write_all(if at == 0 { b"" } else { b"," })?;
        write(out, item)
    })
}

pub(super) fn write_pairs<'a>(
    out: &mut impl Write,
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
) -> io::Result<()> {
    out.write_all(b"{")?;
    write_list(out, pairs, |out, (name, value)| {
        write!(out, "{}:{}", Quoted(name), Quoted(value))
    })?;
    out.write_all(b"}")
}

/// Writes what [`JsonBlock`] reads, without a line end.
pub(in crate::cli) fn write_block(out: &mut impl Write, block: &Block) -> io::Result<()> {
    write!(
        out,
        r#"{{"id":"{}","tenant":{},"shard":{},"level":{},"min_time":{},"max_time":{},"#,
        block.id(),
        Quoted(block.tenant()),
        block.shard(),
        block.level(),
        block.time().start(),
        block.time().end(),
    )?;
    write!(
        out,
        r#""created_by":{},"size":{},"metadata_offset":{},"format_version":{},"datasets":["#,
        Quoted(block.created_by()),
        block.size(),
        block.metadata_offset(),
        block.format_version(),
    )?;
    write_list(out, block.datasets(), |out, own| {
        write!(
            out,
            r#"{{"tenant":{},"name":{},"min_time":{},"max_time":{},"size":{},"format":{},"#,
            Quoted(own.tenant()),
            Quoted(own.name()),
            own.time().start(),
            own.time().end(),
            own.size(),
            own.format(),
        )?;
        out.write_all(br#""table_of_contents":["#)?;
        write_list(out, own.table_of_contents(), |out, at| write!(out, "{at}"))?;
        out.write_all(br#"],"labels":["#)?;
        write_list(out, own.label_sets(), |out, set| write_pairs(out, set))?;
        out.write_all(b"]}")
    })?;
    out.write_all(b"]}")
}

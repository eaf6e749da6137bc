//! A block's metadata, once it has been checked.

use std::sync::Arc;

use labeldex_format::block::{self, BlockMeta, footer};

use super::limits::Extent;
use super::shape::Shape;
use super::{BlockBuilder, check_tenant};
use crate::error::{Error, Result};
use crate::model::{TimeRange, Timestamp};

/// What the catalog knows of one stored object. It is always well-formed, and cheap to clone.
///
/// It has at most 100,000 datasets, 500,000 label sets, 2,000,000 labels and offsets, and 128 MiB
/// of text. A label set has the limits of a series, and a tenant's name at most 255 bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block(pub(super) Arc<BlockMeta>);

/// One region of a [`Block`], with the label sets by which it is found.
#[derive(Clone, Copy, Debug)]
pub struct Dataset<'a> {
    block: &'a BlockMeta,
    own: &'a block::Dataset,
}

impl Block {
    /// Starts a block with this ULID, whose data span `time`.
    pub fn builder(id: &str, time: TimeRange) -> BlockBuilder {
        BlockBuilder::new(id, time)
    }

    /// Reads Pyroscope's `metastore.v1.BlockMeta` message.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        Shape::BLOCK.weigh(bytes)?;
        Self::from_meta(BlockMeta::from_bytes(bytes).map_err(invalid)?)
    }

    /// Writes that message.
    pub fn encode(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// Reads the footer of an object of `object_len` bytes. `tail` is the whole object, or enough
    /// of its end.
    pub fn from_footer(tail: &[u8], object_len: u64) -> Result<Self> {
        const NAME: &str = "the object";
        let len = footer::len(NAME, tail, object_len).map_err(invalid)?;
        let start = (tail.len() as u64).checked_sub(len);
        let message = start.map(|start| &tail[start as usize..tail.len() - footer::TRAILER_LEN]);
        if let Some(Err(cause)) = message.map(|message| Shape::BLOCK.weigh(message)) {
            let message = format!("the object's footer is damaged or too large: {cause}");
            return Err(Error::new(cause.kind(), message));
        }
        Self::from_meta(footer::decode(NAME, tail, object_len).map_err(invalid)?)
    }

    /// The footer to write after an object's `data_len` bytes of data.
    pub fn footer(&self, data_len: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        footer::put(&mut bytes, &self.0, data_len);
        bytes
    }

    pub(crate) fn from_meta(meta: BlockMeta) -> Result<Self> {
        meta.check().map_err(invalid)?;
        let tenants = meta.datasets.iter().map(|dataset| dataset.tenant);
        (tenants.chain([meta.tenant]))
            .try_for_each(|tenant| check_tenant(meta.string(tenant)))
            .and_then(|()| Extent::of(&meta).check())
            .map_err(|cause| Error::new(cause.kind(), format!("block {}: {cause}", meta.id)))?;
        Ok(Self(Arc::new(meta)))
    }

    #[cfg(feature = "server")]
    pub(crate) fn into_meta(self) -> BlockMeta {
        Arc::unwrap_or_clone(self.0)
    }

    /// Its ULID.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// The time in its ULID, by which it is partitioned. An output of compaction takes that of its
    /// first source.
    pub fn created_at(&self) -> Timestamp {
        block::id_time(self.id()).unwrap_or_default()
    }

    /// Its tenant, which is empty if tenants share the block.
    pub fn tenant(&self) -> &str {
        self.0.string(self.0.tenant)
    }

    /// Its placement shard.
    pub fn shard(&self) -> u32 {
        self.0.shard
    }

    /// How often its data have been compacted.
    pub fn level(&self) -> u32 {
        self.0.compaction_level
    }

    /// The span of its data.
    pub fn time(&self) -> TimeRange {
        TimeRange::new(self.0.min_time, self.0.max_time)
    }

    /// The name of its writer.
    pub fn created_by(&self) -> &str {
        self.0.string(self.0.created_by)
    }

    /// The object's length in bytes.
    pub fn size(&self) -> u64 {
        self.0.size
    }

    /// Where the object's footer starts, or 0 if that is not known.
    pub fn metadata_offset(&self) -> u64 {
        self.0.metadata_offset
    }

    /// The version of the object's format.
    pub fn format_version(&self) -> u32 {
        self.0.format_version
    }

    /// Its datasets, in the order in which they were given.
    pub fn datasets(&self) -> impl ExactSizeIterator<Item = Dataset<'_>> {
        let block = &*self.0;
        block.datasets.iter().map(move |own| Dataset { block, own })
    }

    /// The object's place in its bucket.
    pub fn path(&self) -> String {
        let owner = (self.level() > 0).then(|| self.tenant());
        format!("{}/{}/block.bin", folder(owner, self.shard()), self.id())
    }
}

/// Where a tenant's compacted blocks are in a bucket, or with none everybody's blocks of level 0.
pub(super) fn folder(owner: Option<&str>, shard: u32) -> String {
    match owner {
        Some(tenant) => format!("blocks/{shard}/{tenant}"),
        None => format!("segments/{shard}/anonymous"),
    }
}

impl<'a> Dataset<'a> {
    /// Its tenant. If that and the block's are both empty, every tenant sees it.
    pub fn tenant(self) -> &'a str {
        self.block.string(self.own.tenant)
    }

    /// Its name, usually a service's.
    pub fn name(self) -> &'a str {
        self.block.string(self.own.name)
    }

    /// The span of its data.
    pub fn time(self) -> TimeRange {
        TimeRange::new(self.own.min_time, self.own.max_time)
    }

    /// The offsets of its sections in the object.
    pub fn table_of_contents(self) -> &'a [u64] {
        &self.own.table_of_contents
    }

    /// Its length in bytes.
    pub fn size(self) -> u64 {
        self.own.size
    }

    /// The kind of its content, which means nothing to the catalog.
    pub fn format(self) -> u32 {
        self.own.format
    }

    /// The names and values of each of its label sets.
    pub fn label_sets(
        self,
    ) -> impl Iterator<Item = impl Iterator<Item = (&'a str, &'a str)> + use<'a>> + use<'a> {
        let block = self.block;
        let pair = move |&[name, value]: &[i32; 2]| (block.string(name), block.string(value));
        self.own.label_sets().map(move |set| set.iter().map(pair))
    }
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::invalid(cause.to_string())
}

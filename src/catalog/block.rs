//! A block's metadata, once it has been checked.

use std::sync::Arc;

use labeldex_format::block::{self, BlockMeta, footer};

use super::{BlockBuilder, check_tenant};
use crate::error::{Error, ErrorKind, Result};
use crate::model::TimeRange;

/// A short message can refer to one long string many times.
const MAX_TEXT_BYTES: usize = 128 << 20;

/// What the catalog knows of one stored object. It is always well-formed, and cheap to clone.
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
        Self::from_meta(BlockMeta::from_bytes(bytes).map_err(invalid)?)
    }

    /// Writes that message.
    pub fn encode(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// Reads the footer of an object of `object_len` bytes. `tail` is the whole object, or enough
    /// of its end.
    pub fn from_footer(tail: &[u8], object_len: u64) -> Result<Self> {
        Self::from_meta(footer::decode("the object", tail, object_len).map_err(invalid)?)
    }

    /// The footer to write after an object's `data_len` bytes of data.
    pub fn footer(&self, data_len: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        footer::put(&mut bytes, &self.0, data_len);
        bytes
    }

    pub(crate) fn from_meta(meta: BlockMeta) -> Result<Self> {
        meta.check().map_err(invalid)?;
        let in_block = |kind, cause: &dyn std::fmt::Display| {
            Error::new(kind, format!("block {}: {cause}", meta.id))
        };
        let tenants = meta.datasets.iter().map(|dataset| dataset.tenant);
        (tenants.chain([meta.tenant]))
            .try_for_each(|tenant| check_tenant(meta.string(tenant)))
            .map_err(|cause| in_block(ErrorKind::InvalidInput, &cause))?;
        let refs = meta.datasets.iter().flat_map(|dataset| {
            let labels = dataset.label_sets().flatten().flatten();
            labels.chain([&dataset.name])
        });
        let text_len = refs.fold(0usize, |sum, &at| sum.saturating_add(meta.string(at).len()));
        if text_len > MAX_TEXT_BYTES {
            let most = MAX_TEXT_BYTES >> 20;
            let cause = format!("its names and labels pass the limit of {most} MiB");
            return Err(in_block(ErrorKind::LimitExceeded, &cause));
        }
        Ok(Self(Arc::new(meta)))
    }

    pub(crate) fn into_meta(self) -> BlockMeta {
        Arc::unwrap_or_clone(self.0)
    }

    /// Its ULID.
    pub fn id(&self) -> &str {
        &self.0.id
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
        let (shard, id) = (self.shard(), self.id());
        match self.level() {
            0 => format!("segments/{shard}/anonymous/{id}/block.bin"),
            _ => format!("blocks/{shard}/{}/{id}/block.bin", self.tenant()),
        }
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

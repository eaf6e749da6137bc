//! The payloads of the catalog's small rows. They are protobuf messages, so fields can be added.

use prost::Message;

/// A payload.
pub trait Record: Message + Default {
    /// Its bytes.
    fn to_payload(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    /// Decodes one, unless it is malformed.
    fn from_payload(payload: &[u8]) -> Option<Self> {
        Self::decode(payload).ok()
    }
}

impl<T: Message + Default> Record for T {}

/// What every change of the catalog rewrites.
#[derive(Clone, Copy, Message)]
pub struct Counters {
    /// The last number given to a change, a sealed batch or a tombstone.
    #[prost(uint64, tag = "1")]
    pub sequence: u64,
    /// The last number given to a label set.
    #[prost(uint64, tag = "2")]
    pub sets: u64,
    /// How many jobs there are.
    #[prost(uint64, tag = "3")]
    pub jobs: u64,
}

/// The times of all data that a cell has ever held.
#[derive(Clone, Copy, PartialEq, Eq, Message)]
pub struct Cell {
    /// The earliest, or 0 if none is known.
    #[prost(int64, tag = "1")]
    pub min_time: i64,
    /// The latest.
    #[prost(int64, tag = "2")]
    pub max_time: i64,
}

/// Blocks that wait for compaction.
#[derive(Clone, Message)]
pub struct Batch {
    /// When the first arrived.
    #[prost(int64, tag = "1")]
    pub opened_at: i64,
    /// Their ids in the order of arrival, end to end.
    #[prost(string, tag = "2")]
    pub ids: String,
}

/// Objects that a worker is to delete.
#[derive(Clone, Message)]
pub struct Tombstone {
    /// When it began to wait.
    #[prost(int64, tag = "1")]
    pub since: i64,
    /// The name of the job that replaced the blocks, if one did.
    #[prost(string, tag = "2")]
    pub name: String,
    /// The blocks' tenant.
    #[prost(string, tag = "3")]
    pub tenant: String,
    /// Their shard.
    #[prost(uint32, tag = "4")]
    pub shard: u32,
    /// Their level.
    #[prost(uint32, tag = "5")]
    pub level: u32,
    /// Their ids.
    #[prost(string, repeated, tag = "6")]
    pub blocks: Vec<String>,
    /// Instead of ids: every object of this partition and of earlier ones.
    #[prost(uint32, optional, tag = "7")]
    pub partition: Option<u32>,
}

/// A compaction job.
#[derive(Clone, Message)]
pub struct Job {
    /// The sources' tenant.
    #[prost(string, tag = "1")]
    pub tenant: String,
    /// Their shard.
    #[prost(uint32, tag = "2")]
    pub shard: u32,
    /// Their level.
    #[prost(uint32, tag = "3")]
    pub level: u32,
    /// Their ids.
    #[prost(string, repeated, tag = "4")]
    pub sources: Vec<String>,
    /// What its worker is also to delete.
    #[prost(message, repeated, tag = "5")]
    pub tombstones: Vec<Tombstone>,
    /// The least token that may report on it.
    #[prost(uint64, tag = "6")]
    pub token: u64,
    /// When its lease ends, if it has been assigned.
    #[prost(int64, optional, tag = "7")]
    pub lease_end: Option<i64>,
    /// How often it was taken over from a worker.
    #[prost(uint32, tag = "8")]
    pub failures: u32,
    /// Whether it has failed too often to be assigned again.
    #[prost(bool, tag = "9")]
    pub is_parked: bool,
}

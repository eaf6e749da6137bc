//! A block's metadata: the protobuf messages of Pyroscope's `metastore.v1`, and their checks.

use std::fmt;

use prost::Message;

/// What the catalog knows of one stored object. A *ref* is a position in `string_table`.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct BlockMeta {
    /// Writers send 1.
    #[prost(uint32, tag = "1")]
    pub format_version: u32,
    /// A ULID.
    #[prost(string, tag = "2")]
    pub id: String,
    /// A ref. It is the empty string for a block that tenants share.
    #[prost(int32, tag = "3")]
    pub tenant: i32,
    /// The placement shard.
    #[prost(uint32, tag = "4")]
    pub shard: u32,
    /// 0 for a block that has not been compacted.
    #[prost(uint32, tag = "5")]
    pub compaction_level: u32,
    /// The time of the earliest data, in milliseconds.
    #[prost(int64, tag = "6")]
    pub min_time: i64,
    /// The time of the latest data.
    #[prost(int64, tag = "7")]
    pub max_time: i64,
    /// A ref to the writer's name.
    #[prost(int32, tag = "8")]
    pub created_by: i32,
    /// The object's length in bytes.
    #[prost(uint64, tag = "9")]
    pub size: u64,
    /// The object's regions.
    #[prost(message, repeated, tag = "10")]
    pub datasets: Vec<Dataset>,
    /// The strings that refs point to. The first is empty.
    #[prost(string, repeated, tag = "11")]
    pub string_table: Vec<String>,
    /// Where the footer starts in the object, or 0 if that is not known.
    #[prost(uint64, tag = "12")]
    pub metadata_offset: u64,
}

/// One region of a block.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct Dataset {
    /// A ref.
    #[prost(int32, tag = "1")]
    pub tenant: i32,
    /// A ref, usually to a service's name.
    #[prost(int32, tag = "2")]
    pub name: i32,
    /// The time of the earliest data, in milliseconds.
    #[prost(int64, tag = "3")]
    pub min_time: i64,
    /// The time of the latest data.
    #[prost(int64, tag = "4")]
    pub max_time: i64,
    /// The offsets of its sections in the object.
    #[prost(uint64, repeated, tag = "5")]
    pub table_of_contents: Vec<u64>,
    /// Its length in bytes.
    #[prost(uint64, tag = "6")]
    pub size: u64,
    /// Label sets end to end: a count of pairs, then the refs of each pair's name and value.
    #[prost(int32, repeated, tag = "8")]
    pub labels: Vec<i32>,
    /// 0 for profiles, 1 for an index of all the tenant's datasets.
    #[prost(uint32, tag = "9")]
    pub format: u32,
}

/// Why some metadata cannot be accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed(String);

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Malformed {}

/// The milliseconds in a block's id. It fails unless the id is a ULID, in either case.
pub fn id_time(id: &str) -> Result<i64, Malformed> {
    match ulid::Ulid::from_string(id) {
        // A larger first digit overflows 128 bits.
        Ok(ulid) if id < "8" => Ok(ulid.timestamp_ms() as i64),
        _ => Err(Malformed(format!(
            "the block id {:?} is not a ULID: 26 characters of Crockford's base 32, the first at most 7",
            id.chars().take(40).collect::<String>()
        ))),
    }
}

impl BlockMeta {
    /// Decodes the protobuf message, without [checking](Self::check) what it says.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::decode(bytes).map_err(|cause| Malformed(format!("not block metadata: {cause}")))
    }

    /// The protobuf message.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    /// The string that a ref points to, or the empty one if it points to none.
    #[inline]
    pub fn string(&self, reference: i32) -> &str {
        let string = self.string_table.get(reference as usize);
        string.map_or("", String::as_str)
    }

    /// Checks the id, the first string, every ref and every count of pairs.
    pub fn check(&self) -> Result<(), Malformed> {
        id_time(&self.id)?;
        let fault = |cause: String| Malformed(format!("block {}: {cause}", self.id));
        let strings = &self.string_table;
        if strings.first().is_some_and(|first| !first.is_empty()) {
            return Err(fault("the first of its strings must be empty".into()));
        }
        // A block without a table can still refer to the empty string.
        let check_ref = |what: &str, reference: i32| match reference as usize {
            position if position < strings.len().max(1) => Ok(()),
            _ => Err(format!(
                "{what} refers to string {reference}, but the table has {}",
                strings.len()
            )),
        };
        check_ref("its tenant", self.tenant).map_err(fault)?;
        check_ref("its creator", self.created_by).map_err(fault)?;
        let check_dataset = |dataset: &Dataset| {
            check_ref("its tenant", dataset.tenant)?;
            check_ref("its name", dataset.name)?;
            let mut rest = &dataset.labels[..];
            while let [count, ..] = *rest {
                let pairs = take_set(&mut rest).ok_or_else(|| {
                    format!("a label set claims {count} pairs, which do not follow")
                })?;
                (pairs.as_flattened().iter()).try_for_each(|&at| check_ref("a label", at))?;
            }
            Ok(())
        };
        for (position, dataset) in self.datasets.iter().enumerate() {
            check_dataset(dataset)
                .map_err(|cause: String| fault(format!("dataset {position}: {cause}")))?;
        }
        Ok(())
    }
}

impl Dataset {
    /// The refs of each label set's names and values. A malformed count ends the iteration.
    #[inline]
    pub fn label_sets(&self) -> impl Iterator<Item = &[[i32; 2]]> {
        let mut rest = &self.labels[..];
        std::iter::from_fn(move || take_set(&mut rest))
    }
}

#[inline]
fn take_set<'a>(labels: &mut &'a [i32]) -> Option<&'a [[i32; 2]]> {
    let (&count, rest) = labels.split_first()?;
    let refs;
    (refs, *labels) = rest.split_at_checked(usize::try_from(count).ok()?.checked_mul(2)?)?;
    Some(refs.as_chunks().0)
}

//! Which databases and shards exist, what they are called, and the times that each shard covers.
//!
//! InfluxDB 1.x keeps this as Protocol Buffers in `meta.db`. 2.x keeps the same message in
//! `influxd.bolt`, with a database for each bucket, named by the bucket's id.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use prost::Message;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::bolt::{Bolt, is_bolt};
use crate::error::Result;
use crate::import::file::{SourceFile, damaged, parse_json, read_small};
use crate::model::TimeRange;

/// Each database, by the name of its folder.
pub(super) type Metadata = BTreeMap<String, Listed>;

pub(super) struct Listed {
    /// What its users call it.
    pub(super) name: String,
    pub(super) tenant: String,
    /// The shards that have not been deleted, by id.
    pub(super) shards: HashMap<u64, TimeRange>,
}

#[derive(Message)]
pub(super) struct Data {
    #[prost(message, repeated, tag = "5")]
    pub(super) databases: Vec<DatabaseInfo>,
    /// It is always written, and after the databases, so it shows that they are whole.
    #[prost(uint64, optional, tag = "9")]
    pub(super) max_shard_id: Option<u64>,
}

#[derive(Message)]
pub(super) struct DatabaseInfo {
    #[prost(string, tag = "1")]
    pub(super) name: String,
    #[prost(message, repeated, tag = "3")]
    pub(super) policies: Vec<PolicyInfo>,
}

#[derive(Message)]
pub(super) struct PolicyInfo {
    #[prost(message, repeated, tag = "5")]
    pub(super) groups: Vec<GroupInfo>,
}

/// Times are in nanoseconds, and the end is not included.
#[derive(Message)]
pub(super) struct GroupInfo {
    #[prost(int64, tag = "2")]
    pub(super) start: i64,
    #[prost(int64, tag = "3")]
    pub(super) end: i64,
    #[prost(int64, tag = "4")]
    pub(super) deleted_at: i64,
    #[prost(message, repeated, tag = "5")]
    pub(super) shards: Vec<ShardInfo>,
}

#[derive(Message)]
pub(super) struct ShardInfo {
    #[prost(uint64, tag = "1")]
    pub(super) id: u64,
}

#[derive(Deserialize)]
struct Bucket {
    name: String,
    #[serde(default, rename = "orgID")]
    organization: String,
}

#[derive(Deserialize)]
struct Organization {
    name: String,
}

pub(super) fn read(path: &Path) -> Result<Metadata> {
    let file = SourceFile::open(path)?;
    if !is_bolt(&file) {
        return decode(path, &read_small(path)?);
    }
    let bolt = Bolt::open(&file)?;
    let stored = bolt.bucket("v1_tsm1_metadata")?;
    let stored = stored.iter().find(|(key, _)| key == b"meta.db");
    let mut metadata = decode(path, stored.map_or(&[][..], |(_, bytes)| bytes))?;
    let buckets: HashMap<_, Bucket> = objects(path, &bolt, "bucketsv1")?;
    let organizations: HashMap<_, Organization> = objects(path, &bolt, "organizationsv1")?;
    metadata.retain(|id, _| buckets.contains_key(id));
    let mut owners: HashMap<&str, Vec<&str>> = HashMap::new();
    for bucket in metadata.keys().filter_map(|id| buckets.get(id)) {
        (owners.entry(bucket.database()).or_default()).push(&bucket.organization);
    }
    for (id, bucket) in &buckets {
        let Some(listed) = metadata.get_mut(id) else {
            continue;
        };
        let (database, owner) = (bucket.database(), &bucket.organization);
        let is_shared = (owners.get(database).into_iter().flatten()).any(|other| other != owner);
        let owner = organizations.get(owner).map_or(owner, |found| &found.name);
        listed.name.clone_from(&bucket.name);
        listed.tenant = match is_shared {
            true => format!("{owner}:{database}"),
            false => database.into(),
        };
    }
    Ok(metadata)
}

impl Bucket {
    /// A bucket `database/policy` means that database, as it does in a write to the server.
    fn database(&self) -> &str {
        match self.name.split_once('/') {
            Some((database, _)) if !database.is_empty() => database,
            _ => &self.name,
        }
    }
}

/// The JSON objects in one of the file's buckets, by id.
fn objects<T: DeserializeOwned>(
    path: &Path,
    bolt: &Bolt<'_>,
    name: &str,
) -> Result<HashMap<String, T>> {
    let parse = |(id, json): (Vec<u8>, Vec<u8>)| {
        let id = String::from_utf8_lossy(&id).into_owned();
        Ok((id, parse_json(path, &json)?))
    };
    bolt.bucket(name)?.into_iter().map(parse).collect()
}

fn decode(path: &Path, bytes: &[u8]) -> Result<Metadata> {
    let data = Data::decode(bytes).map_err(|cause| damaged(path, cause))?;
    if data.max_shard_id.is_none() {
        return Err(damaged(path, "it is cut short, or is not InfluxDB's"));
    }
    let mut metadata = Metadata::new();
    for DatabaseInfo { name, policies } in data.databases {
        let mut shards = HashMap::new();
        let groups = policies.iter().flat_map(|policy| &policy.groups);
        for group in groups.filter(|group| group.deleted_at == 0) {
            // The start of the group of the earliest times wraps around in old versions.
            let start = Some(group.start).filter(|&start| start < group.end);
            let nanoseconds = [start.unwrap_or(i64::MIN), group.end.saturating_sub(1)];
            let [start, end] = nanoseconds.map(|time| time.div_euclid(1_000_000));
            shards.extend((group.shards.iter()).map(|s| (s.id, TimeRange::new(start, end))));
        }
        if name.is_empty() {
            return Err(damaged(path, "a database has no name"));
        }
        let listed = Listed {
            name: name.clone(),
            tenant: name.clone(),
            shards,
        };
        metadata.insert(name, listed);
    }
    Ok(metadata)
}

//! Writes small databases, and their metadata.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use prost::Message;
use roaring::RoaringBitmap;
use serde_json::json;
use xxhash_rust::xxh64::xxh64;

use crate::import::influxdb::bolt::fnv;
use crate::import::influxdb::metadata::{Data, DatabaseInfo, GroupInfo, PolicyInfo, ShardInfo};
use crate::import::testing::{string, varint, write};

#[derive(Default)]
pub(super) struct SeriesFile {
    partitions: [Vec<Vec<u8>>; 8],
    inserted: [u32; 8],
}

impl SeriesFile {
    /// `key` is as in `cpu,host=a`.
    pub(super) fn insert(&mut self, key: impl AsRef<[u8]>) -> u32 {
        let mut parts = key.as_ref().split(|byte| b",=".contains(byte));
        let text = |text: &[u8]| [&(text.len() as u16).to_be_bytes(), text].concat();
        let mut body = text(parts.next().unwrap());
        body.extend(varint(parts.clone().count() as u64 / 2));
        body.extend(parts.flat_map(text));
        let key = string(body);
        let partition = (xxh64(&key, 0) % 8) as usize;
        let id = self.inserted[partition] * 8 + partition as u32 + 1;
        self.inserted[partition] += 1;
        self.add(1, id, &key);
        id
    }

    pub(super) fn drop(&mut self, id: u32) {
        self.add(2, id, &[]);
    }

    fn add(&mut self, flag: u8, id: u32, key: &[u8]) {
        let entry = [&[flag][..], &u64::from(id).to_be_bytes(), key].concat();
        self.partitions[(id as usize - 1) % 8].push(entry);
    }

    /// Writes two segments a partition, each ending in so many zeros.
    pub(super) fn write(&self, database: &Path, zeros: usize) {
        for (partition, entries) in self.partitions.iter().enumerate() {
            let (first, second) = entries.split_at(entries.len().div_ceil(2));
            for (number, entries) in [first, second].iter().enumerate() {
                let bytes = [b"SSEG\x01".to_vec(), entries.concat(), vec![0; zeros]].concat();
                write(
                    database.join(format!("_series/{partition:02}/{number:04}")),
                    bytes,
                );
            }
        }
    }
}

pub(super) fn log_entry(flag: u8, id: u32, name: &str) -> Vec<u8> {
    let body = [vec![flag], varint(id.into()), string(name), vec![0, 0]].concat();
    [&body[..], &crc32fast::hash(&body).to_be_bytes()].concat()
}

pub(super) fn log(added: &[u32]) -> Vec<u8> {
    added.iter().flat_map(|&id| log_entry(0, id, "")).collect()
}

fn serialized(ids: &RoaringBitmap) -> Vec<u8> {
    let mut bytes = Vec::new();
    ids.serialize_into(&mut bytes).unwrap();
    bytes
}

fn trailer(parts: &[usize]) -> Vec<u8> {
    let parts = parts.iter().flat_map(|&at| (at as u64).to_be_bytes());
    parts.chain([0, 1]).collect()
}

/// Its two measurements list their series in the old way and in the new.
pub(super) fn index_file(added: &RoaringBitmap, dropped: &RoaringBitmap) -> Vec<u8> {
    let (odd, even): (Vec<u32>, Vec<u32>) = (added | dropped).iter().partition(|id| id % 2 == 1);
    let steps = odd.iter().zip([0].iter().chain(&odd));
    let differences: Vec<u8> = steps
        .flat_map(|(id, last)| varint((id - last).into()))
        .collect();
    let bitmap = serialized(&even.iter().copied().collect());
    let mut block = vec![0];
    for (flag, count, ids) in [(0, odd.len(), differences), (2, even.len(), bitmap)] {
        let name = string(format!("m{flag}"));
        block.extend(
            [
                vec![flag],
                vec![0; 16],
                name,
                varint(count as u64),
                string(ids),
            ]
            .concat(),
        );
    }
    block.extend(trailer(&[0, block.len(), 0, 0, 0, 0, 0, 0]));
    let (mut bytes, mut parts) = (b"TSI1".to_vec(), Vec::new());
    for part in [
        block,
        serialized(added),
        serialized(dropped),
        vec![],
        vec![],
    ] {
        parts.extend([bytes.len(), part.len()]);
        bytes.extend(part);
    }
    [bytes, trailer(&parts)].concat()
}

/// Writes a shard whose first partition has these files, oldest first, and returns that partition.
pub(super) fn shard(database: &Path, id: u64, files: &[Vec<u8>]) -> PathBuf {
    let partition = |number: u8| database.join(format!("autogen/{id}/index/{number}"));
    let empty = [Vec::new()];
    for number in 0..8 {
        let mut names = Vec::new();
        for bytes in if number == 0 { files } else { &empty[..] } {
            let kind = if bytes.starts_with(b"TSI1") {
                "tsi"
            } else {
                "tsl"
            };
            names.insert(0, format!("{}.{kind}", names.len()));
            write(partition(number).join(&names[0]), bytes);
        }
        let manifest = json!({"levels": [{}], "files": names, "version": 1});
        write(partition(number).join("MANIFEST"), manifest.to_string());
    }
    partition(0)
}

/// Shard N covers the ten milliseconds from 10 N. A negative one is deleted.
pub(super) fn meta_db(databases: &[(&str, &[i64])]) -> Vec<u8> {
    let group = |&id: &i64| GroupInfo {
        start: id.abs() * 10_000_000,
        end: (id.abs() + 1) * 10_000_000,
        deleted_at: (id < 0).into(),
        shards: vec![ShardInfo {
            id: id.unsigned_abs(),
        }],
    };
    let database = |&(name, shards): &(&str, &[i64])| DatabaseInfo {
        name: name.into(),
        policies: vec![PolicyInfo {
            groups: shards.iter().map(group).collect(),
        }],
    };
    let databases = databases.iter().map(database).collect();
    Data {
        databases,
        max_shard_id: Some(0),
    }
    .encode_to_vec()
}

const PAGE_BYTES: usize = 4096;
type Pairs = BTreeMap<String, Vec<u8>>;

fn page_header(number: usize, kind: u64, count: usize) -> Vec<u8> {
    [number as u64, kind | (count as u64) << 16]
        .map(u64::to_le_bytes)
        .concat()
}

fn leaf(number: usize, pairs: &Pairs) -> Vec<u8> {
    let (mut page, mut contents) = (page_header(number, 2, pairs.len()), Vec::<u8>::new());
    for (at, (key, value)) in pairs.iter().enumerate() {
        let distance = 16 * (pairs.len() - at) + contents.len();
        page.extend(
            [0, distance, key.len(), value.len()]
                .map(|n| (n as u32).to_le_bytes())
                .concat(),
        );
        contents.extend(key.as_bytes().iter().chain(value));
    }
    [page, contents].concat()
}

/// A file in which each of `buckets`, an id, an organization and a name, has a page of its own.
pub(super) fn bolt(meta_db: Vec<u8>, buckets: &[[&str; 3]]) -> Vec<u8> {
    let inline = |pairs: Pairs| [vec![0; 16], leaf(0, &pairs)].concat();
    let organization = |id: &str| {
        (
            id.to_owned(),
            json!({"name": format!("org-{id}")})
                .to_string()
                .into_bytes(),
        )
    };
    let root = Pairs::from([
        ("bucketsv1".into(), [3, 0].map(u64::to_le_bytes).concat()),
        (
            "organizationsv1".into(),
            inline(buckets.iter().map(|b| organization(b[1])).collect()),
        ),
        (
            "v1_tsm1_metadata".into(),
            inline([("meta.db".into(), meta_db)].into()),
        ),
    ]);
    let header = |number: usize, root: u64| {
        let words = [
            0x2_ed0c_daed,
            PAGE_BYTES as u64,
            root,
            0,
            0,
            0,
            number as u64,
        ];
        let body = words.map(u64::to_le_bytes).concat();
        let sum = fnv(&body).to_le_bytes().to_vec();
        [page_header(number, 4, 0), body, sum].concat()
    };
    // The older header names a page that is no more.
    let mut pages = vec![
        header(0, 99),
        header(1, 2),
        leaf(2, &root),
        page_header(3, 1, buckets.len()),
    ];
    for [id, organization, name] in buckets {
        let number = pages.len();
        pages[3].extend([0, number as u64].map(u64::to_le_bytes).concat());
        let bucket = json!({"id": id, "orgID": organization, "name": name}).to_string();
        pages.push(leaf(
            number,
            &[(id.to_string(), bucket.into_bytes())].into(),
        ));
    }
    pages.iter_mut().for_each(|page| page.resize(PAGE_BYTES, 0));
    pages.concat()
}

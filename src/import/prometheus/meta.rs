//! A block's `meta.json`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use crate::error::Result;
use crate::import::file::{parse_json, read_small, unknown};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Meta {
    version: u64,
    pub(super) ulid: String,
    pub(super) min_time: i64,
    pub(super) max_time: i64,
    #[serde(default)]
    pub(super) stats: Stats,
    #[serde(default)]
    compaction: Compaction,
    thanos: Option<Thanos>,
}

/// A count that is not given is 0.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Stats {
    pub(super) num_series: u64,
    pub(super) num_tombstones: u64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Compaction {
    deletable: bool,
    parents: Option<Vec<Parent>>,
}

#[derive(Deserialize)]
struct Parent {
    ulid: String,
}

/// Cortex and Mimir write this section too.
#[derive(Deserialize)]
struct Thanos {
    labels: Option<BTreeMap<String, String>>,
}

impl Meta {
    pub(super) fn read(block: &Path) -> Result<Self> {
        let path = block.join("meta.json");
        let meta: Self = parse_json(&path, &read_small(&path)?)?;
        match meta.version {
            1 => Ok(meta),
            other => Err(unknown(&path, format!("its version is {other}, not 1"))),
        }
    }

    pub(super) fn is_deletable(&self) -> bool {
        self.compaction.deletable
    }

    /// The blocks that this one was compacted from, and that Prometheus would now delete.
    ///
    /// The others mark what they replace. They may split a block in several, so one child does
    /// not prove its parent needless.
    pub(super) fn replaces(&self) -> impl Iterator<Item = &str> {
        let parents = self.compaction.parents.iter().flatten();
        parents
            .map(|parent| parent.ulid.as_str())
            .filter(|&parent| self.thanos.is_none() && parent != self.ulid)
    }

    fn labels(&self) -> impl Iterator<Item = (&str, &str)> {
        let labels = self.thanos.iter().flat_map(|thanos| &thanos.labels);
        (labels.flatten())
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .filter(|(_, value)| !value.is_empty())
    }

    /// Without those, such as `__compactor_shard_id__`, that say only how the block is stored.
    pub(super) fn external_labels(&self) -> impl Iterator<Item = (&str, &str)> {
        self.labels()
            .filter(|(name, _)| !(name.starts_with("__") && name.ends_with("__")))
    }

    /// The tenant that Cortex and early Mimir record.
    pub(super) fn tenant(&self) -> Option<&str> {
        let label = self.labels().find(|&(name, _)| name == "__org_id__");
        label.map(|(_, tenant)| tenant)
    }
}

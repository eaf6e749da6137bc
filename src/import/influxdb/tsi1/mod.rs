//! A shard's tsi1 index: partitions, each with a manifest that lists logs and index files.
//!
//! Only the ids of series are read. To drop a measurement, InfluxDB writes a tombstone for each of
//! its series as well as for its name, tag keys and tag values, so those of series say it all.

mod index_file;
mod log;

use std::path::Path;

use roaring::RoaringBitmap;
use serde::Deserialize;

use crate::error::Result;
use crate::import::file::{SourceFile, damaged, entries, parse_json, read_small, size_of};
use crate::import::file::{subfolders, unknown};
use crate::import::{Event, Sink};

pub(super) const FOLDER: &str = "index";
const LEAST_PARTITIONS: u16 = 8;
/// How often a partition is read, if a running server keeps replacing its files.
const ATTEMPTS: usize = 10;
const REBUILD: &str = "build one with `influx_inspect buildtsi` or `influxd inspect build-tsi`";

#[derive(Deserialize)]
struct Manifest {
    #[serde(default)]
    version: u64,
    /// The newest first.
    files: Option<Vec<String>>,
}

#[derive(Default)]
struct Partition {
    ids: RoaringBitmap,
    /// Whether anything was ever written to it.
    is_used: bool,
    notes: Vec<Event>,
}

pub(super) fn exists(shard: &Path) -> bool {
    !matches!(shard.join(FOLDER).try_exists(), Ok(false))
}

pub(super) fn bytes(shard: &Path) -> u64 {
    let partitions = subfolders(&shard.join(FOLDER)).unwrap_or_default();
    let files = (partitions.iter()).flat_map(|(_, path)| entries(path).unwrap_or_default());
    files.map(|(_, path)| size_of(&path)).sum()
}

/// The ids of the series that a shard holds.
pub(super) fn read(shard: &Path, sink: &mut Sink<'_>) -> Result<RoaringBitmap> {
    if !exists(shard) {
        let cause = format_args!(
            "the shard has no tsi1 index, as with index-version = \"inmem\"; {REBUILD}, \
             or give --trust-series-file"
        );
        return Err(unknown(shard, cause));
    }
    let folder = shard.join(FOLDER);
    let numbers = subfolders(&folder)?.into_iter();
    let last = numbers.filter_map(|e| e.0.parse::<u16>().ok()).max();
    let (mut ids, mut is_used) = (RoaringBitmap::new(), false);
    for number in 0..=last.unwrap_or(0).max(LEAST_PARTITIONS - 1) {
        let partition = read_partition(&folder.join(number.to_string()), read_small)?;
        ids |= partition.ids;
        is_used |= partition.is_used;
        (partition.notes.into_iter()).try_for_each(|note| sink.send(note))?;
    }
    if !is_used && entries(shard)?.iter().any(|e| e.0.ends_with(".tsm")) {
        let cause =
            format_args!("it is empty, though the shard has points; remove it and {REBUILD}");
        return Err(damaged(&folder, cause));
    }
    Ok(ids)
}

fn read_partition(
    folder: &Path,
    mut read_manifest: impl FnMut(&Path) -> Result<Vec<u8>>,
) -> Result<Partition> {
    let path = folder.join("MANIFEST");
    let mut manifest = read_manifest(&path)?;
    let mut attempts = 1;
    loop {
        let fault = match read_listed(folder, &path, &manifest) {
            Ok(partition) => return Ok(partition),
            Err(fault) => fault,
        };
        // A compaction rewrites the manifest, then removes the files that it merged.
        match read_manifest(&path) {
            Ok(newer) if newer != manifest && attempts < ATTEMPTS => manifest = newer,
            _ => return Err(fault),
        }
        attempts += 1;
    }
}

fn read_listed(folder: &Path, path: &Path, manifest: &[u8]) -> Result<Partition> {
    let Manifest { version, files } = parse_json(path, manifest)?;
    if version != 1 {
        return Err(unknown(path, format!("its version is {version}, not 1")));
    }
    let names = files.filter(|names| !names.is_empty());
    let names = names.ok_or_else(|| damaged(path, "it lists no files"))?;
    // All are opened at once, as an open file outlives its removal.
    let open = |name: &String| {
        if name.contains(['/', '\\']) || !(name.ends_with(".tsl") || name.ends_with(".tsi")) {
            let cause = format_args!("it lists {name:?}, which is no log or index file");
            return Err(damaged(path, cause));
        }
        SourceFile::open(&folder.join(name))
    };
    let files = names.iter().map(open).collect::<Result<Vec<_>>>()?;
    let mut partition = Partition::default();
    for (name, file) in names.iter().zip(files).rev() {
        partition.is_used |= file.len() > 0;
        let remark = if name.ends_with(".tsi") {
            let strays = index_file::apply(&file, &mut partition.ids)?;
            (strays > 0).then(|| format!("kept {strays} series that no measurement lists"))
        } else {
            let torn = log::apply(&file, &mut partition.ids)?;
            torn.map(|at| format!("ignored an unfinished write at byte {at}, as InfluxDB does"))
        };
        (partition.notes).extend(remark.map(|remark| Event::note(file.path(), remark)));
    }
    Ok(partition)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::import::testing::write;

    #[test]
    fn a_partition_is_read_again_while_compactions_remove_its_files() {
        let folder = tempfile::tempdir().unwrap();
        let read_with_only = |survivor: usize| {
            let log = write(folder.path().join(format!("{survivor}.tsl")), "");
            let mut version = 0;
            let outcome = read_partition(folder.path(), |_| {
                version += 1;
                Ok(format!(r#"{{"version":1,"files":["{version}.tsl"]}}"#).into())
            });
            std::fs::remove_file(log).unwrap();
            outcome.map(drop).map_err(|error| error.to_string())
        };
        assert_eq!(read_with_only(ATTEMPTS), Ok(()));
        let error = read_with_only(ATTEMPTS + 1).unwrap_err();
        assert!(error.contains(&format!("{ATTEMPTS}.tsl")), "{error}");
    }
}

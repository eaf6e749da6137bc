//! Finds the databases and shards in a folder, and leaves out those that were dropped.
//!
//! A data folder holds `DATABASE/_series` and `DATABASE/POLICY/SHARD`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::metadata::{self, Listed, Metadata};
use super::series_file::{self, SeriesFile};
use super::{Settings, tsi1};
use crate::error::{Error, Result};
use crate::import::Event;
use crate::import::file::{entries, subfolders, unknown};
use crate::model::TimeRange;

pub(super) struct Database {
    /// One that was never written to has no folder.
    pub(super) path: Option<PathBuf>,
    pub(super) tenant: String,
    pub(super) shards: Vec<Shard>,
    pub(super) series_bytes: u64,
}

pub(super) struct Shard {
    pub(super) path: PathBuf,
    pub(super) times: TimeRange,
    pub(super) index_bytes: u64,
}

impl Database {
    pub(super) fn bytes(&self) -> u64 {
        self.series_bytes + self.shards.iter().map(|s| s.index_bytes).sum::<u64>()
    }
}

/// The databases' folders, by name.
struct Folders {
    data: PathBuf,
    databases: BTreeMap<String, Option<PathBuf>>,
    /// Whether the source is a whole data folder, not one database.
    is_whole: bool,
}

pub(super) fn find_databases(
    source: &Path,
    settings: &Settings,
    remarks: &mut Vec<Event>,
) -> Result<Vec<Database>> {
    let mut folders = find_folders(source)?;
    let metadata_path = (settings.metadata.clone()).or_else(|| find_metadata(&folders.data));
    let metadata = metadata_path.as_deref().map(metadata::read).transpose()?;
    match &metadata {
        Some(metadata) if folders.is_whole => {
            for name in metadata.keys() {
                folders.databases.entry(name.clone()).or_default();
            }
        }
        Some(_) => {}
        None => remarks.push(Event::note(
            source,
            "there is no meta.db or influxd.bolt beside it, so tenants are named after folders \
             and series count as seen from 1970 until now; --metadata names the file",
        )),
    }
    select(source, &mut folders, metadata.as_ref(), &settings.databases)?;

    let mut databases = Vec::new();
    let has_folders = folders.databases.values().any(Option::is_some);
    for (name, path) in folders.databases {
        let listed = metadata.as_ref().map(|metadata| metadata.get(&name));
        if let (Some(None), Some(path)) = (listed, &path) {
            remarks.push(dropped(path));
            continue;
        }
        let listed = listed.flatten();
        if path.is_none() && listed.is_some_and(|listed| !listed.shards.is_empty()) {
            let remark = "it is missing, though the metadata lists shards of it";
            remarks.push(Event::note(&folders.data.join(&name), remark));
        }
        let shards = (path.as_deref()).map(|path| shards(path, listed, settings, remarks));
        let series_file = path.as_deref().and_then(|path| SeriesFile::open(path).ok());
        match shards.transpose() {
            Ok(shards) => databases.push(Database {
                tenant: listed.map_or(name, |listed| listed.tenant.clone()),
                shards: shards.unwrap_or_default(),
                series_bytes: series_file.map_or(0, |file| file.bytes()),
                path,
            }),
            Err(fault) => remarks.push(Event::Fault(fault)),
        }
    }
    if has_folders && databases.iter().all(|database| database.path.is_none()) {
        return Err(unknown(source, "none of its databases can be used"));
    }
    Ok(databases)
}

fn dropped(path: &Path) -> Event {
    Event::note(
        path,
        "skipped as dropped, since the metadata does not list it",
    )
}

/// Keeps the databases whose folder, name or tenant is `wanted`.
fn select(
    source: &Path,
    folders: &mut Folders,
    metadata: Option<&Metadata>,
    wanted: &[String],
) -> Result<()> {
    let answers_to = |folder: &String, name: &String| {
        let listed = metadata.and_then(|metadata| metadata.get(folder));
        folder == name || listed.is_some_and(|l| l.name == *name || l.tenant == *name)
    };
    let databases = &mut folders.databases;
    let is_absent = |name: &&String| !databases.keys().any(|folder| answers_to(folder, name));
    if let Some(name) = wanted.iter().find(is_absent) {
        return Err(unknown(source, format_args!("it has no database {name:?}")));
    }
    if !wanted.is_empty() {
        databases.retain(|folder, _| wanted.iter().any(|name| answers_to(folder, name)));
    }
    Ok(())
}

fn find_folders(source: &Path) -> Result<Folders> {
    entries(source)?;
    let mut fault = None;
    for data in [
        source.join("engine/data"),
        source.join("data"),
        source.into(),
    ] {
        if !data.is_dir() {
            continue;
        }
        let (mut databases, mut is_certain) = (BTreeMap::new(), false);
        for (name, path) in subfolders(&data)? {
            match is_database(&path) {
                Ok(false) => continue,
                Ok(true) => is_certain = true,
                // Beside other databases, it is one that fails when it is read.
                Err(error) => fault = fault.or(Some(error)),
            }
            databases.insert(name, Some(path));
        }
        if is_certain {
            return Ok(Folders {
                data,
                databases,
                is_whole: true,
            });
        }
    }
    if is_database(source)? {
        let full = absolute(source)?;
        let name = full.file_name().unwrap_or_default().to_string_lossy();
        return Ok(Folders {
            databases: [(name.into_owned(), Some(source.into()))].into(),
            data: full.parent().unwrap_or(&full).into(),
            is_whole: false,
        });
    }
    let cause = "it holds no InfluxDB database, which is a folder with a series file, _series";
    Err(fault.unwrap_or_else(|| unknown(source, cause)))
}

fn absolute(path: &Path) -> Result<PathBuf> {
    (path.canonicalize()).map_err(|cause| Error::io("find", path, &cause))
}

/// One that has lost its series file is still known by its shards.
fn is_database(folder: &Path) -> Result<bool> {
    if folder.join(series_file::FOLDER).exists() {
        return Ok(true);
    }
    let is_of_a_shard = |name: &str| name == tsi1::FOLDER || name.ends_with(".tsm");
    for (_, shard) in shard_folders(folder)? {
        if entries(&shard)?.iter().any(|(name, _)| is_of_a_shard(name)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Where 1.x and 2.x keep it, seen from the data folder.
fn find_metadata(data: &Path) -> Option<PathBuf> {
    // The data folder may be a link to another disk, so both its names are tried.
    let names = [std::path::absolute(data).ok(), absolute(data).ok()];
    let mut places = names.iter().flatten().flat_map(|data| {
        [(1, "meta/meta.db"), (2, "influxd.bolt")]
            .map(|(levels, name)| Some(data.ancestors().nth(levels)?.join(name)))
    });
    // One that may be there but cannot be reached is an error, not an absence.
    places.find_map(|place| {
        place.filter(|path| match path.try_exists() {
            Ok(exists) => exists,
            Err(cause) => cause.kind() == std::io::ErrorKind::PermissionDenied,
        })
    })
}

fn shard_folders(database: &Path) -> Result<Vec<(u64, PathBuf)>> {
    let mut shards = Vec::new();
    for (name, policy) in subfolders(database)? {
        if name != series_file::FOLDER {
            let folders = subfolders(&policy)?.into_iter();
            shards.extend(folders.filter_map(|(name, path)| Some((name.parse().ok()?, path))));
        }
    }
    shards.sort_unstable();
    Ok(shards)
}

fn shards(
    database: &Path,
    listed: Option<&Listed>,
    settings: &Settings,
    remarks: &mut Vec<Event>,
) -> Result<Vec<Shard>> {
    let mut shards = Vec::new();
    for (id, path) in shard_folders(database)? {
        let times = match listed {
            Some(listed) => listed.shards.get(&id).copied(),
            None => Some(TimeRange::new(0, settings.now)),
        };
        match times {
            Some(times) => shards.push(Shard {
                index_bytes: tsi1::bytes(&path),
                path,
                times,
            }),
            None => remarks.push(dropped(&path)),
        }
    }
    Ok(shards)
}

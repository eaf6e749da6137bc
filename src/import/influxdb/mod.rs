//! Reads the data folder of InfluxDB 1.x or 2.x. Its points are not opened.
//!
//! A database's series file gives each series an id, and each shard's tsi1 index holds ids. A
//! series is alive if some shard's index has it and the series file has not dropped it.

mod bolt;
mod layout;
mod metadata;
mod seen;
mod series_file;
#[cfg(test)]
mod tests;
mod tsi1;

use std::path::{Path, PathBuf};

use roaring::RoaringBitmap;

use self::layout::{Database, Shard};
use self::seen::Seen;
use self::series_file::SeriesFile;
use super::file::unknown;
use super::{Event, Sink, overlap};
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

pub(crate) struct Settings {
    /// The tenant of every series, whatever the source says.
    pub(crate) tenant: Option<String>,
    /// Only the series of shards in this range are read.
    pub(crate) during: TimeRange,
    /// The databases or buckets to read. None means all.
    pub(crate) databases: Vec<String>,
    /// `meta.db` or `influxd.bolt`, if it is not in its usual place.
    pub(crate) metadata: Option<PathBuf>,
    /// Whether a shard without a tsi1 index is taken to hold every series of its database.
    pub(crate) trust_series_file: bool,
    /// Without metadata, series are seen from 1970 until this time.
    pub(crate) now: Timestamp,
}

/// The databases in a folder.
pub(crate) struct Source {
    settings: Settings,
    databases: Vec<Database>,
    remarks: Vec<Event>,
}

impl Source {
    /// Finds the databases at `path`: one, a data folder, or a folder that holds a data folder.
    pub(crate) fn open(path: &Path, settings: Settings) -> Self {
        let mut remarks = Vec::new();
        let found = layout::find_databases(path, &settings, &mut remarks);
        let databases = found.unwrap_or_else(|fault| {
            remarks.push(Event::Fault(fault));
            Vec::new()
        });
        Self {
            settings,
            databases,
            remarks,
        }
    }

    /// What the [`Event::Progress`] of a whole reading add up to.
    pub(crate) fn work(&self) -> u64 {
        self.databases.iter().map(Database::bytes).sum()
    }

    pub(crate) fn read(mut self, sink: &mut Sink<'_>) -> Result<()> {
        (self.remarks.drain(..)).try_for_each(|remark| sink.send(remark))?;
        for database in &self.databases {
            let tenant = self.settings.tenant.as_ref().unwrap_or(&database.tenant);
            sink.read_part(tenant, database.bytes(), |sink| {
                if let Some(path) = &database.path
                    && !self.read_database(path, database, sink)?
                {
                    return Err(unknown(path, "none of its shards can be read"));
                }
                // Like the database, the tenant exists even without series.
                sink.send(Event::Tenant(tenant.clone()))
            })?;
        }
        Ok(())
    }

    /// Returns false if the database has shards, and every one of them failed.
    fn read_database(&self, path: &Path, database: &Database, sink: &mut Sink<'_>) -> Result<bool> {
        series_file::expect_in(path)?;
        let wanted = |shard: &Shard| overlap(shard.times, self.settings.during);
        let mut seen = Seen::default();
        let mut alive = RoaringBitmap::new();
        let mut unindexed = Vec::new();
        let (mut work, mut failures) = (0, 0);
        // Indexes come first: a running server adds a series to the series file before them.
        for shard in &database.shards {
            if self.settings.trust_series_file && !tsi1::exists(&shard.path) {
                unindexed.push(shard);
                continue;
            }
            match tsi1::read(&shard.path, sink) {
                Ok(ids) => {
                    seen.add(&ids, shard.times);
                    if wanted(shard) {
                        alive |= ids;
                    }
                }
                Err(fault) => {
                    failures += 1;
                    sink.send(Event::Fault(fault))?;
                }
            }
            work += shard.index_bytes;
            sink.reach(work);
            sink.flush()?;
        }
        if failures > 0 && failures == database.shards.len() {
            return Ok(false);
        }

        let series_file = SeriesFile::open(path)?;
        let undropped = series_file.undropped(&alive, sink)?;
        if database.shards.is_empty() && !undropped.is_empty() {
            let count = undropped.len();
            let remark = format!("it has no shards, so its {count} series count as dropped");
            sink.note(path, remark)?;
        }
        if let Some(times) = (unindexed.iter().map(|s| s.times)).reduce(TimeRange::hull) {
            seen.add(&undropped, times);
        }
        match unindexed.iter().any(|shard| wanted(shard)) {
            true => alive = undropped,
            false => alive &= undropped,
        }

        let work_each = database.series_bytes as f64 / alive.len() as f64;
        let mut keys = series_file.keys();
        for (done, id) in alive.iter().enumerate() {
            sink.reach(work + (done as f64 * work_each) as u64);
            let key = keys.of(id)?;
            match key.parse() {
                Ok((name, tags)) => sink.push((name, &tags), seen.of(id), key.place)?,
                Err(cause) => sink.refuse(key.place, cause)?,
            }
        }
        Ok(true)
    }
}

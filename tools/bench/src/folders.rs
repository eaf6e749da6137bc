//! Scratch folders: making them, copying an index, and their place on disk and in the page cache.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rustix::fs::{Advice, fadvise, statvfs};
use tempfile::TempDir;

/// A new folder in `parent` or else the temporary folder, which is removed when dropped.
pub fn scratch_folder(parent: Option<&Path>) -> Result<TempDir> {
    let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
    TempDir::with_prefix_in("labeldex-bench-", &parent)
        .with_context(|| format!("making a scratch folder in {}", parent.display()))
}

/// A copy of a closed index that takes no room: segments never change, so both can share them.
pub fn twin_of(index: &Path) -> Result<TempDir> {
    let twin = scratch_folder(index.parent())?;
    for entry in fs::read_dir(index)? {
        let entry = entry?;
        let (from, to) = (entry.path(), twin.path().join(entry.file_name()));
        let is_segment = from.extension().is_some_and(|ending| ending == "ldxseg");
        if !is_segment || fs::hard_link(&from, &to).is_err() {
            fs::copy(&from, &to)?;
        }
    }
    Ok(twin)
}

pub fn require_free_disk(folder: &Path, bytes: u64) -> Result<()> {
    let disk = statvfs(folder)?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    ensure!(
        free >= bytes,
        "this run may need {:.1} GB, and the disk of {} has {:.1} GB free",
        bytes as f64 / 1e9,
        folder.display(),
        free as f64 / 1e9,
    );
    Ok(())
}

/// Reads each file in `folder`, so that it is in the page cache if there is room.
pub fn read_into_cache(folder: &Path) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let mut file = io::BufReader::with_capacity(1 << 20, File::open(entry?.path())?);
        io::copy(&mut file, &mut io::sink())?;
    }
    Ok(())
}

/// Drops each file in `folder`, and nothing else, from the page cache. None may be mapped.
pub fn drop_from_cache(folder: &Path) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let file = File::open(entry?.path())?;
        file.sync_data()?;
        fadvise(&file, 0, None, Advice::DontNeed)?;
    }
    Ok(())
}

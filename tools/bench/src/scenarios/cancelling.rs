//! Neither dropping a database nor stopping the server may wait for a long merge.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use labeldex::DEFAULT_TENANT;

use super::fixture::{find_one, require_series, unique_series, unmerged};
use super::{Figure, Stage};
use crate::clock::clocked;
use crate::folders::twin_of;
use crate::net::{Labeldex, Request, poll};
use crate::report::{Bound, grouped};
use crate::usage::disk_bytes;

const SECONDS: Bound = Bound::AtMost(2.0);
/// A merge is well under way once its scratch files hold this share of the index's size.
const UNDER_WAY: f64 = 0.1;

pub fn measure(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (size, index) = (stage.size(5_000_000, 2_000), stage.path("index"));
    unmerged(&index, size, unique_series)?.close()?;
    let twin = twin_of(&index)?;

    let server = start_merging(stage, twin.path())?;
    let statement = format!("/query?q=DROP+DATABASE+%22{DEFAULT_TENANT}%22");
    let (_, dropping) = clocked(|| server.send(&Request::post(&statement, &[], &[])))?;
    require_series(&server, 0)?;
    let ((), ending) = clocked(|| poll(|| Ok(server.metric("labeldex_merging")? == 0)))?;
    drop(server);
    require_series(&restart(stage, twin.path())?, 0)?;

    let server = start_merging(stage, &index)?;
    let ((), stopping) = clocked(|| server.process.stop())?;
    let server = restart(stage, &index)?;
    require_series(&server, size)?;
    find_one(&server, size / 2)?;

    let during = format!("during a merge of {} series, s", grouped(size));
    Ok(vec![
        Figure::new(format!("DROP DATABASE {during}"), dropping, SECONDS),
        Figure::new("from its answer until the merge has ended, s", ending, None),
        Figure::new(format!("SIGTERM {during}"), stopping, SECONDS),
    ])
}

fn start_merging(stage: &Stage<'_>, index: &Path) -> Result<Labeldex> {
    let enough = disk_bytes(index)? as f64 * UNDER_WAY;
    let server = Labeldex::start(stage.site, index)?;
    let has_merged = || anyhow::Ok(server.metric("labeldex_merges_total")? > 0);
    poll(|| {
        let sizes = scratch_files(index)?
            .into_iter()
            .map(|file| disk_bytes(&file));
        Ok(sizes.sum::<Result<u64>>()? as f64 >= enough || has_merged()?)
    })?;
    ensure!(
        stage.smoke || !has_merged()?,
        "the merge ended before it could be interrupted"
    );
    Ok(server)
}

/// The new server may begin a merge of its own, so only the old one's files count.
fn restart(stage: &Stage<'_>, index: &Path) -> Result<Labeldex> {
    let left = scratch_files(index)?;
    let server = Labeldex::start(stage.site, index)?;
    let is_tidy = left.is_disjoint(&scratch_files(index)?);
    ensure!(is_tidy, "a scratch file outlived the next start");
    Ok(server)
}

fn scratch_files(index: &Path) -> Result<BTreeSet<PathBuf>> {
    let files = fs::read_dir(index)?.map(|entry| Ok(entry?.path()));
    let mut files = files.collect::<Result<BTreeSet<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|ending| ending == "ldxtmp"));
    Ok(files)
}

//! Memory and the time to start must not grow with the series, nor with the databases.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::fixture::{find_one, require_series, unique_series, unmerged, writes};
use super::{Figure, Stage};
use crate::clock::clocked;
use crate::net::{Labeldex, Request, send_all, wait_until_idle};
use crate::report::{Bound, grouped, median};
use crate::usage::{MemoryWatch, megabytes};

/// What a server may hold after loading a million fleet series.
const MEGABYTES: Bound = Bound::AtMost(128.0);
const START_MILLISECONDS: Bound = Bound::AtMost(1_000.0);
const START_GROWTH: Bound = Bound::AtMost(3.0);
const STARTS: usize = 7;

/// The largest index is slow to build, so it serves both measurements.
pub fn merge_and_start(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let [small, middle, large] = [(100_000, 200), (1_000_000, 1_000), (10_000_000, 4_000)]
        .map(|(full, smoke)| stage.size(full, smoke));
    let folder = |size: u64| stage.path(&format!("index-{size}"));
    let mut figures = Vec::new();
    for size in [middle, large] {
        let name = format!("peak memory merging {} unique series, MB", grouped(size));
        figures.push(Figure::new(
            name,
            merge(stage, &folder(size), size)?,
            MEGABYTES,
        ));
    }

    // Each server takes its last series itself, so that it has a log for the idle time to empty.
    let indexes = [(folder(small), small), (folder(large), large + small)];
    write_idle_and_kill(stage, &indexes, small)?;
    let mut times = Vec::new();
    for (index, size) in &indexes {
        let milliseconds = time_starts(stage, index, *size)?;
        let name = format!("first answer after a kill, {} series, ms", grouped(*size));
        figures.push(Figure::new(name, milliseconds, START_MILLISECONDS));
        times.push(milliseconds);
    }
    let name = "the larger, times the smaller";
    figures.push(Figure::new(name, times[1] / times[0], START_GROWTH));
    Ok(figures)
}

/// Gives the peak megabytes.
fn merge(stage: &Stage<'_>, index: &Path, size: u64) -> Result<f64> {
    unmerged(index, size, unique_series)?.close()?;
    let server = Labeldex::spawn(stage.site, index)?;
    let memory = MemoryWatch::whole(server.process.id())?;
    let server = server.once_ready()?;
    let merge_all = Request::post("/api/v1/admin/tsdb/clean_tombstones", &[], &[]);
    server.send(&merge_all)?;
    let peak = memory.peak()?;
    let segments = server.metric("labeldex_segments")?;
    ensure!(segments == 1, "merging left {segments} segments");
    require_series(&server, size)?;
    Ok(megabytes(peak))
}

/// Brings each index to its size by writing the `last` so many series.
fn write_idle_and_kill(stage: &Stage<'_>, indexes: &[(PathBuf, u64)], last: u64) -> Result<()> {
    let mut servers = Vec::new();
    for (index, size) in indexes {
        let server = Labeldex::start(stage.site, index)?;
        send_all(
            &[server.address],
            &writes(size - last..*size, unique_series)?,
        )?;
        servers.push(server);
    }
    wait_until_idle(servers.iter().map(|server| &server.process))
}

/// The median milliseconds from starting the process to its first answer. Each is killed in turn.
fn time_starts(stage: &Stage<'_>, index: &Path, size: u64) -> Result<f64> {
    let start = |number| {
        let (server, seconds) = clocked(|| {
            let server = Labeldex::start(stage.site, index)?;
            find_one(&server, number).map(|()| server)
        })?;
        require_series(&server, size)?;
        Ok(seconds * 1e3)
    };
    let numbers = (0..size).rev().step_by(size as usize / STARTS).take(STARTS);
    median(numbers.map(start).collect::<Result<_>>()?)
}

pub fn idle_databases(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (databases, each) = (stage.size(500, 20), stage.size(1_000, 50));
    let server = Labeldex::start(stage.site, &stage.path("index"))?;
    let memory = MemoryWatch::whole(server.process.id())?;
    let empty = memory.current()?;
    let mut client = server.client()?;
    for database in 0..databases {
        let header = format!("X-Scope-OrgID: database-{database}");
        for request in writes(database * each..(database + 1) * each, unique_series)? {
            client.send(&request.with_header(&header))?;
        }
    }
    wait_until_idle([&server.process])?;
    let idle = memory.current()?;
    require_series(&server, databases * each)?;
    let listed = server.send(&Request::get("/query", &[("q", "SHOW DATABASES")]))?;
    let listed = str::from_utf8(&listed)?.matches("\"database-").count() as u64;
    ensure!(listed == databases, "{listed} databases are listed");
    let name = format!(
        "memory with {databases} idle ones of {} series, MB",
        grouped(each)
    );
    Ok(vec![
        Figure::new(name, megabytes(idle), MEGABYTES),
        Figure::new("with none, MB", megabytes(empty), None),
    ])
}

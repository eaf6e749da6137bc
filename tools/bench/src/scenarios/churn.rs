//! Series that have come and gone must cost neither disk nor, at the next start, memory.

use anyhow::Result;

use super::fixture::{find_one, merged, require_series, unique_value, writes};
use super::{Figure, Stage};
use crate::clock::clocked;
use crate::net::{Labeldex, Request, send_all, wait_until_idle};
use crate::report::{Bound, grouped};
use crate::usage::{MemoryWatch, disk_bytes, megabytes};
use crate::workload::Rows;

const DISK_GROWTH: Bound = Bound::AtMost(3.0);
/// Enough to fill the log again, once the idle time has emptied it.
const ROUNDS_BEFORE_THE_KILL: u64 = 4;
const CLIENTS: usize = 2;

pub fn measure(stage: &Stage<'_>) -> Result<Vec<Figure>> {
    let (rounds, live) = (stage.size(50, 4), stage.size(100_000, 300));
    let series = |number: u64, rows: &mut Rows| {
        let (id, round) = (unique_value(number), (number / live).to_string());
        rows.push("request", &[("id", &id), ("round", &round)]);
    };
    let (index, fresh) = (stage.path("index"), stage.path("fresh"));
    merged(&fresh, live, series)?.close()?;

    let server = Labeldex::start(stage.site, &index)?;
    let memory = MemoryWatch::whole(server.process.id())?;
    // Adds a round's series and deletes those of the round before. Gives the bytes on disk.
    let replace = |round: u64| {
        let requests = writes(round * live..(round + 1) * live, series)?;
        send_all(&[server.address; CLIENTS], &requests)?;
        if let Some(before) = round.checked_sub(1) {
            let selector = format!("%7Bround%3D%22{before}%22%7D");
            let target = format!("/api/v1/admin/tsdb/delete_series?match%5B%5D={selector}");
            server.send(&Request::post(&target, &[], &[]))?;
        }
        require_series(&server, live)?;
        anyhow::Ok(disk_bytes(&index)? as f64)
    };
    let disks = (0..rounds).map(replace).collect::<Result<Vec<_>>>()?;
    let most = disks[disks.len() / 2..].iter().copied().fold(0.0, f64::max);
    wait_until_idle([&server.process])?;
    let idle = disk_bytes(&index)? as f64 / disk_bytes(&fresh)? as f64;

    let all_rounds = rounds + ROUNDS_BEFORE_THE_KILL;
    (rounds..all_rounds).try_for_each(|round| replace(round).map(drop))?;
    let churning = megabytes(memory.peak()?);
    drop(server);
    let ((server, memory), seconds) = clocked(|| {
        let server = Labeldex::spawn(stage.site, &index)?;
        let memory = MemoryWatch::whole(server.process.id())?;
        let server = server.once_ready()?;
        find_one(&server, all_rounds * live - 1).map(|()| (server, memory))
    })?;
    let starting = megabytes(memory.peak()?);
    require_series(&server, live)?;

    let (each, created) = (grouped(live), grouped(all_rounds * live));
    let once_idle = format!("disk once idle after {rounds} rounds of {each}, times a fresh load's");
    let meanwhile = "most disk in the later rounds, times the first round's, both with the log";
    let peak = format!("peak memory while {created} series come and go, MB");
    let restart = "peak memory starting after a kill, times that";
    Ok(vec![
        Figure::new(once_idle, idle, DISK_GROWTH),
        Figure::new(meanwhile, most / disks[0], DISK_GROWTH),
        Figure::new(peak, churning, None),
        Figure::new(restart, starting / churning, Bound::AtMost(1.0)),
        Figure::new(
            "first answer after the kill, ms",
            seconds * 1e3,
            Bound::AtMost(1_000.0),
        ),
    ])
}

//! Filling an empty index, with everything that it costs counted.

use std::time::Instant;

use anyhow::{Result, ensure};
use labeldex::{DEFAULT_TENANT, Index};
use serde::{Deserialize, Serialize};

use super::Step;
use crate::clock::clocked;
use crate::report::grouped;
use crate::solo::Stream;
use crate::usage::{MemoryWatch, bytes_written, disk_bytes, megabytes, processor_time};
use crate::workload::{self, SEEN_AT};

const PROGRESS_SERIES: u64 = 10_000_000;

#[derive(Default, Serialize, Deserialize)]
pub struct Load {
    /// From the first series generated to the end of the last flush.
    pub seconds: f64,
    /// The part of `seconds` that the writing thread spent generating.
    pub generator_seconds: f64,
    /// The merges that were left after that.
    pub settle_seconds: f64,
    pub processor_seconds: f64,
    /// The time taken by each ten million series.
    pub lap_seconds: Vec<f64>,
    pub bytes_written: u64,
    pub disk_bytes: u64,
    pub peak_megabytes: f64,
    pub flushes: u64,
    pub merges: u64,
}

pub fn load(step: &Step) -> Result<Load> {
    let workload = step.data.workload()?;
    let memory = MemoryWatch::whole(std::process::id())?;
    let index = Index::open(&step.index)?;
    let mut stream = Stream::new(&*workload);
    let (start, mut created, mut lap_seconds) = (Instant::now(), 0, Vec::new());
    for lap in workload::split(0..workload.size(), PROGRESS_SERIES) {
        let (new, seconds) = clocked(|| stream.write(&index, DEFAULT_TENANT, lap, SEEN_AT))?;
        created += new;
        lap_seconds.push(seconds);
        if workload.size() > PROGRESS_SERIES {
            let (elapsed, held) = (start.elapsed().as_secs(), megabytes(memory.current()?));
            eprintln!("  {} after {elapsed} s, in {held:.0} MB", grouped(created));
        }
    }
    index.flush()?;
    let seconds = start.elapsed().as_secs_f64();
    let ((), settle_seconds) = clocked(|| index.settle())?;
    ensure!(created == workload.size(), "only {created} series were new");
    let status = index.status();
    ensure!(status.failures == 0, "a flush or merge failed");
    index.close()?;
    Ok(Load {
        seconds,
        generator_seconds: stream.generating.as_secs_f64(),
        settle_seconds,
        processor_seconds: processor_time(std::process::id())?.as_secs_f64(),
        lap_seconds,
        bytes_written: bytes_written()?,
        disk_bytes: disk_bytes(&step.index)?,
        peak_megabytes: megabytes(memory.peak()?),
        flushes: status.flushes,
        merges: status.merges,
    })
}

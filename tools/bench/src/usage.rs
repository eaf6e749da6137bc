//! What a system uses: anonymous memory and processor time as Linux reports them, and disk.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rustix::param::clock_ticks_per_second;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// Samples a process's anonymous memory.
pub struct MemoryWatch {
    process_id: u32,
    baseline: u64,
    stop: Sender<()>,
    sampler: JoinHandle<Result<u64>>,
}

impl MemoryWatch {
    /// Counts only what the process takes from now on.
    pub fn growth(process_id: u32) -> Result<Self> {
        Self::start(process_id, anonymous_bytes(process_id)?)
    }

    /// Counts all that the process holds.
    pub fn whole(process_id: u32) -> Result<Self> {
        Self::start(process_id, 0)
    }

    fn start(process_id: u32, baseline: u64) -> Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let sampler = thread::spawn(move || {
            let mut peak = 0;
            loop {
                let woken = stopped.recv_timeout(SAMPLE_INTERVAL);
                peak = peak.max(anonymous_bytes(process_id)?);
                if woken != Err(RecvTimeoutError::Timeout) {
                    return Ok(peak);
                }
            }
        });
        Ok(Self {
            process_id,
            baseline,
            stop,
            sampler,
        })
    }

    pub fn current(&self) -> Result<u64> {
        Ok(anonymous_bytes(self.process_id)?.saturating_sub(self.baseline))
    }

    /// Ends the watch, and gives the largest sample.
    pub fn peak(self) -> Result<u64> {
        drop(self.stop);
        let peak = self
            .sampler
            .join()
            .map_err(|_| anyhow!("the memory sampler panicked"))??;
        Ok(peak.saturating_sub(self.baseline))
    }
}

/// The number after `field` in one of a process's files under /proc.
fn proc_number(process_id: u32, file: &str, field: &str) -> Result<u64> {
    let path = format!("/proc/{process_id}/{file}");
    let text = fs::read_to_string(&path).with_context(|| format!("reading {path}"))?;
    let line = text.lines().find_map(|line| line.strip_prefix(field));
    let number = line.and_then(|line| line.split_whitespace().next()?.parse().ok());
    number.with_context(|| format!("{path} gives no {field}"))
}

fn anonymous_bytes(process_id: u32) -> Result<u64> {
    Ok(proc_number(process_id, "status", "RssAnon:")? * 1024)
}

/// All that this process has written, whether or not it has reached the disk.
pub fn bytes_written() -> Result<u64> {
    proc_number(std::process::id(), "io", "wchar:")
}

/// What this process has read that was not in the page cache, read-ahead included.
pub fn bytes_read_from_disk() -> Result<u64> {
    proc_number(std::process::id(), "io", "read_bytes:")
}

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The time that a process has run for, in user and kernel mode.
pub fn processor_time(process_id: u32) -> Result<Duration> {
    let path = format!("/proc/{process_id}/stat");
    let stat = fs::read_to_string(&path).with_context(|| format!("reading {path}"))?;
    let (_, after_name) = stat.rsplit_once(')').unwrap_or_default();
    let fields = after_name.split_whitespace().skip(11).take(2);
    let ticks = fields.map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(Duration::from_secs_f64(
        ticks / clock_ticks_per_second() as f64,
    ))
}

/// The bytes of a file or of those under a folder, without the holes that tsi1 leaves in its own.
pub fn disk_bytes(path: &Path) -> Result<u64> {
    let metadata = match fs::symlink_metadata(path) {
        // A merge has just removed it.
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(0),
        other => other?,
    };
    if !metadata.is_dir() {
        return Ok(metadata.len().min(metadata.blocks() * 512));
    }
    fs::read_dir(path)?
        .map(|entry| disk_bytes(&entry?.path()))
        .sum()
}

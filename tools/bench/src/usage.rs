//! What a system uses: anonymous memory as Linux reports it, and disk.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// Samples a process's anonymous memory, net of what it held when the watch began.
pub struct MemoryWatch {
    process_id: u32,
    baseline: u64,
    stop: Sender<()>,
    sampler: JoinHandle<Result<u64>>,
}

impl MemoryWatch {
    pub fn start(process_id: u32) -> Result<Self> {
        let baseline = anonymous_bytes(process_id)?;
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

fn anonymous_bytes(process_id: u32) -> Result<u64> {
    let path = format!("/proc/{process_id}/status");
    let status = fs::read_to_string(&path).with_context(|| format!("reading {path}"))?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    Ok(kibibytes.with_context(|| format!("{path} gives no RssAnon"))? * 1024)
}

/// The bytes of the files under `folder`, without the holes that tsi1 leaves in its own.
pub fn disk_bytes(folder: &Path) -> Result<u64> {
    let mut total = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let metadata = entry.metadata()?;
        total += if metadata.is_dir() {
            disk_bytes(&entry.path())?
        } else {
            metadata.len().min(metadata.blocks() * 512)
        };
    }
    Ok(total)
}

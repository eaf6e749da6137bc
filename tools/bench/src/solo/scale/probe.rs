//! What is measured on a loaded index. Whatever writes to it works on a twin.

use std::convert::Infallible;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;

use anyhow::{Context, Result, bail, ensure};
use labeldex::{DEFAULT_TENANT, Index, Options};
use rustix::process::{Signal, getpid, kill_process};
use serde::{Deserialize, Serialize};

use super::queries::{Busy, FamilyTimes, Queries};
use super::{Phase, Step};
use crate::child::Job;
use crate::clock::clocked;
use crate::failures::Failures;
use crate::folders::{read_into_cache, twin_of};
use crate::solo::Stream;
use crate::solo::subject::Subject;
use crate::usage::{MemoryWatch, disk_bytes, megabytes};
use crate::workload::families::ONE_SERIES;
use crate::workload::{self, BATCH_SIZE, SEEN_AT};

#[derive(Default, Serialize, Deserialize)]
pub struct Probe {
    pub compact_seconds: Option<f64>,
    pub segments: u64,
    pub disk_bytes: u64,
    pub open_milliseconds: Option<f64>,
    pub kill: Option<Kill>,
    pub busy: Option<Busy>,
    pub families: Vec<FamilyTimes>,
    pub peak_megabytes: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Kill {
    pub log_megabytes: f64,
    /// Whether the writer had enough series to fill its log.
    pub is_log_full: bool,
    pub open_milliseconds: f64,
}

/// A large index is slow to load again, so a phase that fails does not stop the others.
pub fn probe(step: &Step) -> Result<(Probe, Failures)> {
    let Step { plan, data, index } = step;
    let runs = |phase| plan.phases.contains(&phase);
    let workload = data.workload()?;
    let subject = Subject {
        workload: &*workload,
        tenant_size: None,
    };
    let memory = MemoryWatch::whole(std::process::id())?;
    let mut probe = Probe::default();

    let opened = Options::new().create(false).open(index)?;
    if plan.compact {
        probe.compact_seconds = Some(clocked(|| opened.compact())?.1);
    }
    require_count(&opened, data.series)?;
    probe.segments = opened.status().segments;
    opened.close()?;
    probe.disk_bytes = disk_bytes(index)?;
    read_into_cache(index)?;

    let (mut queries, mut failures) = (Queries::new(subject, plan), Failures::default());
    if runs(Phase::Open) {
        probe.open_milliseconds = failures.pass("open", subject.time_opening(index, data.seed));
    }
    if runs(Phase::Warm) {
        failures.pass("warm", queries.warm(&Index::open(index)?));
    }
    if runs(Phase::Busy) {
        let twin = twin_of(index)?;
        probe.busy = failures.pass("busy", queries.busy(&Index::open(&twin)?, step.extra()));
    }
    if runs(Phase::Kill) {
        probe.kill = failures.pass("kill", open_after_kill(step, subject));
    }
    if runs(Phase::Cold) {
        failures.pass("cold", queries.cold(index));
    }
    probe.families = queries.into_times();
    probe.peak_megabytes = megabytes(memory.peak()?);
    Ok((probe, failures))
}

fn require_count(index: &Index, written: u64) -> Result<()> {
    let held = index.reader(DEFAULT_TENANT).all().count()?;
    ensure!(held == written, "it holds {held} series of {written}");
    Ok(())
}

fn open_after_kill(step: &Step, subject: Subject<'_>) -> Result<Kill> {
    let twin = twin_of(&step.index)?;
    let victim = Job::WriteUntilKilled(Step {
        index: twin.path().to_owned(),
        ..step.clone()
    });
    let output = victim.output()?;
    let was_killed = output.status.signal() == Some(Signal::KILL.as_raw());
    ensure!(was_killed, "the writer ended with {}", output.status);
    let (acknowledged, log_bytes, is_log_full) = serde_json::from_slice(&output.stdout)?;
    let drawn = ONE_SERIES.draws(subject.workload, step.data.seed).next();
    let drawn = drawn.context("there is no query")?;
    let (index, open_milliseconds) = subject.open_and_ask(twin.path(), &drawn)?;
    require_count(&index, acknowledged).context("after the kill")?;
    Ok(Kill {
        log_megabytes: megabytes(log_bytes),
        is_log_full,
        open_milliseconds,
    })
}

/// Writes until the log is about as long as it gets, says what it has written, and takes SIGKILL.
///
/// Without background threads nothing is flushed until a write has to wait for it, so the log is
/// as long as when flushes cannot keep up. Its first fall shows how long that is.
pub fn write_until_killed(step: &Step) -> Result<Infallible> {
    let workload = step.data.workload()?;
    let index = Options::new().background(false).open(&step.index)?;
    let mut stream = Stream::new(&*workload);
    let (mut acknowledged, mut log_bytes, mut longest) = (step.data.series, 0, None);
    let mut is_full = false;
    for batch in workload::split(step.extra(), BATCH_SIZE) {
        acknowledged += stream.write(&index, DEFAULT_TENANT, batch, SEEN_AT)?;
        let before = std::mem::replace(&mut log_bytes, index.status().log_bytes);
        longest = longest.or((log_bytes < before).then_some(before));
        is_full = longest.is_some_and(|longest| log_bytes >= longest - longest / 20);
        if is_full {
            break;
        }
    }
    serde_json::to_writer(io::stdout(), &(acknowledged, log_bytes, is_full))?;
    io::stdout().flush()?;
    kill_process(getpid(), Signal::KILL)?;
    bail!("the writer outlived SIGKILL")
}

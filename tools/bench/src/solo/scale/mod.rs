//! One index at each of several sizes, to show what grows with the size.

mod load;
mod probe;
mod queries;
mod report;
mod targets;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::child::Job;
use crate::failures::Failures;
use crate::folders::require_free_disk;
use crate::plan::{Data, family_names, parse_count, parse_seconds};
use crate::report::grouped;
use crate::site::Site;
use load::Load;
pub use load::load;
use probe::Probe;
pub use probe::{probe, write_until_killed};
pub use report::Report;

/// The size that the others are compared with.
const BASELINE: u64 = 1_000_000;
/// Loads up to the baseline's size are short and noisy, so the median of this many counts.
const SHORT_LOADS: usize = 3;
const SIZES: &str = "fleet:1m,fleet:10m,fleet:100m,unique:1m,unique:20m";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Phase {
    /// Write the series and let the merges finish; every run starts with this, or with a kept index
    Load,
    /// Open cleanly and answer one query
    Open,
    /// Ask each family's queries with the index in the page cache
    Warm,
    /// Ask all families' queries while more series are written and merged
    Busy,
    /// Kill a writer whose log is full, then open and answer one query
    Kill,
    /// Ask each query with the index's files dropped from the page cache
    Cold,
}

#[derive(Clone, clap::Args, Serialize, Deserialize)]
pub struct Plan {
    /// The indexes to build, each as WORKLOAD:SERIES
    #[arg(long, value_delimiter = ',', default_value = SIZES, value_parser = parse_size)]
    sizes: Vec<Size>,
    /// Decides the series and the queries
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// What to measure
    #[arg(long, value_delimiter = ',')]
    #[arg(default_value = "load,open,warm,busy,kill,cold")]
    phases: Vec<Phase>,
    /// The query families to run [default: all]
    #[arg(long, value_delimiter = ',', value_parser = family_names())]
    families: Vec<String>,
    /// How long to time each family for, warm and again cold
    #[arg(long, value_name = "SECONDS", default_value = "0.4", value_parser = parse_seconds)]
    budget: f64,
    /// How many series are written beside the queries of `busy`; never more than the index has
    #[arg(long, default_value = "3m", value_parser = parse_count)]
    extra: u64,
    /// Merge each index as far as it goes before querying it
    #[arg(long)]
    compact: bool,
    /// For a profiler: after timing a family warm, go on asking its queries for this long
    #[arg(long = "loop", value_name = "SECONDS", default_value = "0")]
    #[arg(value_parser = parse_seconds)]
    loop_seconds: f64,
    /// Keep the indexes in this folder, and query any that it already has without loading it
    #[arg(long, value_name = "DIR", conflicts_with = "scratch")]
    #[serde(skip)]
    keep: Option<PathBuf>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Size {
    workload: String,
    series: u64,
}

fn parse_size(text: &str) -> Result<Size, &'static str> {
    match text.split_once(':') {
        Some((workload @ ("fleet" | "unique"), series)) => Ok(Size {
            workload: workload.to_owned(),
            series: parse_count(series)?,
        }),
        _ => Err("expected fleet or unique and a count, such as fleet:10m"),
    }
}

impl Size {
    fn title(&self) -> String {
        format!("{} {}", grouped(self.series), self.workload)
    }

    /// A generous guess at the disk for this many series, with room to merge.
    fn room_for(&self, series: u64) -> u64 {
        series.saturating_mul(if self.workload == "fleet" { 100 } else { 250 })
    }
}

/// The work of one child process.
#[derive(Clone, Serialize, Deserialize)]
pub struct Step {
    plan: Plan,
    data: Data,
    index: PathBuf,
}

impl Step {
    /// The positions of the series that are written on top of a loaded index.
    fn extra(&self) -> std::ops::Range<u64> {
        let size = self.data.series;
        size..size + self.plan.extra.min(size)
    }
}

/// All that was measured at one size.
#[derive(Serialize)]
struct Outcome {
    #[serde(flatten)]
    size: Size,
    /// Whether `load` is an earlier run's.
    reused: bool,
    load: Load,
    probe: Probe,
}

pub fn run(plan: Plan, site: &Site, failures: &mut Failures) -> Result<Report> {
    let scratch;
    let root = match &plan.keep {
        Some(keep) => {
            fs::create_dir_all(keep).with_context(|| format!("making {}", keep.display()))?;
            keep.as_path()
        }
        None => {
            scratch = site.scratch_folder()?;
            scratch.path()
        }
    };
    let folder = |size: &Size| {
        let Size { workload, series } = size;
        root.join(format!("{workload}-{series}-seed-{}", plan.seed))
    };
    let (mut kept, mut needed) = (0u64, 0);
    for size in &plan.sizes {
        let is_loaded = load_record(&folder(size)).exists();
        let own = size.room_for(if is_loaded { 0 } else { size.series });
        let extra = size.room_for(plan.extra.min(size.series));
        needed = needed.max(kept.saturating_add(own).saturating_add(extra));
        kept = kept.saturating_add(if plan.keep.is_some() { own } else { 0 });
    }
    require_free_disk(root, needed)?;

    let mut outcomes = Vec::new();
    for size in &plan.sizes {
        let outcome = measure(&plan, size, &folder(size), failures);
        outcomes.extend(failures.pass(size.title(), outcome));
        if plan.keep.is_none() && folder(size).exists() {
            fs::remove_dir_all(folder(size))?;
        }
    }
    Ok(Report::new(plan, outcomes))
}

/// Written last, so it also marks a load as complete.
fn load_record(folder: &Path) -> PathBuf {
    folder.join("load.json")
}

fn measure(plan: &Plan, size: &Size, folder: &Path, failures: &mut Failures) -> Result<Outcome> {
    let step = Step {
        plan: plan.clone(),
        data: Data {
            workload: size.workload.clone(),
            series: size.series,
            seed: plan.seed,
        },
        index: folder.join("index"),
    };
    let record = load_record(folder);
    let reused = record.exists();
    if !reused {
        let rounds = if size.series <= BASELINE {
            SHORT_LOADS
        } else {
            1
        };
        let mut loads: Vec<Load> = Vec::new();
        for _ in 0..rounds {
            eprintln!("{}: loading", size.title());
            if step.index.exists() {
                fs::remove_dir_all(&step.index)?;
            }
            loads.push(Job::Load(step.clone()).run()?);
        }
        loads.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        fs::write(&record, serde_json::to_vec(&loads[rounds / 2])?)?;
    }
    ensure!(
        step.index.is_dir(),
        "{} has lost its index: remove it",
        folder.display()
    );
    let load = serde_json::from_slice(&fs::read(&record)?);
    let load = load.with_context(|| format!("reading {}", record.display()))?;
    eprintln!("{}: querying", size.title());
    let (probe, failed_phases) = Job::Probe(step).run()?;
    failures.adopt(size.title(), failed_phases);
    Ok(Outcome {
        size: size.clone(),
        reused,
        load,
        probe,
    })
}

//! The block catalog beside a scan of the same entries.

mod scan;
mod workload;

use std::fmt;

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use labeldex::catalog::{Block, Catalog};
use labeldex::{Index, Matcher, Selector, TimeRange};
use serde::Serialize;

use self::scan::Scan;
use self::workload::{HOUR, PROFILE_TYPE, SERVICE, TENANT_INDEX, WEEK, Workload};
use crate::clock::clocked;
use crate::failures::Failures;
use crate::plan::parse_count;
use crate::report::{
    Bound, Latency, Target, applicable, cell, grouped, headed, median, write_notes, write_tables,
};
use crate::site::Site;
use crate::threads::in_parallel;
use crate::usage::{MemoryWatch, cores, disk_bytes, megabytes};
use crate::workload::random::stream;

const BATCH: u64 = 5_000;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// How many blocks
    #[arg(long, default_value = "1m", value_parser = parse_count)]
    blocks: u64,
    /// How many services
    #[arg(long, default_value = "5k", value_parser = parse_count)]
    services: u64,
    /// Decides the blocks and the queries
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many threads add segments at once
    #[arg(long, default_value_t = 16, value_parser = value_parser!(u32).range(1..))]
    clients: u32,
    /// How many queries of each kind to time; a tenth as many of the costly kinds
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u64).range(1..))]
    queries: u64,
}

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    datasets: u64,
    /// Each is a title and a value.
    figures: Vec<(String, f64)>,
    families: Vec<Family>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Family {
    name: String,
    median_results: f64,
    microseconds: Latency,
    scan_microseconds: Latency,
}

impl Family {
    fn ratio(&self) -> f64 {
        self.scan_microseconds.p50 / self.microseconds.p50
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Service { is_latest: bool },
    Tenant,
    Labels(&'static [&'static str]),
}

const KINDS: [(&str, Kind); 5] = [
    ("one service, some hour", Kind::Service { is_latest: false }),
    (
        "one service, the last hour",
        Kind::Service { is_latest: true },
    ),
    ("a whole tenant, some hour", Kind::Tenant),
    (
        "services and profile types, the week",
        Kind::Labels(&[SERVICE, PROFILE_TYPE]),
    ),
    ("profile types, the week", Kind::Labels(&[PROFILE_TYPE])),
];

pub fn run(plan: Plan, site: &Site, _: &mut Failures) -> Result<Report> {
    ensure!(plan.blocks >= 1000, "it takes at least 1,000 blocks");
    let workload = Workload::new(plan.blocks, plan.services, plan.seed);
    let generate = |numbers: std::ops::Range<u64>| -> Result<Vec<Block>> {
        numbers.map(|number| workload.block(number)).collect()
    };
    let folder = site.scratch_folder()?;
    let memory = MemoryWatch::whole(std::process::id())?;
    let (index, mut load_seconds) = (Index::open(&folder)?, 0.0);
    for start in (0..workload.compacted).step_by(BATCH as usize) {
        let batch = generate(start..workload.compacted.min(start + BATCH))?;
        load_seconds += clocked(|| index.catalog().add_blocks(&batch))?.1;
    }
    let ((), settle_seconds) = clocked(|| index.settle())?;
    let peak = memory.peak()?;
    index.close()?;
    let disk = disk_bytes(folder.path())?;
    let (index, open_seconds) = clocked(|| Index::open(&folder))?;

    let tail = generate(workload.compacted..plan.blocks)?;
    let (alone, together) = tail.split_at(tail.len().div_ceil(10));
    let alone = add_one_by_one(index.catalog(), alone, 1)?;
    let together = add_one_by_one(index.catalog(), together, plan.clients as usize)?;

    let (mut scan, mut datasets, mut message_bytes) = (Scan::default(), 0, 0);
    for number in 0..plan.blocks {
        let block = workload.block(number)?;
        scan.add(&block);
        datasets += block.datasets().len() as u64;
        message_bytes += block.encode().len();
    }
    let time = |(name, kind)| time_family(&plan, &workload, (index.catalog(), &scan), name, kind);
    let families: Vec<Family> = KINDS.into_iter().map(time).collect::<Result<_>>()?;

    let (service, labels) = (&families[0], &families[3]);
    let targets = [
        (
            "one service's hour, ms",
            Bound::AtMost(1.0),
            service.microseconds.p50 / 1e3,
        ),
        (
            "one service's hour, times the scan",
            Bound::AtLeast(10.0),
            service.ratio(),
        ),
        (
            "a week's labels, times the scan",
            Bound::AtLeast(100.0),
            labels.ratio(),
        ),
    ];
    let compacted = workload.compacted as f64;
    let figures = [
        ("Blocks a second, in batches", compacted / load_seconds),
        ("Merging left after loading, s", settle_seconds),
        ("Segments a second, one by one, from one thread", alone),
        ("Segments a second, one by one, from all threads", together),
        ("Disk, bytes a block", disk as f64 / compacted),
        (
            "The blocks' own messages, bytes a block",
            message_bytes as f64 / plan.blocks as f64,
        ),
        (
            "Anonymous memory at its peak while loading, MB",
            megabytes(peak),
        ),
        ("Clean open, ms", open_seconds * 1e3),
    ];
    Ok(Report {
        cores: cores(),
        datasets,
        figures: figures.map(|(title, value)| (title.into(), value)).into(),
        targets: (targets.into_iter())
            .filter_map(|(name, bound, value)| Target::judge(name, bound, Some(value)))
            .collect(),
        families,
        notes: applicable([
            (
                true,
                "Everything is in process, and every write is durable when it returns. Flushes and merges also run while the next batch is generated, which is not timed.",
            ),
            (
                true,
                "The scan follows Pyroscope's: every block within a day of the range, by its times and then its interned labels. Its entries are decoded in memory, and it builds no blocks for its answers.",
            ),
        ]),
        plan,
    })
}

/// Returns the blocks added a second.
fn add_one_by_one(catalog: Catalog<'_>, blocks: &[Block], threads: usize) -> Result<f64> {
    let add_share = |first| {
        let mut share = blocks.iter().skip(first).step_by(threads);
        Ok(share.try_for_each(|block| catalog.add_block(block).map(drop))?)
    };
    let (_, seconds) = clocked(|| in_parallel(0..threads, add_share))?;
    Ok(blocks.len() as f64 / seconds)
}

/// Each query is about a service drawn at random, or about its tenant.
fn time_family(
    plan: &Plan,
    workload: &Workload,
    (catalog, scan): (Catalog<'_>, &Scan),
    name: &str,
    kind: Kind,
) -> Result<Family> {
    let count = match kind {
        Kind::Service { .. } => plan.queries,
        _ => plan.queries.div_ceil(10),
    };
    let draws = (0..count).map(|number| {
        let mut rng = stream(plan.seed, name, number);
        let service = &workload.services[rng.usize(..workload.services.len())];
        let start = match kind {
            Kind::Service { is_latest: true } => WEEK.end() - HOUR,
            _ => rng.i64(WEEK.start()..WEEK.end() - HOUR),
        };
        let label = match kind {
            Kind::Tenant => TENANT_INDEX,
            _ => (SERVICE, &*service.name),
        };
        (&*service.tenant, label, TimeRange::new(start, start + HOUR))
    });
    // One side runs all its queries before the other, so that neither empties the other's caches.
    let (mut answers, mut own, mut scanned) = (Vec::new(), Vec::new(), Vec::new());
    for (tenant, label, hour) in draws.clone() {
        let (answer, seconds) = match kind {
            Kind::Labels(names) => clocked(|| {
                catalog
                    .select([tenant], &Selector::all())
                    .during(WEEK)
                    .labels(names)
            })?,
            _ => {
                let (blocks, seconds) = clocked(|| {
                    let selector = Matcher::equal(label.0, label.1).into();
                    catalog
                        .select([tenant], &selector)
                        .during(hour)
                        .blocks(&["__unsymbolized__"])
                })?;
                let found = (blocks.iter()).flat_map(|b| b.datasets().map(|d| (b.id(), d.name())));
                (sorted_rows(found.collect()), seconds)
            }
        };
        answers.push(answer);
        own.push(seconds * 1e6);
    }
    for ((tenant, label, hour), answer) in draws.zip(&answers) {
        let (expected, seconds) = match kind {
            Kind::Labels(names) => clocked(|| anyhow::Ok(scan.labels(tenant, names, WEEK)))?,
            _ => {
                let (found, seconds) = clocked(|| anyhow::Ok(scan.datasets(tenant, label, hour)))?;
                (sorted_rows(found), seconds)
            }
        };
        ensure!(
            *answer == expected,
            "{name}: the answers for {tenant} {label:?} differ"
        );
        scanned.push(seconds * 1e6);
    }
    let sizes = answers.iter().map(|answer| answer.len() as f64).collect();
    Ok(Family {
        name: name.into(),
        median_results: median(sizes)?,
        microseconds: Latency::of(&own).context("no query ran")?,
        scan_microseconds: Latency::of(&scanned).context("no query ran")?,
    })
}

fn sorted_rows(mut datasets: Vec<(&str, &str)>) -> Vec<Vec<String>> {
    datasets.sort_unstable();
    let rows = datasets
        .into_iter()
        .map(|(id, name)| vec![id.into(), name.into()]);
    rows.collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(
            f,
            "{} blocks with {} datasets of {} services, seed {}; writing threads: {}; cores: {}.",
            grouped(plan.blocks),
            grouped(self.datasets),
            grouped(plan.services),
            plan.seed,
            plan.clients,
            self.cores,
        )?;
        let mut figures = headed(&["Figure", "labeldex"]);
        figures
            .extend((self.figures.iter()).map(|(title, value)| vec![title.clone(), cell(*value)]));
        let header = [
            "Query",
            "Results",
            "µs: p50 / p90 / p99 / max",
            "Scan, µs",
            "× scan",
        ];
        let mut queries = headed(&header);
        queries.extend(self.families.iter().map(|family| {
            vec![
                family.name.clone(),
                grouped(family.median_results as u64),
                family.microseconds.to_string(),
                cell(family.scan_microseconds.p50),
                cell(family.ratio()),
            ]
        }));
        write_tables(f, &[figures, queries, Target::table(&self.targets)])?;
        write_notes(f, &self.notes)
    }
}

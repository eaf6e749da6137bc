//! Very many small tenants in one index.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use labeldex::Index;
use serde::Serialize;

use super::Stream;
use super::subject::{Subject, tenant_name};
use crate::clock::clocked;
use crate::failures::Failures;
use crate::folders::require_free_disk;
use crate::plan::{Data, parse_count, parse_seconds};
use crate::report::{Latency, applicable, cell, grouped, headed, write_notes, write_tables};
use crate::site::Site;
use crate::threads::in_parallel;
use crate::usage::{MemoryWatch, cores, disk_bytes, megabytes};
use crate::workload::families::{FAMILIES, Family};
use crate::workload::{SEEN_AT, Workload};

const ROOM_PER_SERIES: u64 = 1_000;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// How many tenants
    #[arg(long, default_value = "10k", value_parser = parse_count)]
    tenants: u64,
    /// How many fleet series each has
    #[arg(long, default_value = "100", value_parser = parse_count)]
    series: u64,
    /// Decides the series and the queries
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many threads write at once, a tenant at a time
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..))]
    clients: u32,
    /// How long to time each query family for
    #[arg(long, value_name = "SECONDS", default_value = "0.2", value_parser = parse_seconds)]
    budget: f64,
}

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    load_seconds: f64,
    settle_seconds: f64,
    disk_bytes: u64,
    files: u64,
    loaded_megabytes: f64,
    peak_megabytes: f64,
    open_milliseconds: f64,
    list_milliseconds: f64,
    families: Vec<FamilyTimes>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct FamilyTimes {
    name: String,
    median_results: f64,
    microseconds: Latency,
}

pub fn run(plan: Plan, site: &Site, _: &mut Failures) -> Result<Report> {
    let data = Data::fleet(plan.tenants.saturating_mul(plan.series), plan.seed);
    let folder = site.scratch_folder()?;
    require_free_disk(folder.path(), data.series.saturating_mul(ROOM_PER_SERIES))?;
    let workload = data.workload()?;
    let subject = Subject {
        workload: &*workload,
        tenant_size: Some(plan.series),
    };

    let memory = MemoryWatch::whole(std::process::id())?;
    let index = Index::open(&folder)?;
    let ((), load_seconds) = clocked(|| load(&plan, &*workload, &index))?;
    let loaded = memory.current()?;
    let ((), settle_seconds) = clocked(|| index.settle())?;
    let peak = memory.peak()?.max(loaded);
    index.close()?;
    let open_milliseconds = subject.time_opening(folder.path(), plan.seed)?;

    let index = Index::open(&folder)?;
    let (listed, list_seconds) = clocked(|| index.tenants())?;
    let found = listed.len() as u64;
    ensure!(found == plan.tenants, "{found} tenants are listed");
    for tenant in &listed {
        let held = index.reader(tenant).all().count()?;
        ensure!(held == plan.series, "{tenant} holds {held} series");
    }
    let budget = Duration::from_secs_f64(plan.budget);
    let time = |family: &Family| {
        let mut draws = family.draws(&*workload, !plan.seed);
        subject.sample(&index, &mut draws, budget / 2)?;
        let samples = subject.sample(&index, draws, budget)?;
        let measured = samples.median_size().zip(samples.latency());
        let (median_results, microseconds) = measured.context("no query was timed")?;
        Ok(FamilyTimes {
            name: family.name.to_owned(),
            median_results,
            microseconds,
        })
    };
    Ok(Report {
        families: FAMILIES.iter().map(time).collect::<Result<_>>()?,
        cores: cores(),
        load_seconds,
        settle_seconds,
        disk_bytes: disk_bytes(folder.path())?,
        files: folder.path().read_dir()?.count() as u64,
        loaded_megabytes: megabytes(loaded),
        peak_megabytes: megabytes(peak),
        open_milliseconds,
        list_milliseconds: list_seconds * 1e3,
        notes: applicable([(
            true,
            "Each tenant's series are one durable write, generated with the clock running. Each query goes to a tenant drawn at random.",
        )]),
        plan,
    })
}

fn load(plan: &Plan, workload: &dyn Workload, index: &Index) -> Result<()> {
    let write_share = |first: u32| {
        let mut stream = Stream::new(workload);
        for number in (u64::from(first)..plan.tenants).step_by(plan.clients as usize) {
            let positions = number * plan.series..(number + 1) * plan.series;
            stream.write(index, &tenant_name(number), positions, SEEN_AT)?;
        }
        anyhow::Ok(())
    };
    in_parallel(0..plan.clients, write_share)?;
    Ok(index.flush()?)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(
            f,
            "{} tenants of {} fleet series, seed {}; writing threads: {}; cores: {}.",
            grouped(plan.tenants),
            grouped(plan.series),
            plan.seed,
            plan.clients,
            self.cores,
        )?;
        let series = plan.tenants as f64 * plan.series as f64;
        let mut figures = headed(&["Figure", "labeldex"]);
        let rows = [
            ("New series a second", series / self.load_seconds),
            ("Tenants a second", plan.tenants as f64 / self.load_seconds),
            ("Merging left after loading, s", self.settle_seconds),
            ("Disk, bytes a series", self.disk_bytes as f64 / series),
            ("Anonymous memory after loading, MB", self.loaded_megabytes),
            ("Anonymous memory at its peak, MB", self.peak_megabytes),
            ("Clean open to first answer, ms", self.open_milliseconds),
            ("Listing the tenants, ms", self.list_milliseconds),
        ];
        figures.extend(rows.map(|(title, value)| vec![title.to_owned(), cell(value)]));
        figures.push(vec!["Files".to_owned(), grouped(self.files)]);
        let mut queries = headed(&["Query", "Results", "µs: p50 / p90 / p99 / max"]);
        queries.extend(self.families.iter().map(|family| {
            let results = grouped(family.median_results as u64);
            vec![
                family.name.clone(),
                results,
                family.microseconds.to_string(),
            ]
        }));
        write_tables(f, &[figures, queries])?;
        write_notes(f, &self.notes)
    }
}

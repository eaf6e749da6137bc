//! The least that any index must do, beside what labeldex takes: hash and checksum each series, and
//! copy out each answer.

use std::fmt;
use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use clap::value_parser;
use labeldex::{DEFAULT_TENANT, Index};
use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::clock::clocked;
use crate::failures::Failures;
use crate::plan::Data;
use crate::report::{
    applicable, cell, grouped, headed, median, quantile, write_notes, write_tables,
};
use crate::site::Site;
use crate::usage::cores;
use crate::workload::families::{FAMILIES, Family};
use crate::workload::library::{find, write_all};
use crate::workload::query::Want;
use crate::workload::{self, Rows, Workload};

/// A small copy is quicker than reading the clock, so this many are timed together.
const COPIES: u32 = 16;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    #[command(flatten)]
    #[serde(flatten)]
    data: Data,
    /// How often to write the series; figures are medians of the rounds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// Timed queries in each family
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    queries: u32,
}

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    /// For a series, as are the next two.
    floor_nanoseconds: f64,
    new_nanoseconds: f64,
    known_nanoseconds: f64,
    families: Vec<FamilyFloor>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct FamilyFloor {
    name: String,
    median_results: f64,
    median_microseconds: f64,
    /// A count has nothing to copy.
    copy_microseconds: Option<f64>,
}

pub fn run(plan: Plan, site: &Site, _: &mut Failures) -> Result<Report> {
    let workload = plan.data.workload()?;
    let mut batches = Vec::new();
    workload::fill_batches(&*workload, 0..workload.size(), &mut batches);
    let [mut floor, mut new, mut known] = [const { Vec::new() }; 3];
    let mut families = Vec::new();
    for round in 1..=plan.rounds {
        let folder = site.scratch_folder()?;
        let index = Index::open(&folder)?;
        let write = || write_all(&index, &batches).and_then(|()| index.flush());
        floor.push(hash_and_checksum(&batches));
        new.push(clocked(write)?.1);
        known.push(clocked(write)?.1);
        if round == plan.rounds && workload.roles().is_some() {
            index.compact()?;
            let time = |family| time_family(&plan, family, &*workload, &index);
            families = FAMILIES.iter().map(time).collect::<Result<_>>()?;
        }
    }
    let per_series = |seconds| anyhow::Ok(median(seconds)? * 1e9 / workload.size() as f64);
    Ok(Report {
        cores: cores(),
        floor_nanoseconds: per_series(floor)?,
        new_nanoseconds: per_series(new)?,
        known_nanoseconds: per_series(known)?,
        families,
        notes: applicable([
            (
                true,
                "The floor for writes is one thread taking each series' XXH3 and each batch's CRC-32. It writes nothing to disk.",
            ),
            (
                true,
                "The floor for a query is allocating and copying its finished answer: ids, or strings.",
            ),
        ]),
        plan,
    })
}

fn hash_and_checksum(batches: &[Rows]) -> f64 {
    let start = Instant::now();
    for rows in batches {
        for row in rows.iter() {
            black_box(xxh3_64(row.text().as_bytes()));
        }
        black_box(crc32fast::hash(rows.text().as_bytes()));
    }
    start.elapsed().as_secs_f64()
}

fn time_family(
    plan: &Plan,
    family: &Family,
    workload: &dyn Workload,
    index: &Index,
) -> Result<FamilyFloor> {
    let (timed, warm_up) = (plan.queries as usize, plan.queries as usize / 5);
    let queries = family.queries(workload, plan.data.seed);
    let queries: Vec<_> = queries.take(warm_up + timed).collect();
    let [mut sizes, mut times, mut copies] = [const { Vec::new() }; 3];
    for (number, query) in queries.iter().enumerate() {
        let (found, seconds) = clocked(|| find(index, DEFAULT_TENANT, query))?;
        if number < warm_up {
            continue;
        }
        sizes.push(found.size() as f64);
        times.push(seconds * 1e6);
        if query.want != Want::Count {
            let start = Instant::now();
            (0..COPIES).for_each(|_| drop(black_box(black_box(&found).clone())));
            copies.push(start.elapsed().as_secs_f64() * 1e6 / f64::from(COPIES));
        }
    }
    Ok(FamilyFloor {
        name: family.name.to_owned(),
        median_results: median(sizes)?,
        median_microseconds: median(times)?,
        copy_microseconds: quantile(copies, 0.5),
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (data, floor) = (&self.plan.data, self.floor_nanoseconds);
        writeln!(f, "{data}, compacted; cores: {}.", self.cores)?;
        let mut writes = headed(&["Write, ns a series", "labeldex", "floor", "× floor"]);
        for (title, time) in [
            ("New series", self.new_nanoseconds),
            ("Known series", self.known_nanoseconds),
        ] {
            writes.push(vec![
                title.to_owned(),
                cell(time),
                cell(floor),
                cell(time / floor),
            ]);
        }
        let mut queries = headed(&[
            "Query, median µs",
            "Results",
            "labeldex",
            "floor",
            "× floor",
        ]);
        queries.extend(self.families.iter().map(|family| {
            let (time, floor) = (family.median_microseconds, family.copy_microseconds);
            vec![
                family.name.clone(),
                grouped(family.median_results as u64),
                cell(time),
                cell(floor),
                cell(floor.map(|floor| time / floor)),
            ]
        }));
        write_tables(f, &[writes, queries])?;
        write_notes(f, &self.notes)
    }
}

//! The explorer's clicks in Chromium, from each click until its answer is painted.

use std::fmt;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use labeldex::{DEFAULT_TENANT, Index};
use serde::Serialize;

use crate::failures::Failures;
use crate::net::Labeldex;
use crate::plan::{Data, parse_count};
use crate::report::{
    Bound, Target, applicable, cell, grouped, headed, quantile, write_notes, write_tables,
};
use crate::site::Site;
use crate::solo::Stream;
use crate::usage::cores;
use crate::workload;

/// The first is run, and imports the second. They come through a link, to be inside the package.
const SCRIPTS: [(&str, &str); 2] = [
    ("time_clicks.py", include_str!("../browser/time_clicks.py")),
    ("chromium.py", include_str!("../browser/chromium.py")),
];
const ADVICE: &str = "it needs python3, chromium and chromedriver";
const HOUR: i64 = 3_600_000;
const HOURS: i64 = 72;
const MOST_MILLISECONDS: f64 = 1_000.0;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// How many fleet series are created, evenly over three days
    #[arg(long, default_value = "10m", value_parser = parse_count)]
    series: u64,
    /// Decides the series
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    /// Each step's name, and its milliseconds in each round.
    steps: Vec<(String, Vec<f64>)>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

pub fn run(plan: Plan, site: &Site, _: &mut Failures) -> Result<Report> {
    let folder = site.scratch_folder()?;
    let index = folder.path().join("index");
    load(&plan, &index)?;
    let server = Labeldex::start(site, &index)?;
    for (name, source) in SCRIPTS {
        fs::write(folder.path().join(name), source)?;
    }
    let url = format!("http://{}/", server.address);
    let output = Command::new("python3")
        .args(["-B", SCRIPTS[0].0, &url])
        .current_dir(&folder)
        .stderr(Stdio::inherit())
        .output()
        .context(ADVICE)?;
    ensure!(output.status.success(), "the browser failed: {ADVICE}");
    let steps: Vec<(String, Vec<f64>)> = serde_json::from_slice(&output.stdout)?;
    let times = steps.iter().flat_map(|(_, times)| times);
    let worst = times.copied().reduce(f64::max);
    let target = Target::judge("slowest step, ms", Bound::AtMost(MOST_MILLISECONDS), worst);
    Ok(Report {
        plan,
        cores: cores(),
        steps,
        targets: Vec::from_iter(target),
        notes: applicable([(
            true,
            "Each step is timed until its answer is painted. Chromium shares the cores with the server, and the answers are not checked.",
        )]),
    })
}

fn load(plan: &Plan, folder: &Path) -> Result<()> {
    let workload = Data::fleet(plan.series, plan.seed).workload()?;
    let (index, mut stream) = (Index::open(folder)?, Stream::new(&*workload));
    let now = SystemTime::UNIX_EPOCH.elapsed()?.as_millis() as i64;
    let hours = workload::split(0..plan.series, plan.series.div_ceil(HOURS as u64));
    for (positions, hour) in hours.zip(1 - HOURS..) {
        stream.write(&index, DEFAULT_TENANT, positions, now + hour * HOUR)?;
    }
    index.settle()?;
    Ok(index.close()?)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (series, seed, cores) = (grouped(self.plan.series), self.plan.seed, self.cores);
        writeln!(
            f,
            "{series} fleet series created over three days, seed {seed}; cores: {cores}."
        )?;
        let mut table = headed(&["Step, ms", "Rounds", "Median", "Worst"]);
        table.extend(self.steps.iter().map(|(name, times)| {
            let [median, worst] = [0.5, 1.0].map(|rank| cell(quantile(times.clone(), rank)));
            vec![name.clone(), times.len().to_string(), median, worst]
        }));
        write_tables(f, &[table, Target::table(&self.targets)])?;
        write_notes(f, &self.notes)
    }
}

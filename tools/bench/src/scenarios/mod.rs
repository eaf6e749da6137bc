//! Situations in which series indexes are known to stall or swell, each at a size that shows it.
//! The tests hold the same results at small sizes. A wrong answer fails its case.

mod cancelling;
mod churn;
mod fixture;
mod listing;
mod memory;
mod regexes;
mod report;
mod search;

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use serde::Serialize;
use tempfile::TempDir;

use crate::failures::Failures;
use crate::plan::is_chosen;
use crate::report::Bound;
use crate::site::Site;
use report::{Figure, Outcome, Report};

/// What a small answer may take, however large the index.
const MILLISECONDS: Bound = Bound::AtMost(10.0);

type Measure = fn(&Stage<'_>) -> Result<Vec<Figure>>;

const CASES: [(&str, Measure); 8] = [
    ("cancelling", cancelling::measure),
    ("sizes", memory::merge_and_start),
    ("databases", memory::idle_databases),
    ("churn", churn::measure),
    ("regexes", regexes::measure),
    ("label-values", listing::label_values),
    ("limit", listing::limit),
    ("search", search::measure),
];

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// The cases to run [default: all]
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(CASES.map(|(name, _)| name)))]
    cases: Vec<String>,
    /// Shrink every case to a few thousand series, to see that it works
    #[arg(long)]
    smoke: bool,
}

/// What one case runs on.
struct Stage<'a> {
    site: &'a Site,
    smoke: bool,
    folder: TempDir,
}

impl Stage<'_> {
    fn size(&self, full: u64, smoke: u64) -> u64 {
        if self.smoke { smoke } else { full }
    }

    /// The place for an index.
    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

pub fn run(plan: Plan, site: &Site, failures: &mut Failures) -> Result<Report> {
    let mut cases = Vec::new();
    for (name, measure) in CASES {
        if !is_chosen(&plan.cases, name) {
            continue;
        }
        eprintln!("scenarios: {name}");
        let stage = Stage {
            site,
            smoke: plan.smoke,
            folder: site.scratch_folder()?,
        };
        let figures = failures.pass(name, measure(&stage));
        cases.extend(figures.map(|figures| Outcome { name, figures }));
    }
    Ok(Report::new(plan, cases))
}

//! Series from files. `labeldex load` reads them into an index once, so its formats, encodings and
//! reports of bad lines all apply, and repeated series count once.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use labeldex::{DEFAULT_TENANT, Options};

use crate::workload::{BATCH_SIZE, Roles, Rows, Workload};

/// The workload's name in reports.
pub const NAME: &str = "own";
/// InfluxDB and Prometheus's routes need every series to have a name.
const UNNAMED: &str = "unnamed";
const FOLDER: &str = "own-series";

/// Reads `files` into `tools`, for [`OwnSeries::read`].
pub fn stage(labeldex: &Path, files: &[PathBuf], tools: &Path) -> Result<()> {
    let status = Command::new(labeldex)
        .args(["load", "--tenant", DEFAULT_TENANT, "--data"])
        .arg(tools.join(FOLDER))
        .arg("--")
        .args(files)
        .status()
        .with_context(|| format!("running {}", labeldex.display()))?;
    ensure!(status.success(), "some of the input could not be read");
    Ok(())
}

pub struct OwnSeries {
    size: u64,
    batches: Vec<Rows>,
    label_names: BTreeSet<String>,
}

impl OwnSeries {
    pub fn read(tools: &Path) -> Result<Self> {
        let index = Options::new().read_only(true).open(tools.join(FOLDER))?;
        let reader = index.reader(DEFAULT_TENANT);
        // Ids only grow, so this is the files' order.
        let mut ids = reader.all().ids()?;
        ids.sort_unstable();
        ensure!(!ids.is_empty(), "the input has no series");
        let (mut batches, mut label_names) = (Vec::new(), BTreeSet::new());
        for ids in ids.chunks(BATCH_SIZE as usize) {
            let mut rows = Rows::default();
            for &id in ids {
                let series = reader.series(id)?.context("an id has no series")?;
                let labels: Vec<_> = series.key().labels().collect();
                for (label, _) in &labels {
                    if !label_names.contains(*label) {
                        label_names.insert((*label).to_owned());
                    }
                }
                let name = series.key().name();
                rows.push(if name.is_empty() { UNNAMED } else { name }, &labels);
            }
            batches.push(rows);
        }
        Ok(Self {
            size: ids.len() as u64,
            batches,
            label_names,
        })
    }
}

impl Workload for OwnSeries {
    fn size(&self) -> u64 {
        self.size
    }

    fn generate(&self, positions: Range<u64>, rows: &mut Rows) {
        for position in positions {
            let batch = &self.batches[(position / BATCH_SIZE) as usize];
            let row = batch.row((position % BATCH_SIZE) as usize);
            rows.push(row.name(), &row.labels().collect::<Vec<_>>());
        }
    }

    fn label_names(&self) -> Vec<&str> {
        self.label_names.iter().map(String::as_str).collect()
    }

    fn roles(&self) -> Option<&'static Roles> {
        None
    }
}

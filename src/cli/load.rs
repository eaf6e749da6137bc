//! `labeldex load`.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::args::{Reading, Tenant};
use super::export::{Counts, add_records};
use super::failure::Outcome;
use super::feed::feed;
use super::find::add_points;
use super::output::{Quoted, counted, grouped, note};
use crate::syntax::time::now;

#[derive(Args)]
pub(super) struct Load {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    tenant: Tenant,
    /// Prometheus text, OpenMetrics, line protocol, carbon, JSON Lines or an export, plain, gzip or zstd; - is stdin
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

impl Load {
    pub(super) fn run(self) -> Outcome {
        let started = Instant::now();
        // Opened with the first series, so that a mistyped file name leaves no folder behind.
        let open = || self.reading.index_options().open(&self.data);
        let mut opened = None;
        let (mut created, mut definitions) = (0, None);
        let mut from_export = None::<Counts>;
        let totals = feed(&self.files, &self.reading, now, |batch| {
            let index = match &opened {
                Some(index) => index,
                None if batch.records.lines > 0 => {
                    opened.insert(self.reading.export_options().open(&self.data)?)
                }
                None => opened.insert(open()?),
            };
            if batch.records.lines > 0 {
                add_records(index, &batch.records, from_export.get_or_insert_default())?;
            }
            created += index
                .get_or_create(&self.tenant.name, &batch.series)?
                .created() as u64;
            if batch.carbon.len() > 0 {
                *definitions.get_or_insert(0) +=
                    add_points(index, &self.tenant.name, &batch.carbon)?;
            }
            Ok(())
        })?;
        let index = match opened {
            Some(index) => index,
            None => {
                totals
                    .outcome()
                    .inspect_err(|_| note("nothing was loaded"))?;
                open()?
            }
        };
        index.settle()?;
        index.close()?;

        let lines = counted(totals.good_lines, "line");
        let seconds = started.elapsed().as_secs_f64();
        let mut summary = match from_export {
            Some(mut new) => {
                new.series += created;
                new.definitions += definitions.take().unwrap_or(0);
                format!(
                    "loaded {lines} in {seconds:.2} s, an export's into its own tenants: {new} are new"
                )
            }
            None => format!(
                "loaded {lines} into tenant {} in {seconds:.2} s: {} new series",
                Quoted(&self.tenant.name),
                grouped(created),
            ),
        };
        if let Some(count) = definitions {
            summary = format!("{summary}, {}", counted(count, "new metric definition"));
        }
        for (count, noun) in [
            (totals.bad_lines, "bad line"),
            (totals.failed_files, "failed file"),
        ] {
            if count > 0 {
                summary = format!("{summary}, {}", counted(count, noun));
            }
        }
        note(summary);
        totals.outcome()
    }
}

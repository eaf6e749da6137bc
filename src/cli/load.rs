//! `labeldex load`.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::args::{Reading, Tenant};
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
    /// Prometheus text, OpenMetrics, line protocol, carbon or JSON Lines, plain, gzip or zstd; - is stdin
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
        let totals = feed(&self.files, &self.reading, now, |batch| {
            let index = match &opened {
                Some(index) => index,
                None => opened.insert(open()?),
            };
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

        let mut summary = format!(
            "loaded {} into tenant {} in {:.2} s: {} new series",
            counted(totals.good_lines, "line"),
            Quoted(&self.tenant.name),
            started.elapsed().as_secs_f64(),
            grouped(created),
        );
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

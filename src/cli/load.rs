//! `labeldex load`.

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use super::args::{Reading, Tenant};
use super::carbon::add_points;
use super::failure::Outcome;
use super::feed::feed;
use super::output::{Quoted, counted, grouped, note};
use super::records::{Counts, add_records};
use crate::model::now;
use crate::{Index, Options};

#[derive(Args)]
pub(super) struct Load {
    /// The index's folder, created if need be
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
        let mut target = Target {
            load: &self,
            options: self.reading.index_options()?,
            opened: None,
        };
        let (mut created, mut definitions) = (0, None);
        let mut from_export = None::<Counts>;
        let totals = feed(&self.files, &self.reading, now, |batch| {
            let tenant = &self.tenant.name;
            if !batch.series.is_empty() {
                let written = target
                    .open(Times::Rounded)?
                    .get_or_create(tenant, &batch.series)?;
                created += written.created() as u64;
            }
            if batch.carbon.len() > 0 {
                let index = target.open(Times::Rounded)?;
                *definitions.get_or_insert(0) += add_points(index, tenant, &batch.carbon)?;
            }
            if batch.records.lines > 0 {
                let index = target.open(Times::Exact)?;
                add_records(index, &batch.records, from_export.get_or_insert_default())?;
            }
            Ok(())
        })?;
        if target.opened.is_none() {
            (totals.outcome()).inspect_err(|_| note("nothing was loaded"))?;
            target.open(Times::Rounded)?;
        }
        if let Some((index, _)) = target.opened {
            index.settle()?;
            index.close()?;
        }

        let lines = counted(totals.good_lines, "line");
        let seconds = started.elapsed().as_secs_f64();
        let mut summary = match from_export {
            Some(mut new) => {
                new.series += created;
                new.definitions += definitions.take().unwrap_or(0);
                format!(
                    "loaded {lines} in {seconds:.2} s, an export's into the tenants it names; new: {new}"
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

/// How the times at which series were seen are stored. An export's have been rounded already.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Times {
    Rounded,
    Exact,
}

struct Target<'a> {
    load: &'a Load,
    options: Options,
    /// Opened with the first series, so that a mistyped file name leaves no folder behind.
    opened: Option<(Index, Times)>,
}

impl Target<'_> {
    /// Opens the index again if it has been storing times the other way.
    fn open(&mut self, times: Times) -> Outcome<&Index> {
        let index = match self.opened.take() {
            Some((index, own)) if own == times => index,
            other => {
                other.map_or(Ok(()), |(index, _)| index.close())?;
                let mut options = self.options.clone();
                if times == Times::Exact {
                    options = options.update_interval(self.load.reading.export_interval());
                }
                options.open(&self.load.data)?
            }
        };
        Ok(&self.opened.insert((index, times)).0)
    }
}

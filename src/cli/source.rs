//! Opens what a command reads: an existing index, or files indexed in memory.

use std::path::{Path, PathBuf};

use clap::Args;

use super::args::{Reading, Tenant, started_at};
use super::carbon::add_points;
use super::failure::{Failure, Outcome};
use super::feed::{Totals, feed};
use super::output::{Quoted, note};
use super::records::{Counts, add_records};
use crate::{Index, Options, Reader};

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Place {
    /// The index's folder
    #[arg(long, value_name = "DIR")]
    #[arg(conflicts_with_all = ["format", "precision", "encoding", "update_interval", "report_limit", "storage_schemas"])]
    data: Option<PathBuf>,
    /// A file to index in memory instead; - is stdin; may be repeated
    #[arg(long, value_name = "FILE")]
    input: Vec<PathBuf>,
}

/// Its help has a heading of its own, so flatten it last.
#[derive(Args)]
pub(super) struct Source {
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    tenant: Tenant,
    #[command(flatten)]
    reading: Reading,
}

impl Source {
    pub(super) fn tenant(&self) -> &str {
        &self.tenant.name
    }

    pub(super) fn is_on_disk(&self) -> bool {
        self.place.data.is_some()
    }

    /// Runs `answer` on the index. Bad input lines fail the command only once it has answered.
    pub(super) fn with_index(&self, answer: impl FnOnce(&Index) -> Outcome) -> Outcome {
        let (index, totals) = match &self.place.data {
            Some(folder) => (open_for_reading(folder)?, Totals::default()),
            None => self.index_files()?,
        };
        answer(&index)?;
        totals.outcome()
    }

    /// Runs `answer` on the tenant. It tells whether it found anything.
    pub(super) fn with_reader(&self, answer: impl FnOnce(&Reader) -> Outcome<bool>) -> Outcome {
        self.with_index(|index| {
            if !answer(&index.reader(self.tenant()))? {
                hint_if_unknown(index, self.tenant())?;
            }
            Ok(())
        })
    }

    fn index_files(&self) -> Outcome<(Index, Totals)> {
        let index = self.reading.index_options()?.in_memory()?;
        let totals = feed(&self.place.input, &self.reading, started_at, |batch| {
            index.get_or_create(self.tenant(), &batch.series)?;
            add_records(&index, &batch.records, &mut Counts::default())?;
            add_points(&index, self.tenant(), &batch.carbon).map(drop)
        })?;
        // A count of 0 would pass for an answer.
        if totals.good_lines == 0 && totals.outcome().is_err() {
            return Err(Failure::BadInput);
        }
        Ok((index, totals))
    }
}

/// Takes no lock, so it works beside a writer.
pub(super) fn open_for_reading(folder: &Path) -> Outcome<Index> {
    Ok(Options::new().create(false).read_only(true).open(folder)?)
}

pub(super) fn open_for_writing(folder: &Path) -> Outcome<Index> {
    Ok(Options::new().create(false).open(folder)?)
}

/// Says what an index without series holds.
pub(super) fn hint_at_other_models(index: &Index) -> Outcome {
    let has_metrics = !index.metrics().orgs()?.is_empty();
    note(
        match (has_metrics, !index.catalog().tenants()?.is_empty()) {
            (false, false) => "note: the index is empty",
            (true, false) => "note: there are only Graphite metrics, which `labeldex find` lists",
            (false, true) => "note: there are only blocks, which `labeldex blocks query` lists",
            (true, true) => {
                "note: there are no series; try `labeldex find` or `labeldex blocks query`"
            }
        },
    );
    Ok(())
}

/// An empty answer is often a forgotten or mistyped `--tenant`.
pub(super) fn hint_if_unknown(index: &Index, tenant: &str) -> Outcome {
    const SHOWN: usize = 5;
    let tenants = index.tenants()?;
    if tenants.is_empty() {
        hint_at_other_models(index)?;
    } else if !tenants.iter().any(|known| known == tenant) {
        let shown = tenants.iter().take(SHOWN);
        let shown: Vec<_> = shown.map(|known| Quoted(known).to_string()).collect();
        let more = if tenants.len() > SHOWN { ", ..." } else { "" };
        note(format_args!(
            "note: tenant {} has no series; --tenant can be {}{more}",
            Quoted(tenant),
            shown.join(", "),
        ));
    }
    Ok(())
}

/// Whoever copies a member's folder should know that its log is left out.
pub(super) fn note_if_member(folder: &Path) {
    if folder
        .join(labeldex_format::FileName::Member.to_string())
        .exists()
    {
        note(
            "note: a cluster member's folder is read as of its last flush; a backup from its server has every write",
        );
    }
}

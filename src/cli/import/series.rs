//! `labeldex import influxdb` and `labeldex import prometheus`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;

use super::progress::Progress;
use crate::cli::args::{Period, started_at, tenant};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::output::{Quoted, counted, grouped, note};
use crate::import::{Event, Sink, influxdb, prometheus};
use crate::syntax::time::parse_duration;
use crate::{Index, Options};

#[derive(Args)]
struct Target {
    /// The index's folder, created if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Put every series in this tenant, whatever the source says
    #[arg(long, value_parser = tenant)]
    tenant: Option<String>,
    #[command(flatten)]
    period: Period,
    /// Round the times at which series were seen outward to this step; finer is slower [default: 1h]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    update_interval: Option<Duration>,
    /// Print at most this many series that cannot be imported; the rest are counted
    #[arg(long, value_name = "N", default_value_t = 100)]
    report_limit: u64,
}

#[derive(Args)]
pub(in crate::cli) struct InfluxDb {
    /// The server's folder, such as /var/lib/influxdb, its data folder, or one database's
    source: PathBuf,
    #[command(flatten)]
    target: Target,
    /// Only this database or bucket; may be repeated
    #[arg(long = "database", visible_alias = "bucket", value_name = "NAME")]
    databases: Vec<String>,
    /// The meta.db or influxd.bolt with names and shards' times [default: found beside SOURCE]
    #[arg(long, value_name = "FILE")]
    metadata: Option<PathBuf>,
    /// Where a shard has no tsi1 index, take every undropped series of its database's series file
    #[arg(long)]
    trust_series_file: bool,
}

impl InfluxDb {
    pub(super) fn run(self) -> Outcome {
        let settings = influxdb::Settings {
            tenant: self.target.tenant.clone(),
            during: self.target.period.range()?,
            databases: self.databases,
            metadata: self.metadata,
            trust_series_file: self.trust_series_file,
            now: started_at(),
        };
        self.target.check(&self.source)?;
        let source = influxdb::Source::open(&self.source, settings);
        (self.target).fill("database", source.work(), |sink| source.read(sink))
    }
}

#[derive(Args)]
pub(in crate::cli) struct Prometheus {
    /// A block, a folder of blocks, or a folder with a folder of blocks for each tenant
    source: PathBuf,
    #[command(flatten)]
    target: Target,
    /// Do not add the external labels of Thanos's blocks to their series
    #[arg(long)]
    no_external_labels: bool,
    /// Do not add this external label, such as a replica's; may be repeated
    #[arg(long = "skip-external-label", value_name = "NAME")]
    skipped_labels: Vec<String>,
}

impl Prometheus {
    pub(super) fn run(self) -> Outcome {
        let settings = prometheus::Settings {
            tenant: self.target.tenant.clone(),
            during: self.target.period.range()?,
            external_labels: !self.no_external_labels,
            except_labels: self.skipped_labels,
        };
        self.target.check(&self.source)?;
        let source = prometheus::Source::open(&self.source, settings);
        (self.target).fill("block", source.work(), |sink| source.read(sink))
    }
}

impl Target {
    fn check(&self, source: &Path) -> Outcome {
        let data = std::path::absolute(&self.data).unwrap_or_default();
        let existing = data.ancestors().find_map(|path| path.canonicalize().ok());
        match existing.zip(source.canonicalize().ok()) {
            Some((data, source)) if data.starts_with(&source) => Err(Failure::Usage(
                "--data is inside the source, to which an import never writes".into(),
            )),
            _ => Ok(()),
        }
    }

    /// Runs `read` on a thread of its own, so that reading and writing overlap. `part` is what the
    /// source is made of.
    fn fill(
        &self,
        part: &str,
        work: u64,
        read: impl FnOnce(&mut Sink<'_>) -> crate::Result<()> + Send,
    ) -> Outcome {
        let started = Instant::now();
        let mut writer = Writer {
            target: self,
            index: None,
            totals: Totals::default(),
        };
        thread::scope(|scope| {
            let progress = Progress::new("series", Some(work));
            // Room for a batch and the progress that follows it.
            let (sender, events) = mpsc::sync_channel(2);
            // Reading fails only once the writer has, which says why itself.
            let read = move || read(&mut Sink::new(&mut |event| sender.send(event).is_ok())).ok();
            (thread::Builder::new().name("import".into()))
                .spawn_scoped(scope, read)
                .map_err(|error| Failure::Failed(format!("cannot start a thread: {error}")))?;
            (events.into_iter()).try_for_each(|event| writer.handle(event, &progress))
        })?;
        if writer.index.is_none() && writer.totals.is_incomplete() {
            note("nothing was imported");
            return Err(Failure::BadInput);
        }
        writer.index()?.settle()?;
        writer.index.map_or(Ok(()), Index::close)?;
        writer.totals.report(part, started.elapsed())
    }
}

struct Writer<'a> {
    target: &'a Target,
    /// Opened with the first series, so that a mistyped source leaves no folder behind.
    index: Option<Index>,
    totals: Totals,
}

impl Writer<'_> {
    fn index(&mut self) -> Outcome<&Index> {
        let index = match self.index.take() {
            Some(index) => index,
            None => (self.target.update_interval.into_iter())
                .fold(Options::new(), Options::update_interval)
                .open(&self.target.data)?,
        };
        Ok(self.index.insert(index))
    }

    fn handle(&mut self, event: Event, progress: &Progress) -> Outcome {
        match event {
            Event::Tenant(tenant) => {
                self.index()?.create_tenant(&tenant)?;
                self.totals.tenants.entry(tenant).or_default();
            }
            Event::Series(tenant, batch) => {
                let created = self.index()?.get_or_create(&tenant, &batch)?.created();
                let counts = self.totals.tenants.entry(tenant).or_default();
                counts.read += batch.len() as u64;
                counts.created += created as u64;
                progress.advance(0, batch.len() as u64);
            }
            Event::Progress(work) => progress.advance(work, 0),
            Event::Finished => self.totals.parts += 1,
            Event::Note(remark) => progress.note(format_args!("note: {remark}")),
            Event::Refused(cause) => {
                self.totals.refused += 1;
                if self.totals.refused <= self.target.report_limit {
                    progress.note(format_args!("error: {cause}"));
                }
            }
            Event::Fault(error) => {
                self.totals.faults += 1;
                progress.note(format_args!("error: {error}"));
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Totals {
    tenants: BTreeMap<String, Counts>,
    parts: u64,
    refused: u64,
    faults: u64,
}

#[derive(Default)]
struct Counts {
    /// A series counts once for each block that has it.
    read: u64,
    created: u64,
}

impl Totals {
    fn is_incomplete(&self) -> bool {
        self.refused + self.faults > 0
    }

    fn report(&self, part: &str, elapsed: Duration) -> Outcome {
        for (tenant, counts) in &self.tenants {
            let (read, created) = (grouped(counts.read), grouped(counts.created));
            let tenant = Quoted(tenant);
            note(format!(
                "tenant {tenant}: {read} series read, {created} new"
            ));
        }
        let mut summary = format!(
            "imported {} in {:.2} s: {} new series",
            counted(self.parts, part),
            elapsed.as_secs_f64(),
            grouped(self.tenants.values().map(|counts| counts.created).sum()),
        );
        if self.refused > 0 {
            summary += &format!(", {} refused", grouped(self.refused));
        }
        if self.faults > 0 {
            summary += &format!(", {}", counted(self.faults, "error"));
        }
        note(summary);
        match self.is_incomplete() {
            true => Err(Failure::BadInput),
            false => Ok(()),
        }
    }
}

//! Reads the tables of Cassandra or Bigtable.

use std::time::Duration;

use clap::Args;

use super::sink::{Sink, Target};
use crate::ErrorKind;
use crate::cli::failure::{Failure, Outcome};
use crate::stores::{
    BigtableSettings, CassandraSettings, Config, Part, Place, Store, StoreSettings,
    batches_in_force, read_batches, read_records,
};
use crate::syntax::time::parse_duration;

/// How often a failed request is made again, and the pause before that.
const RETRIES: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Args)]
struct Reach {
    /// Only this partition; may be repeated [default: all]
    #[arg(long = "partition", value_name = "N", value_delimiter = ',')]
    partitions: Option<Vec<i32>>,
    /// The time for one request [default: 10s]
    #[arg(long, value_name = "LENGTH", value_parser = parse_duration)]
    timeout: Option<Duration>,
}

#[derive(Args)]
pub(in crate::cli) struct Cassandra {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    reach: Reach,
    /// Copy the archive too
    #[arg(long)]
    archive: bool,
    #[command(flatten)]
    settings: CassandraSettings,
}

impl Cassandra {
    pub(in crate::cli::import) fn run(self) -> Outcome {
        let place = Place::cassandra(self.settings);
        self.target.fill_from(place, self.reach, self.archive)
    }
}

#[derive(Args)]
pub(in crate::cli) struct Bigtable {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    settings: BigtableSettings,
}

impl Bigtable {
    pub(in crate::cli::import) fn run(self) -> Outcome {
        let place = Place::bigtable(self.settings);
        self.target.fill_from(place, self.reach, false)
    }
}

impl Target {
    fn fill_from(&self, place: crate::Result<Place>, reach: Reach, archive: bool) -> Outcome {
        let settings = StoreSettings {
            partitions: reach.partitions,
            timeout: reach.timeout,
            read_only: Some(true),
            ..StoreSettings::default()
        };
        let config = place.and_then(|place| Config::new(place, settings));
        let config = config.map_err(|error| Failure::Usage(error.to_string()))?;
        let mut parts = match &config.partitions {
            Some(listed) => listed.iter().map(|&p| Part::Partition(p)).collect(),
            None => vec![Part::All],
        };
        parts.extend(archive.then_some(Part::Archive));
        // Before the index is opened, so that a mistake leaves no folder behind.
        let store = config.connect()?;
        store.read(Part::EMPTY, None)?;
        let mut source = Source { config, store };
        self.fill(None, |sink| {
            (parts.iter()).try_for_each(|&part| source.read_part(part, sink))?;
            source.read_records(sink)
        })
    }
}

struct Source {
    config: Config,
    store: Box<dyn Store>,
}

impl Source {
    fn insist<T>(
        &mut self,
        mut ask: impl FnMut(&dyn Store) -> crate::Result<T>,
    ) -> crate::Result<T> {
        let mut outcome = ask(&*self.store);
        for _ in 0..RETRIES {
            if !matches!(&outcome, Err(error) if error.kind() == ErrorKind::Unavailable) {
                break;
            }
            std::thread::sleep(RETRY_PAUSE);
            outcome = self.config.connect().and_then(|store| {
                self.store = store;
                ask(&*self.store)
            });
        }
        outcome
    }

    fn read_part(&mut self, part: Part, sink: &mut Sink<'_>) -> Outcome {
        let mut after = None;
        loop {
            let page = self.insist(|store| store.read(part, after.as_deref()))?;
            for row in page.rows {
                match row {
                    Ok(row) => {
                        sink.add(&row, |cause| {
                            format!("partition {}: {cause}", row.partition)
                        })?;
                    }
                    Err(cause) => sink.skip(cause),
                }
            }
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// The stored records join the org's own, and replace those with the same expressions.
    fn read_records(&mut self, sink: &mut Sink<'_>) -> Outcome {
        let batches = self.insist(read_batches)?;
        for (org, batch) in batches_in_force(&batches) {
            let stored = self.insist(|store| read_records(store, &batch, |why| sink.skip(why)))?;
            sink.totals.records += stored.len() as u64;
            let own = sink.metrics.reader(org).meta_records()?;
            (sink.metrics).swap_meta_records(org, &[own, stored].concat())?;
        }
        Ok(())
    }
}

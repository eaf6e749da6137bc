//! A store's settings once they are checked and given their defaults.
#![cfg_attr(
    not(all(feature = "cassandra", feature = "bigtable")),
    allow(dead_code, reason = "only the drivers read most fields")
)]

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::settings::{BigtableSettings, CassandraSettings, Level, StoreSettings};
use super::store::Store;
use crate::syntax::ingest::read_secret;
use crate::{Error, Result};

pub(crate) struct Config {
    place: Place,
    /// Those to load, unless all are.
    pub partitions: Option<BTreeSet<i32>>,
    pub timeout: Duration,
    pub read_only: bool,
    pub create_tables: bool,
    pub queue_size: usize,
}

pub(crate) enum Place {
    Cassandra(CassandraConfig),
    Bigtable(BigtableConfig),
}

pub(crate) struct CassandraConfig {
    pub(super) hosts: Vec<Host>,
    pub(super) keyspace: String,
    pub(super) table: String,
    pub(super) archive_table: String,
    pub(super) records: String,
    pub(super) batches: String,
    pub(super) consistency: Level,
    pub(super) host_lookup: bool,
    pub(super) login: Option<(String, String)>,
    pub(super) tls: Option<Tls>,
}

pub(super) struct Tls {
    pub ca_file: Option<PathBuf>,
    pub verify: bool,
}

pub(super) struct Host {
    pub name: String,
    pub port: u16,
}

pub(crate) struct BigtableConfig {
    pub(super) project: String,
    pub(super) instance: String,
    pub(super) table: String,
    pub(super) records: String,
    pub(super) batches: String,
    pub(super) credentials: Option<PathBuf>,
    pub(super) emulator: Option<Host>,
}

impl Config {
    /// The store that the settings name, if they name one.
    pub(crate) fn of(
        cassandra: CassandraSettings,
        bigtable: BigtableSettings,
        store: StoreSettings,
    ) -> Result<Option<Self>> {
        let names_bigtable = bigtable.project.is_some() || bigtable.instance.is_some();
        let place = match (cassandra.hosts.is_some(), names_bigtable) {
            (true, true) => return Err(Error::invalid("use Cassandra or Bigtable, not both")),
            (true, false) => Place::cassandra(cassandra)?,
            (false, true) => Place::bigtable(bigtable)?,
            (false, false) if cassandra.keyspace.is_some() => Place::cassandra(cassandra)?,
            (false, false) => return Ok(None),
        };
        Self::new(place, store).map(Some)
    }

    pub(crate) fn new(place: Place, settings: StoreSettings) -> Result<Self> {
        let read_only = settings.read_only.unwrap_or(false);
        let create_tables = settings.create_tables.unwrap_or(!read_only);
        if read_only && create_tables {
            return Err(Error::invalid("a read-only store cannot create tables"));
        }
        let partitions = settings.partitions.map(BTreeSet::from_iter);
        if partitions.as_ref().is_some_and(BTreeSet::is_empty) {
            return Err(Error::invalid("store-partitions lists no partition"));
        }
        // A file that cannot be used is a mistake to stop for, and not an outage to wait out.
        #[cfg(feature = "cassandra")]
        if let Place::Cassandra(CassandraConfig { tls: Some(tls), .. }) = &place {
            super::cassandra::Tunnels::new(tls)?;
        }
        #[cfg(feature = "bigtable")]
        if let Place::Bigtable(own) = &place
            && let Some(file) = &own.credentials
        {
            super::bigtable::service_account(file)?;
        }
        Ok(Self {
            place,
            partitions,
            timeout: settings.timeout.unwrap_or(Duration::from_secs(10)),
            read_only,
            create_tables,
            queue_size: settings.queue_size.map_or(100_000, |n| n.get() as usize),
        })
    }

    pub(crate) fn has_archive(&self) -> bool {
        matches!(self.place, Place::Cassandra(_))
    }

    /// Connects, and creates the tables if that is asked for.
    pub(crate) fn connect(&self) -> Result<Box<dyn Store>> {
        match &self.place {
            #[cfg(feature = "cassandra")]
            Place::Cassandra(own) => Ok(Box::new(super::cassandra::Cassandra::connect(self, own)?)),
            #[cfg(feature = "bigtable")]
            Place::Bigtable(own) => Ok(Box::new(super::bigtable::Bigtable::connect(self, own)?)),
            #[cfg(not(feature = "cassandra"))]
            Place::Cassandra(_) => Err(not_built("cassandra")),
            #[cfg(not(feature = "bigtable"))]
            Place::Bigtable(_) => Err(not_built("bigtable")),
        }
    }
}

/// The table of definitions, by whatever address it is reached.
impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Cassandra(own) => write!(f, "Cassandra's {}.{}", own.keyspace, own.table),
            Place::Bigtable(own) => {
                write!(
                    f,
                    "Bigtable's {}/{}/{}",
                    own.project, own.instance, own.table
                )
            }
        }
    }
}

fn not_built(feature: &str) -> Error {
    Error::invalid(format!(
        "this labeldex was built without the feature `{feature}`; \
         build it with `cargo build --release --features {feature}`"
    ))
}

impl Place {
    pub(crate) fn cassandra(settings: CassandraSettings) -> Result<Self> {
        if !cfg!(feature = "cassandra") {
            return Err(not_built("cassandra"));
        }
        let hosts = settings.hosts.filter(|hosts| !hosts.is_empty());
        let hosts = hosts.ok_or_else(|| Error::invalid("name the nodes with --cassandra-hosts"))?;
        let hosts = (hosts.iter()).map(|host| Host::parse("cassandra-hosts", host, Some(9042)));
        let password = match (settings.password, settings.password_file) {
            (password, None) => password,
            (None, Some(file)) => Some(read_secret(&file)?),
            _ => {
                let message = "set cassandra-password or cassandra-password-file, not both";
                return Err(Error::invalid(message));
            }
        };
        if settings.username.is_some() != password.is_some() {
            let message = "logging in needs both cassandra-username and a password";
            return Err(Error::invalid(message));
        }
        let uses_tls = settings.tls.unwrap_or(settings.ca_cert.is_some());
        let name = |setting, given, default| name(setting, given, Some(default), "_");
        Ok(Self::Cassandra(CassandraConfig {
            hosts: hosts.collect::<Result<_>>()?,
            keyspace: name("cassandra-keyspace", settings.keyspace, "metrictank")?,
            table: name("cassandra-table", settings.table, "metric_idx")?,
            archive_table: name(
                "cassandra-archive-table",
                settings.archive_table,
                "metric_idx_archive",
            )?,
            records: name("cassandra-record-table", settings.record_table, RECORDS)?,
            batches: name("cassandra-batch-table", settings.batch_table, BATCHES)?,
            consistency: settings.consistency.unwrap_or(Level::One),
            host_lookup: settings.host_lookup.unwrap_or(true),
            login: settings.username.zip(password),
            tls: uses_tls.then(|| Tls {
                ca_file: settings.ca_cert,
                verify: settings.host_verification.unwrap_or(true),
            }),
        }))
    }

    pub(crate) fn bigtable(settings: BigtableSettings) -> Result<Self> {
        if !cfg!(feature = "bigtable") {
            return Err(not_built("bigtable"));
        }
        let standard = std::env::var("BIGTABLE_EMULATOR_HOST").ok();
        let emulator = (settings.emulator).or(standard.filter(|host| !host.is_empty()));
        let emulator = emulator.map(|host| Host::parse("bigtable-emulator", &host, None));
        let name = |setting, given, default| name(setting, given, default, "_-.:");
        Ok(Self::Bigtable(BigtableConfig {
            project: name("bigtable-project", settings.project, None)?,
            instance: name("bigtable-instance", settings.instance, None)?,
            table: name("bigtable-table", settings.table, Some("metrics"))?,
            records: name(
                "bigtable-record-table",
                settings.record_table,
                Some(RECORDS),
            )?,
            batches: name("bigtable-batch-table", settings.batch_table, Some(BATCHES))?,
            credentials: settings.credentials,
            emulator: emulator.transpose()?,
        }))
    }
}

const RECORDS: &str = "meta_records";
const BATCHES: &str = "meta_record_batches";

/// Names go into statements and paths as they are, so they hold only letters, digits and `others`.
fn name(
    setting: &str,
    given: Option<String>,
    default: Option<&str>,
    others: &str,
) -> Result<String> {
    let name = given.or(default.map(Into::into));
    let name = name.ok_or_else(|| Error::invalid(format!("--{setting} is needed")))?;
    if name.is_empty() || name.contains(|c: char| !c.is_ascii_alphanumeric() && !others.contains(c))
    {
        return Err(Error::invalid(format!(
            "{setting} cannot be {name:?}: use letters, digits and {others}"
        )));
    }
    Ok(name)
}

impl Host {
    fn parse(setting: &str, text: &str, default_port: Option<u16>) -> Result<Self> {
        let text = text.trim();
        let is_bare_address = text.parse::<std::net::Ipv6Addr>().is_ok() || text.ends_with(']');
        let (name, port) = match text.rsplit_once(':').filter(|_| !is_bare_address) {
            Some((name, port)) => (name, port.parse().ok()),
            None => (text, default_port),
        };
        let name = name.trim_start_matches('[').trim_end_matches(']');
        match port.filter(|_| !name.is_empty() && !name.contains(['/', ' ', ','])) {
            Some(port) => Ok(Self {
                name: name.into(),
                port,
            }),
            None => Err(Error::invalid(format!(
                "{setting} cannot be {text:?}: write HOST:PORT"
            ))),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.contains(':') {
            true => write!(f, "[{}]:{}", self.name, self.port),
            false => write!(f, "{}:{}", self.name, self.port),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_may_leave_out_its_port() {
        let host = |text| Host::parse("hosts", text, Some(9042)).map(|host| host.to_string());
        for (text, read) in [
            (" db1 ", "db1:9042"),
            ("db1:1", "db1:1"),
            ("::1", "[::1]:9042"),
            ("[::1]", "[::1]:9042"),
            ("[::1]:1", "[::1]:1"),
        ] {
            assert_eq!(host(text).unwrap(), read);
        }
        for bad in ["", ":1", "db1:", "db1:65536", "http://db1:1", "a,b"] {
            assert!(host(bad).is_err(), "{bad}");
        }
    }
}

//! The stores' settings as they are given. `--cassandra-hosts` is also `hosts` in the table
//! `[cassandra]` of the server's settings file, and so on.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use serde::Deserialize;
use serde::de::{Deserializer, Error as _};

use crate::syntax::time::parse_duration;

#[derive(Args, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[command(next_help_heading = "Cassandra (needs the feature `cassandra`)")]
pub(crate) struct CassandraSettings {
    /// The nodes that hold Metrictank's tables; the port is 9042 unless given
    #[arg(id = "cassandra-hosts", long, env = "LABELDEX_CASSANDRA_HOSTS")]
    #[arg(value_name = "HOST[:PORT]", value_delimiter = ',')]
    pub(super) hosts: Option<Vec<String>>,
    /// The tables' keyspace [default: metrictank]
    #[arg(id = "cassandra-keyspace", long, env = "LABELDEX_CASSANDRA_KEYSPACE")]
    #[arg(value_name = "NAME")]
    pub(super) keyspace: Option<String>,
    /// The table of definitions [default: metric_idx]
    #[arg(id = "cassandra-table", long, env = "LABELDEX_CASSANDRA_TABLE")]
    #[arg(value_name = "NAME")]
    pub(super) table: Option<String>,
    /// The table of archived definitions [default: metric_idx_archive]
    #[arg(
        id = "cassandra-archive-table",
        long,
        env = "LABELDEX_CASSANDRA_ARCHIVE_TABLE"
    )]
    #[arg(value_name = "NAME")]
    pub(super) archive_table: Option<String>,
    /// The table of meta records [default: meta_records]
    #[arg(
        id = "cassandra-record-table",
        long,
        env = "LABELDEX_CASSANDRA_RECORD_TABLE"
    )]
    #[arg(value_name = "NAME")]
    pub(super) record_table: Option<String>,
    /// The table of their batches [default: meta_record_batches]
    #[arg(
        id = "cassandra-batch-table",
        long,
        env = "LABELDEX_CASSANDRA_BATCH_TABLE"
    )]
    #[arg(value_name = "NAME")]
    pub(super) batch_table: Option<String>,
    /// How many replicas must answer [default: one]
    #[arg(
        id = "cassandra-consistency",
        long,
        env = "LABELDEX_CASSANDRA_CONSISTENCY"
    )]
    #[arg(value_name = "LEVEL", ignore_case = true)]
    pub(super) consistency: Option<Level>,
    /// Also use the nodes that Cassandra lists [default: true]
    #[arg(
        id = "cassandra-host-lookup",
        long,
        env = "LABELDEX_CASSANDRA_HOST_LOOKUP"
    )]
    #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    pub(super) host_lookup: Option<bool>,
    /// Log in as this user
    #[arg(id = "cassandra-username", long, env = "LABELDEX_CASSANDRA_USERNAME")]
    #[arg(value_name = "NAME")]
    pub(super) username: Option<String>,
    /// The user's password
    #[arg(id = "cassandra-password", long, env = "LABELDEX_CASSANDRA_PASSWORD")]
    #[arg(value_name = "SECRET", hide_env_values = true)]
    pub(super) password: Option<String>,
    /// A file that holds the password
    #[arg(
        id = "cassandra-password-file",
        long,
        env = "LABELDEX_CASSANDRA_PASSWORD_FILE"
    )]
    #[arg(value_name = "FILE")]
    pub(super) password_file: Option<PathBuf>,
    /// Connect with TLS [default: if --cassandra-ca-cert is given]
    #[arg(id = "cassandra-tls", long, env = "LABELDEX_CASSANDRA_TLS")]
    #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    pub(super) tls: Option<bool>,
    /// The PEM certificates to trust [default: the system's]
    #[arg(id = "cassandra-ca-cert", long, env = "LABELDEX_CASSANDRA_CA_CERT")]
    #[arg(value_name = "FILE")]
    pub(super) ca_cert: Option<PathBuf>,
    /// Check each node's certificate and name [default: true]
    #[arg(
        id = "cassandra-host-verification",
        long,
        env = "LABELDEX_CASSANDRA_HOST_VERIFICATION"
    )]
    #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    pub(super) host_verification: Option<bool>,
}

#[derive(Clone, Copy, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub(super) enum Level {
    Any,
    One,
    Two,
    Three,
    Quorum,
    All,
    LocalQuorum,
    EachQuorum,
    LocalOne,
}

#[derive(Args, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[command(next_help_heading = "Bigtable (needs the feature `bigtable`)")]
pub(crate) struct BigtableSettings {
    /// The Google Cloud project of the instance
    #[arg(id = "bigtable-project", long, env = "LABELDEX_BIGTABLE_PROJECT")]
    #[arg(value_name = "NAME")]
    pub(super) project: Option<String>,
    /// The instance that holds Metrictank's tables
    #[arg(id = "bigtable-instance", long, env = "LABELDEX_BIGTABLE_INSTANCE")]
    #[arg(value_name = "NAME")]
    pub(super) instance: Option<String>,
    /// The table of definitions [default: metrics]
    #[arg(id = "bigtable-table", long, env = "LABELDEX_BIGTABLE_TABLE")]
    #[arg(value_name = "NAME")]
    pub(super) table: Option<String>,
    /// The table of meta records [default: meta_records]
    #[arg(
        id = "bigtable-record-table",
        long,
        env = "LABELDEX_BIGTABLE_RECORD_TABLE"
    )]
    #[arg(value_name = "NAME")]
    pub(super) record_table: Option<String>,
    /// The table of their batches [default: meta_record_batches]
    #[arg(
        id = "bigtable-batch-table",
        long,
        env = "LABELDEX_BIGTABLE_BATCH_TABLE"
    )]
    #[arg(value_name = "NAME")]
    pub(super) batch_table: Option<String>,
    /// A service account's JSON key [default: Google's application default credentials]
    #[arg(
        id = "bigtable-credentials",
        long,
        env = "LABELDEX_BIGTABLE_CREDENTIALS"
    )]
    #[arg(value_name = "FILE")]
    pub(super) credentials: Option<PathBuf>,
    /// Use an emulator, without TLS [default: $BIGTABLE_EMULATOR_HOST]
    #[arg(id = "bigtable-emulator", long, env = "LABELDEX_BIGTABLE_EMULATOR")]
    #[arg(value_name = "HOST:PORT")]
    pub(super) emulator: Option<String>,
}

#[derive(Args, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[command(next_help_heading = "Cassandra or Bigtable")]
pub(crate) struct StoreSettings {
    /// Load only these partitions [default: all]
    #[arg(id = "store-partitions", long, env = "LABELDEX_STORE_PARTITIONS")]
    #[arg(value_name = "N", value_delimiter = ',')]
    pub partitions: Option<Vec<i32>>,
    /// The time for one request [default: 10s]
    #[arg(id = "store-timeout", long, env = "LABELDEX_STORE_TIMEOUT")]
    #[arg(value_name = "LENGTH", value_parser = parse_duration)]
    #[serde(default, deserialize_with = "length")]
    pub timeout: Option<Duration>,
    /// Load from the store, and never change it
    #[arg(id = "store-read-only", long, env = "LABELDEX_STORE_READ_ONLY")]
    #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    pub read_only: Option<bool>,
    /// Create the keyspace and tables if they are absent [default: true, unless read-only]
    #[arg(id = "store-create-tables", long, env = "LABELDEX_STORE_CREATE_TABLES")]
    #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new())]
    pub create_tables: Option<bool>,
    /// The saves that may wait in memory; more are made up for later [default: 100000]
    #[arg(id = "store-queue-size", long, env = "LABELDEX_STORE_QUEUE_SIZE")]
    #[arg(value_name = "N")]
    pub queue_size: Option<NonZeroU32>,
}

fn length<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Duration>, D::Error> {
    let length = parse_duration(&String::deserialize(value)?);
    length.map(Some).map_err(D::Error::custom)
}

/// Defines `over`, which fills what is unset from the settings file.
macro_rules! over_file {
    ($settings:ty: $($plain:ident)*; $($path:ident)*) => {
        #[cfg(feature = "server")]
        impl $settings {
            pub(crate) fn over(self, file: Self, _beside: impl Fn(PathBuf) -> PathBuf) -> Self {
                Self {
                    $($plain: self.$plain.or(file.$plain),)*
                    $($path: self.$path.or(file.$path.map(&_beside)),)*
                }
            }
        }
    };
}

over_file!(CassandraSettings: hosts keyspace table archive_table record_table batch_table
    consistency host_lookup username password tls host_verification; password_file ca_cert);
over_file!(BigtableSettings: project instance table record_table batch_table emulator; credentials);
over_file!(StoreSettings: partitions timeout read_only create_tables queue_size;);

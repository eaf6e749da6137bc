//! The settings as they are given. Each is a flag, an environment variable and a key of the file.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use serde::Deserialize;

use super::units::{CodePage, Length, Retention, Size};
use crate::server::auth::Role;
use crate::stores::{BigtableSettings, CassandraSettings, StoreSettings};

#[derive(Args, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Settings {
    /// A TOML file whose keys are these flags' names. Flags and the environment win over it
    #[arg(long, env = "LABELDEX_CONFIG", value_name = "FILE")]
    #[serde(skip)]
    pub(super) config: Option<PathBuf>,
    /// The code page of settings and rule files that are not UTF-8, such as windows-1252
    #[arg(long, env = "LABELDEX_ENCODING", value_name = "NAME")]
    pub(super) encoding: Option<CodePage>,
    /// The index's folder, created if need be
    #[arg(long, env = "LABELDEX_DATA", value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    /// Keep the index in memory instead, and start empty every time
    #[arg(long, env = "LABELDEX_IN_MEMORY", value_name = "BOOL")]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) in_memory: Option<bool>,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1:9470]
    #[arg(long, env = "LABELDEX_LISTEN", value_name = "HOST:PORT")]
    pub(super) listen: Option<String>,
    /// The tenant of requests without X-Scope-OrgID [default: default]
    #[arg(long, env = "LABELDEX_DEFAULT_TENANT", value_name = "TENANT")]
    pub(super) default_tenant: Option<String>,
    /// The least severe events to log [default: info]
    #[arg(
        long,
        env = "LABELDEX_LOG_LEVEL",
        value_name = "LEVEL",
        ignore_case = true
    )]
    pub(super) log_level: Option<LogLevel>,
    /// How events are written to stderr [default: text]
    #[arg(
        long,
        env = "LABELDEX_LOG_FORMAT",
        value_name = "FORMAT",
        ignore_case = true
    )]
    pub(super) log_format: Option<LogFormat>,
    /// Log queries that take longer than this [default: 1s]
    #[arg(long, env = "LABELDEX_SLOW_QUERY", value_name = "LENGTH")]
    pub(super) slow_query: Option<Length>,

    /// Delete series not seen for this long, as in 30d [default: off]
    #[arg(long, env = "LABELDEX_RETENTION", value_name = "LENGTH")]
    #[arg(help_heading = "Keeping series")]
    pub(super) retention: Option<Retention>,
    /// Refuse new series once a tenant has this many [default: 0, no limit]
    #[arg(long, env = "LABELDEX_MAX_SERIES", value_name = "N")]
    #[arg(help_heading = "Keeping series")]
    pub(super) max_series: Option<u64>,
    /// The precision of first-seen and last-seen times [default: 1h, or a tenth of the retention if less]
    #[arg(long, env = "LABELDEX_UPDATE_INTERVAL", value_name = "LENGTH")]
    #[arg(help_heading = "Keeping series")]
    pub(super) update_interval: Option<Length>,
    /// The memory that new series may take before they are flushed [default: 24MiB]
    #[arg(long, env = "LABELDEX_HEAD_SIZE", value_name = "SIZE")]
    #[arg(help_heading = "Keeping series")]
    pub(super) head_size: Option<Size>,

    /// Take carbon plaintext here, as in 127.0.0.1:2003. It has no tokens [default: off]
    #[arg(long, env = "LABELDEX_CARBON_LISTEN", value_name = "HOST:PORT")]
    #[arg(help_heading = "Graphite")]
    pub(super) carbon_listen: Option<String>,
    /// The org of carbon's metrics [default: 1]
    #[arg(long, env = "LABELDEX_CARBON_ORG", value_name = "N")]
    #[arg(help_heading = "Graphite")]
    pub(super) carbon_org: Option<NonZeroU32>,
    /// The partition of carbon's metrics [default: 0]
    #[arg(long, env = "LABELDEX_CARBON_PARTITION", value_name = "N")]
    #[arg(help_heading = "Graphite")]
    pub(super) carbon_partition: Option<i32>,
    /// Spread all written metrics over this many partitions, as Metrictank's gateway does
    #[arg(long, env = "LABELDEX_PARTITION_COUNT", value_name = "N")]
    #[arg(help_heading = "Graphite")]
    pub(super) partition_count: Option<std::num::NonZeroU16>,
    /// byOrg, bySeries, bySeriesWithTags or bySeriesWithTagsFnv [default: bySeries]
    #[arg(long, env = "LABELDEX_PARTITION_SCHEME", value_name = "SCHEME")]
    #[arg(help_heading = "Graphite")]
    pub(super) partition_scheme: Option<String>,
    /// Refuse requests without X-Org-Id, which are otherwise org 1's
    #[arg(long, env = "LABELDEX_REQUIRE_ORG_ID", value_name = "BOOL")]
    #[arg(help_heading = "Graphite", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) require_org_id: Option<bool>,
    /// An org whose tree every org sees [default: 0, none]
    #[arg(long, env = "LABELDEX_PUBLIC_ORG", value_name = "N")]
    #[arg(help_heading = "Graphite")]
    pub(super) public_org: Option<u32>,
    /// Metrictank's index-rules.conf, which says when metrics are pruned [default: never]
    #[arg(long, env = "LABELDEX_INDEX_RULES", value_name = "FILE")]
    #[arg(help_heading = "Graphite")]
    pub(super) index_rules: Option<PathBuf>,
    /// The pause before each prune [default: 3h]
    #[arg(long, env = "LABELDEX_PRUNE_INTERVAL", value_name = "LENGTH")]
    #[arg(help_heading = "Graphite")]
    pub(super) prune_interval: Option<Length>,
    /// Metrictank's storage-schemas.conf, which gives new carbon metrics their interval
    #[arg(long, env = "LABELDEX_STORAGE_SCHEMAS", value_name = "FILE")]
    #[arg(help_heading = "Graphite")]
    pub(super) storage_schemas: Option<PathBuf>,
    /// Metrictank's storage-aggregation.conf
    #[arg(long, env = "LABELDEX_STORAGE_AGGREGATION", value_name = "FILE")]
    #[arg(help_heading = "Graphite")]
    pub(super) storage_aggregation: Option<PathBuf>,
    /// With false, tagged series are leaves of the tree and tag queries find nothing [default: true]
    #[arg(long, env = "LABELDEX_TAG_SUPPORT", value_name = "BOOL")]
    #[arg(help_heading = "Graphite", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) tag_support: Option<bool>,
    /// Turn on meta tags and their routes
    #[arg(long, env = "LABELDEX_META_TAG_SUPPORT", value_name = "BOOL")]
    #[arg(help_heading = "Graphite", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) meta_tag_support: Option<bool>,
    /// With false, metrics with malformed tags are kept [default: true]
    #[arg(long, env = "LABELDEX_REJECT_INVALID_INPUT", value_name = "BOOL")]
    #[arg(help_heading = "Graphite", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) reject_invalid_input: Option<bool>,
    /// The leaves or series in one answer; 0 is no limit [default: 250000]
    #[arg(long, env = "LABELDEX_MAX_SERIES_PER_REQ", value_name = "N")]
    #[arg(help_heading = "Graphite")]
    pub(super) max_series_per_req: Option<u32>,
    /// Let web pages of any origin read from the Graphite routes
    #[arg(long, env = "LABELDEX_GRAPHITE_CORS", value_name = "BOOL")]
    #[arg(help_heading = "Graphite", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) graphite_cors: Option<bool>,

    /// Where dead letters are: a folder, or s3://, gs:// or az://BUCKET/PREFIX [default: DATA/bucket]
    #[arg(long, env = "LABELDEX_BUCKET", value_name = "PLACE")]
    #[arg(help_heading = "Block catalog")]
    pub(super) bucket: Option<PathBuf>,
    /// The pause before each sweep of dead letters, or off [default: 15s]
    #[arg(long, env = "LABELDEX_DEAD_LETTER_INTERVAL", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) dead_letter_interval: Option<Retention>,
    /// Remove blocks older than this, or off [default: 31d]
    #[arg(long, env = "LABELDEX_BLOCK_RETENTION", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_retention: Option<Retention>,
    /// What is added to a partition's end before it can expire, or off [default: 6h]
    #[arg(long, env = "LABELDEX_BLOCK_RETENTION_GRACE", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_retention_grace: Option<Retention>,
    /// The pause before each pass of retention, or off [default: 15m]
    #[arg(long, env = "LABELDEX_BLOCK_CLEANER_INTERVAL", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_cleaner_interval: Option<Retention>,
    /// The cells, each a tenant, shard and partition, that one pass removes [default: 32]
    #[arg(long, env = "LABELDEX_BLOCK_CLEANER_CELLS", value_name = "N")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_cleaner_cells: Option<NonZeroU32>,
    /// How long a removed block's object is left to running queries [default: 15m]
    #[arg(long, env = "LABELDEX_BLOCK_DELETION_DELAY", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_deletion_delay: Option<Length>,
    /// How long after its object's deletion a block that is sent again is ignored [default: 7d]
    #[arg(long, env = "LABELDEX_BLOCK_ID_MEMORY", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) block_id_memory: Option<Length>,
    /// How long a job stays a silent worker's [default: 15s]
    #[arg(long, env = "LABELDEX_COMPACTION_LEASE", value_name = "LENGTH")]
    #[arg(help_heading = "Block catalog")]
    pub(super) compaction_lease: Option<Length>,
    /// How often a job is taken over; 0 is no limit [default: 3]
    #[arg(long, env = "LABELDEX_COMPACTION_MAX_FAILURES", value_name = "N")]
    #[arg(help_heading = "Block catalog")]
    pub(super) compaction_max_failures: Option<u32>,
    /// How many jobs may exist; 0 is no limit [default: 10000]
    #[arg(long, env = "LABELDEX_COMPACTION_MAX_JOBS", value_name = "N")]
    #[arg(help_heading = "Block catalog")]
    pub(super) compaction_max_jobs: Option<u64>,

    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "LABELDEX_TLS_CERT", value_name = "FILE")]
    #[arg(help_heading = "Access")]
    pub(super) tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "LABELDEX_TLS_KEY", value_name = "FILE")]
    #[arg(help_heading = "Access")]
    pub(super) tls_key: Option<PathBuf>,
    /// A token that may do anything. Narrower ones go in the settings file
    #[arg(long, env = "LABELDEX_ADMIN_TOKEN", value_name = "SECRET")]
    #[arg(help_heading = "Access", hide_env_values = true)]
    pub(super) admin_token: Option<String>,
    /// Listen beyond loopback without tokens
    #[arg(long, env = "LABELDEX_ALLOW_ANONYMOUS", value_name = "BOOL")]
    #[arg(help_heading = "Access", num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new())]
    pub(super) allow_anonymous: Option<bool>,
    /// A host name that clients may use, besides localhost and IP addresses
    #[arg(long, env = "LABELDEX_ALLOW_HOST", value_name = "NAME")]
    #[arg(help_heading = "Access", value_delimiter = ',')]
    pub(super) allow_host: Option<Vec<String>>,

    /// This node's number in --peers, which makes it a node of a cluster
    #[arg(long, env = "LABELDEX_NODE_ID", value_name = "N")]
    #[arg(help_heading = "Cluster")]
    pub(super) node_id: Option<u64>,
    /// The nodes to form a cluster with, this one included, and their addresses for one another
    #[arg(long, env = "LABELDEX_PEERS", value_name = "ID=HOST:PORT")]
    #[arg(help_heading = "Cluster", value_delimiter = ',')]
    pub(super) peers: Option<Vec<String>>,
    /// Where to listen for other nodes [default: this node's entry in --peers]
    #[arg(long, env = "LABELDEX_PEER_LISTEN", value_name = "HOST:PORT")]
    #[arg(help_heading = "Cluster")]
    pub(super) peer_listen: Option<String>,
    /// What all nodes share, to know one another and encrypt their traffic. Needed beyond loopback
    #[arg(long, env = "LABELDEX_CLUSTER_SECRET", value_name = "SECRET")]
    #[arg(help_heading = "Cluster", hide_env_values = true)]
    pub(super) cluster_secret: Option<String>,
    /// A file that holds that secret
    #[arg(long, env = "LABELDEX_CLUSTER_SECRET_FILE", value_name = "FILE")]
    #[arg(help_heading = "Cluster")]
    pub(super) cluster_secret_file: Option<PathBuf>,
    /// A lost leader is replaced after 1.5 to 2 times this [default: 900ms]
    #[arg(long, env = "LABELDEX_ELECTION_TIMEOUT", value_name = "LENGTH")]
    #[arg(help_heading = "Cluster")]
    pub(super) election_timeout: Option<Length>,
    /// How long a request waits for a leader and a majority [default: 5s]
    #[arg(long, env = "LABELDEX_QUORUM_TIMEOUT", value_name = "LENGTH")]
    #[arg(help_heading = "Cluster")]
    pub(super) quorum_timeout: Option<Length>,

    /// A request's body as sent [default: 32MiB, and 100MiB for gRPC]
    #[arg(long, env = "LABELDEX_MAX_BODY_SIZE", value_name = "SIZE")]
    #[arg(help_heading = "Limits")]
    pub(super) max_body_size: Option<Size>,
    /// A request's body once decompressed [default: 128MiB]
    #[arg(long, env = "LABELDEX_MAX_DECODED_SIZE", value_name = "SIZE")]
    #[arg(help_heading = "Limits")]
    pub(super) max_decoded_size: Option<Size>,
    /// The bodies of all requests in flight [default: 512MiB, or twice the two above if more]
    #[arg(long, env = "LABELDEX_MAX_BUFFERED_SIZE", value_name = "SIZE")]
    #[arg(help_heading = "Limits")]
    pub(super) max_buffered_size: Option<Size>,
    /// A request's parameters, selectors and statements included [default: 4MiB]
    #[arg(long, env = "LABELDEX_MAX_QUERY_SIZE", value_name = "SIZE")]
    #[arg(help_heading = "Limits")]
    pub(super) max_query_size: Option<Size>,
    /// The series, names or values in one answer [default: 10000000]
    #[arg(long, env = "LABELDEX_MAX_RESULTS", value_name = "N")]
    #[arg(help_heading = "Limits")]
    pub(super) max_results: Option<NonZeroU32>,
    /// Requests at work on the index at once [default: 256]
    #[arg(long, env = "LABELDEX_MAX_REQUESTS", value_name = "N")]
    #[arg(help_heading = "Limits")]
    pub(super) max_requests: Option<NonZeroU32>,
    /// Open connections [default: 4096]
    #[arg(long, env = "LABELDEX_MAX_CONNECTIONS", value_name = "N")]
    #[arg(help_heading = "Limits")]
    pub(super) max_connections: Option<NonZeroU32>,
    /// The time for a query and its reply [default: 2m]
    #[arg(long, env = "LABELDEX_QUERY_TIMEOUT", value_name = "LENGTH")]
    #[arg(help_heading = "Limits")]
    pub(super) query_timeout: Option<Length>,
    /// How long a client may stall while it sends or receives [default: 30s]
    #[arg(long, env = "LABELDEX_CLIENT_TIMEOUT", value_name = "LENGTH")]
    #[arg(help_heading = "Limits")]
    pub(super) client_timeout: Option<Length>,

    #[command(flatten)]
    #[serde(default)]
    pub(super) cassandra: CassandraSettings,
    #[command(flatten)]
    #[serde(default)]
    pub(super) bigtable: BigtableSettings,
    #[command(flatten)]
    #[serde(default)]
    pub(super) store: StoreSettings,

    #[arg(skip)]
    #[serde(default)]
    pub(super) tokens: Vec<TokenSettings>,
    #[arg(skip)]
    #[serde(default)]
    pub(super) tenants: BTreeMap<String, TenantSettings>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct TokenSettings {
    pub name: Option<String>,
    pub secret: Option<String>,
    pub secret_file: Option<PathBuf>,
    pub roles: Vec<Role>,
    pub tenants: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct TenantSettings {
    pub retention: Option<Retention>,
    pub max_series: Option<u64>,
    pub block_retention: Option<Retention>,
}

#[derive(Clone, Copy, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(in crate::server) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogLevel {
    Debug,
    Info,
    Warn,
    Error,
}

impl From<LogLevel> for tracing::Level {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Debug => Self::DEBUG,
            LogLevel::Info => Self::INFO,
            LogLevel::Warn => Self::WARN,
            LogLevel::Error => Self::ERROR,
        }
    }
}

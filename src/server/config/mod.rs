//! The server's settings once they are merged, checked and given their defaults.

mod catalog;
mod file;
mod graphite;
mod settings;
mod units;

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

pub(super) use self::settings::LogFormat;
pub(crate) use self::settings::Settings;
use self::settings::{LogLevel, TokenSettings};
use super::auth::{EVERY_TENANT, Role, Token};
use crate::syntax::ingest::read_secret;
use crate::{DEFAULT_TENANT, Error, Index, Result, cluster};

const DEFAULT_ADDRESS: &str = "127.0.0.1:9470";
const MIB: usize = 1 << 20;

pub(super) struct Config {
    pub data: PathBuf,
    /// Whether the index is kept in memory alone, and not in `data`.
    pub in_memory: bool,
    pub graphite: super::graphite::Config,
    pub listen: SocketAddr,
    pub default_tenant: String,
    pub update_interval: Duration,
    pub head_size: usize,
    /// The files of the certificate chain and of its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// With none, anybody may do anything.
    pub tokens: Vec<Token>,
    /// The names besides `localhost` that a request may call this server, if they are restricted.
    pub hosts: Option<Vec<String>>,
    pub cluster: Option<cluster::Config>,
    pub catalog: super::metastore::Config,
    pub store: Option<crate::stores::Config>,
    pub limits: Limits,
    pub slow_query: Duration,
    pub log_level: tracing::Level,
    pub log_format: LogFormat,
    default_policy: Policy,
    policies: BTreeMap<String, Policy>,
}

pub(super) struct Limits {
    pub body_size: usize,
    pub decoded_size: usize,
    pub buffered_size: usize,
    pub query_size: usize,
    pub results: usize,
    pub requests: usize,
    pub connections: usize,
    pub query_timeout: Duration,
    pub client_timeout: Duration,
}

/// What a tenant may keep.
#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub retention: Option<Duration>,
    pub max_series: Option<u64>,
}

impl Config {
    /// Flags and the environment, which are in `given`, win over the file that they name.
    pub fn resolve(given: Settings) -> Result<Self> {
        let settings = given.over_file()?;
        let limits = Limits::of(&settings);
        let cluster = cluster_of(&settings)?;
        let catalog = catalog::resolve(&settings)?;
        let graphite = graphite::resolve(&settings)?;
        let store =
            crate::stores::Config::of(settings.cassandra, settings.bigtable, settings.store)?;
        let in_memory = settings.in_memory == Some(true);
        if in_memory && (cluster.is_some() || settings.data.is_some()) {
            return Err(Error::invalid(
                "in-memory keeps no files, so it goes with neither data nor a cluster",
            ));
        }
        let data = settings.data.or(in_memory.then(|| "(memory)".into()));
        let data = data.ok_or_else(|| {
            Error::invalid("name the index's folder with --data, or `data` in the settings file")
        })?;
        let listen = address(settings.listen.as_deref().unwrap_or(DEFAULT_ADDRESS))?;
        let tls = match (settings.tls_cert, settings.tls_key) {
            (Some(chain), Some(key)) => Some((chain, key)),
            (None, None) => None,
            _ => return Err(Error::invalid("TLS needs both tls-cert and tls-key")),
        };

        let tokens = tokens(settings.tokens, settings.admin_token)?;
        let loopback = listen.ip().to_canonical().is_loopback();
        if tokens.is_empty() && !loopback && settings.allow_anonymous != Some(true) {
            return Err(Error::invalid(format!(
                "anybody who can reach {listen} could read, write and delete: \
                 set --admin-token, list tokens in a settings file, or pass --allow-anonymous"
            )));
        }
        let hosts = settings
            .allow_host
            .or_else(|| (loopback && tokens.is_empty()).then(Vec::new));

        let default_tenant = settings.default_tenant;
        let default_tenant = default_tenant.unwrap_or_else(|| DEFAULT_TENANT.into());
        (settings.tenants.keys().chain([&default_tenant]))
            .try_for_each(|tenant| Index::check_tenant(tenant))?;
        let policy = |retention: Option<units::Retention>, max_series: Option<u64>| Policy {
            retention: retention.or(settings.retention).and_then(|r| r.0),
            max_series: max_series.or(settings.max_series).filter(|&most| most > 0),
        };
        let policies = (settings.tenants.into_iter())
            .map(|(tenant, own)| (tenant, policy(own.retention, own.max_series)));

        let mut config = Self {
            data,
            in_memory,
            graphite,
            listen,
            default_tenant,
            update_interval: Duration::from_secs(3600),
            head_size: settings.head_size.map_or(24 * MIB, |size| size.0),
            tls,
            tokens,
            hosts,
            cluster,
            catalog,
            store,
            limits,
            slow_query: settings.slow_query.map_or(Duration::from_secs(1), |t| t.0),
            log_level: settings.log_level.unwrap_or(LogLevel::Info).into(),
            log_format: settings.log_format.unwrap_or(LogFormat::Text),
            default_policy: policy(None, None),
            policies: policies.collect(),
        };
        // Last-seen times are rounded up by this much, which must not dwarf a short retention.
        config.update_interval = match (settings.update_interval, config.shortest_retention()) {
            (Some(interval), _) => interval.0,
            (None, Some(retention)) => config.update_interval.min(retention / 10),
            (None, None) => config.update_interval,
        };
        Ok(config)
    }

    pub fn policy(&self, tenant: &str) -> Policy {
        *self.policies.get(tenant).unwrap_or(&self.default_policy)
    }

    pub fn shortest_retention(&self) -> Option<Duration> {
        let policies = self.policies.values().chain([&self.default_policy]);
        policies.filter_map(|policy| policy.retention).min()
    }
}

impl Limits {
    fn of(settings: &Settings) -> Self {
        let size = |size: Option<units::Size>, default| size.map_or(default, |size| size.0);
        let count = |count: Option<std::num::NonZeroU32>, default| {
            count.map_or(default, |count| count.get() as usize)
        };
        let time = |time: Option<units::Length>, seconds| {
            time.map_or(Duration::from_secs(seconds), |time| time.0)
        };
        let body_size = size(settings.max_body_size, 32 * MIB);
        let decoded_size = size(settings.max_decoded_size, 128 * MIB);
        let largest_request = body_size.saturating_add(decoded_size);
        Self {
            body_size,
            decoded_size,
            buffered_size: size(
                settings.max_buffered_size,
                largest_request.saturating_mul(2).max(512 * MIB),
            ),
            query_size: size(settings.max_query_size, 4 * MIB),
            results: count(settings.max_results, 10_000_000),
            requests: count(settings.max_requests, 256),
            connections: count(settings.max_connections, 4096),
            query_timeout: time(settings.query_timeout, 120),
            client_timeout: time(settings.client_timeout, 30),
        }
    }
}

fn cluster_of(settings: &Settings) -> Result<Option<cluster::Config>> {
    let mut config = match (settings.node_id, &settings.peers) {
        (Some(number), Some(peers)) => cluster::Config::new(number, peers)?,
        (None, None) if settings.peer_listen.is_none() => return Ok(None),
        _ => return Err(Error::invalid("a cluster needs both node-id and peers")),
    };
    let secret = match (&settings.cluster_secret, &settings.cluster_secret_file) {
        (secret, None) => secret.clone(),
        (None, Some(path)) => Some(read_secret(path)?),
        _ => {
            return Err(Error::invalid(
                "set cluster-secret or cluster-secret-file, not both",
            ));
        }
    };
    config.secret = secret.map(|secret| secret.trim().into());
    config.listen = settings.peer_listen.as_deref().map(address).transpose()?;
    config.election_timeout = (settings.election_timeout).map_or(config.election_timeout, |t| t.0);
    config.request_timeout = (settings.quorum_timeout).map_or(config.request_timeout, |t| t.0);
    Ok(Some(config))
}

/// `:9470` means every interface, as it does to Prometheus and InfluxDB.
fn address(text: &str) -> Result<SocketAddr> {
    let host = if text.starts_with(':') { "0.0.0.0" } else { "" };
    let refuse = |why: &dyn std::fmt::Display| {
        Error::invalid(format!(
            "cannot listen on {text:?}: {why}; write HOST:PORT, as in {DEFAULT_ADDRESS}"
        ))
    };
    let found = format!("{host}{text}").to_socket_addrs();
    (found.map_err(|cause| refuse(&cause))?)
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| refuse(&"the name has no address"))
}

fn tokens(listed: Vec<TokenSettings>, admin_secret: Option<String>) -> Result<Vec<Token>> {
    let admin = admin_secret.map(|secret| TokenSettings {
        name: Some("admin-token".into()),
        secret: Some(secret),
        secret_file: None,
        roles: vec![Role::Admin],
        tenants: vec![EVERY_TENANT.into()],
    });
    let (mut tokens, mut names_by_secret) = (Vec::new(), BTreeMap::new());
    for (number, token) in (1..).zip(listed.into_iter().chain(admin)) {
        let name = token.name.unwrap_or_else(|| format!("#{number}"));
        let refuse = |why: &str| Err(Error::invalid(format!("token {name} {why}")));
        let secret = match (token.secret, token.secret_file) {
            (Some(secret), None) => secret,
            (None, Some(path)) => read_secret(&path)?,
            _ => return refuse("needs one of `secret` and `secret-file`"),
        };
        let secret = secret.trim();
        if secret.is_empty() {
            return refuse("has an empty secret");
        }
        if secret.contains('\n') {
            return refuse("has a secret of several lines, which no header can carry");
        }
        if token.roles.is_empty() || token.tenants.is_empty() {
            return refuse("needs at least one role and one tenant; \"*\" is every tenant");
        }
        if let Some(twin) = names_by_secret.insert(secret.to_owned(), name.clone()) {
            return refuse(&format!("has the same secret as token {twin}"));
        }
        let everywhere = token.tenants.iter().any(|tenant| tenant == EVERY_TENANT);
        tokens.push(Token {
            name,
            secret: secret.into(),
            roles: token.roles,
            tenants: (!everywhere).then_some(token.tenants),
        });
    }
    Ok(tokens)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(toml: &str) -> Result<Config> {
        Config::resolve(toml::from_str(&format!("data = 'index'\n{toml}")).unwrap())
    }

    #[test]
    fn an_open_server_stays_on_loopback_unless_told_otherwise() -> Result<()> {
        assert!(resolve("")?.listen.ip().is_loopback());
        for address in ["0.0.0.0:1", ":1", "[::]:1", "192.0.2.1:1"] {
            let listen = format!("listen = '{address}'");
            let error = resolve(&listen).err().unwrap().to_string();
            assert!(error.contains("--allow-anonymous"), "{error}");
            resolve(&format!("{listen}\nallow-anonymous = true"))?;
            resolve(&format!("{listen}\nadmin-token = 'secret'"))?;
        }
        Ok(())
    }
}

//! How each server is started and looked after. Every port that one opens is on loopback.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use super::influx_api::{self, DATABASE, InfluxApi};
use super::prometheus_api::PrometheusApi;
use super::{Api, sample_time};
use crate::net::{Request, free_address};
use crate::site::{Site, peer_program};
use crate::usage::disk_bytes;

/// The server's own folder, beside its settings and its log.
const DATA: &str = "data";

const VICTORIA_METRICS_FLAGS: [&str; 8] = [
    "-http.connTimeout=24h",
    "-search.disableCache",
    "-search.maxQueryDuration=10m",
    "-search.maxSeries=1000000000",
    "-search.maxTagKeys=1000000000",
    "-search.maxTagValues=1000000000",
    "-search.maxTSDBStatusSeries=1000000000",
    "-search.maxUniqueTimeseries=1000000000",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Product {
    LabeldexAsPrometheus,
    LabeldexAsInflux,
    Prometheus,
    VictoriaMetrics,
    InfluxDb,
}

impl Product {
    pub fn api(self) -> Result<Box<dyn Api>> {
        let seen_at = sample_time()?;
        Ok(match self {
            Self::LabeldexAsInflux | Self::InfluxDb => Box::new(InfluxApi::new(DATABASE, seen_at)),
            _ => Box::new(PrometheusApi::new(Some(self), seen_at)),
        })
    }

    /// Where the server's binary is, or how to get it.
    pub fn program(self, site: &Site) -> Result<PathBuf> {
        match self {
            Self::LabeldexAsPrometheus | Self::LabeldexAsInflux => site.labeldex(),
            Self::Prometheus => peer_program("prometheus"),
            Self::VictoriaMetrics => peer_program("victoria-metrics"),
            Self::InfluxDb => peer_program("influxd"),
        }
    }

    /// The command that serves from `folder`, into which this writes any settings file.
    pub fn command(self, program: &Path, folder: &Path, address: SocketAddr) -> Result<Command> {
        let mut command = Command::new(program);
        command.current_dir(folder);
        match self {
            Self::LabeldexAsPrometheus | Self::LabeldexAsInflux => {
                command.args(["serve", "--data", DATA, &format!("--listen={address}")])
            }
            Self::Prometheus => {
                fs::write(folder.join("prometheus.yml"), "")?;
                command.args([
                    "--config.file=prometheus.yml",
                    &format!("--storage.tsdb.path={DATA}"),
                    &format!("--web.listen-address={address}"),
                    "--web.enable-remote-write-receiver",
                    "--web.enable-admin-api",
                ])
            }
            Self::VictoriaMetrics => command
                .arg(format!("-storageDataPath={DATA}"))
                .arg(format!("-httpListenAddr={address}"))
                .args(VICTORIA_METRICS_FLAGS),
            Self::InfluxDb => {
                let settings = influx_settings(&folder.join(DATA), address, free_address()?);
                fs::write(folder.join("influxdb.conf"), settings)?;
                command.args(["run", "-config", "influxdb.conf"])
            }
        };
        Ok(command)
    }

    pub fn ready_path(self) -> &'static str {
        match self {
            Self::LabeldexAsPrometheus | Self::LabeldexAsInflux | Self::Prometheus => "/-/ready",
            Self::VictoriaMetrics => "/health",
            Self::InfluxDb => "/ping",
        }
    }

    pub fn before_writes(self) -> Option<Request> {
        (self == Self::InfluxDb).then(|| influx_api::create_database(DATABASE))
    }

    /// What makes acknowledged writes searchable.
    pub fn after_writes(self) -> Option<Request> {
        (self == Self::VictoriaMetrics).then(|| Request::get("/internal/force_flush", &[]))
    }

    /// Prometheus has an index on disk only once it has written a block.
    pub fn before_weighing(self) -> Option<Request> {
        (self == Self::Prometheus).then(|| Request::post("/api/v1/admin/tsdb/snapshot", &[], &[]))
    }

    /// The size of the index, without a peer's samples and their log.
    pub fn index_bytes(self, folder: &Path) -> Result<u64> {
        let data = folder.join(DATA);
        let bytes = match self {
            Self::LabeldexAsPrometheus | Self::LabeldexAsInflux => disk_bytes(&data),
            Self::Prometheus => bytes_named(&data.join("snapshots"), &["index"]),
            Self::VictoriaMetrics => disk_bytes(&data.join("indexdb")),
            Self::InfluxDb => bytes_named(&data, &["index", "_series"]),
        }?;
        ensure!(bytes > 0, "there is no index in {}", data.display());
        Ok(bytes)
    }
}

/// The bytes of the files and folders under `folder` that have one of `names`.
fn bytes_named(folder: &Path, names: &[&str]) -> Result<u64> {
    let mut total = 0;
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if names.iter().any(|name| path.ends_with(name)) {
            total += disk_bytes(&path)?;
        } else if path.is_dir() {
            total += bytes_named(&path, names)?;
        }
    }
    Ok(total)
}

fn influx_settings(data: &Path, http: SocketAddr, rpc: SocketAddr) -> String {
    let [meta, shards, log] = ["meta", "shards", "wal"].map(|name| data.join(name));
    // Debian's build and upstream's spell the reporting switch differently.
    format!(
        r#"reporting-enabled = false
reporting-disabled = true
bind-address = "{rpc}"
[meta]
dir = {meta:?}
[data]
dir = {shards:?}
wal-dir = {log:?}
index-version = "tsi1"
max-series-per-database = 0
max-values-per-tag = 0
query-log-enabled = false
[coordinator]
write-timeout = "10m"
[monitor]
store-enabled = false
[http]
bind-address = "{http}"
log-enabled = false
"#
    )
}

//! A server that the user runs, reached by its URL. It is never started, stopped or emptied.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::asker::Asker;
use super::influx_api::{self, InfluxApi};
use super::prometheus_api::PrometheusApi;
use super::{Api, sample_time};
use crate::clock::timed;
use crate::net::{Client, Endpoint, QUIET_SECONDS, poll, send_over};
use crate::plan::Plan;
use crate::report::grouped;
use crate::script::QuerySet;
use crate::system::{Answer, Asked, System};
use crate::workload::Rows;
use crate::workload::query::Query;

/// How long an acknowledged series may take to become searchable.
const VISIBLE_WITHIN: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
enum Dialect {
    /// Remote write, and /api/v1/series, labels and label values
    #[default]
    Prometheus,
    /// Line protocol, and InfluxQL's SHOW statements
    Influx,
}

/// These may hold secrets, so reports leave them out.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "A server of your own")]
pub struct Address {
    /// Also measure the server at this URL, with any path prefix. Unless --read-only is given, this
    /// WRITES every series to it, and never deletes them
    #[arg(long)]
    pub url: Option<String>,
    /// Confirm that the series may be written to that server
    #[arg(long, requires = "url", conflicts_with = "read_only")]
    write: bool,
    /// Only query that server, which must hold the series already
    #[arg(long, requires = "url")]
    pub read_only: bool,
    /// The API that it speaks
    #[arg(long, default_value = "prometheus", requires = "url")]
    api: Dialect,
    /// The whole URL for writes [default: /api/v1/write or /write under --url]
    #[arg(
        long,
        value_name = "URL",
        requires = "url",
        conflicts_with = "read_only"
    )]
    write_url: Option<String>,
    /// A header for every request to it, such as 'X-Scope-OrgID: bench'; @FILE reads one a line
    #[arg(long = "header", value_name = "HEADER", requires = "url")]
    headers: Vec<String>,
    /// The InfluxDB database, which is created before writing
    #[arg(long, value_name = "NAME", requires = "url")]
    #[arg(default_value = influx_api::DATABASE)]
    database: String,
}

impl Address {
    /// Reads any files of headers, checks the URLs, and insists on leave to write.
    pub fn resolve(&mut self, series: u64) -> Result<()> {
        let Some(url) = &self.url else {
            return Ok(());
        };
        for header in std::mem::take(&mut self.headers) {
            let Some(file) = header.strip_prefix('@') else {
                self.headers.push(header);
                continue;
            };
            let lines = crate::own::read_lines(file.as_ref())?;
            self.headers.extend(lines.into_iter().map(|(_, line)| line));
        }
        self.endpoints()?;
        if self.read_only {
            return Ok(());
        }
        let url = self.write_url.as_ref().unwrap_or(url);
        let (series, url) = (grouped(series), url.split('?').next().unwrap_or_default());
        let warning = format!("this run writes {series} series to {url}, and never deletes them");
        ensure!(
            self.write,
            "{warning}: add --write to go on, or --read-only to query only"
        );
        eprintln!("warning: {warning}");
        Ok(())
    }

    /// Where queries go, and where writes do if that is elsewhere.
    fn endpoints(&self) -> Result<(Endpoint, Option<Endpoint>)> {
        let url = self.url.as_ref().context("the system `url` needs --url")?;
        let parse = |url: &String| Endpoint::parse(url, &self.headers);
        let writes = self.write_url.as_ref().map(parse).transpose();
        Ok((parse(url).context("--url")?, writes.context("--write-url")?))
    }

    /// Checks that the server can be reached, before other systems take their time.
    pub fn probe(&self) -> Result<()> {
        Client::to(&self.endpoints()?.0).map(drop)
    }
}

pub struct Remote {
    asker: Asker,
    server: Endpoint,
    writes: Option<Endpoint>,
    clients: usize,
    /// The database that has yet to be created.
    database: Option<String>,
    last_written: Option<Query>,
}

impl Remote {
    pub fn new(plan: &Plan) -> Result<Self> {
        let address = &plan.address;
        let (server, writes) = address.endpoints()?;
        let api: Box<dyn Api> = match address.api {
            Dialect::Prometheus => Box::new(PrometheusApi::new(None, sample_time()?)),
            Dialect::Influx => Box::new(InfluxApi::new(&address.database, sample_time()?)),
        };
        Ok(Self {
            asker: Asker::new(api, plan),
            server,
            writes,
            clients: plan.clients as usize,
            database: (address.api == Dialect::Influx).then(|| address.database.clone()),
            last_written: None,
        })
    }
}

impl System for Remote {
    fn open(&mut self) -> Result<Duration> {
        Ok(Duration::ZERO)
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        if let Some(database) = self.database.take() {
            // A token may be good for writing to a database, but not for creating it.
            let request = self.server.under(&influx_api::create_database(&database));
            if let Err(error) = Client::to(&self.server)?.send(&request) {
                eprintln!("note: the database was not created: {error:#}");
            }
        }
        let address = |rows| {
            let request = self.asker.api.write(rows)?;
            Ok(match &self.writes {
                Some(writes) => writes.exactly(&request),
                None => self.server.under(&request),
            })
        };
        let requests = batches.iter().map(address).collect::<Result<Vec<_>>>()?;
        let last = batches.last().and_then(|rows| rows.iter().last());
        self.last_written = last.map(Query::for_series);
        let server = self.writes.as_ref().unwrap_or(&self.server);
        send_over(Client::several(server, self.clients)?, &requests)
    }

    /// Waits until the last series is searchable.
    fn flush(&mut self) -> Result<Duration> {
        let (start, queries) = (Instant::now(), Vec::from_iter(self.last_written.take()));
        timed(|| {
            poll(|| {
                let is_late = start.elapsed() > VISIBLE_WITHIN;
                ensure!(!is_late, "the server does not show what was written to it");
                Ok(self.ask(&queries)?.iter().all(|(_, found)| found.count > 0))
            })
        })
    }

    fn compact(&mut self) -> Result<Duration> {
        let pause = Duration::from_secs(QUIET_SECONDS.into());
        sleep(pause);
        Ok(pause)
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        self.asker.ask(&self.server, queries)
    }

    fn ask_warm(&mut self, set: &QuerySet, seconds: f64) -> Result<Asked> {
        self.asker.ask_warm(&self.server, set, seconds)
    }

    fn close(&mut self) -> Result<()> {
        bail!("a server at a URL cannot be stopped")
    }
}

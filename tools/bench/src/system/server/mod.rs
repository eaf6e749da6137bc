//! Servers on loopback: labeldex, Prometheus, VictoriaMetrics and InfluxDB. And one at a URL.

mod asker;
mod influx_api;
mod product;
mod prometheus_api;
mod remote;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};

use super::{Answer, Asked, System};
use crate::clock::timed;
use crate::net::{Client, Endpoint, Process, Request, free_address, send_all, wait_until_idle};
use crate::plan::Plan;
use crate::script::QuerySet;
use crate::site::Site;
use crate::workload::Rows;
use crate::workload::query::Query;
use asker::Asker;
pub use product::Product;
pub use remote::{Address, Remote};

/// Samples are recent, as real ones are, but past the 30 s that VictoriaMetrics hides from queries.
const SAMPLE_AGE: Duration = Duration::from_secs(60);

/// The time for every sample, in seconds since the Unix epoch.
fn sample_time() -> Result<u64> {
    Ok((SystemTime::UNIX_EPOCH.elapsed()? - SAMPLE_AGE).as_secs())
}

/// How writes and queries are put to a server, and how its replies are read.
pub trait Api: Sync {
    fn write(&self, rows: &Rows) -> Result<Request>;
    fn request(&self, query: &Query) -> Request;
    fn answer(&self, query: &Query, reply: &[u8]) -> Result<Answer>;
}

pub struct Server {
    product: Product,
    asker: Asker,
    program: PathBuf,
    folder: PathBuf,
    clients: usize,
    running: Option<(Process, SocketAddr)>,
}

impl Server {
    pub fn new(product: Product, plan: &Plan, site: &Site, folder: &Path) -> Result<Self> {
        Ok(Self {
            product,
            asker: Asker::new(product.api()?, plan),
            program: product.program(site)?,
            folder: folder.to_owned(),
            clients: plan.clients as usize,
            running: None,
        })
    }

    fn running(&self) -> Result<&(Process, SocketAddr)> {
        self.running.as_ref().context("the server is not running")
    }

    fn endpoint(&self) -> Result<Endpoint> {
        Ok(self.running()?.1.into())
    }

    /// Sends a request that only some products need.
    fn send(&self, request: Option<Request>) -> Result<()> {
        request.map_or(Ok(()), |request| {
            Client::to(&self.endpoint()?)?.send(&request).map(drop)
        })
    }
}

impl System for Server {
    fn process_id(&self) -> Result<u32> {
        Ok(self.running()?.0.id())
    }

    fn open(&mut self) -> Result<Duration> {
        let address = free_address()?;
        let mut command = self.product.command(&self.program, &self.folder, address)?;
        timed(|| {
            let mut process = Process::spawn(&mut command, &self.folder.join("log"))?;
            process.wait_until_ready(address, self.product.ready_path())?;
            self.running = Some((process, address));
            Ok(())
        })
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        self.send(self.product.before_writes())?;
        let requests = batches.iter().map(|rows| self.asker.api.write(rows));
        let requests = requests.collect::<Result<Vec<_>>>()?;
        send_all(&vec![self.running()?.1; self.clients], &requests)
    }

    fn flush(&mut self) -> Result<Duration> {
        timed(|| self.send(self.product.after_writes()))
    }

    /// Lets the server finish the merges that it starts by itself.
    fn compact(&mut self) -> Result<Duration> {
        timed(|| wait_until_idle([&self.running()?.0]))
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        self.asker.ask(&self.endpoint()?, queries)
    }

    fn ask_warm(&mut self, set: &QuerySet, seconds: f64) -> Result<Asked> {
        self.asker.ask_warm(&self.endpoint()?, set, seconds)
    }

    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        self.asker.rehearse(&self.endpoint()?, queries)
    }

    fn close(&mut self) -> Result<()> {
        (self.running.take()).map_or(Ok(()), |(process, _)| process.stop())
    }

    fn close_and_weigh(&mut self, folder: &Path) -> Result<u64> {
        self.send(self.product.before_weighing())?;
        self.close()?;
        self.product.index_bytes(folder)
    }
}

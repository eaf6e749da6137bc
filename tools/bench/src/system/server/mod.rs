//! Servers on loopback: labeldex, Prometheus, VictoriaMetrics and InfluxDB.

mod influx_api;
mod product;
mod prometheus_api;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::{Answer, System, timed};
use crate::net::{Client, Process, Request, free_address, send_all};
use crate::plan::Plan;
use crate::workload::Rows;
use crate::workload::query::Query;
pub use product::{Product, labeldex_program};

/// Long enough for a server to have started the merges that it leaves for quiet times.
const QUIET_SECONDS: u32 = 8;

/// How writes and queries are put to a server, and how its replies are read.
pub trait Api {
    fn write(&self, rows: &Rows) -> Result<Request>;
    fn request(&self, query: &Query) -> Request;
    fn answer(&self, query: &Query, reply: &[u8]) -> Result<Answer>;
}

pub struct Server {
    product: Product,
    api: Box<dyn Api>,
    program: PathBuf,
    folder: PathBuf,
    clients: usize,
    budget: Duration,
    running: Option<(Process, SocketAddr)>,
}

impl Server {
    pub fn new(product: Product, plan: &Plan, folder: &Path) -> Result<Self> {
        Ok(Self {
            product,
            api: product.api()?,
            program: product.program(plan)?,
            folder: folder.to_owned(),
            clients: plan.clients as usize,
            budget: Duration::from_secs(plan.budget),
            running: None,
        })
    }

    fn running(&self) -> Result<&(Process, SocketAddr)> {
        self.running.as_ref().context("the server is not running")
    }

    fn connect(&self) -> Result<Client> {
        Client::connect(self.running()?.1)
    }

    /// Sends a request that only some products need.
    fn send(&self, request: Option<Request>) -> Result<()> {
        request.map_or(Ok(()), |request| self.connect()?.send(&request).map(drop))
    }

    fn digest(&self, queries: &[Query], replies: Replies) -> Result<Vec<(Duration, Answer)>> {
        let digest = |(query, (time, reply)): (&Query, (Duration, Vec<u8>))| {
            let answer = self.api.answer(query, &reply);
            Ok((
                time,
                answer.with_context(|| format!("reading the reply to {query}"))?,
            ))
        };
        queries.iter().zip(replies).map(digest).collect()
    }

    /// Times each query from the request's first byte to the reply's last, until `budget` is spent.
    fn time(&self, client: &mut Client, queries: &[Query], budget: Duration) -> Result<Replies> {
        let requests: Vec<_> = queries.iter().map(|q| self.api.request(q)).collect();
        let (mut replies, mut spent) = (Vec::new(), Duration::ZERO);
        for (query, request) in queries.iter().zip(&requests) {
            let start = Instant::now();
            let reply = client.send(request);
            let time = start.elapsed();
            replies.push((
                time,
                reply.with_context(|| format!("asking {query}"))?.to_vec(),
            ));
            spent += time;
            if spent >= budget {
                break;
            }
        }
        Ok(replies)
    }
}

type Replies = Vec<(Duration, Vec<u8>)>;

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
        let requests = batches.iter().map(|rows| self.api.write(rows));
        let requests = requests.collect::<Result<Vec<_>>>()?;
        send_all(&vec![self.running()?.1; self.clients], &requests)
    }

    fn flush(&mut self) -> Result<Duration> {
        timed(|| self.send(self.product.after_writes()))
    }

    /// Lets the server finish the merges that it starts by itself.
    fn compact(&mut self) -> Result<Duration> {
        timed(|| self.running()?.0.wait_until_idle(QUIET_SECONDS))
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let replies = self.time(&mut self.connect()?, queries, Duration::MAX)?;
        self.digest(queries, replies)
    }

    fn ask_warm(&mut self, queries: &[Query], warm_up: usize) -> Result<Vec<(Duration, Answer)>> {
        let (warm_up, queries) = queries.split_at(warm_up);
        let mut client = self.connect()?;
        self.time(&mut client, warm_up, self.budget / 5)?;
        let replies = self.time(&mut client, queries, self.budget)?;
        self.digest(queries, replies)
    }

    fn rehearse(&mut self, queries: &[Query]) -> Result<()> {
        self.time(&mut self.connect()?, queries, self.budget)
            .map(drop)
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

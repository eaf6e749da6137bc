//! How long writes stop when the leader is killed.

use std::net::SocketAddr;
use std::sync::OnceLock;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use serde::Serialize;

use super::Plan;
use super::nodes::{FOUNDERS, Nodes};
use super::series::Series;
use crate::net::{Client, send_all};
use crate::site::Site;
use crate::system::Product;
use crate::workload::Rows;

pub const BATCH: u64 = 100;
const RETRY_PAUSE: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(60);
/// How long the load runs before a kill, in milliseconds.
const LEAD_IN: std::ops::Range<u64> = 300..800;

#[derive(Serialize)]
pub struct Failover {
    /// For each kill, until both survivors have acknowledged a write that was sent after it.
    pub seconds: Vec<f64>,
    /// Acknowledged around the kills, and found on every node at the end.
    pub series_written: u64,
}

pub fn measure(plan: &Plan, site: &Site) -> Result<Failover> {
    let (series, mut nodes) = (Series::new(&plan.data)?, Nodes::three(site)?);
    let writes = series.writes(0..series.size(), plan.batch)?;
    send_all(&nodes.addresses(), &writes)?;
    let mut random = fastrand::Rng::with_seed(plan.data.seed);
    let (mut seconds, mut series_written) = (Vec::new(), 0);
    for kill in 1..=plan.kills {
        eprintln!("failover: kill {kill}");
        nodes.wait_until_current()?;
        let (leader, killed) = (nodes.leader()?, &OnceLock::new());
        let outage = thread::scope(|scope| {
            let writers = [1, 2].map(|n| {
                let node = nodes.address((leader + n) % FOUNDERS.len());
                scope.spawn(move || write_through(node, &format!("{kill}-{n}"), killed))
            });
            sleep(Duration::from_millis(random.u64(LEAD_IN)));
            let signalled = Instant::now();
            nodes.kill(leader);
            killed.get_or_init(|| ());
            writers
                .into_iter()
                .try_fold(Duration::ZERO, |most, writer| {
                    let (batches, resumed) =
                        writer.join().map_err(|_| anyhow!("a client panicked"))??;
                    series_written += batches * BATCH;
                    anyhow::Ok(most.max(resumed - signalled))
                })
        })?;
        seconds.push(outage.as_secs_f64());
        nodes.start(leader)?;
    }
    nodes.wait_until_current()?;
    series.check(&nodes.addresses(), series_written)?;
    Ok(Failover {
        seconds,
        series_written,
    })
}

/// Writes new series, repeating each batch until it is acknowledged. Ends with the first
/// acknowledgement of a request sent after the kill, and gives the batches and that moment.
fn write_through(node: SocketAddr, name: &str, killed: &OnceLock<()>) -> Result<(u64, Instant)> {
    let (api, mut client) = (Product::LabeldexAsPrometheus.api()?, Client::connect(node)?);
    let mut batches = 0;
    loop {
        let mut rows = Rows::default();
        for number in batches * BATCH..(batches + 1) * BATCH {
            rows.push("failover", &[("n", &number.to_string()), ("writer", name)]);
        }
        let (request, first_try) = (api.write(&rows)?, Instant::now());
        let is_after_kill = loop {
            let is_after_kill = killed.get().is_some();
            match client.send(&request) {
                Ok(_) => break is_after_kill,
                Err(_) if first_try.elapsed() < PATIENCE => sleep(RETRY_PAUSE),
                Err(error) => return Err(error).context("writes did not resume"),
            }
        };
        batches += 1;
        if is_after_kill {
            return Ok((batches, Instant::now()));
        }
    }
}

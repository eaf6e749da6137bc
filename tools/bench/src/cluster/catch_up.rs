//! How long an empty node takes to serve all that a cluster has.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Plan;
use super::nodes::{NEWCOMER, Nodes};
use super::series::Series;
use crate::net::{Client, Request, send_all};
use crate::plan::Data;
use crate::site::Site;
use crate::usage::MemoryWatch;
use crate::workload;

/// The most series that are generated ahead of their writes.
const CHUNK: u64 = 500_000;

#[derive(Serialize)]
pub struct CatchUp {
    /// From the request to add it until that is answered and a fresh read has passed its barrier.
    pub seconds: f64,
    pub snapshot_bytes: u64,
    /// The new node's anonymous memory.
    pub peak_bytes: u64,
}

pub fn measure(plan: &Plan, site: &Site) -> Result<CatchUp> {
    let series = Series::new(&Data {
        series: plan.catch_up_series,
        ..plan.data.clone()
    })?;
    let mut nodes = Nodes::three(site)?;
    eprintln!("catch-up: loading");
    for chunk in workload::split(0..series.size(), CHUNK) {
        let clients = vec![nodes.address(nodes.leader()?); plan.clients as usize];
        send_all(&clients, &series.writes(chunk, plan.batch)?)?;
    }
    nodes.wait_until_idle()?;
    nodes.start(NEWCOMER)?;

    let add = format!("/-/cluster/add?peer={}", nodes.entry(NEWCOMER));
    let mut client = Client::connect(nodes.address(nodes.leader()?))?;
    let memory = MemoryWatch::whole(nodes.process_id(NEWCOMER)?)?;
    let start = Instant::now();
    client.send(&Request::post(&add, &[], &[]))?;
    nodes.wait_until_current()?;
    let (seconds, peak_bytes) = (start.elapsed().as_secs_f64(), memory.peak()?);

    series.check(&nodes.addresses(), 0)?;
    let snapshots = nodes.metric(NEWCOMER, "labeldex_raft_snapshots_received_total")?;
    ensure!(snapshots > 0, "the new node got no snapshot");
    Ok(CatchUp {
        seconds,
        snapshot_bytes: nodes.metric(NEWCOMER, "labeldex_raft_snapshot_received_bytes_total")?,
        peak_bytes,
    })
}

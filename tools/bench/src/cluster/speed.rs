//! The same writes and reads on one node and on three.

use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context, Result};
use serde::Serialize;

use super::Plan;
use super::nodes::{FOUNDERS, Nodes};
use super::series::Series;
use crate::net::{Client, Request, send_all};
use crate::report::quantile;

const STALE: &str = "X-Labeldex-Stale: true";

#[derive(Serialize)]
pub struct Speed {
    /// One node's come first.
    pub writes: Vec<Writes>,
    pub reads: Vec<Reads>,
}

#[derive(Serialize)]
pub struct Writes {
    pub name: &'static str,
    /// In each round.
    pub series_per_second: Vec<f64>,
    pub processor_seconds: Vec<f64>,
}

#[derive(Serialize)]
pub struct Reads {
    pub name: &'static str,
    pub median_microseconds: f64,
    pub p99_microseconds: f64,
}

pub fn measure(plan: &Plan) -> Result<Speed> {
    let series = Series::new(&plan.data)?;
    let requests = series.writes(0..series.size(), plan.batch)?;
    let mut writes = [
        "one node",
        "three nodes, sent to the leader",
        "three nodes, sent to all",
    ]
    .map(|name| Writes {
        name,
        series_per_second: Vec::new(),
        processor_seconds: Vec::new(),
    });
    let mut reads = [
        "one node",
        "leader, fresh",
        "follower, fresh",
        "follower, stale",
    ]
    .map(|name| (name, Vec::new()));

    let load = |nodes: &mut Nodes, to: &[SocketAddr], writes: &mut Writes| {
        let clients = Vec::from_iter(to.iter().copied().cycle().take(plan.clients as usize));
        let (start, before) = (Instant::now(), nodes.processor_time()?);
        send_all(&clients, &requests)?;
        // A majority acknowledges, so the slowest node's work would otherwise go uncounted.
        nodes.wait_until_current()?;
        let rate = series.size() as f64 / start.elapsed().as_secs_f64();
        writes.series_per_second.push(rate);
        let spent = nodes.processor_time()? - before;
        writes.processor_seconds.push(spent.as_secs_f64());
        series.check(&nodes.addresses(), 0)
    };
    for round in 1..=plan.rounds {
        eprintln!("speed: round {round}");
        let mut single = Nodes::single(plan)?;
        let only = single.address(0);
        load(&mut single, &[only], &mut writes[0])?;
        // Its flush must not take from the cluster's time.
        single.wait_until_idle()?;

        let mut nodes = Nodes::three(plan)?;
        let leader = nodes.address(nodes.leader()?);
        load(&mut nodes, &[leader], &mut writes[1])?;
        nodes.wait_until_idle()?;
        let leader = nodes.leader()?;
        let [leader, follower] = [0, 1].map(|n| nodes.address((leader + n) % FOUNDERS.len()));
        let kinds = [
            (only, None),
            (leader, None),
            (follower, None),
            (follower, Some(STALE)),
        ];
        for ((node, header), (_, times)) in kinds.into_iter().zip(&mut reads) {
            times.extend(time_reads(&series, node, header, plan.reads as usize)?);
        }
        drop((single, nodes));

        let mut nodes = Nodes::three(plan)?;
        let all = nodes.addresses();
        load(&mut nodes, &all, &mut writes[2])?;
    }
    let reads = reads.into_iter().map(|(name, times)| {
        let at = |rank| quantile(times.clone(), rank).context("no read was timed");
        Ok(Reads {
            name,
            median_microseconds: at(0.5)?,
            p99_microseconds: at(0.99)?,
        })
    });
    Ok(Speed {
        writes: writes.into(),
        reads: reads.collect::<Result<_>>()?,
    })
}

/// Microseconds for each of `count` look-ups, one at a time, after a fifth as many untimed.
fn time_reads(
    series: &Series,
    node: SocketAddr,
    header: Option<&str>,
    count: usize,
) -> Result<Vec<f64>> {
    let (mut client, mut times) = (Client::connect(node)?, Vec::new());
    for probe in series.probes().take(count / 5 + count) {
        let request = series.api.request(&probe.query);
        let request = header.into_iter().fold(request, Request::with_header);
        let start = Instant::now();
        let reply = client.send(&request)?;
        times.push(start.elapsed().as_secs_f64() * 1e6);
        series.check_reply(&probe, reply)?;
    }
    Ok(times.split_off(count / 5))
}

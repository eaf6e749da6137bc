//! The same writes and reads on one node and on three.

use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context, Result};
use serde::Serialize;

use super::Plan;
use super::nodes::{FOUNDERS, Nodes};
use super::series::Series;
use crate::net::{Client, Request, send_all};
use crate::report::Latency;
use crate::site::Site;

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
    pub microseconds: Latency,
}

pub fn measure(plan: &Plan, site: &Site) -> Result<Speed> {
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
    let mut reads = Vec::new();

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
        // Reads must wait for the nodes to be idle, so only the last round has them.
        let count = (round == plan.rounds).then_some(plan.reads as usize);
        let mut single = Nodes::single(site)?;
        let only = single.address(0);
        load(&mut single, &[only], &mut writes[0])?;
        if let Some(count) = count {
            single.wait_until_idle()?;
            reads.push(time_reads("one node", &series, only, None, count)?);
        }
        drop(single);

        let mut nodes = Nodes::three(site)?;
        let leader = nodes.address(nodes.leader()?);
        load(&mut nodes, &[leader], &mut writes[1])?;
        if let Some(count) = count {
            nodes.wait_until_idle()?;
            let leader = nodes.leader()?;
            let [leader, follower] = [0, 1].map(|n| nodes.address((leader + n) % FOUNDERS.len()));
            for (name, node, header) in [
                ("leader, fresh", leader, None),
                ("follower, fresh", follower, None),
                ("follower, stale", follower, Some(STALE)),
            ] {
                reads.push(time_reads(name, &series, node, header, count)?);
            }
        }
        drop(nodes);

        let mut nodes = Nodes::three(site)?;
        let all = nodes.addresses();
        load(&mut nodes, &all, &mut writes[2])?;
    }
    Ok(Speed {
        writes: writes.into(),
        reads,
    })
}

/// Times `count` look-ups, one at a time, after a fifth as many untimed.
fn time_reads(
    name: &'static str,
    series: &Series,
    node: SocketAddr,
    header: Option<&str>,
    count: usize,
) -> Result<Reads> {
    let (mut client, mut times) = (Client::connect(node)?, Vec::new());
    for probe in series.probes().take(count / 5 + count) {
        let request = series.api.request(&probe.query);
        let request = header.into_iter().fold(request, Request::with_header);
        let start = Instant::now();
        let reply = client.send(&request)?;
        times.push(start.elapsed().as_secs_f64() * 1e6);
        series.check_reply(&probe, reply)?;
    }
    let microseconds = Latency::of(&times[count / 5..]).context("no read was timed")?;
    Ok(Reads { name, microseconds })
}

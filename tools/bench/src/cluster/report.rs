//! The cluster's figures and targets, as Markdown tables.

use std::fmt;

use serde::Serialize;

use super::Plan;
use super::catch_up::CatchUp;
use super::failover::{self, Failover};
use super::speed::Speed;
use crate::report::{
    Bound, Table, Target, applicable, cell, grouped, headed, quantile, write_notes, write_tables,
};
use crate::usage::megabytes;

const SHARE_OF_ONE_NODE: Bound = Bound::AtLeast(1.0 / 3.0);
const FAILOVER_SECONDS: Bound = Bound::AtMost(3.0);

#[derive(Serialize)]
pub struct Report {
    pub(super) plan: Plan,
    pub(super) cores: usize,
    pub(super) speed: Option<Speed>,
    pub(super) failover: Option<Failover>,
    pub(super) catch_up: Option<CatchUp>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (plan, cores) = (&self.plan, self.cores);
        writeln!(
            f,
            "{}; rounds: {}. Every node and client shares {cores} cores, one disk and loopback.",
            plan.data, plan.rounds,
        )?;
        let mut tables = Vec::new();
        tables.extend(self.speed.iter().flat_map(speed_tables));
        tables.extend(self.failover.iter().map(failover_table));
        tables.extend((self.catch_up.iter()).map(|catch_up| catch_up_table(plan, catch_up)));
        tables.push(Target::table(&self.targets()));
        write_tables(f, &tables)?;
        let speed = format!(
            "Writes are remote writes of {} new series from {} clients, until every node has applied them. Reads find one series, one at a time, with no writes going on.",
            grouped(plan.batch),
            plan.clients,
        );
        let failover = format!(
            "A failover lasts from SIGKILL of the leader until both survivors acknowledge a write of {} new series. Every acknowledged series is then counted on every node.",
            failover::BATCH,
        );
        let catch_up = "A catch-up lasts from adding an empty node to an idle cluster until it has joined and serves fresh reads.";
        let notes = applicable([
            (self.speed.is_some(), &*speed),
            (self.failover.is_some(), &*failover),
            (self.catch_up.is_some(), catch_up),
        ]);
        write_notes(f, &notes)
    }
}

impl Report {
    fn targets(&self) -> Vec<Target> {
        let mut targets = Vec::new();
        if let Some(speed) = &self.speed {
            let rate = |at: usize| spread(&speed.writes[at].series_per_second)[1];
            for (at, writes) in speed.writes.iter().enumerate().skip(1) {
                let name = format!("{}, times one node", writes.name);
                targets.extend(Target::judge(
                    name,
                    SHARE_OF_ONE_NODE,
                    Some(rate(at) / rate(0)),
                ));
            }
        }
        let worst = (self.failover.as_ref()).map(|failover| spread(&failover.seconds)[2]);
        targets.extend(Target::judge("worst failover, s", FAILOVER_SECONDS, worst));
        targets
    }
}

/// The least, the median and the most.
fn spread(values: &[f64]) -> [f64; 3] {
    [0.0, 0.5, 1.0].map(|rank| quantile(values.to_vec(), rank).unwrap_or(f64::NAN))
}

fn speed_tables(speed: &Speed) -> [Table; 2] {
    let mut writes = headed(&["Writes", "New series a second", "Range", "Processor, s"]);
    writes.extend(speed.writes.iter().map(|writes| {
        let [least, median, most] = spread(&writes.series_per_second).map(cell);
        let processor = cell(spread(&writes.processor_seconds)[1]);
        vec![
            writes.name.into(),
            median,
            format!("{least} to {most}"),
            processor,
        ]
    }));
    let mut reads = headed(&["Reads", "µs: p50 / p90 / p99 / max"]);
    reads.extend(
        (speed.reads.iter()).map(|own| vec![own.name.into(), own.microseconds.to_string()]),
    );
    [writes, reads]
}

fn failover_table(failover: &Failover) -> Table {
    let mut table = headed(&["Failover, s", "Least", "Median", "Most"]);
    let [least, median, most] = spread(&failover.seconds).map(cell);
    table.push(vec![
        format!("{} kills", failover.seconds.len()),
        least,
        median,
        most,
    ]);
    table
}

fn catch_up_table(plan: &Plan, catch_up: &CatchUp) -> Table {
    let mut table = headed(&["Catch-up", "s", "Snapshot, MB", "Peak anonymous memory, MB"]);
    table.push(vec![
        format!("{} series", grouped(plan.catch_up_series)),
        cell(catch_up.seconds),
        cell(megabytes(catch_up.snapshot_bytes)),
        cell(megabytes(catch_up.peak_bytes)),
    ]);
    table
}

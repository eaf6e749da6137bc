//! The cluster's figures and targets, as Markdown tables.

use std::fmt;

use serde::Serialize;

use super::Plan;
use super::catch_up::CatchUp;
use super::failover::{self, Failover};
use super::speed::Speed;
use crate::report::{grouped, quantile, write_table};

const LEAST_SHARE_OF_ONE_NODE: f64 = 1.0 / 3.0;
const MOST_FAILOVER_SECONDS: f64 = 3.0;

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
        let (plan, data) = (&self.plan, &self.plan.data);
        writeln!(
            f,
            "{} {} series, seed {}. Every node and client shares {} cores, one disk and loopback.",
            grouped(data.series),
            data.workload,
            data.seed,
            self.cores,
        )?;
        if let Some(speed) = &self.speed {
            write_speed(f, plan, speed)?;
        }
        if let Some(failover) = &self.failover {
            write_failover(f, failover)?;
        }
        if let Some(catch_up) = &self.catch_up {
            write_catch_up(f, plan, catch_up)?;
        }
        Ok(())
    }
}

fn table<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    caption: fmt::Arguments<'_>,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    writeln!(f, "\n{caption}\n")?;
    let rows = [header.map(String::from)].into_iter().chain(rows);
    write_table(f, &rows.map(Vec::from).collect())
}

/// The least, the median and the most.
fn spread(values: &[f64]) -> [f64; 3] {
    [0.0, 0.5, 1.0].map(|rank| quantile(values.to_vec(), rank).unwrap_or(f64::NAN))
}

fn verdict(is_met: bool) -> String {
    if is_met { "met" } else { "MISSED" }.into()
}

fn write_speed(f: &mut fmt::Formatter<'_>, plan: &Plan, speed: &Speed) -> fmt::Result {
    let [_, one_node, _] = spread(&speed.writes[0].series_per_second);
    let writes = speed.writes.iter().enumerate().map(|(at, writes)| {
        let rates = spread(&writes.series_per_second);
        let [least, median, most] = rates.map(|rate| grouped(rate as u64));
        let share = rates[1] / one_node;
        [
            writes.name.into(),
            median,
            format!("{least} to {most}"),
            format!("{:.2}", spread(&writes.processor_seconds)[1]),
            format!("{share:.2}"),
            match at {
                0 => String::new(),
                _ => verdict(share >= LEAST_SHARE_OF_ONE_NODE),
            },
        ]
    });
    table(
        f,
        format_args!(
            "Remote writes of {} new series from {} clients, until every node has applied them; \
             medians of {} rounds:",
            grouped(plan.batch),
            plan.clients,
            plan.rounds
        ),
        [
            "Writes",
            "series/s",
            "range",
            "CPU s",
            "× one node",
            "target: a third",
        ],
        writes,
    )?;
    table(
        f,
        format_args!(
            "{} look-ups of one series, one at a time, with no writes going on:",
            grouped(u64::from(plan.reads) * u64::from(plan.rounds))
        ),
        ["Reads", "median µs", "99th percentile µs"],
        speed.reads.iter().map(|reads| {
            let [median, p99] = [reads.median_microseconds, reads.p99_microseconds];
            [
                reads.name.into(),
                format!("{median:.0}"),
                format!("{p99:.0}"),
            ]
        }),
    )
}

fn write_failover(f: &mut fmt::Formatter<'_>, failover: &Failover) -> fmt::Result {
    let seconds = spread(&failover.seconds);
    let [least, median, most] = seconds.map(|seconds| format!("{seconds:.2}"));
    table(
        f,
        format_args!(
            "From SIGKILL of the leader until both survivors acknowledge a write of {} new series. \
             All {} series acknowledged meanwhile were counted on every node:",
            failover::BATCH,
            grouped(failover.series_written)
        ),
        ["Failover", "least s", "median s", "most s", "target: 3 s"],
        [[
            format!("{} kills", failover.seconds.len()),
            least,
            median,
            most,
            verdict(seconds[2] <= MOST_FAILOVER_SECONDS),
        ]],
    )
}

fn write_catch_up(f: &mut fmt::Formatter<'_>, plan: &Plan, catch_up: &CatchUp) -> fmt::Result {
    let megabytes = |bytes: u64| format!("{:.0}", bytes as f64 / 1e6);
    table(
        f,
        format_args!(
            "From adding an empty node to an idle cluster until it has joined and serves fresh reads:"
        ),
        ["Catch-up", "s", "snapshot MB", "peak anonymous MB"],
        [[
            format!("{} series", grouped(plan.catch_up_series)),
            format!("{:.2}", catch_up.seconds),
            megabytes(catch_up.snapshot_bytes),
            megabytes(catch_up.peak_bytes),
        ]],
    )
}

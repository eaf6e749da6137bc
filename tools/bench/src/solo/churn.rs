//! Steady churn with retention: whether rate, disk and memory level off while the live set does.

use std::fmt;

use anyhow::{Result, ensure};
use clap::value_parser;
use labeldex::{DEFAULT_TENANT, Index};
use serde::Serialize;

use super::Stream;
use crate::clock::clocked;
use crate::failures::Failures;
use crate::folders::require_free_disk;
use crate::plan::{Data, parse_count};
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::{Target, applicable, cell, grouped, headed, write_notes, write_tables};
use crate::site::Site;
use crate::usage::{MemoryWatch, cores, disk_bytes, megabytes};
use crate::workload::SEEN_AT;

/// The time between rounds, as the series' timestamps tell it.
const DAY: i64 = 86_400_000;
const ROOM_PER_LIVE_SERIES: u64 = 1_000;
/// A figure has levelled off if it is no worse than this many times what it was.
const DRIFT: f64 = 1.25;
const ROWS_SHOWN: usize = 6;

#[derive(clap::Args, Serialize)]
pub struct Plan {
    /// How many new fleet series each round brings
    #[arg(long, default_value = "200k", value_parser = parse_count)]
    series: u64,
    /// How many other series are written again in every round, and so never expire
    #[arg(long, default_value = "200k", value_parser = parse_count)]
    lasting: u64,
    /// How many rounds a series is kept for after it was last seen
    #[arg(long, value_name = "ROUNDS", default_value_t = 4)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    retention: u32,
    /// How many rounds; give at least three times the retention
    #[arg(long, default_value_t = 60, value_parser = value_parser!(u32).range(3..))]
    rounds: u32,
    /// Decides the series
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Serialize)]
pub struct Report {
    plan: Plan,
    cores: usize,
    rounds: Vec<Round>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

#[derive(Default, Serialize)]
struct Round {
    write_seconds: f64,
    expire_seconds: f64,
    live_series: u64,
    /// Expired series whose space has yet to be returned.
    dead_series: u64,
    segments: u64,
    disk_megabytes: f64,
    peak_megabytes: f64,
}

impl Round {
    fn seconds(&self) -> f64 {
        self.write_seconds + self.expire_seconds
    }
}

pub fn run(plan: Plan, site: &Site, _: &mut Failures) -> Result<Report> {
    let live_after = |rounds: u32| {
        let kept = u64::from(rounds.min(plan.retention));
        plan.series
            .saturating_mul(kept)
            .saturating_add(plan.lasting)
    };
    // A fleet of the live size, whose pods are replaced by others of the same deployments.
    let data = Data::fleet(live_after(plan.rounds), plan.seed);
    let folder = site.scratch_folder()?;
    require_free_disk(
        folder.path(),
        data.series.saturating_mul(ROOM_PER_LIVE_SERIES),
    )?;
    let workload = data.workload()?;
    let (index, mut stream) = (Index::open(&folder)?, Stream::new(&*workload));
    let mut rounds = Vec::new();
    for number in 0..plan.rounds {
        let memory = MemoryWatch::whole(std::process::id())?;
        let now = SEEN_AT + i64::from(number) * DAY;
        let first = plan.lasting + u64::from(number) * plan.series;
        let (_, write_seconds) = clocked(|| {
            stream.write(&index, DEFAULT_TENANT, 0..plan.lasting, now)?;
            stream.write(&index, DEFAULT_TENANT, first..first + plan.series, now)
        })?;
        let horizon = now - i64::from(plan.retention) * DAY + DAY / 2;
        let (_, expire_seconds) = clocked(|| index.expire(DEFAULT_TENANT, horizon))?;
        let live_series = index.reader(DEFAULT_TENANT).all().count()?;
        let due = live_after(number + 1);
        ensure!(
            live_series == due,
            "round {} leaves {live_series} series, not {due}",
            number + 1
        );
        let status = index.status();
        rounds.push(Round {
            write_seconds,
            expire_seconds,
            live_series,
            dead_series: status.deleted_series,
            segments: status.segments,
            disk_megabytes: megabytes(disk_bytes(folder.path())?),
            peak_megabytes: megabytes(memory.peak()?),
        });
    }
    Ok(Report {
        cores: cores(),
        targets: judge(&rounds),
        notes: applicable([
            (
                true,
                "Rounds follow one another without a pause, so merges get no idle time. A round's rate counts generating, the lasting series and expiry. Disk includes the log.",
            ),
            (
                plan.rounds / 3 < plan.retention,
                "The live set was still growing in the middle third of the rounds.",
            ),
        ]),
        rounds,
        plan,
    })
}

/// Compares the last third of the rounds with the middle third.
fn judge(rounds: &[Round]) -> Vec<Target> {
    let third = rounds.len() / 3;
    let (middle, last) = rounds[rounds.len() - 2 * third..].split_at(third);
    let ratio = |of: fn(&Round) -> f64| {
        let total = |rounds: &[Round]| rounds.iter().map(of).sum::<f64>();
        total(last) / total(middle)
    };
    [
        ("rate", AtLeast(1.0 / DRIFT), 1.0 / ratio(Round::seconds)),
        ("disk", AtMost(DRIFT), ratio(|round| round.disk_megabytes)),
        ("memory", AtMost(DRIFT), ratio(|round| round.peak_megabytes)),
    ]
    .into_iter()
    .filter_map(|(figure, bound, ratio)| {
        let name = format!("{figure} levels off: last third's mean, times the middle third's");
        Target::judge(name, bound, Some(ratio))
    })
    .collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(
            f,
            "{} rounds of {} new and {} lasting fleet series, kept for {} rounds; seed {}; cores: {}.",
            plan.rounds,
            grouped(plan.series),
            grouped(plan.lasting),
            plan.retention,
            plan.seed,
            self.cores,
        )?;
        let mut table = headed(&[
            "Rounds",
            "New series a second",
            "Expiry, ms",
            "Most live",
            "Most dead",
            "Most segments",
            "Most disk, MB",
            "Peak anonymous, MB",
        ]);
        let span = self.rounds.len().div_ceil(ROWS_SHOWN).max(1);
        for (rounds, first) in self.rounds.chunks(span).zip((1..).step_by(span)) {
            let count = rounds.len() as f64;
            let mean = |of: fn(&Round) -> f64| rounds.iter().map(of).sum::<f64>() / count;
            let most = |of: fn(&Round) -> f64| cell(rounds.iter().map(of).reduce(f64::max));
            let most_of = |of: fn(&Round) -> u64| grouped(rounds.iter().map(of).fold(0, u64::max));
            table.push(vec![
                match rounds.len() {
                    1 => first.to_string(),
                    count => format!("{first} to {}", first + count - 1),
                },
                cell(plan.series as f64 / mean(Round::seconds)),
                cell(mean(|round| round.expire_seconds * 1e3)),
                most_of(|round| round.live_series),
                most_of(|round| round.dead_series),
                most_of(|round| round.segments),
                most(|round| round.disk_megabytes),
                most(|round| round.peak_megabytes),
            ]);
        }
        write_tables(f, &[table, Target::table(&self.targets)])?;
        write_notes(f, &self.notes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_that_keeps_growing_has_not_levelled_off() {
        let round = |number: u32| Round {
            write_seconds: 1.0,
            disk_megabytes: f64::from(number),
            peak_megabytes: f64::from(number.min(10)),
            ..Round::default()
        };
        let targets = judge(&(0..30).map(round).collect::<Vec<_>>());
        let verdicts: Vec<_> = targets.iter().map(|target| target.met).collect();
        assert_eq!(verdicts, [true, false, true]);
    }
}

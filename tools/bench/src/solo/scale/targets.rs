//! The scale targets, each at the sizes that it is set for.

use super::queries::FamilyTimes;
use super::{BASELINE, Outcome};
use crate::report::Bound::{AtLeast, AtMost};
use crate::report::Target;
use crate::workload::families::ONE_SERIES;

const TARGET_SIZES: [(&str, u64); 2] = [("fleet", 100_000_000), ("unique", 20_000_000)];
/// With fewer samples, a 99th percentile is only the slowest query.
pub const LEAST_SAMPLES: usize = 100;

impl Outcome {
    pub(super) fn rate(&self) -> f64 {
        self.size.series as f64 / self.load.seconds
    }

    pub(super) fn rate_without_generator(&self) -> f64 {
        self.size.series as f64 / (self.load.seconds - self.load.generator_seconds)
    }

    fn one_series(&self) -> Option<f64> {
        let mut families = self.probe.families.iter();
        Some(families.find(|f| f.name == ONE_SERIES.name)?.warm?.p50)
    }
}

impl FamilyTimes {
    /// The 99th percentile beside writes and merges, as a multiple of the idle one.
    pub(super) fn slowdown(&self) -> Option<f64> {
        let (idle, busy) = (self.idle?, self.busy?);
        (idle.queries.min(busy.queries) >= LEAST_SAMPLES).then(|| busy.p99 / idle.p99)
    }
}

pub(super) fn judge(outcomes: &[Outcome]) -> Vec<Target> {
    let mut targets = Vec::new();
    for outcome in outcomes {
        let Outcome { size, probe, .. } = outcome;
        let mut add = |name: &str, bound, measured| {
            let name = format!("{}: {name}", size.title());
            targets.extend(Target::judge(name, bound, measured));
        };
        if TARGET_SIZES.contains(&(&size.workload, size.series)) {
            let baseline = (outcomes.iter()).find(|other| {
                other.size.workload == size.workload && other.size.series == BASELINE
            });
            let ratio = |of: fn(&Outcome) -> Option<f64>| Some(of(outcome)? / of(baseline?)?);
            // The generator's time is the same at every size, and so pulls a ratio towards 1.
            let ingest = ratio(|o| Some(o.rate()))
                .zip(ratio(|o| Some(o.rate_without_generator())))
                .map(|(with, without)| with.min(without));
            let peak = Some(outcome.load.peak_megabytes);
            let (query, open) = (Outcome::one_series, |o: &Outcome| o.probe.open_milliseconds);
            let kill = probe.kill.as_ref().filter(|kill| kill.is_log_full);
            let kill = kill.map(|kill| kill.open_milliseconds);
            add("peak anonymous memory, MB", AtMost(512.0), peak);
            add("ingest, times a million's", AtLeast(0.5), ingest);
            add("one series, times a million's", AtMost(3.0), ratio(query));
            add("clean open, times a million's", AtMost(3.0), ratio(open));
            add("open after a kill, ms", AtMost(1_000.0), kill);
        }
        let mixed = (probe.busy.as_ref()).and_then(|mix| Some(mix.busy?.p99 / mix.idle?.p99));
        add(
            "busy p99, times idle, all families mixed",
            AtMost(5.0),
            mixed,
        );
        let slowdowns = (probe.families.iter()).filter_map(|f| Some((f.slowdown()?, &f.name)));
        if let Some((worst, family)) = slowdowns.max_by(|a, b| a.0.total_cmp(&b.0)) {
            let name = format!("busy p99, times idle, worst family ({family})");
            add(&name, AtMost(5.0), Some(worst));
        }
    }
    targets
}

#[cfg(test)]
mod tests {
    use super::super::{Load, Probe, Size};
    use super::*;

    fn outcome(workload: &str, millions: u64, seconds: f64, open: f64) -> Outcome {
        Outcome {
            size: Size {
                workload: workload.to_owned(),
                series: millions * 1_000_000,
            },
            reused: false,
            load: Load {
                seconds,
                generator_seconds: millions as f64,
                peak_megabytes: 600.0,
                ..Load::default()
            },
            probe: Probe {
                open_milliseconds: Some(open),
                ..Probe::default()
            },
        }
    }

    #[test]
    fn targets_apply_at_their_own_sizes_against_a_million_of_the_same_workload() {
        let outcomes = [
            outcome("fleet", 1, 2.0, 1.0),
            outcome("fleet", 10, 30.0, 9.0),
            outcome("fleet", 100, 350.0, 2.0),
            outcome("unique", 20, 50.0, 1.0),
        ];
        let show = |t: &Target| format!("{} {:.2} {}", t.name, t.measured, t.met);
        assert_eq!(
            judge(&outcomes).iter().map(show).collect::<Vec<_>>(),
            [
                "100,000,000 fleet: peak anonymous memory, MB 600.00 false",
                "100,000,000 fleet: ingest, times a million's 0.40 false",
                "100,000,000 fleet: clean open, times a million's 2.00 true",
                "20,000,000 unique: peak anonymous memory, MB 600.00 false",
            ]
        );
    }
}

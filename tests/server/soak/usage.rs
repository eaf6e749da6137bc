//! What each node uses over time, and whether that levels off.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use super::disks::Disks;
use super::{NODES, SPARED};
use crate::cluster::nodes::Nodes;

/// The log's tail and the retention periods take minutes to fill. A shorter run is still growing
/// in its second quarter, and is held only to the ceilings.
const SHORTEST_FOR_TRENDS: Duration = Duration::from_secs(15 * 60);
const PERIODS_SHOWN: usize = 10;
const MIB: f64 = (1 << 20) as f64;

struct Measure {
    name: &'static str,
    /// The last quarter's median may be so many times the second's, and the slack more.
    drift: f64,
    slack: f64,
    ceiling: f64,
}

#[rustfmt::skip]
const MEASURES: [Measure; 6] = [
    Measure { name: "anonymous MiB", drift: 1.15, slack: 1.0, ceiling: 200.0 },
    Measure { name: "mappings", drift: 1.15, slack: 10.0, ceiling: 1000.0 },
    // While there is work, the pool keeps the threads of its largest burst.
    Measure { name: "threads", drift: 1.15, slack: 10.0, ceiling: 100.0 },
    Measure { name: "open files", drift: 1.15, slack: 4.0, ceiling: 150.0 },
    Measure { name: "files", drift: 1.15, slack: 4.0, ceiling: 500.0 },
    // No allocator or pool blurs this one.
    Measure { name: "disk MiB", drift: 1.03, slack: 0.25, ceiling: 64.0 },
];

struct Sample {
    at: Duration,
    node: u64,
    values: [f64; MEASURES.len()],
}

#[derive(Default)]
pub struct Usage(Vec<Sample>);

impl Usage {
    pub fn sample(&mut self, at: Duration, nodes: &Nodes, disks: &Disks) {
        for node in NODES {
            let process = Path::new("/proc").join(nodes[node].process.0.id().to_string());
            let read = |name| std::fs::read_to_string(process.join(name)).expect("a process");
            let status = read("status");
            let field = |name: &str| -> f64 {
                let line = status.lines().find_map(|line| line.strip_prefix(name));
                let number = line.and_then(|line| line.split_whitespace().next()?.parse().ok());
                number.unwrap_or_else(|| panic!("node {node} has ended"))
            };
            let entries = |folder: &Path| folder.read_dir().expect("a folder").count() as f64;
            let values = [
                field("RssAnon:") * 1024.0 / MIB,
                read("maps").lines().count() as f64,
                field("Threads:"),
                entries(&process.join("fd")),
                entries(&disks.data(node)),
                disks.used(node) as f64 / MIB,
            ];
            self.0.push(Sample { at, node, values });
        }
    }

    fn length(&self) -> Duration {
        self.0.last().map_or(Duration::ZERO, |sample| sample.at)
    }

    /// The median in one of `periods` equal stretches of the run.
    fn median(&self, node: u64, measure: usize, period: usize, periods: usize) -> Option<f64> {
        let bound = |period| self.length() * period as u32 / periods as u32;
        let times = bound(period)..=bound(period + 1);
        let within = (self.0.iter()).filter(|own| own.node == node && times.contains(&own.at));
        let mut values = Vec::from_iter(within.map(|sample| sample.values[measure]));
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied()
    }

    fn peak(&self, node: u64, measure: usize) -> f64 {
        let own = self.0.iter().filter(|sample| sample.node == node);
        own.map(|sample| sample.values[measure]).fold(0.0, f64::max)
    }

    pub fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for (at, measure) in MEASURES.iter().enumerate() {
            for node in NODES {
                let (name, peak) = (measure.name, self.peak(node, at));
                if peak > measure.ceiling {
                    faults.push(format!("node {node}: {name} reached {peak:.1}"));
                }
                if self.length() < SHORTEST_FOR_TRENDS {
                    continue;
                }
                let quarter = |node, n| self.median(node, at, n, 4).expect("samples");
                // A node that is often restarted may not have reached its level by then.
                let (early, late) = (quarter(node, 1).max(quarter(SPARED, 1)), quarter(node, 3));
                if late > measure.drift * early + measure.slack {
                    faults.push(format!(
                        "node {node}: {name} grew from {early:.1} to {late:.1}"
                    ));
                }
            }
        }
        faults
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let length = self.length();
        writeln!(f, "The median in each tenth of {length:.0?}, and the peak:")?;
        for (at, measure) in MEASURES.iter().enumerate() {
            for node in NODES {
                write!(f, "{:>13}, node {node}:", measure.name)?;
                for period in 0..PERIODS_SHOWN {
                    match self.median(node, at, period, PERIODS_SHOWN) {
                        Some(median) => write!(f, " {median:6.1}")?,
                        None => write!(f, " {:>6}", "-")?,
                    }
                }
                writeln!(f, " | {:6.1}", self.peak(node, at))?;
            }
        }
        match length < SHORTEST_FOR_TRENDS {
            true => write!(f, "Trends are judged from {SHORTEST_FOR_TRENDS:?} on."),
            false => write!(f, "The last quarter is judged against the second."),
        }
    }
}

/// The faults of half an hour in which one measure follows `curve`, over the seconds.
fn faults_of(measure: usize, curve: fn(f64) -> f64) -> Vec<String> {
    let samples = (0..1800).flat_map(|second| {
        let (at, mut values) = (Duration::from_secs(second), [1.0; MEASURES.len()]);
        values[measure] = curve(second as f64);
        NODES.map(|node| Sample { at, node, values })
    });
    Usage(samples.collect()).faults()
}

#[test]
fn a_slow_leak_or_a_spike_is_a_fault_and_a_warm_up_is_not() {
    let faults = |memory: fn(f64) -> f64| faults_of(0, memory);
    assert_eq!(faults(|at| at.min(300.0) / 10.0 + at % 7.0), [""; 0]);
    let leak = "node 1: anonymous MiB grew from 36.8 to 45.8";
    assert_eq!(faults(|at| 30.01 + at / 100.0)[0], leak);
    let spike = "node 1: anonymous MiB reached 300.0";
    assert_eq!(faults(|at| if at == 9.0 { 300.0 } else { 1.0 })[0], spike);
}

/// A disk that crept from 18.6 to 19.8 MiB in twelve minutes once passed.
#[test]
fn a_creeping_disk_is_a_fault_and_the_teeth_of_merges_are_not() {
    let creep = faults_of(5, |at| 18.6 + (at - 990.0) / 600.0);
    assert!(creep[0].starts_with("node 1: disk MiB grew"), "{creep:?}");
    assert_eq!(faults_of(5, |at| 18.0 + at % 45.0 / 30.0), [""; 0]);
}

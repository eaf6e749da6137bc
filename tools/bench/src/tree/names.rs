//! The `tree` workload: Graphite names five to eight levels deep, and globs over them.
//!
//! A service has 500 hosts, and a host 200 metrics. Hosts arrive one by one, from each service in
//! turn, so every segment holds a part of every service.

use std::ops::Range;

use fastrand::Rng;

use crate::workload::random::{mix, pick};

const HOSTS_PER_SERVICE: u64 = 500;
const SITES: [&str; 5] = ["ams", "fra", "iad", "sin", "syd"];
const SERVICES: [&str; 7] = [
    "billing", "cache", "checkout", "db", "edge", "queue", "search",
];
const MEMORY: &str = "active buffered cached dirty free inactive slab used";
const CORES: &str = "cpu0 cpu1 cpu2 cpu3 cpu4 cpu5 cpu6 cpu7";
const CPU_STATES: &str = "idle iowait irq nice softirq steal system user";
/// The choices at each level of each kind of metric.
const METRICS: [&[&str]; 4] = [
    &["memory", MEMORY],
    &["cpu", CORES, CPU_STATES],
    &[
        "disk",
        "nvme0n1 nvme1n1 sda sdb",
        "read write",
        "bytes merged ops time",
    ],
    &[
        "http",
        "admin api",
        "get post put",
        "2xx 3xx 4xx 5xx",
        "count max p50 p99",
    ],
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    OneName,
    OneMetricOfEachHost,
    EightMetricsOfEachHost,
    SetsAndAlternatives,
    TopLevel,
}

impl Family {
    pub const ALL: [Self; 5] = [
        Self::OneName,
        Self::OneMetricOfEachHost,
        Self::EightMetricsOfEachHost,
        Self::SetsAndAlternatives,
        Self::TopLevel,
    ];

    pub fn title(self) -> &'static str {
        match self {
            Self::OneName => "one name",
            Self::OneMetricOfEachHost => "one metric of each host",
            Self::EightMetricsOfEachHost => "eight metrics of each host",
            Self::SetsAndAlternatives => "sets and alternatives",
            Self::TopLevel => "the top level",
        }
    }
}

pub struct Names {
    seed: u64,
    hosts: u64,
    services: u64,
    metrics: Vec<String>,
}

/// Every way to take one word from each level.
fn product(levels: &[&str]) -> Vec<String> {
    levels.iter().fold(vec![String::new()], |paths, words| {
        let longer = |path| words.split(' ').map(move |word| format!("{path}.{word}"));
        paths.iter().flat_map(longer).collect()
    })
}

impl Names {
    /// `count` is rounded up to whole hosts.
    pub fn new(count: u64, seed: u64) -> Self {
        let metrics: Vec<_> = METRICS.into_iter().flat_map(product).collect();
        let hosts = count.div_ceil(metrics.len() as u64);
        Self {
            seed,
            hosts,
            services: hosts.div_ceil(HOSTS_PER_SERVICE),
            metrics,
        }
    }

    pub fn count(&self) -> u64 {
        self.hosts * self.metrics.len() as u64
    }

    pub fn hosts(&self) -> Range<u64> {
        0..self.hosts
    }

    fn service(&self, number: u64) -> String {
        let site = SITES[number as usize % SITES.len()];
        format!(
            "{site}.{}-{number}",
            SERVICES[number as usize % SERVICES.len()]
        )
    }

    /// Its path. The number at the end keeps hosts apart.
    fn host(&self, number: u64) -> String {
        let (service, scatter) = (number % self.services, mix(self.seed ^ mix(number)) as u32);
        let own = number / self.services;
        format!("{}.host-{scatter:08x}-{own}", self.service(service))
    }

    /// Appends the names of one host, each followed by `ending`.
    pub fn write_host(&self, number: u64, ending: &str, out: &mut String) {
        let host = self.host(number);
        for metric in &self.metrics {
            out.extend([&host, metric, ending]);
        }
    }

    /// A glob, and the sorted paths that it must match.
    pub fn question(&self, family: Family, rng: &mut Rng) -> (String, Vec<String>) {
        let number = rng.u64(..self.services);
        let service = self.service(number);
        let hosts = (number..self.hosts).step_by(self.services as usize);
        let mut hosts: Vec<_> = hosts.map(|host| self.host(host)).collect();
        let word =
            |rng: &mut Rng, words: &'static str| pick(rng, &Vec::from_iter(words.split(' ')));
        let metric = &self.metrics[rng.usize(..self.metrics.len())];
        let (glob, metrics) = match family {
            Family::OneName => {
                hosts = vec![hosts.swap_remove(rng.usize(..hosts.len()))];
                (format!("{}{metric}", hosts[0]), vec![metric.clone()])
            }
            Family::OneMetricOfEachHost => (format!("{service}.*{metric}"), vec![metric.clone()]),
            Family::EightMetricsOfEachHost => {
                let core = word(rng, CORES);
                let glob = format!("{service}.*.cpu.{core}.*");
                (glob, product(&["cpu", core, CPU_STATES]))
            }
            Family::SetsAndAlternatives => {
                let (low, state) = (rng.u8(b'0'..b'7'), word(rng, CPU_STATES));
                let (first, last) = (char::from(low), char::from(low + 3));
                let digit_at = service.len() + ".host-".len();
                hosts.retain(|host| (low..=low + 3).contains(&host.as_bytes()[digit_at]));
                let glob = format!("{service}.host-[{first}-{last}]*.cpu.cpu{{1,5}}.{state}");
                (glob, product(&["cpu", "cpu1 cpu5", state]))
            }
            Family::TopLevel => {
                let sites = SITES.iter().take(self.services as usize);
                return ("*".into(), sites.map(|&site| site.into()).collect());
            }
        };
        let paths = hosts
            .iter()
            .flat_map(|host| metrics.iter().map(move |own| format!("{host}{own}")));
        let mut paths: Vec<_> = paths.collect();
        paths.sort();
        (glob, paths)
    }
}

//! A Kubernetes fleet, arriving pod by pod.
//!
//! A pod belongs to a deployment, which decides its namespace and its metrics, and runs on a node,
//! which decides its cluster. Deployments, namespaces and nodes grow in number with the fleet.

mod metrics;

use std::ops::Range;

use super::random::{mix, pick, skewed, stream};
use super::{Roles, Rows, Workload};
use metrics::{Catalog, SUBJECTS};

/// Pods come in pairs that share this many series unevenly, so a position gives its pod at once.
const SERIES_PER_PAIR: u64 = 100;
const SERIES_PER_POD: Range<u64> = 25..76;
const PODS_PER_DEPLOYMENT: u64 = 12;
const PODS_PER_NODE: u64 = 60;
const DEPLOYMENTS_PER_NAMESPACE: u64 = 8;

const POD_LABELS: [&str; 8] = [
    "cluster",
    "container",
    "instance",
    "job",
    "namespace",
    "node",
    "pod",
    "uid",
];
const CLUSTERS: [&str; 4] = ["ap1", "eu1", "us1", "us2"];
const CONTAINERS: [&str; 6] = ["app", "app", "main", "envoy", "server", "web"];
const PORTS: [u16; 5] = [80, 3000, 8080, 8443, 9090];
const TEAMS: [&str; 16] = [
    "shop", "core", "data", "ml", "infra", "ads", "pay", "edge", "media", "risk", "ops", "maps",
    "growth", "mobile", "crm", "labs",
];
const TIERS: [&str; 8] = ["api", "web", "db", "gw", "sync", "job", "ui", "rpc"];

/// The letters of the suffixes that Kubernetes generates.
const SUFFIX_LETTERS: &[u8; 27] = b"bcdfghjklmnpqrstvwxz2456789";
const POD_SUFFIX_LENGTH: u32 = 5;

static ROLES: Roles = Roles {
    entity: "pod",
    implied_by_entity: &POD_LABELS,
    entity_prefix: |pod| &pod[..pod.len() - POD_SUFFIX_LENGTH as usize],
    token: "uid",
    group: "namespace",
    service: "job",
    host: "node",
    region: "cluster",
    optional: "le",
};

pub struct Fleet {
    size: u64,
    seed: u64,
    deployments: u64,
    namespaces: u64,
    nodes: u64,
    catalog: Catalog,
}

impl Fleet {
    pub fn new(size: u64, seed: u64) -> Self {
        let pods = size.div_ceil(SERIES_PER_PAIR / 2).max(1);
        let deployments = pods.div_ceil(PODS_PER_DEPLOYMENT);
        Self {
            size,
            seed,
            deployments,
            namespaces: deployments.div_ceil(DEPLOYMENTS_PER_NAMESPACE),
            nodes: pods.div_ceil(PODS_PER_NODE),
            catalog: Catalog::new(seed),
        }
    }

    /// The pod that holds the series at `position`, and the positions of all its series.
    fn pod_at(&self, position: u64) -> (u64, Range<u64>) {
        let pair = position / SERIES_PER_PAIR;
        let start = pair * SERIES_PER_PAIR;
        let middle = start + stream(self.seed, "pair", pair).u64(SERIES_PER_POD);
        if position < middle {
            (2 * pair, start..middle)
        } else {
            (2 * pair + 1, middle..start + SERIES_PER_PAIR)
        }
    }

    /// A pod's deployment, and its values for [`POD_LABELS`].
    fn describe(&self, pod: u64) -> (u64, [String; 8]) {
        let mut rng = stream(self.seed, "pod", pod);
        // Squaring gives a few deployments hundreds of pods, and most a handful.
        let deployment = (rng.f64().powi(2) * self.deployments as f64) as u64;
        let node = rng.u64(..self.nodes);

        let mut shared = stream(self.seed, "deployment", deployment);
        let namespace = skewed(&mut shared, self.namespaces);
        let job = job_name(deployment);
        // Both products permute their range, so no two pods share a suffix or an address.
        let suffixes = (SUFFIX_LETTERS.len() as u64).pow(POD_SUFFIX_LENGTH);
        let suffix = (pod * 8_868_133 + mix(self.seed) % suffixes) % suffixes;
        let [_, b, c, d] = (pod as u32).wrapping_mul(0x9e_3779).to_be_bytes();
        let replica_set = letters(shared.u64(..) ^ (pod / suffixes), shared.u32(8..=10));
        let values = [
            CLUSTERS[(node % CLUSTERS.len() as u64) as usize].to_owned(),
            pick(&mut shared, &CONTAINERS).to_owned(),
            format!(
                "{}.{b}.{c}.{d}:{}",
                10 + (pod >> 24),
                pick(&mut shared, &PORTS)
            ),
            job.clone(),
            numbered(&TEAMS, namespace),
            format!("n{node:04}"),
            format!("{job}-{replica_set}-{}", letters(suffix, POD_SUFFIX_LENGTH)),
            uuid(rng.u64(..), rng.u64(..)),
        ];
        (deployment, values)
    }
}

impl Workload for Fleet {
    fn size(&self) -> u64 {
        self.size
    }

    fn generate(&self, positions: Range<u64>, rows: &mut Rows) {
        let mut next = positions.start;
        while next < positions.end {
            let (pod, held) = self.pod_at(next);
            let end = held.end.min(positions.end);
            let (deployment, values) = self.describe(pod);
            let exposed = self.catalog.exposed_by(deployment);
            let mut labels = Vec::new();
            for series in exposed
                .take((end - held.start) as usize)
                .skip((next - held.start) as usize)
            {
                labels.clear();
                labels.extend(
                    POD_LABELS
                        .into_iter()
                        .zip(values.iter().map(String::as_str)),
                );
                for &own in &series.labels {
                    labels.insert(labels.partition_point(|(label, _)| *label < own.0), own);
                }
                rows.push(&series.name, &labels);
            }
            next = end;
        }
    }

    fn label_names(&self) -> Vec<&str> {
        POD_LABELS
            .into_iter()
            .chain(metrics::label_names())
            .collect()
    }

    fn roles(&self) -> Option<&'static Roles> {
        Some(&ROLES)
    }
}

fn job_name(deployment: u64) -> String {
    let subjects = SUBJECTS.len() as u64;
    let subject = SUBJECTS[(deployment % subjects) as usize];
    format!("{subject}-{}", numbered(&TIERS, deployment / subjects))
}

/// Each of `words` in turn, then each again with a number.
fn numbered(words: &[&str], position: u64) -> String {
    let count = words.len() as u64;
    let word = words[(position % count) as usize];
    match position / count {
        0 => word.to_owned(),
        lap => format!("{word}{}", lap + 1),
    }
}

fn letters(number: u64, length: u32) -> String {
    let base = SUFFIX_LETTERS.len() as u64;
    (0..length)
        .map(|place| char::from(SUFFIX_LETTERS[(number / base.pow(place) % base) as usize]))
        .collect()
}

fn uuid(high: u64, low: u64) -> String {
    format!(
        "{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}",
        high >> 32,
        (high >> 16) & 0xffff,
        high & 0xfff,
        0x8000 | (low >> 50),
        low & 0xffff_ffff_ffff,
    )
}

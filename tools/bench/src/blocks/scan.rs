//! The baseline: Pyroscope's way of answering, over entries that are already decoded in memory.
//!
//! It walks the cells near the query's time, passes over blocks by their times, and tests the rest's
//! label sets as interned numbers. It reads no store and builds no blocks for its answer.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use labeldex::TimeRange;
use labeldex::catalog::Block;

use super::workload::HOUR;

const PARTITION: i64 = 6 * HOUR;
/// How far beyond a query's range Pyroscope looks for cells.
const LOOK_AROUND: i64 = 24 * HOUR;

#[derive(Default)]
pub struct Scan {
    strings: Vec<String>,
    numbers: HashMap<String, u32>,
    /// By tenant, then by partition and shard.
    cells: HashMap<String, BTreeMap<(i64, u32), Vec<Entry>>>,
}

struct Entry {
    time: TimeRange,
    id: String,
    datasets: Vec<Dataset>,
}

struct Dataset {
    tenant: u32,
    name: u32,
    time: TimeRange,
    /// Each set is a count of pairs, then the pairs.
    labels: Vec<u32>,
}

impl Dataset {
    fn sets(&self) -> impl Iterator<Item = &[[u32; 2]]> {
        let mut rest = &self.labels[..];
        std::iter::from_fn(move || {
            let (&count, after) = rest.split_first()?;
            let set;
            (set, rest) = after.split_at(2 * count as usize);
            Some(set.as_chunks().0)
        })
    }
}

fn overlap(a: TimeRange, b: TimeRange) -> bool {
    a.start() <= b.end() && a.end() >= b.start()
}

impl Scan {
    fn intern(&mut self, string: &str) -> u32 {
        self.number(string).unwrap_or_else(|| {
            self.numbers
                .insert(string.into(), self.strings.len() as u32);
            self.strings.push(string.into());
            self.strings.len() as u32 - 1
        })
    }

    fn number(&self, string: &str) -> Option<u32> {
        self.numbers.get(string).copied()
    }

    /// In this workload a block's id holds the time at which its data start.
    pub fn add(&mut self, block: &Block) {
        let datasets = block.datasets().map(|own| {
            let mut labels = Vec::new();
            for set in own.label_sets() {
                let set = Vec::from_iter(set);
                labels.push(set.len() as u32);
                labels.extend((set.into_iter()).flat_map(|(n, v)| [n, v].map(|s| self.intern(s))));
            }
            Dataset {
                tenant: self.intern(own.tenant()),
                name: self.intern(own.name()),
                time: own.time(),
                labels,
            }
        });
        let entry = Entry {
            time: block.time(),
            id: block.id().into(),
            datasets: datasets.collect(),
        };
        let cell = (block.time().start() / PARTITION, block.shard());
        let cells = self.cells.entry(block.tenant().into()).or_default();
        cells.entry(cell).or_default().push(entry);
    }

    fn visit<'a>(
        &'a self,
        tenant: &str,
        time: TimeRange,
        mut visit: impl FnMut(&'a Entry, &'a Dataset),
    ) {
        let own = self.number(tenant);
        let first = ((time.start() - LOOK_AROUND) / PARTITION, 0);
        let last = ((time.end() + LOOK_AROUND) / PARTITION, u32::MAX);
        let cells = ["", tenant]
            .into_iter()
            .filter_map(|owner| self.cells.get(owner));
        for (_, entries) in cells.flat_map(|cells| cells.range(first..=last)) {
            for entry in entries.iter().filter(|entry| overlap(entry.time, time)) {
                for dataset in &entry.datasets {
                    if Some(dataset.tenant) == own && overlap(dataset.time, time) {
                        visit(entry, dataset);
                    }
                }
            }
        }
    }

    /// The block's id and the name of each dataset that has a label.
    pub fn datasets(
        &self,
        tenant: &str,
        label: (&str, &str),
        time: TimeRange,
    ) -> Vec<(&str, &str)> {
        let mut found = Vec::new();
        if let (Some(name), Some(value)) = (self.number(label.0), self.number(label.1)) {
            self.visit(tenant, time, |entry, dataset| {
                if dataset.sets().any(|set| set.contains(&[name, value])) {
                    found.push((&*entry.id, &*self.strings[dataset.name as usize]));
                }
            });
        }
        found
    }

    pub fn labels(&self, tenant: &str, names: &[&str], time: TimeRange) -> Vec<Vec<String>> {
        let mut distinct = HashSet::new();
        self.visit(tenant, time, |_, dataset| distinct.extend(dataset.sets()));
        let row = |set: &[[u32; 2]]| {
            let value = |name: &&str| {
                let name = self.number(name);
                let pair = set.iter().find(|pair| Some(pair[0]) == name);
                pair.map_or_else(String::new, |pair| self.strings[pair[1] as usize].clone())
            };
            names.iter().map(value).collect()
        };
        Vec::from_iter(distinct.into_iter().map(row).collect::<BTreeSet<_>>())
    }
}

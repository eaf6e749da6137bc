//! Random writers, workers, retention and restarts on a controlled clock, beside a naive catalog
//! and a bucket of objects.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;

use super::naive::{Plain, Question, TENANTS, pick};
use super::*;
use crate::catalog::Job;
use crate::catalog::rows::{PARTITION, created_at};

type Key = (String, u32, String);

fn period(tenant: &str) -> i64 {
    if tenant == "red" { HOUR } else { 12 * HOUR }
}

fn partition(id: &str) -> i64 {
    created_at(id).unwrap() / PARTITION
}

/// A job as one worker holds it.
#[derive(Clone)]
struct Work {
    held: Assignment,
    job: Job,
    sources: Vec<Plain>,
}

#[derive(Default)]
struct World {
    now: i64,
    blocks: BTreeMap<Key, Plain>,
    erased: BTreeMap<Key, Vec<&'static str>>,
    /// The latest time of each partition, tenant and shard.
    cells: BTreeMap<(i64, String, u32), Timestamp>,
    retired: BTreeMap<Key, i64>,
    objects: BTreeSet<Key>,
    /// The latest assignment of each job that is not complete.
    leases: BTreeMap<String, Assignment>,
    works: Vec<Work>,
    sent: Vec<Plain>,
    events: BTreeMap<&'static str, u32>,
}

impl World {
    fn note(&mut self, event: &'static str) {
        *self.events.entry(event).or_default() += 1;
    }

    fn store(&mut self, mut block: Plain) {
        let key = block.key();
        if self.retired.contains_key(&key) {
            return self.note("a retired block was sent again");
        }
        let erased = self.erased.get(&key).cloned().unwrap_or_default();
        block.datasets.retain(|own| !erased.contains(&own.tenant));
        let cell = (partition(&block.id), block.tenant.clone(), block.shard);
        let latest = self.cells.entry(cell).or_insert(block.time.end);
        *latest = block.time.end.max(*latest);
        self.objects.insert(key.clone());
        self.blocks.insert(key, block);
    }

    fn retire(&mut self, key: Key) {
        self.blocks.remove(&key);
        self.erased.remove(&key);
        self.retired.entry(key).or_insert(self.now);
    }

    fn add(&mut self, index: &Index, blocks: Vec<Plain>) {
        let built = Vec::from_iter(blocks.iter().map(Plain::build));
        at(index, self.now).add_blocks(&built).unwrap();
        self.sent.extend(blocks.iter().cloned());
        blocks.into_iter().for_each(|block| self.store(block));
    }

    /// Sends a poll, and starts on the jobs that it brings. A worker may die at once.
    fn poll(&mut self, index: &Index, poll: &Poll, dies: bool) -> Vec<Assignment> {
        let answer = at(index, self.now).poll(poll).unwrap();
        for held in answer.clone() {
            assert_eq!(held.lease_end, T + self.now + 15 * SECOND);
            let before = self.leases.insert(held.name.clone(), held.clone());
            let Some(job) = held.job.clone() else {
                continue;
            };
            if let Some(before) = before {
                assert!(before.lease_end < T + self.now && before.token < held.token);
                self.note("a lease lapsed");
            }
            if !dies {
                self.delete_objects(&job);
                let key = |id: &String| (job.tenant.clone(), job.shard, id.clone());
                let sources = job
                    .sources
                    .iter()
                    .filter_map(|id| self.blocks.get(&key(id)));
                let sources = sources.cloned().collect();
                self.works.push(Work { held, job, sources });
            }
        }
        answer
    }

    fn delete_objects(&mut self, job: &Job) {
        for own in &job.tombstones {
            for id in &own.blocks {
                let since = self.retired[&(own.tenant.clone(), own.shard, id.clone())];
                assert!(self.now - since > 15 * MINUTE, "{id} is deleted early");
            }
            self.objects.retain(|(tenant, shard, id)| {
                (tenant, *shard) != (&own.tenant, own.shard) || !own.covers(id)
            });
            self.note("a tombstone was delivered");
        }
    }

    fn is_current(&self, work: &Work) -> bool {
        (self.leases.get(&work.held.name)).is_some_and(|latest| latest.token == work.held.token)
    }

    fn finish(&mut self, index: &Index, work: Work) {
        let ids = Vec::from_iter(work.sources.iter().map(|source| source.id.clone()));
        let mut outputs = BTreeMap::new();
        for source in &work.sources {
            for dataset in &source.datasets {
                let seed = format!("{}{}", work.job.level, ids.concat());
                let time = created_at(&ids[0]).unwrap() - T;
                let output = outputs.entry(dataset.tenant).or_insert_with(|| Plain {
                    tenant: dataset.tenant.into(),
                    id: id(time, xxhash_rust::xxh3::xxh3_64(seed.as_bytes())),
                    level: work.job.level + 1,
                    time: dataset.time,
                    datasets: Vec::new(),
                    ..*source
                });
                output.time = output.time.hull(dataset.time);
                output.datasets.push(dataset.clone());
            }
        }
        let built = outputs.values().map(Plain::build).collect();
        let result = Compacted::new(&work.job.tenant, work.job.shard, ids, built).unwrap();
        if self.is_current(&work) {
            self.leases.remove(&work.held.name);
            self.replace(&work.sources, outputs.into_values().collect());
        } else {
            self.note("a stale worker reported");
        }
        let report = Poll::new(0).completed(&work.held.name, work.held.token, result);
        self.poll(index, &report, false);
    }

    fn replace(&mut self, sources: &[Plain], outputs: Vec<Plain>) {
        let keys = Vec::from_iter(sources.iter().map(Plain::key));
        let now = Vec::from_iter(keys.iter().filter_map(|key| self.blocks.get(key)));
        let is_erased = |output: &Plain| {
            let mut erased = keys.iter().filter_map(|key| self.erased.get(key)).flatten();
            let mut datasets = now.iter().flat_map(|source| &source.datasets);
            erased.any(|&t| t == output.tenant) && datasets.all(|d| d.tenant != output.tenant)
        };
        let (erased, kept): (Vec<_>, Vec<_>) = outputs.iter().cloned().partition(is_erased);
        let is_accepted = !outputs.is_empty()
            && now.len() == sources.len()
            && !kept.iter().any(|own| self.retired.contains_key(&own.key()));
        if is_accepted {
            self.note("a job completed");
            keys.into_iter().for_each(|key| self.retire(key));
            kept.into_iter().for_each(|output| self.store(output));
        }
        for output in if is_accepted { erased } else { outputs } {
            if !self.blocks.contains_key(&output.key()) {
                self.note("an output was discarded");
                self.objects.insert(output.key());
                self.retire(output.key());
            }
        }
    }

    fn expire(&mut self, index: &Index) {
        let (before, now) = (self.cells.clone(), T + self.now);
        for ((number, tenant, shard), &latest) in &before {
            let is_old = |tenant: &str, latest: i64| {
                ((number + 1) * PARTITION + HOUR).max(latest) < now - period(tenant)
            };
            let is_in = |key: &Key| (&key.0, key.1, partition(&key.2)) == (tenant, *shard, *number);
            let is_old_for_all = |block: &Plain| match &block.datasets[..] {
                [] => is_old("", block.time.end),
                datasets => datasets.iter().all(|own| is_old(own.tenant, own.time.end)),
            };
            let mut inside = self.blocks.iter().filter(|(key, _)| is_in(key));
            let goes = match &**tenant {
                "" => {
                    is_old("red", 0)
                        && before
                            .keys()
                            .all(|cell| cell.0 != *number || cell.1.is_empty())
                        && inside.all(|(_, block)| is_old_for_all(block))
                }
                _ => is_old(tenant, latest),
            };
            let mut cells = self.cells.keys();
            if goes && !cells.any(|cell| cell.0 < *number && (&cell.1, cell.2) == (tenant, *shard))
            {
                self.blocks.retain(|key, _| !is_in(key));
                self.erased.retain(|key, _| !is_in(key));
                self.cells.remove(&(*number, tenant.clone(), *shard));
                self.note("a cell expired");
            }
        }
        let removed = at(index, self.now).expire().unwrap();
        assert_eq!(removed as usize, before.len() - self.cells.len());
    }

    fn delete_tenant(&mut self, index: &Index, tenant: &'static str) {
        at(index, self.now).delete_tenant(tenant).unwrap();
        self.cells.retain(|cell, _| cell.1 != tenant);
        for (key, mut block) in self.blocks.clone() {
            let before = block.datasets.len();
            block.datasets.retain(|own| own.tenant != tenant);
            if block.tenant == tenant || (block.datasets.is_empty() && before > 0) {
                self.retire(key);
            } else if block.datasets.len() < before {
                self.erased.entry(key.clone()).or_default().push(tenant);
                self.blocks.insert(key, block);
            }
        }
    }

    fn step(&mut self, index: &Index, rng: &mut Rng) {
        let work = (!self.works.is_empty()).then(|| rng.usize(..self.works.len()));
        match (rng.u8(..100), work) {
            (0..25, _) => {
                let blocks = (0..rng.u8(1..5)).map(|_| Plain::random(rng, self.now));
                let blocks = blocks.collect();
                self.add(index, blocks);
            }
            (25..32, _) => self.add(index, Vec::from_iter(rng.choice(&self.sent).cloned())),
            (32..50, Some(at)) => {
                let work = self.works.swap_remove(at);
                self.finish(index, work);
            }
            (50..55, Some(at)) => {
                let Work { held, .. } = self.works[at].clone();
                let is_current = self.is_current(&self.works[at]);
                let report = Poll::new(0).in_progress(&held.name, held.token);
                let answer = self.poll(index, &report, false);
                assert_eq!(answer.iter().any(|own| own.job.is_none()), is_current);
            }
            (32..72, _) => drop(self.poll(index, &Poll::new(rng.usize(..4)), rng.u8(..6) == 0)),
            (72..87, _) => self.now += pick(rng, &[SECOND, 16 * SECOND, 16 * MINUTE, 3 * HOUR]),
            (87..92, _) => self.expire(index),
            (92, _) => self.delete_tenant(index, pick(rng, &TENANTS[..3])),
            (93..98, _) => index.flush().unwrap(),
            _ => index.compact().unwrap(),
        }
    }

    fn check(&mut self, index: &Index, rng: &mut Rng) {
        assert!(self.blocks.keys().all(|key| self.objects.contains(key)));
        let blocks = Vec::from_iter(self.blocks.values());
        if rng.u8(..8) == 0 {
            let mut all = Vec::from_iter(blocks.iter().map(|own| own.build()));
            all.sort_by_key(|own| (own.tenant().to_owned(), partition(own.id())));
            assert_eq!(everything(index), all);
        }
        if Question::random(rng, self.now, &blocks).check(index, &blocks) {
            self.note("a query found something");
        }
    }
}

fn run(seed: u64) -> BTreeMap<&'static str, u32> {
    let hours = |count: i64| Duration::from_millis(count as u64);
    let settings = Options::new().retention(Some(hours(period(""))));
    let settings = settings.tenant_retention("red", Some(hours(period("red"))));
    let settings = settings.retention_grace(hours(HOUR)).cells_per_pass(999);
    let options = crate::Options::new().catalog(settings).background(false);
    let folder = tempfile::tempdir().unwrap();
    let (mut world, rng) = (World::default(), &mut Rng::with_seed(seed));
    let mut index = options.open(&folder).unwrap();
    for _ in 0..400 {
        if rng.u8(..40) == 0 {
            drop(index);
            index = options.open(&folder).unwrap();
        }
        world.step(&index, rng);
        world.check(&index, rng);
    }
    // With sound workers and time enough, every object that the catalog has let go is deleted.
    for _ in 0..12 {
        world.now += 4 * HOUR;
        world.expire(&index);
        for _ in 0..2 {
            world.poll(&index, &Poll::new(99), false);
            while let Some(work) = world.works.pop() {
                world.finish(&index, work);
            }
        }
        world.check(&index, rng);
    }
    assert_eq!(world.objects, world.blocks.into_keys().collect());
    world.events
}

#[test]
fn the_catalog_follows_a_model_and_neither_leaks_objects_nor_loses_them() {
    let factor = std::env::var("LABELDEX_SEEDS").map_or(1, |factor| factor.parse().unwrap());
    let mut events = BTreeSet::new();
    for seed in 0..6 * factor {
        println!("seed {seed}");
        events.extend(run(seed).into_keys());
    }
    assert_eq!(events.len(), 8, "{events:?}");
}

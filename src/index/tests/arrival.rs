//! Answers from id runs against the naive index, through flushes, deletes and merges.

use std::sync::Arc;

use fastrand::Rng;

use super::naive::{Key, Naive};
use super::operation::Operation;
use super::spelled::{TENANT, delete};
use super::{Context, for_seeds, manual, open};
use crate::engine::fs::MemoryFolder;
use crate::{Index, Matcher, Selector};

/// Each label, and how many values it has. `zone` has enough runs to be stored as a bitmap.
const LABELS: [(&str, usize); 4] = [("pod", 900), ("node", 30), ("zone", 2), ("coin", 2)];

fn pod(rng: &mut Rng, pod: usize) -> Vec<Key> {
    let node = rng.usize(..30);
    let series = |at| {
        let values = [pod, node, pod % 2, rng.usize(..2)];
        let labels: Vec<_> = LABELS.iter().map(|label| label.0).zip(values).collect();
        Key::new(&format!("m{at}"), &labels)
    };
    (0..4 + pod % 7).map(series).collect()
}

/// Asks random conjunctions, and returns how many were answered from id runs.
fn ask(index: &Index, naive: &Naive, rng: &mut Rng) -> usize {
    let asked = (0..40).map(|_| {
        let (mut selector, mut expected) = (Selector::all(), Vec::from_iter(naive.rows(TENANT)));
        for _ in 0..rng.usize(1..4) {
            let (label, count) = LABELS[rng.usize(..LABELS.len())];
            let values: Vec<_> = (0..rng.usize(1..3))
                .map(|_| rng.usize(..count).to_string())
                .collect();
            let negated = rng.u8(..3) == 0;
            let matcher = if negated {
                Matcher::not_regex
            } else {
                Matcher::regex
            };
            selector = selector.and(matcher(label, values.join("|")).unwrap());
            expected
                .retain(|(key, _)| values.iter().any(|value| value == key.get(label)) != negated);
        }
        let _context = Context(&selector);
        let mut expected: Vec<u64> = expected.iter().map(|(_, row)| row.id).collect();
        let reader = index.reader(TENANT);
        let query = reader.select(&selector);
        let mut ids = query.ids().unwrap();
        ids.sort_unstable();
        expected.sort_unstable();
        assert_eq!(ids, expected);
        assert_eq!(query.count().unwrap(), ids.len() as u64);
        query.explain().unwrap().to_string().contains("by id runs")
    });
    asked.filter(|&used| used).count()
}

#[test]
fn id_runs_give_the_naive_answers() {
    for_seeds(1, |rng| {
        let index = open(&Arc::new(MemoryFolder::default()), manual()).unwrap();
        let mut naive = Naive::default();
        let keys: Vec<Key> = (0..900).flat_map(|number| pod(rng, number)).collect();
        // Flushes cut through pods, and the last leaves pieces too short for runs of their own.
        for piece in keys.chunks(keys.len() / 3 - 1) {
            let rows = piece.iter().map(|key| (key.clone(), 0.into())).collect();
            Operation::Write(TENANT, rows, None).run_on_both(&index, &mut naive);
            index.flush().unwrap();
        }
        assert!(ask(&index, &naive, rng) > 0);
        for (label, value) in [("pod", "0"), ("node", "3"), ("__name__", "m8")] {
            delete(label, value).run_on_both(&index, &mut naive);
            ask(&index, &naive, rng);
            index.compact().unwrap();
            assert!(ask(&index, &naive, rng) > 0);
        }
    });
}

//! Random writes, deletes, flushes, merges and reopenings against the naive index.

use std::sync::Arc;

use super::naive::{Naive, Rows};
use super::operation::Operation;
use super::random::{self, TENANTS, Universe, pick};
use super::{Context, compare, for_seeds, open, read_only};
use crate::Reader;
use crate::engine::fs::MemoryFolder;

#[test]
fn every_answer_is_that_of_a_naive_index() {
    for_seeds(12, |rng| {
        let size = pick(rng, &[6, 40, 250]);
        let universe = Universe::of_odd_keys(rng, size);
        let files = Arc::new(MemoryFolder::default());
        let mut index = open(&files, random::config(rng)).unwrap();
        let mut naive = Naive::default();
        let mut held: Vec<(Reader, Rows)> = Vec::new();
        for step in 0..80 {
            let _context = Context(("step", step));
            let operation = universe.operation(rng);
            operation.run_on_both(&index, &mut naive);
            if let Operation::Compact = operation {
                let status = index.status();
                assert_eq!((status.deleted_series, status.head_series), (0, 0));
            }
            let tenant = pick(rng, &TENANTS);
            match rng.u8(..20) {
                0 | 1 => {
                    drop(index);
                    index = open(&files, random::config(rng)).unwrap();
                }
                2 => {
                    index.close().unwrap();
                    index = open(&files, random::config(rng)).unwrap();
                }
                3 => {
                    let beside = open(&files, read_only()).unwrap();
                    compare::whole_index(&beside, &naive, &universe, 1, rng).unwrap();
                }
                4 => held.push((index.reader(tenant), naive.rows(tenant).clone())),
                5 | 6 => compare::sketches(&index.reader(tenant), naive.rows(tenant)).unwrap(),
                _ => {}
            }
            compare::whole_index(&index, &naive, &universe, 1, rng).unwrap();
            if !held.is_empty() {
                let (reader, rows) = &held[rng.usize(..held.len())];
                compare::answers(reader, rows, &universe.question(rng), usize::MAX).unwrap();
            }
        }
    });
}

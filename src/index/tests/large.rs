//! The naive index against one large enough to cross every threshold of the format and planner.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;

use super::naive::{Key, Naive};
use super::operation::Operation;
use super::question::{Choice, Shape};
use super::random::{Universe, pick};
use super::{Context, compare, for_seeds, manual, open};
use crate::engine::fs::MemoryFolder;
use crate::{Index, TimeRange};

/// More than one hash index holds, even after the deletes.
const ROWS: usize = 72_000;
const METHODS: [&str; 7] = [
    "by their values",
    "by their terms",
    "by the dictionary",
    "by the names' range",
    "by postings",
    "tombstones:",
    "time:",
];

fn key(rng: &mut Rng, number: usize) -> Key {
    // Enough names for a stored sketch, and a few that hold most rows.
    let name = match rng.u8(..14) {
        0 => format!("rare_{number}"),
        1 => String::new(),
        common => format!("common_{}", common % 3),
    };
    // As bitmaps: runs for `block`, which sorts first, bitsets for `coin`, arrays for `pod`.
    // `uid` has two fsts.
    let mut labels = vec![
        ("block", format!("b{}", number / 150)),
        ("coin", format!("side{}", rng.u8(..2))),
        ("uid", format!("{:x}-{number}", rng.u16(..))),
    ];
    labels.extend(
        (number / 150)
            .is_multiple_of(2)
            .then(|| ("even", "yes".to_owned())),
    );
    labels.extend((rng.u8(..3) == 0).then(|| ("pod", format!("pod-{}", rng.u8(..40)))));
    Key::new(&name, &labels)
}

struct Run {
    index: Index,
    naive: Naive,
    universe: Universe,
    methods: BTreeSet<&'static str>,
}

impl Run {
    fn apply(&mut self, operation: Operation) {
        operation.run_on_both(&self.index, &mut self.naive);
    }

    fn write(&mut self, tenant: &'static str, keys: impl Iterator<Item = usize>, time: i64) {
        let seen = |at: usize| TimeRange::from(time + at as i64 % 3 * 20);
        let rows = keys.map(|at| (self.universe.0[at].clone(), seen(at)));
        self.apply(Operation::Write(tenant, rows.collect(), None));
    }

    fn ask(&mut self, rng: &mut Rng, state: &str, questions: usize) {
        let _context = Context(state);
        for tenant in ["large", "a small one"] {
            let (reader, rows) = (self.index.reader(tenant), self.naive.rows(tenant));
            for _ in 0..questions {
                let question = self.universe.question(rng);
                let steps = compare::answers(&reader, rows, &question, 2000)
                    .unwrap()
                    .steps;
                let is_used = |method: &&str| steps.iter().any(|step| step.contains(method));
                self.methods.extend(METHODS.into_iter().filter(is_used));
                let id = rng.u64(..=self.naive.last_id);
                compare::look_ups(&reader, rows, &pick(rng, &self.universe.0), id).unwrap();
            }
        }
    }

    fn check_totals(&self) {
        let (reader, rows) = (self.index.reader("large"), self.naive.rows("large"));
        compare::sketches(&reader, rows).unwrap();
        let expected = compare::cardinality(&Vec::from_iter(rows), 5);
        assert_eq!(reader.all().cardinality(5).unwrap(), expected);
    }
}

#[test]
fn a_large_index_answers_as_the_naive_one_by_every_method() {
    for_seeds(1, |rng| {
        let mut run = Run {
            index: open(&Arc::new(MemoryFolder::default()), manual()).unwrap(),
            naive: Naive::default(),
            universe: Universe((0..ROWS).map(|number| key(rng, number)).collect()),
            methods: BTreeSet::new(),
        };
        // It sorts first, so the large tenant's rows start in the middle of a block and a run.
        run.write("a small one", (0..ROWS).step_by(70), 0);
        run.write("large", 0..ROWS - 5000, 0);
        run.apply(Operation::Flush);
        run.write("large", ROWS - 6000..ROWS - 2000, 100);
        run.apply(Operation::Flush);
        run.write("large", ROWS - 2000..ROWS, 200);
        run.ask(rng, "two segments and a head", 12);

        let is = |label: &str, value: &str| Choice::Is(label.into(), Shape::Equal(value.into()));
        run.apply(Operation::Delete("large", is("pod", "pod-7")));
        run.apply(Operation::Delete("large", is("block", "b100")));
        run.write("large", (0..ROWS).step_by(11), -80);
        run.write("large", (0..ROWS).step_by(13), 250);
        run.ask(rng, "with tombstones and time updates", 12);
        run.check_totals();

        run.apply(Operation::Compact);
        assert_eq!(run.index.status().segments, 1);
        run.ask(rng, "one segment", 20);
        run.check_totals();
        // Every key is found again, through both hash indexes.
        run.write("large", 0..ROWS, 0);
        assert_eq!(run.methods, BTreeSet::from(METHODS));
    });
}

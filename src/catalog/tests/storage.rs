//! The catalog as a user of the engine: guards, shared syncs, large rows and other models.

use super::*;
use crate::Batch;
use crate::catalog::draft::Draft;

/// As when a proposal that timed out is committed after all.
#[test]
fn a_plan_that_was_overtaken_does_nothing_in_any_state() {
    let upkeep: [fn(&Index) -> crate::Result<()>; 3] = [|_| Ok(()), Index::flush, Index::compact];
    for upkeep in upkeep {
        let (index, settings) = (empty(Options::new()), Options::new());
        for number in 0..3 {
            let snapshot = index.engine().snapshot();
            let commit_plan_of = |block: Block| {
                let mut draft = Draft::new(&snapshot, &settings, T).unwrap();
                draft.add(&[block]).unwrap();
                let changes = draft.finish().unwrap().unwrap();
                let outcome = index.engine().commit(&changes.commands(snapshot.next_id));
                upkeep(&index).unwrap();
                !outcome.unwrap().overtaken
            };
            // The rows of other models overtake nothing.
            let mut series = Batch::new();
            series.push("up", [("n", &*number.to_string())], T).unwrap();
            index.get_or_create("red", &series).unwrap();
            upkeep(&index).unwrap();
            assert!(commit_plan_of(block("", 0, &id(0, number), &["red"])));
            assert!(!commit_plan_of(block("", 0, &id(1, number), &["red"])));
        }
        assert_eq!(
            visible(&index, "red"),
            [0, 1, 2].map(|number| id(0, number))
        );
    }
}

#[test]
fn callers_that_wait_together_share_one_entry() {
    let index = empty(Options::new());
    let entries = || index.image().unwrap().manifest().applied.index;
    std::thread::scope(|scope| {
        let held = index.engine().hold_writes();
        let add = |number| at(&index, 0).add_block(&block("", 0, &id(0, number), &["red"]));
        let first = scope.spawn(move || add(0));
        while index.engine().waiting_writes() == 0 {
            std::thread::yield_now();
        }
        let others = [1, 2, 3, 3].map(|number| scope.spawn(move || add(number)));
        while index.catalog().shared.waiting() < others.len() {
            std::thread::yield_now();
        }
        drop(held);
        let added = others.into_iter().chain([first]);
        let new = added.map(|added| added.join().unwrap().unwrap().new);
        assert_eq!(new.sum::<u64>(), 4);
    });
    assert_eq!((entries(), visible(&index, "red").len()), (2, 4));
    assert_eq!((poll(&index, 0, 5), entries()), (vec![], 2));
}

#[test]
fn a_dataset_may_have_thousands_of_sets() {
    let index = empty(Options::new());
    let dataset = (0..3000).fold(NewDataset::new("red", "app", span(0, 0)), |dataset, n| {
        dataset.label_set([("n", n.to_string())])
    });
    let block = Block::builder(S, span(0, 0))
        .dataset(dataset)
        .build()
        .unwrap();
    index.catalog().add_block(&block).unwrap();
    index.flush().unwrap();
    let selector = r#"{n=~"2.99"}"#.parse().unwrap();
    let query = index.catalog().select(["red"], &selector);
    assert_eq!(query.labels(&["n"]).unwrap().len(), 10);
    let only_one = query.max_results(1).blocks(&[]).unwrap();
    assert_eq!(only_one[0].datasets().len(), 1);
    assert_eq!(everything(&index), [block]);
}

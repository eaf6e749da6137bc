//! Worked examples of queries, look-ups and tenants. A dataset's size is its number.

use super::*;
use crate::ErrorKind;

/// Runs `check` with the example in the head, then in a segment.
fn in_both_states(check: impl Fn(&Index)) {
    let index = example(Options::new());
    check(&index);
    index.flush().unwrap();
    check(&index);
}

fn ask(index: &Index, tenant: &str, selector: &str, time: TimeRange, names: &[&str]) -> Vec<Block> {
    let selector = selector.parse().unwrap();
    let query = index.catalog().select([tenant], &selector);
    query.during(time).blocks(names).unwrap()
}

fn red(index: &Index, selector: &str, names: &[&str]) -> Vec<Block> {
    ask(index, "red", selector, span(0, 5000), names)
}

fn numbers(blocks: &[Block]) -> Vec<u64> {
    let datasets = blocks.iter().flat_map(Block::datasets);
    datasets.map(|dataset| dataset.size()).collect()
}

#[test]
fn example_1_shared_blocks_come_first_with_minimal_string_tables() {
    in_both_states(|index| {
        let blocks = red(index, "{}", &[]);
        assert_eq!(numbers(&blocks), [1, 3, 4]);
        assert_eq!((blocks[0].id(), blocks[1].id()), (S, B));
        assert_eq!(blocks[0].0.string_table, ["", "w1", "red", "cart", "pay"]);
        assert_eq!(blocks[1].0.string_table, ["", "red", "cart"]);
        let mut datasets = blocks.iter().flat_map(|block| &block.0.datasets);
        assert!(datasets.all(|dataset| dataset.labels.is_empty()));
    });
}

#[test]
fn example_2_a_tenant_sees_its_own_datasets() {
    in_both_states(|index| {
        let blocks = ask(index, "blue", "{}", span(0, 5000), &[]);
        assert_eq!(numbers(&blocks), [2]);
        assert_eq!(blocks[0].time(), span(1000, 5000));
        assert_eq!(blocks[0].0.string_table, ["", "w1", "blue", "mail"]);
        assert_eq!(ask(index, "green", "{}", span(0, 5000), &[]), []);
    });
}

#[test]
fn examples_3_to_5_matchers_test_one_set_and_missing_is_not_empty() {
    in_both_states(|index| {
        let cases: [(&str, &[u64]); 10] = [
            (r#"{kind="cpu",kind="heap"}"#, &[]),
            (r#"{kind!="cpu"}"#, &[1, 3]),
            (r#"{zone=""}"#, &[4]),
            (r#"{zone=~".*"}"#, &[3, 4]),
            (r#"{zone!=""}"#, &[1, 3]),
            (r#"{zone!~".*"}"#, &[1]),
            (r#"{svc=~"car"}"#, &[]),
            (r#"{svc=~"car."}"#, &[1, 4]),
            ("cart", &[]),
            (r#"{""="ignored"}"#, &[1, 3, 4]),
        ];
        for (selector, expected) in cases {
            assert_eq!(numbers(&red(index, selector, &[])), expected, "{selector}");
        }
    });
}

#[test]
fn example_6_ranges_include_their_ends_and_may_be_inverted() {
    in_both_states(|index| {
        let found = |start, end| numbers(&ask(index, "red", "{}", span(start, end), &[]));
        assert_eq!(found(2000, 2000), [1]);
        assert_eq!(found(2001, 3999), [0; 0]);
        assert_eq!(found(1800, 1200), [1]);
    });
}

#[test]
fn examples_7_and_8_labels_come_in_the_order_asked_for() {
    in_both_states(|index| {
        let blocks = red(index, r#"{svc="cart"}"#, &["kind", "svc"]);
        let (s, b) = (&blocks[0].0, &blocks[1].0);
        let table = ["", "w1", "red", "cart", "kind", "cpu", "svc", "heap"];
        assert_eq!(s.string_table, table);
        assert_eq!(s.datasets[0].labels, [2, 4, 5, 6, 3, 2, 4, 7, 6, 3]);
        assert_eq!(b.string_table, ["", "red", "cart", "kind", "cpu", "svc"]);
        assert_eq!(b.datasets[0].labels, [2, 3, 4, 5, 2]);

        let blocks = red(index, r#"{svc="cart"}"#, &["zone"]);
        assert_eq!(blocks[0].0.datasets[0].labels, [0, 0]);
        assert_eq!(blocks[1].0.datasets[0].labels, [1, 3, 0]);
        assert_eq!(blocks[1].0.string_table, ["", "red", "cart", "zone"]);
    });
}

#[test]
fn example_9_label_rows_are_distinct_and_sorted() {
    in_both_states(|index| {
        let all = Selector::all();
        let query = index.catalog().select(["red"], &all).during(span(0, 5000));
        let rows = [["cart", "cpu"], ["cart", "heap"], ["pay", ""]];
        assert_eq!(query.labels(&["svc", "kind"]).unwrap(), rows);
        assert_eq!(query.labels(&["zone"]).unwrap(), [[""], ["eu"]]);
        assert!(query.labels(&[]).unwrap().is_empty());
    });
}

#[test]
fn example_10_no_tenants_and_bad_ids_are_invalid() {
    let (index, all) = (example(Options::new()), Selector::all());
    let nobody = index.catalog().select([""; 0], &all);
    let errors = [
        nobody.blocks(&[]).unwrap_err(),
        nobody.labels(&[]).unwrap_err(),
        index.catalog().get("", 1, &["abc"]).unwrap_err(),
        Block::builder("abc", span(0, 0)).build().unwrap_err(),
        (Block::builder(&"8".repeat(26), span(0, 0)).build()).unwrap_err(),
        Compacted::new("", 1, ["abc"], vec![]).unwrap_err(),
        Compacted::new("", 1, [S], vec![segment_s()]).unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}");
    }
}

#[test]
fn example_11_a_look_up_needs_the_tenant_and_the_shard() {
    in_both_states(|index| {
        let get = |tenant, ids: &[&str]| index.catalog().get(tenant, 1, ids).unwrap();
        assert_eq!(get("", &[S, B]), [segment_s()]);
        assert_eq!(get("", &[S, S]), [segment_s(), segment_s()]);
        assert_eq!(get("red", &[S, B]), []);
        assert_eq!(get("-", &[S]), []);
    });
}

#[test]
fn example_12_a_backfill_is_found_by_its_data_alone() {
    let (index, time) = (example(Options::new()), span(-48 * HOUR, -48 * HOUR));
    let dataset = NewDataset::new("red", "old", time).label_set([("svc", "old")]);
    let old = Block::builder("01KJKZPWQZ0000000000000003", time).tenant("red");
    let old = old.dataset(dataset.size(6)).build().unwrap();
    index.catalog().add_block(&old).unwrap();
    for end in [-47 * HOUR, -30 * HOUR] {
        let blocks = ask(&index, "red", "{}", span(-48 * HOUR, end), &[]);
        assert_eq!(numbers(&blocks), [6]);
    }
}

#[test]
fn example_13_a_block_is_overwritten_and_queued_once() {
    let index = example(Options::new());
    let again = Block::builder(B, span(0, 900)).tenant("red").level(1);
    let added = at(&index, 0).add_block(&again.dataset(d5()).build().unwrap());
    assert_eq!(added.unwrap().replaced, 1);
    assert_eq!(numbers(&red(&index, "{}", &[])), [1, 3]);
    poll(&index, HOUR, 5);
    let jobs = poll(&index, HOUR, 5).into_iter();
    assert!(jobs.map(|held| held.job.unwrap().sources).eq([[S], [B]]));
}

#[test]
fn example_14_tenants_count_from_their_first_segment() {
    in_both_states(|index| {
        let time = |tenant| index.catalog().tenant_time(tenant).unwrap();
        assert_eq!(index.catalog().tenants().unwrap(), ["blue", "red"]);
        assert_eq!(time("red"), Some(span(0, 5000)));
        assert_eq!(time("blue"), Some(span(3000, 5000)));
        assert_eq!(time(""), Some(span(1000, 5000)));
        assert_eq!(time("green"), None);
    });
}

#[test]
fn example_25_a_footer_gives_the_block_with_its_size() {
    let block = Block::builder(S, 0.into()).shard(1);
    let object = [b"data".into(), block.clone().build().unwrap().footer(4)].concat();
    assert_eq!(object[40..], *b"\x00\x00\x00\x24\x73\xc6\x00\xf7");
    let expected = block.size(48).metadata_offset(4).build().unwrap();
    assert_eq!(Block::from_footer(&object, 48).unwrap(), expected);
}

#[test]
fn a_query_keeps_to_its_bounds() {
    let (index, all) = (example(Options::new()), Selector::all());
    let (query, set) = (index.catalog().select(["red"], &all), true.into());
    for (query, kind) in [
        (query.clone().max_results(1), ErrorKind::LimitExceeded),
        (query.clone().cancel_on(&set), ErrorKind::Cancelled),
        (
            query.deadline(std::time::Instant::now()),
            ErrorKind::TimedOut,
        ),
    ] {
        assert_eq!(query.blocks(&[]).unwrap_err().kind(), kind);
        assert_eq!(query.labels(&["svc"]).unwrap_err().kind(), kind);
    }
}

/// In a segment, names settle most rows' times, a sample most sets, and a block leads to the next.
#[test]
fn short_cuts_keep_to_the_window_and_pass_over_replaced_blocks() {
    const LENGTH: i64 = 10 * SECOND;
    let numbered = |number: i64, service: &str| {
        let time = span(number * LENGTH, (number + 1) * LENGTH - 1);
        let dataset = NewDataset::new("red", service, time).label_set([("svc", service)]);
        let block = Block::builder(&id(number, 0), time).tenant("red");
        block.dataset(dataset).build().unwrap()
    };
    let service = |number: i64, is_replaced: bool| match number {
        _ if is_replaced && number % 7 == 3 => "new".into(),
        _ => format!("s{number:02}"),
    };
    let (index, all) = (empty(Options::new()), Selector::all());
    for is_replaced in [false, true] {
        let numbers = (0..24).filter(|number| !is_replaced || number % 7 == 3);
        let blocks = numbers.map(|number| numbered(number, &service(number, is_replaced)));
        at(&index, 0).add_blocks(&Vec::from_iter(blocks)).unwrap();
        index.flush().unwrap();
    }
    for (first, last) in (0..24).flat_map(|first| (first..24).map(move |last| (first, last))) {
        let window = span((first + 1) * LENGTH - 1, last * LENGTH);
        let query = index.catalog().select(["red"], &all).during(window);
        let mut expected = Vec::from_iter((first..=last).map(|number| service(number, true)));
        let blocks = query.blocks(&[]).unwrap();
        let names = blocks
            .iter()
            .flat_map(Block::datasets)
            .map(|own| own.name());
        assert_eq!(Vec::from_iter(names), expected);
        expected.sort();
        expected.dedup();
        assert_eq!(query.labels(&["svc"]).unwrap().concat(), expected);
    }
}

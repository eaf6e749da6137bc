//! Each limit of a block, at its value and just past it.

use labeldex_format::block::{BlockMeta, Dataset, footer};

use super::*;
use crate::ErrorKind;

/// A block whose strings 1 and 2 have one byte and 1 KiB.
fn holding(datasets: Vec<Dataset>) -> BlockMeta {
    BlockMeta {
        id: S.into(),
        datasets,
        string_table: vec![String::new(), "x".into(), "x".repeat(1024)],
        ..BlockMeta::default()
    }
}

fn labelled(labels: Vec<i32>) -> Vec<Dataset> {
    vec![Dataset {
        labels,
        ..Dataset::default()
    }]
}

/// A set of `pairs` labels whose names and values are all one string.
fn set(pairs: usize, string: i32) -> Vec<i32> {
    [vec![pairs as i32], vec![string; 2 * pairs]].concat()
}

#[track_caller]
fn assert_passes_limit(outcome: crate::Result<Block>, limit: &str) {
    let error = outcome.map(drop).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::LimitExceeded, "{error}");
    assert!(error.to_string().contains(limit), "{error}");
}

#[test]
fn a_block_may_reach_each_limit_and_not_pass_it() {
    type Make = fn(usize) -> Vec<Dataset>;
    let cases: [(&str, Make); 6] = [
        ("datasets; the limit is 100000", |past| {
            vec![Dataset::default(); 100_000 + past]
        }),
        ("sets; the limit is 500000", |past| {
            labelled(vec![0; 500_000 + past])
        }),
        ("offsets; the limit is 2000000", |past| {
            let mut datasets = labelled(set(1, 1));
            datasets[0].table_of_contents = vec![0; 1_999_999 + past];
            datasets
        }),
        ("labels; the limit is 134217728", |past| {
            labelled([set(512, 2).repeat(128), vec![1, 0, past as i32]].concat())
        }),
        ("one set; the limit is 4096", |past| {
            labelled(set(4096 + past, 1))
        }),
        ("one label set; the limit is 1048576", |past| {
            let mut labels = set(513, 2);
            labels[1..3].copy_from_slice(&[0, past as i32]);
            labelled(labels)
        }),
    ];
    for (limit, make) in cases {
        Block::from_meta(holding(make(0))).unwrap();
        assert_passes_limit(Block::from_meta(holding(make(1))), limit);
    }
    let of_tenant = |len| Block::builder(S, 0.into()).tenant(&"t".repeat(len)).build();
    assert!(of_tenant(255).is_ok() && of_tenant(256).is_err());
}

#[test]
fn the_widest_label_set_is_stored_and_found() {
    let labels = (0..4096).map(|n| (format!("l{n:04}"), "v".repeat(251)));
    let dataset = NewDataset::new("red", "app", span(0, 0)).label_set(labels);
    let block = Block::builder(S, span(0, 0)).dataset(dataset);
    let (block, index) = (block.build().unwrap(), empty(Options::new()));
    index.catalog().add_block(&block).unwrap();
    index.compact().unwrap();
    let selector = r#"{l4095=~"v+"}"#.parse().unwrap();
    let query = index.catalog().select(["red"], &selector);
    assert_eq!(query.labels(&["l0000"; 32]).unwrap().len(), 1);
    assert_passes_limit(query.blocks(&["l0000"; 33]).map(|_| segment_s()), "32");
    assert_eq!(everything(&index), [block]);
}

#[test]
fn a_message_or_a_footer_is_weighed_before_it_is_decoded() {
    assert_passes_limit(Block::decode(&b"\x52\x00".repeat(1_000_001)), "1000000");
    let mut object = Vec::new();
    footer::put(&mut object, &holding(labelled(vec![0; 8_000_001])), 0);
    assert_passes_limit(Block::from_footer(&object, object.len() as u64), "8000000");
    // The dataset's labels claim the bytes that follow the dataset.
    let overrun = Block::decode(b"\x52\x02\x42\x02\x5a\x00").unwrap_err();
    assert!(overrun.to_string().contains("cut short"), "{overrun}");
}

//! Block metadata and the footer of an object.

use labeldex_format::block::stored::{self, Name};
use labeldex_format::block::{BlockMeta, Dataset, footer, id_time};

use crate::{mutate, truncated_and_flipped, try_mutants};

const ID: &str = "01KJKZPXQ80000000000000001";

fn sample() -> BlockMeta {
    BlockMeta {
        id: ID.into(),
        created_by: 1,
        string_table: ["", "w1", "red", "svc"].map(String::from).into(),
        datasets: vec![Dataset {
            tenant: 2,
            labels: vec![0, 2, 3, 1, 2, 0],
            ..Dataset::default()
        }],
        ..BlockMeta::default()
    }
}

#[test]
fn a_footer_has_pyroscopes_bytes_and_any_flipped_bit_is_damage() {
    let meta = BlockMeta {
        format_version: 1,
        id: ID.into(),
        shard: 1,
        string_table: vec![String::new()],
        metadata_offset: 4,
        size: 48,
        ..BlockMeta::default()
    };
    let mut bytes = Vec::new();
    footer::put(&mut bytes, &meta, 4);
    let end = b"\x20\x01\x5a\x00\x60\x04\x00\x00\x00\x24\x73\xc6\x00\xf7";
    assert_eq!(bytes, [b"\x08\x01\x12\x1a", ID.as_bytes(), end].concat());

    let object = [b"data", &bytes[..]].concat();
    assert_eq!(footer::len("f", &object[40..], 48), Ok(44));
    assert_eq!(footer::decode("f", &object, 48), Ok(meta));
    assert!(footer::decode("f", &object[5..], 48).is_err());
    let is_refused = |bad: Vec<u8>| footer::decode("f", &bad, bad.len() as u64).is_err();
    assert!(truncated_and_flipped(&bytes).all(is_refused));
}

#[test]
fn only_ulids_are_ids() {
    assert_eq!(id_time(ID), Ok(1_772_344_801_000));
    assert_eq!(id_time(&ID.to_lowercase()), id_time(ID));
    let (overflowing, misspelt) = (ID.replacen('0', "8", 1), ID.replace('K', "/"));
    for bad in ["", "abc", &ID[1..], &overflowing, &misspelt] {
        assert!(id_time(bad).is_err(), "{bad}");
    }
}

#[test]
fn bad_refs_and_counts_are_named() {
    assert_eq!(sample().check(), Ok(()));
    let sets: [&[[i32; 2]]; 2] = [&[], &[[3, 1], [2, 0]]];
    assert!(sample().datasets[0].label_sets().eq(sets));
    let refusal = |spoil: fn(&mut BlockMeta)| {
        let mut meta = sample();
        spoil(&mut meta);
        meta.check().unwrap_err().to_string()
    };
    assert!(refusal(|m| m.tenant = 4).contains("tenant refers to string 4"));
    assert!(refusal(|m| m.created_by = -1).contains("creator refers to string -1"));
    assert!(refusal(|m| m.string_table[0] = "x".into()).contains("must be empty"));
    assert!(refusal(|m| m.datasets[0].name = 9).contains("dataset 0: its name"));
    assert!(refusal(|m| m.datasets[0].labels[5] = 4).contains("a label refers"));
    assert!(refusal(|m| m.datasets[0].labels[1] = 3).contains("claims 3 pairs"));
    assert!(refusal(|m| m.datasets[0].labels[0] = -1).contains("claims -1 pairs"));
}

#[test]
fn malformed_metadata_causes_no_panic() {
    let bytes = sample().to_bytes();
    try_mutants(3000, |rng| {
        let mut bytes = bytes.clone();
        mutate(&mut bytes, rng);
        BlockMeta::from_bytes(&bytes).is_ok_and(|meta| meta.check().is_ok())
    });
}

#[test]
fn a_stored_block_round_trips_at_the_ends_of_every_range_and_no_bytes_cause_a_panic() {
    let header = stored::Header {
        format_version: u32::MAX,
        level: 3,
        min_time: i64::MAX,
        max_time: i64::MIN,
        size: 0,
        metadata_offset: u64::MAX,
        strings: vec!["w1", "é"],
        created_by: 2,
        erased: vec![3],
    };
    let datasets = [Name::Ref(1), Name::Value(7)].map(|name| stored::Dataset {
        tenant: 1,
        name,
        format: 1,
        min_time: i64::MIN,
        max_time: i64::MAX,
        size: u64::MAX,
        table_of_contents: vec![u64::MAX, 0, 9],
        sets: vec![5, 4, 5],
    });
    let mut bytes = Vec::new();
    header.put(&mut bytes, 77);
    datasets.iter().for_each(|own| own.put(&mut bytes, &header));
    fn second(mut bytes: &[u8]) -> Option<(stored::Header<'_>, stored::Dataset)> {
        let header = stored::Header::take(&mut bytes, 77)?;
        stored::Dataset::skip(&mut bytes)?;
        let dataset = stored::Dataset::take(&mut bytes, &header)?;
        bytes.is_empty().then_some((header, dataset))
    }
    let strings = [0, 1, 3, 4].map(|reference| header.string(reference, "red"));
    assert_eq!(strings, [Some(""), Some("red"), Some("é"), None]);
    assert_eq!(second(&bytes), Some((header, datasets[1].clone())));
    try_mutants(3000, |rng| {
        let mut bytes = bytes.clone();
        mutate(&mut bytes, rng);
        second(&bytes).is_some()
    });
}

//! Manifests, patches and commands.

use std::fmt::Debug;

use labeldex_format::command::{Command, NewRow, NewRows};
use labeldex_format::log::Position;
use labeldex_format::patch::{Edge, PatchFile, TimeUpdate};
use labeldex_format::{Damage, ListedFile, ListedSegment, Manifest, key};
use roaring::RoaringTreemap;
use ulid::Ulid;

use crate::{mutate, reseal, truncated_and_flipped, try_mutants};

fn check_file<T: Debug + PartialEq>(
    value: &T,
    bytes: &[u8],
    decode: fn(&str, &[u8]) -> Result<T, Damage>,
) {
    assert_eq!(decode("f", bytes).as_ref(), Ok(value));
    for bad in truncated_and_flipped(bytes) {
        assert!(decode("f", &bad).is_err_and(|d| d.file() == "f" && !d.is_newer_version()));
    }
    try_mutants(3000, |rng| {
        let (mut bytes, crc_at) = (bytes.to_vec(), bytes.len() - 4);
        mutate(&mut bytes[12..crc_at], rng);
        reseal(&mut bytes, 0..crc_at, crc_at);
        decode("f", &bytes).is_ok()
    });
}

fn ids() -> RoaringTreemap {
    let mut ids: RoaringTreemap = (100..900).chain([1, 70_000, 1 << 40]).collect();
    ids.optimize();
    ids
}

fn update(edge: Edge, time: i64) -> TimeUpdate {
    let ids = ids();
    TimeUpdate { edge, time, ids }
}

#[test]
fn a_manifest_round_trips_and_withstands_damage() {
    let file = |number: u64| ListedFile {
        ulid: Ulid::from_parts(number, u128::MAX / 7),
        len: number << 30,
    };
    let segments = [(1, None), (2, Some(file(3)))].map(|(number, patch)| ListedSegment {
        segment: file(number),
        patch,
    });
    let (term, index) = (3, 1 << 40);
    let manifest = Manifest {
        applied: Position { term, index },
        next_id: 300,
        segments: segments.into(),
        membership: Some((Position { term, index: 9 }, b"three nodes".into())),
    };
    check_file(&manifest, &manifest.encode(), Manifest::decode);
    // Id 0 stands for no row.
    let next_id = 0;
    assert!(
        Manifest::decode(
            "f",
            &Manifest {
                next_id,
                ..manifest
            }
            .encode()
        )
        .is_err()
    );
}

#[test]
fn a_patch_round_trips_and_withstands_damage() {
    let patch = PatchFile {
        segment: Ulid::from_parts(5, 6),
        deleted: [0, 9, 70_000].into(),
        updates: vec![update(Edge::First, i64::MIN), update(Edge::Last, 12)],
    };
    check_file(&patch, &patch.encode(), PatchFile::decode);
}

#[test]
fn commands_round_trip_and_withstand_damage() {
    let row = |terms, first_seen, last_seen, payload| NewRow {
        terms,
        key_hash: u64::MAX / 3,
        first_seen,
        last_seen,
        payload,
    };
    let delete = |unless_seen_since| Command::Delete {
        ids: ids(),
        unless_seen_since,
    };
    let commands = vec![
        Command::Create(NewRows {
            space: b"sshop",
            absent_below: 77,
            row_limit: Some(0),
            labels: vec![key::NAME_LABEL, b"job"],
            terms: vec![(0, b"up"), (1, b"api"), (0, b"")],
            row_terms: vec![0, 2, 1],
            rows: vec![row(0..1, i64::MIN, i64::MAX, b""), row(1..3, 5, 5, b"x")],
        }),
        Command::Widen(update(Edge::Last, -1)),
        delete(None),
        delete(Some(i64::MAX)),
        Command::DeleteSpace(b"sshop"),
        Command::Fence(300),
        Command::Guard {
            space: b"cv",
            next_id: 1 << 40,
        },
        Command::Membership(b"three nodes"),
    ];
    let mut bytes = Vec::new();
    commands.iter().for_each(|command| command.put(&mut bytes));
    assert_eq!(Command::decode_all(&bytes).as_ref(), Some(&commands));
    for len in 0..bytes.len() {
        let whole_ones = Command::decode_all(&bytes[..len]).unwrap_or_default();
        assert!(whole_ones.len() < commands.len() && commands.starts_with(&whole_ones));
    }
    try_mutants(5000, |rng| {
        let mut bytes = bytes.clone();
        mutate(&mut bytes, rng);
        let decoded = Command::decode_all(&bytes);
        if let Some([Command::Create(new), ..]) = decoded.as_deref() {
            (new.rows.iter()).for_each(|row| new.put_key(row, &mut Vec::new()));
        }
        decoded.is_some()
    });
}

#[test]
fn a_command_reserves_nothing_for_those_after_it() {
    let mut bytes = Vec::new();
    (0..1000).for_each(|_| Command::Create(NewRows::default()).put(&mut bytes));
    let commands = Command::decode_all(&bytes).unwrap();
    assert!(matches!(&commands[0], Command::Create(new) if new.row_terms.capacity() == 0));
}

mod build;
mod damage;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use roaring::RoaringBitmap;
use tempfile::tempdir;

use self::build::{SeriesFile, bolt, index_file, log, log_entry, meta_db, shard};
use super::{Settings, Source};
use crate::import::testing::{Imported, write};
use crate::model::TimeRange;

fn import_with(path: &Path, change: impl FnOnce(&mut Settings)) -> Imported {
    let mut settings = Settings {
        tenant: None,
        during: TimeRange::ALL,
        databases: Vec::new(),
        metadata: None,
        trust_series_file: false,
        now: 999,
    };
    change(&mut settings);
    let source = Source::open(path, settings);
    Imported::of(source.work(), |sink| source.read(sink))
}

fn import(path: &Path) -> Imported {
    import_with(path, |_| {})
}

/// A database in which each shard N has one series, `mN`.
fn small_database(database: &Path, shards: &[u64]) {
    let mut series = SeriesFile::default();
    for &id in shards {
        shard(database, id, &[log(&[series.insert(format!("m{id}"))])]);
    }
    series.write(database, 8);
}

#[test]
fn histories_of_writes_and_drops_agree_with_a_set_for_each_shard() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..10 {
        let root = tempdir().unwrap();
        let database = root.path().join("data/db");
        let mut series = SeriesFile::default();
        let ids: Vec<_> = (0..200)
            .map(|n| series.insert(format!("m,a=é {n:03},b=1")))
            .collect();
        let mut model: BTreeMap<usize, Vec<u64>> = BTreeMap::new();
        for number in 1..=4 {
            let (mut alive, mut files) = (BTreeSet::new(), Vec::new());
            for _ in 0..4 {
                let mut entries = log_entry([2, 4, 8][random.usize(..3)], 0, "other");
                let (mut added, mut dropped) = (RoaringBitmap::new(), RoaringBitmap::new());
                for _ in 0..60 {
                    let (n, drops) = (random.usize(..ids.len()), random.bool());
                    entries.extend(log_entry(drops.into(), ids[n], ""));
                    _ = match drops {
                        true => (
                            alive.remove(&n),
                            added.remove(ids[n]),
                            dropped.insert(ids[n]),
                        ),
                        false => (
                            alive.insert(n),
                            added.insert(ids[n]),
                            dropped.remove(ids[n]),
                        ),
                    };
                }
                files.push(if random.bool() {
                    entries
                } else {
                    index_file(&added, &dropped)
                });
            }
            shard(&database, number, &files);
            alive
                .into_iter()
                .for_each(|n| model.entry(n).or_default().push(number));
        }
        for n in (0..ids.len()).filter(|_| random.u8(..8) == 0) {
            series.drop(ids[n]);
            model.remove(&n);
        }
        series.write(&database, 8);
        write(
            root.path().join("meta/meta.db"),
            meta_db(&[("db", &[1, 2, 3, 4])]),
        );

        let mut during = TimeRange::ALL;
        if round % 2 == 1 {
            during = TimeRange::new(20, 29);
            model.retain(|_, shards| shards.contains(&2));
        }
        let line = |(n, shards): (&usize, &Vec<u64>)| {
            let (first, last) = (shards[0] * 10, shards[shards.len() - 1] * 10 + 9);
            format!("db m{{a=\"é {n:03}\",b=\"1\"}} {first}..{last}")
        };
        let expected: Vec<_> = model.iter().map(line).collect();
        assert!((30..180).contains(&expected.len()));
        import_with(root.path(), |settings| settings.during = during)
            .is(&expected.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

#[test]
fn metadata_gives_times_and_says_what_was_dropped() {
    let root = tempdir().unwrap();
    let (root, data) = (root.path(), root.path().join("data"));
    // A database may have the name of the folder that it is in.
    small_database(&data.join("data"), &[1, 2, 3]);
    small_database(&data.join("gone"), &[4]);
    import(root)
        .is(&[
            "data m1 0..999",
            "data m2 0..999",
            "data m3 0..999",
            "gone m4 0..999",
        ])
        .notes(root, "no meta.db");

    let metadata = meta_db(&[("data", &[1, -2, 9]), ("empty", &[]), ("lost", &[5])]);
    let metadata = write(root.join("meta/meta.db"), metadata);
    for source in [root, &data] {
        let imported = import(source)
            .is(&["data m1 10..19"])
            .notes(&data.join("data/autogen/2"), "dropped")
            .notes(&data.join("data/autogen/3"), "dropped")
            .notes(&data.join("gone"), "dropped")
            .notes(&data.join("lost"), "missing");
        assert!(imported.tenants.keys().eq(["data", "empty", "lost"]));
    }
    assert_eq!(
        import(&data.join("data"))
            .is(&["data m1 10..19"])
            .tenants
            .len(),
        1
    );
    import(&data.join("gone")).fails(&data.join("gone"), "none of its databases");

    fs::rename(metadata, root.join("moved")).unwrap();
    let with_database = |name: &str| {
        import_with(root, |settings| {
            settings.metadata = Some(root.join("moved"));
            settings.databases = vec![name.into()];
            settings.tenant = Some("other".into());
        })
    };
    with_database("data").is(&["other m1 10..19"]);
    with_database("empty").is(&[]);
    with_database("typo").fails(root, "no database \"typo\"");
}

#[test]
fn buckets_of_version_two_become_tenants_by_name() {
    let root = tempdir().unwrap();
    let (root, data) = (root.path(), root.path().join("engine/data"));
    let buckets = [
        ["b1", "1", "shop"],
        ["b2", "1", "old/autogen"],
        ["b3", "1", "old/week"],
        ["b4", "1", "logs"],
        ["b5", "2", "logs"],
    ];
    let ids = ["b1", "b2", "b3", "b4", "b5", "b6"];
    for (number, id) in (1..).zip(ids) {
        small_database(&data.join(id), &[number]);
    }
    let metadata = meta_db(&ids.map(|id| (id, &[1, 2, 3, 4, 5, 6][..])));
    write(root.join("influxd.bolt"), bolt(metadata, &buckets));
    for source in [root, &root.join("engine"), &data] {
        import(source)
            .is(&[
                "old m2 20..29",
                "old m3 30..39",
                "org-1:logs m4 40..49",
                "org-2:logs m5 50..59",
                "shop m1 10..19",
            ])
            .notes(&data.join("b6"), "dropped");
    }
    import_with(root, |settings| {
        settings.databases = vec!["old/week".into(), "b1".into()]
    })
    .is(&["old m3 30..39", "shop m1 10..19"]);
}

#[test]
fn a_shard_without_an_index_fails_unless_the_series_file_is_trusted() {
    let root = tempdir().unwrap();
    let database = root.path().join("data/db");
    let mut series = SeriesFile::default();
    let [_, dropped] = ["kept", "dropped"].map(|key| series.insert(key));
    series.drop(dropped);
    series.write(&database, 8);
    write(
        root.path().join("meta/meta.db"),
        meta_db(&[("db", &[1, 3])]),
    );
    import(root.path())
        .is(&[])
        .notes(&database, "its 1 series count as dropped");

    for id in [1, 3] {
        write(database.join(format!("autogen/{id}/fields.idx")), "");
    }
    let imported = import(root.path()).fails(&database.join("autogen/3"), "no tsi1 index");
    assert!(imported.tenants.is_empty());
    import_with(root.path(), |settings| settings.trust_series_file = true).is(&["db kept 10..39"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_real_partition_gives_the_ids_of_its_index_file_and_its_log() {
    let root = tempdir().unwrap();
    let partition = shard(root.path(), 1, &[]);
    let archive = "/../shared/data/influxdb-tsi1-compacted-partition.tar.gz";
    let mut tar = std::process::Command::new("tar");
    tar.args(["xzf", &format!("{}{archive}", env!("CARGO_MANIFEST_DIR"))]);
    assert!(
        tar.current_dir(partition.join(".."))
            .status()
            .unwrap()
            .success()
    );
    let count = || {
        let mut no_remarks = |_| false;
        let ids = super::tsi1::read(
            &root.path().join("autogen/1"),
            &mut super::Sink::new(&mut no_remarks),
        );
        ids.unwrap().len()
    };
    assert_eq!(count(), 99_287 + 26_162);
    write(partition.join("L0-00000002.tsl"), "");
    assert_eq!(count(), 99_287);
}

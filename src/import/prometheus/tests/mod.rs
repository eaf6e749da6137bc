mod build;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::tempdir;

use self::build::{Series, block, series, ulid};
use super::{Settings, Source};
use crate::import::testing::{Imported, mangle, mentions, write};
use crate::model::TimeRange;

fn import_with(path: &Path, change: impl FnOnce(&mut Settings)) -> Imported {
    let mut settings = Settings {
        tenant: None,
        during: TimeRange::ALL,
        external_labels: true,
        except_labels: Vec::new(),
    };
    change(&mut settings);
    let mut source = Source::open(path, settings);
    // So small that groups of symbols are dropped and read again.
    source.symbol_cache_bytes = 2_000;
    Imported::of(source.work(), |sink| source.read(sink))
}

fn import(path: &Path) -> Imported {
    import_with(path, |_| {})
}

/// A block of one series, `m{number}`.
fn small_block(folder: &Path, number: u8, extra: Value) -> PathBuf {
    let only = series(&format!("__name__=m{number}"), &[(0, 9)]);
    block(folder, number, 2, &[only], extra)
}

fn random_series(random: &mut fastrand::Rng, count: usize) -> Vec<Series> {
    let one = |number: usize| {
        let labels = format!("A=é{} __name__=m n={number:03}", random.u8(..));
        let mut series = series(&labels, &[]);
        let mut end = -30;
        for _ in 0..random.u8(..4) {
            let start = end + random.i64(1..9);
            end = start + random.i64(0..9);
            series.chunks.push((start, end));
        }
        for _ in 0..random.u8(..5) {
            let start = random.i64(-30..10);
            series.deleted.push(match random.u8(..12) {
                0 => (i64::MIN, start),
                1 => (start, i64::MAX),
                _ => (start, start + random.i64(0..9)),
            });
        }
        series
    };
    (0..count).map(one).collect()
}

#[test]
fn series_and_times_agree_with_a_list_of_instants_in_both_formats() {
    let mut random = fastrand::Rng::with_seed(1);
    for (format, during) in [(1, -99..=99), (2, -99..=99), (2, -12..=-9)] {
        let all = random_series(&mut random, 500);
        let line = |series: &Series| {
            let is_kept = |t: &i64| !series.deleted.iter().any(|d| (d.0..=d.1).contains(t));
            let chunks: Vec<(i64, i64)> = (series.chunks.iter())
                .filter_map(|c| (c.0..=c.1).find(is_kept).zip((c.0..=c.1).rfind(is_kept)))
                .collect();
            (chunks.iter()).find(|c| (c.0..=c.1).any(|t| during.contains(&t)))?;
            let (first, last) = (chunks.first()?.0, chunks.last()?.1);
            let [a, n] = [0, 2].map(|at| String::from_utf8(series.labels[at].1.clone()).unwrap());
            Some(format!("default m{{A=\"{a}\",n=\"{n}\"}} {first}..{last}"))
        };
        let mut expected: Vec<_> = all.iter().filter_map(line).collect();
        expected.sort();
        assert!((50..400).contains(&expected.len()), "{}", expected.len());

        let folder = tempdir().unwrap();
        let path = block(folder.path(), 1, format, &all, Value::Null);
        let during = TimeRange::new(*during.start(), *during.end());
        import_with(&path, |settings| settings.during = during)
            .is(&expected.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

#[test]
fn a_servers_folder_gives_its_live_blocks_and_a_note_of_its_wal() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let parent = small_block(folder, 1, Value::Null);
    small_block(
        folder,
        2,
        json!({"compaction": {"parents": [{"ulid": ulid(1)}]}}),
    );
    let deletable = small_block(folder, 3, json!({"compaction": {"deletable": true}}));
    let unfinished = small_block(folder, 4, Value::Null);
    fs::rename(&unfinished, unfinished.with_extension("tmp-for-creation")).unwrap();
    block(
        folder,
        5,
        1,
        &[series("__name__=m2", &[(20, 29)])],
        Value::Null,
    );
    block(folder, 6, 2, &[], Value::Null);
    small_block(&folder.join("snapshots/one"), 7, Value::Null);
    write(folder.join("wal/00000000"), "");
    let imported = import(folder).is(&["default m2 0..29"]);
    assert_eq!(imported.notes.len(), 2);
    write(folder.join("wal/00000001"), "x");
    import(folder)
        .notes(&parent, "compacted into another")
        .notes(&deletable, "marked for deletion")
        .notes(&folder.join("wal"), "not read");
}

#[test]
fn external_labels_replace_a_series_own_unless_they_are_left_out() {
    let folder = tempdir().unwrap();
    let labels =
        json!({"dc": "east", "replica": "1", "none": "", "__compactor_shard_id__": "1_of_2"});
    let all = [series("__name__=up dc=own none=own z=1", &[(0, 9)])];
    let path = block(
        folder.path(),
        1,
        2,
        &all,
        json!({"thanos": {"labels": labels}}),
    );
    import(&path).is(&[r#"default up{dc="east",none="own",replica="1",z="1"} 0..9"#]);
    import_with(&path, |settings| {
        settings.except_labels = vec!["replica".into()]
    })
    .is(&[r#"default up{dc="east",none="own",z="1"} 0..9"#]);
    import_with(&path, |settings| settings.external_labels = false)
        .is(&[r#"default up{dc="own",none="own",z="1"} 0..9"#]);
}

#[test]
fn a_bucket_gives_a_tenant_for_each_folder_without_what_is_marked() {
    let bucket = tempdir().unwrap();
    let [red, blue, gone] = ["red", "blue", "gone"].map(|name| bucket.path().join(name));
    small_block(&red, 1, json!({"thanos": {"labels": null}}));
    let split = json!({"thanos": {}, "compaction": {"parents": [{"ulid": ulid(1)}]}});
    small_block(&red, 2, split);
    write(red.join(ulid(3)).join("deletion-mark.json"), "{}");
    let marked = small_block(&red, 4, Value::Null);
    write(
        red.join(format!("markers/{}-deletion-mark.json", ulid(4))),
        "{}",
    );
    small_block(
        &blue,
        5,
        json!({"thanos": {"labels": {"__org_id__": "navy"}}}),
    );
    small_block(&gone, 6, Value::Null);
    write(gone.join("markers/tenant-deletion-mark.json"), "{}");
    write(
        bucket
            .path()
            .join("__mimir_cluster/mimir_cluster_seed.json"),
        "{}",
    );

    import(bucket.path())
        .is(&["blue m5 0..9", "red m1 0..9", "red m2 0..9"])
        .notes(&marked, "marked for deletion")
        .notes(&gone, "tenant is marked");
    import(&blue).is(&["navy m5 0..9"]);
    import_with(bucket.path(), |settings| {
        settings.tenant = Some("all".into())
    })
    .is(&["all m1 0..9", "all m2 0..9", "all m5 0..9"]);
    assert!(
        import(&marked)
            .fails(&marked, "none of its blocks")
            .tenants
            .is_empty()
    );
}

#[test]
fn a_bad_block_is_named_and_the_others_are_read() {
    type Change = fn(&mut Vec<u8>);
    let changes: [(&str, Option<Change>, &str); 8] = [
        ("index", None, "cannot read"),
        ("index", Some(Vec::clear), "it is empty"),
        ("index", Some(|bytes| bytes[0] = 0), "not a block's index"),
        ("index", Some(|bytes| bytes[4] = 3), "its format is 3"),
        ("meta.json", None, "cannot read"),
        ("meta.json", Some(|bytes| bytes.truncate(9)), "EOF"),
        ("tombstones", None, "cannot read"),
        ("tombstones", Some(|bytes| bytes[4] = 2), "its version is 2"),
    ];
    for (name, change, cause) in changes {
        let folder = tempdir().unwrap();
        small_block(folder.path(), 2, Value::Null);
        let stats = json!({"stats": {"numTombstones": 1}});
        let path = small_block(folder.path(), 1, stats).join(name);
        let mut bytes = fs::read(&path).unwrap();
        fs::remove_file(&path).unwrap();
        if let Some(change) = change {
            change(&mut bytes);
            write(&path, bytes);
        }
        let imported = import(folder.path()).fails(&path, cause);
        assert_eq!(imported.lines(), ["default m2 0..9"]);
    }
    let folder = tempdir().unwrap();
    let folder = folder.path();
    import(folder).fails(folder, "holds no blocks");
    let path = small_block(folder, 1, json!({"version": 2}));
    import(&path).fails(&path.join("meta.json"), "its version is 2");
    let path = small_block(folder, 1, json!({"stats": {"numSeries": 2}}));
    import(&path).fails(&path.join("index"), "meta.json says 2");
}

#[test]
fn a_series_that_cannot_be_stored_costs_only_itself() {
    let folder = tempdir().unwrap();
    let mut all = ["a=1", "a=1 a=2", "a=3"].map(|labels| series(labels, &[(0, 9)]));
    all[0].labels[0].1 = vec![0xff];
    let index = block(folder.path(), 1, 2, &all, Value::Null).join("index");
    let imported = import(folder.path())
        .fails(&index, "not UTF-8")
        .fails(&index, "given twice");
    assert_eq!(imported.lines(), [r#"default {a="3"} 0..9"#]);
}

#[test]
fn flipped_and_cut_bytes_are_named_or_change_nothing() {
    for format in [1, 2] {
        let folder = tempdir().unwrap();
        let all = random_series(&mut fastrand::Rng::with_seed(2), 20);
        let path = block(folder.path(), 1, format, &all, Value::Null);
        let whole = import(&path).lines();
        for (name, rounds) in [("index", 800), ("tombstones", 100), ("meta.json", 100)] {
            let file = path.join(name);
            mangle(&file, rounds, |case| {
                let imported = import(&path);
                let lines = imported.lines();
                assert!(lines.iter().all(|line| whole.contains(line)), "{case}");
                let named = mentions(&imported.errors, &file, "");
                let disagrees = mentions(&imported.errors, &path, "meta.json says");
                assert!(
                    named || disagrees || lines == whole,
                    "{case}: {imported:#?}"
                );
            });
        }
    }
}

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use super::build::{SeriesFile, bolt, index_file, log, log_entry, meta_db, shard};
use super::{import, small_database};
use crate::import::testing::{mangle, mentions, write};

#[test]
fn a_bad_shard_is_named_and_the_others_are_read() {
    let listing = |files: &str| format!(r#"{{"version":1,"files":{files}}}"#).into_bytes();
    let mut flipped = log(&[1, 2, 3]);
    flipped[2] = 100;
    for (name, bytes, cause) in [
        ("0/MANIFEST", Some(Vec::new()), "it is empty"),
        ("0/MANIFEST", Some(b"{}".to_vec()), "its version is 0"),
        ("0/MANIFEST", Some(listing("[]")), "lists no files"),
        ("0/MANIFEST", Some(listing("null")), "lists no files"),
        (
            "0/MANIFEST",
            Some(listing(r#"["0.txt"]"#)),
            "no log or index",
        ),
        (
            "0/MANIFEST",
            Some(listing(r#"["../1/0.tsl"]"#)),
            "no log or index",
        ),
        ("7/MANIFEST", None, "cannot read"),
        ("0/0.tsl", None, "cannot read"),
        ("0/0.tsl", Some(flipped), "at byte 0, an entry fails"),
        ("0/0.tsl", Some(log_entry(16, 1, "")), "no known kind"),
    ] {
        let root = tempdir().unwrap();
        let database = root.path().join("db");
        small_database(&database, &[1, 2]);
        let path = database.join("autogen/1/index").join(name);
        match bytes {
            Some(bytes) => fs::write(&path, bytes).unwrap(),
            None => fs::remove_file(&path).unwrap(),
        }
        assert_eq!(
            import(root.path()).fails(&path, cause).lines(),
            ["db m2 0..999"]
        );
    }
}

#[test]
fn a_lost_part_does_not_pass_for_an_empty_database() {
    let root = tempdir().unwrap();
    let (root, database) = (root.path(), root.path().join("db"));
    import(root).fails(root, "holds no InfluxDB database");
    small_database(&database, &[1]);
    shard(&database, 2, &[Vec::new()]);
    write(database.join("autogen/2/1.tsm"), "");
    import(root).fails(&database.join("autogen/2/index"), "the shard has points");
    fs::remove_dir_all(database.join("autogen/2")).unwrap();

    let series_file = database.join("_series");
    SeriesFile::default().write(&database, 8);
    import(root).fails(&series_file, "lacks 1 series");
    SeriesFile::default().write(&database, 0);
    import(root)
        .is(&[])
        .notes(&series_file, "as it was compacted");
    fs::remove_file(series_file.join("03/0000")).unwrap();
    import(root).fails(&series_file.join("03/0000"), "cannot read");
    fs::remove_dir_all(&series_file).unwrap();
    import(root).fails(&series_file, "is missing");
}

#[test]
fn a_write_that_a_crash_left_unfinished_is_only_noted() {
    let root = tempdir().unwrap();
    let database = root.path().join("db");
    let mut series = SeriesFile::default();
    let [whole, torn] = ["whole", "torn"].map(|key| log(&[series.insert(key)]));
    series.write(&database, 8);
    for tail in (1..torn.len())
        .map(|len| &torn[..len])
        .chain([&[0; 100][..]])
    {
        let path = shard(&database, 1, &[[&whole[..], tail].concat()]).join("0.tsl");
        import(root.path())
            .is(&["db whole 0..999"])
            .notes(&path, "unfinished write at byte 9");
    }
}

#[test]
fn a_series_that_cannot_be_stored_costs_only_itself() {
    let root = tempdir().unwrap();
    let database = root.path().join("db");
    let mut series = SeriesFile::default();
    let keys: [&[u8]; 3] = [b"m,a=\xff", b"m,__name__=n", b"m"];
    shard(&database, 1, &[log(&keys.map(|key| series.insert(key)))]);
    series.write(&database, 8);
    let imported = import(root.path())
        .fails(&database, "not UTF-8")
        .fails(&database, "given twice");
    assert_eq!(imported.lines(), ["db m 0..999"]);
}

#[test]
fn flipped_and_cut_bytes_never_panic_and_seldom_pass_unnoticed() {
    let root = tempdir().unwrap();
    let (root, database) = (root.path(), root.path().join("engine/data/b1"));
    let mut series = SeriesFile::default();
    let ids: Vec<_> = (0..60).map(|n| series.insert(format!("m,n={n}"))).collect();
    series.write(&database, 2);
    let set = |ids: &[u32]| ids.iter().copied().collect();
    let files = [index_file(&set(&ids[..30]), &set(&[])), log(&ids[30..])];
    let partition = shard(&database, 1, &files);
    let metadata = meta_db(&[("b1", &[1])]);
    let bolt = write(
        root.join("influxd.bolt"),
        bolt(metadata.clone(), &[["b1", "1", "db"]]),
    );
    let whole = import(root).lines();
    assert_eq!(whole.len(), 60);

    // How many changes to `file` alter the answer with no word about `place`.
    let unnoticed = |file: &Path, place: &Path, rounds: u64| {
        let mut count = 0;
        mangle(file, rounds, |_| {
            let imported = import(root);
            let said =
                mentions(&imported.errors, place, "") || mentions(&imported.notes, place, "");
            count += u64::from(!said && imported.lines() != whole);
        });
        count
    };
    let in_partition =
        |name: &str, rounds: u64| unnoticed(&partition.join(name), &partition, rounds);
    assert_eq!(in_partition("MANIFEST", 60), 0);
    assert_eq!(in_partition("0.tsi", 400), 0);
    // A quarter of the changes are cuts, and one in nine of those falls between two entries.
    assert!(in_partition("1.tsl", 200) < 15);
    // One in eight changes to a key leaves it in its partition.
    let segment = database.join("_series/00/0000");
    assert!(unnoticed(&segment, segment.parent().unwrap(), 200) < 15);
    // Names and times have no checksums.
    assert!(unnoticed(&bolt, root, 300) < 15);
    let metadata = write(root.join("engine/meta/meta.db"), metadata);
    mangle(&metadata, 100, |case| {
        let imported = import(root);
        let is_silent = imported.errors.is_empty() && imported.notes.is_empty();
        assert!(!is_silent || imported.lines().len() == 60, "{case}");
    });
}

#[test]
fn pages_that_form_a_loop_are_an_error() {
    let root = tempdir().unwrap();
    small_database(&root.path().join("engine/data/b1"), &[1]);
    let mut bytes = bolt(meta_db(&[("b1", &[1])]), &[["b1", "1", "db"]]);
    // The first child of page 3.
    bytes[3 * 4096 + 24] = 3;
    let path = write(root.path().join("influxd.bolt"), bytes);
    import(root.path()).fails(&path, "a page is malformed");
}

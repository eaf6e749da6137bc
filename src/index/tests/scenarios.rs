//! Wrong answers that series indexes are known for, asked for wherever the rows may live.

use std::sync::Arc;

use super::naive::Key;
use super::operation::Operation;
use super::spelled::{
    TENANT, delete, delete_name, found, key, numbered, run, selector, stray_files, write, write_at,
};
use super::{Context, manual, open, read_only};
use crate::engine::fs::faulty::{FaultyFolder, Survivors};
use crate::engine::{Config, Effort};
use crate::{Index, SeriesKey, TextFilter};

/// Calls `check` for every choice of steps to flush after: at once, beside the writer, after a
/// power cut, after a full compaction, after a restart and on followers.
fn in_every_state(steps: &[Operation], check: impl Fn(&Index)) {
    for flushes in 0..1u32 << steps.len() {
        let files = Arc::new(FaultyFolder::default());
        let index = open(&files, manual()).unwrap();
        for (at, step) in steps.iter().enumerate() {
            step.run(&index).unwrap();
            run(&index, (flushes >> at & 1 == 1).then_some(Operation::Flush));
        }
        let check = |state: &str, index: &Index| {
            let _context = Context(format!("{state}, with flushes {flushes:b}"));
            check(index);
        };
        check("as written", &index);
        check("read-only", &open(&files, read_only()).unwrap());
        let wreck = files.after_power_cut(Survivors::Nothing);
        check("after a power cut", &open(&wreck, manual()).unwrap());
        index.compact().unwrap();
        check("compacted", &index);
        index.close().unwrap();
        check("restarted", &open(&files, manual()).unwrap());
        #[cfg(feature = "server")]
        {
            let [by_log, by_snapshot] = super::replicas::followers(steps, flushes);
            check("on a follower", &by_log);
            check("on a follower that was down", &by_snapshot);
        }
    }
}

fn values(index: &Index, label: &str, under: &str) -> Vec<String> {
    let (reader, selector) = (index.reader(TENANT), selector(under));
    let query = reader.select(&selector);
    query.label_values(label, &TextFilter::any()).unwrap()
}

fn labels(index: &Index) -> Vec<String> {
    let reader = index.reader(TENANT);
    reader.all().label_names(&TextFilter::any()).unwrap()
}

#[test]
fn a_deleted_series_takes_its_values_and_labels_along() {
    let (a, b) = (write(["cpu,host=a"]), write(["cpu,host=b,rack=r"]));
    in_every_state(&[a, b, delete("host", "b")], |index| {
        for under in ["{}", "cpu", r#"{host!=""}"#] {
            assert_eq!(values(index, "host", under), ["a"]);
        }
        assert_eq!(labels(index), ["__name__", "host"]);
    });
}

#[test]
fn a_deleted_name_is_gone_from_every_listing_and_count() {
    in_every_state(
        &[write(["good", "typo,x=1"]), delete_name("typo")],
        |index| {
            assert_eq!(values(index, "__name__", "{}"), ["good"]);
            assert_eq!(labels(index), ["__name__"]);
            let reader = index.reader(TENANT);
            let counts = reader.all().cardinality(5).unwrap();
            assert_eq!((counts.series, counts.names, counts.pairs), (1, 1, 1));
            assert_eq!(reader.series_sketch().unwrap().estimate(), 1);
            assert_eq!(reader.name_sketch().unwrap().estimate(), 1);
        },
    );
}

#[test]
fn merging_only_newer_segments_brings_no_deleted_series_back() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    // Too large to merge with the small ones after it.
    let (old, m) = (write(numbered("old", 0..5000)), write(["m,k=1"]));
    run(&index, [old, m, Operation::Flush, delete_name("m")]);
    for name in ["x", "y"] {
        run(&index, [write([name]), Operation::Flush]);
    }
    run(&index, [Operation::Merge(Effort::Idle)]);
    let index = open(&files.after_kill(), manual()).unwrap();
    let status = index.status();
    assert_eq!((status.segments, status.deleted_series), (2, 1));
    assert_eq!(found(&index, r#"{__name__!="old"}"#), ["x", "y"]);
}

#[test]
fn a_tombstone_does_not_touch_the_series_when_it_is_created_again() {
    for drop in [delete_name("m"), Operation::DeleteTenant(TENANT)] {
        let steps = [write(["m,h=a", "m,h=b"]), drop, write(["m,h=a"])];
        in_every_state(&steps, |index| {
            assert_eq!(found(index, "{}"), [r#"m{h="a"}"#]);
            let reader = index.reader(TENANT);
            assert_eq!(reader.id_of(&key("m,h=a").to_real()).unwrap(), Some(3));
            assert_eq!(reader.series(1).unwrap(), None);
        });
    }
}

#[test]
fn a_missing_label_is_an_empty_one() {
    let steps = [write(["cpu,region=west"]), write(["cpu,host=a"])];
    in_every_state(&steps, |index| {
        assert_eq!(found(index, r#"{region!=""}"#), [r#"cpu{region="west"}"#]);
        assert_eq!(found(index, r#"{region=""}"#), [r#"cpu{host="a"}"#]);
    });
}

#[test]
fn a_regex_that_matches_nothing_at_all_matches_a_missing_label() {
    let all = ["m", r#"m{foo="bar"}"#, r#"m{foo="baz"}"#];
    let steps = ["m", "m,foo=bar", "m,foo=baz"].map(|key| write([key]));
    in_every_state(&steps, |index| {
        assert_eq!(found(index, r#"m{foo=~"bar|"}"#), all[..2]);
        assert_eq!(found(index, r#"m{foo!~"|bar"}"#), all[2..]);
        assert_eq!(found(index, r#"m{foo=~".+|^$"}"#), all);
        assert_eq!(found(index, r#"m{x=~"a|",y=~"b|"}"#), all);
    });
}

#[test]
fn separators_in_names_and_values_are_only_text() {
    let keys: Vec<_> = [
        ("a.b", &[("user.id", "v")][..]),
        ("m", &[("a", "1"), ("b", "2")]),
        ("m", &[("a", "1,b=2")]),
        ("m", &[("a", r"C:\")]),
        ("m", &[("a", "a,b=c d")]),
    ]
    .map(|(name, labels)| Key::new(name, labels))
    .into();
    let rows = keys.iter().map(|key| (key.clone(), 0.into()));
    let mut steps = vec![Operation::Write(TENANT, rows.collect(), None)];
    in_every_state(&steps, |index| {
        let reader = index.reader(TENANT);
        let series = reader.all().series().unwrap();
        let stored: Vec<SeriesKey> = series.map(|s| s.unwrap().into_key()).collect();
        assert!(stored.into_iter().eq(keys.iter().map(|k| k.to_real())));
        assert_eq!(values(index, "user.id", r#"{"a.b"}"#), ["v"]);
    });
    steps.extend([delete("a", r"C:\"), delete("a", "a,b=c d")]);
    in_every_state(&steps, |index| {
        assert_eq!(values(index, "a", "{}"), ["1", "1,b=2"]);
    });
}

#[test]
fn cardinality_under_a_selector_counts_only_its_series() {
    let (a, b) = (numbered("m,job=a", 0..1000), numbered("m,job=b", 0..5));
    in_every_state(&[write(a), write(b)], |index| {
        let (reader, job) = (index.reader(TENANT), selector(r#"{job="b"}"#));
        let counts = reader.select(&job).cardinality(50).unwrap();
        assert_eq!((counts.series, counts.pairs), (5, 7));
        assert_eq!(counts.top_names, [("m".to_owned(), 5)]);
        assert_eq!(counts.top_labels[0], ("i".to_owned(), 5));
    });
}

#[test]
fn expiry_takes_the_old_series_and_never_the_live_one() {
    let old = write_at(0, ["old", "live"]);
    let steps = [old, write_at(91, ["live"]), Operation::Expire(TENANT, 91)];
    in_every_state(&steps, |index| {
        assert_eq!(found(index, "{}"), ["live"]);
        assert_eq!(index.reader(TENANT).all().ids().unwrap(), [2]);
    });
}

fn bytes_in(files: &FaultyFolder) -> usize {
    files.contents().values().map(Vec::len).sum()
}

#[test]
fn disk_use_levels_off_under_churn() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    let load = |round: usize| {
        let keys = numbered("m", 10_000 + 500 * round..10_500 + 500 * round);
        let rows = write_at(100 * round as i64, keys.iter().chain([&"live".to_owned()]));
        run(&index, [rows, Operation::Flush]);
    };
    load(0);
    let fresh = bytes_in(&files);
    for round in 1..50 {
        load(round);
        assert_eq!(index.expire(TENANT, 100 * round as i64).unwrap(), 500);
        index.flush().unwrap();
        while index.engine().merge_once(Effort::Busy).unwrap() {}
        assert!(bytes_in(&files) <= 3 * fresh, "round {round}");
    }
    let live = key("live").to_real();
    assert_eq!(index.reader(TENANT).id_of(&live).unwrap(), Some(501));
}

#[test]
fn a_delete_of_much_of_the_index_is_flushed_without_waiting_for_a_full_head() {
    let index = open(&Arc::new(FaultyFolder::default()), manual()).unwrap();
    run(&index, [write(numbered("m", 0..20_000)), Operation::Flush]);
    for (doomed, flushes) in [("{i=~'.*00'}", 1), ("m", 2)] {
        let before = index.status().flushes;
        assert!(index.delete(TENANT, &doomed.parse().unwrap()).unwrap() > 0);
        run(
            &index,
            [write([format!("next{flushes}")]), Operation::Flush],
        );
        assert_eq!(index.status().flushes - before, flushes);
    }
}

#[test]
fn rows_beyond_the_segment_limit_stay_in_several_segments() {
    let config = Config {
        max_segment_rows: 100,
        ..manual()
    };
    let index = open(&Arc::new(FaultyFolder::default()), config).unwrap();
    for start in (0..240).step_by(30) {
        let rows = write(numbered("m", start..start + 30));
        run(&index, [rows, Operation::Flush]);
    }
    index.compact().unwrap();
    assert_eq!(index.status().segments, 3);
    assert!(index.reader(TENANT).all().id_iter().unwrap().eq(1..=240));
}

#[test]
fn replaced_files_go_when_their_last_reader_does() {
    let files = Arc::new(FaultyFolder::default());
    let index = open(&files, manual()).unwrap();
    run(&index, [write(["a"]), Operation::Flush, write(["b"])]);
    let reader = index.reader(TENANT);
    run(&index, [delete_name("a"), Operation::Compact]);
    assert_eq!(stray_files(&*files).len(), 1);
    assert_eq!(reader.all().names(&TextFilter::any()).unwrap(), ["a", "b"]);
    drop(reader);
    assert_eq!(stray_files(&*files), [""; 0]);
}

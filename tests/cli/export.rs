//! `export`, and loading what it writes.

use std::io::Write;
use std::time::Duration;

use labeldex::catalog::{Block, NewDataset};
use labeldex::metrics::{self, Definition, MetaRecord, MetricData, MetricType, UnixSeconds};
use labeldex::{Batch, Index, Options, Result, TimeRange};

use crate::{Shell, many_series};

const TIME: TimeRange = TimeRange::new(1_772_344_801_001, 1_772_344_805_002);
const ODD: &str = "é\"\\\n\x1b[2J\u{9b}\u{202e}😀";

fn block() -> Result<Block> {
    let dataset = NewDataset::new("shop", ODD, TIME)
        .label_set([("a", "1"), ("a", "2"), ("empty", "")])
        .label_set([("service_name", ODD)])
        .table_of_contents([0, 7])
        .size(9)
        .format(1);
    let block = Block::builder("01KJKZPXQ80000000000000001", TIME).dataset(dataset);
    let block = block.tenant("shop").shard(3).level(2).created_by("writer");
    block.size(u64::MAX).metadata_offset(5).build()
}

/// A shell whose `index` has something of every kind, with times finer than `load` would keep.
pub fn with_every_model() -> Result<Shell> {
    let shell = Shell::new();
    let options = Options::new().update_interval(Duration::from_millis(1));
    let index = options.open(shell.0.path().join("index"))?;
    let mut batch = Batch::new();
    batch.push("up", [("job", "api")], TIME)?;
    batch.push("", [(ODD, ODD)], TimeRange::ALL)?;
    index.get_or_create("shop", &batch)?;
    index.get_or_create(ODD, &batch)?;
    index.create_tenant("empty")?;

    let tagged = MetricData::new(
        7,
        "disk",
        Duration::from_secs(60),
        UnixSeconds(1_700_006_400),
    )
    .unit(ODD)
    .mtype(MetricType::Rate);
    let foreign = "1.000102030405060708090a0b0c0d0e0f".parse()?;
    let mut batch = metrics::Batch::new().allow_bad_tags(true);
    batch.push(&tagged.tags(&["dc=east", "dc=west"]).partition(4))?;
    batch.push(&tagged.tags(&["malformed"]))?;
    batch.push(
        &MetricData::new(
            1,
            "web.cpu",
            Duration::from_secs(10),
            UnixSeconds(1_700_006_400),
        )
        .id(foreign),
    )?;
    index.metrics().add_or_update(&batch)?;
    let archived = Definition::new(&MetricData::new(
        1,
        "old",
        Duration::from_secs(10),
        UnixSeconds(86_400),
    ))?;
    index
        .metrics()
        .restore_archived(&[(archived, UnixSeconds(99_999))])?;
    let record = MetaRecord::new(["dc=east"], ["region=us"])?;
    index.metrics().upsert_meta_record(7, &record)?;
    index.catalog().add_block(&block()?)?;
    Ok(shell)
}

fn sorted(export: &str) -> Vec<&str> {
    let mut lines = Vec::from_iter(export.lines());
    lines.sort_unstable();
    lines
}

#[test]
fn an_export_loads_into_an_index_that_holds_the_same() -> Result<()> {
    let shell = with_every_model()?;
    let exported = shell.run("export --data index").succeeds();
    let export = (exported.remarks("4 series, 4 metric definitions and 1 block")).stdout;
    assert!(!export.contains(['\x1b', '\u{9b}', '\u{202e}']));
    for new in [
        "4 series, 3 metric definitions and 1 block",
        "0 series, 0 metric",
    ] {
        (shell.pipe(&export, "load --data new -").succeeds()).remarks(new);
        let again = shell.run("export --data new").succeeds().stdout;
        assert_eq!(sorted(&again), sorted(&export));
    }

    let [old, new] = ["index", "new"].map(|folder| Index::open(shell.0.path().join(folder)));
    let (old, new) = (old?, new?);
    assert_eq!(new.tenants()?, ["empty", "shop", ODD]);
    let times = |index: &Index| -> Result<Vec<_>> {
        let of = |s: labeldex::Series| (s.first_seen(), s.last_seen(), s.into_key());
        index
            .reader(ODD)
            .all()
            .series()?
            .map(|series| series.map(of))
            .collect()
    };
    assert_eq!(times(&new)?, times(&old)?);
    for org in [1, 7] {
        let list = |index: &Index| -> Result<Vec<_>> {
            let metrics = index.metrics().reader(org).list()?.into_iter();
            Ok(metrics.map(|metric| metric.definition).collect())
        };
        assert_eq!(list(&new)?, list(&old)?);
    }
    assert_eq!(new.metrics().reader(7).meta_records()?.len(), 1);
    assert_eq!(new.catalog().get("shop", 3, &[block()?.id()])?, [block()?]);
    Ok(())
}

#[test]
fn an_export_can_be_narrowed_and_queried_where_it_is() -> Result<()> {
    let shell = with_every_model()?;
    for (flags, counts) in [
        (
            "--tenant shop",
            "2 series, 0 metric definitions and 1 block",
        ),
        (
            "--tenant 7 --tenant empty",
            "0 series, 2 metric definitions and 0",
        ),
        (
            "--model blocks --model metrics",
            "0 series, 4 metric definitions and 1",
        ),
    ] {
        let exported = shell.run(&format!("export --data index {flags}"));
        exported.succeeds().remarks(counts);
    }
    let export = shell.run("export --data index").stdout;
    let some = export.lines().filter(|line| line.contains("api"));
    let some = Vec::from_iter(some).join("\n");
    (shell.pipe(&some, "query --input - --tenant shop {}")).answers(&[r#"up{job="api"}"#]);
    (shell.pipe(&some, "query --input - {}").succeeds()).remarks(r#"--tenant can be "shop""#);
    Ok(())
}

#[test]
fn each_model_lists_its_tenants_and_a_query_points_to_the_others() -> Result<()> {
    let shell = with_every_model()?;
    (shell.run("tenants --data index --model metrics")).answers(&["1", "7"]);
    (shell.run("tenants --data index --model blocks")).answers(&["shop"]);
    for (models, hint) in [("blocks", "only blocks"), ("blocks,metrics", "no series")] {
        let export = shell.run(&format!("export --data index --model {models}"));
        (shell.pipe(export.stdout, "load --data new -")).succeeds();
        for words in ["query --data new up", "tenants --data new"] {
            shell.run(words).succeeds().prints(&[]).remarks(hint);
        }
    }
    Ok(())
}

/// The first file once decided how the times of all were stored.
#[test]
fn an_export_keeps_its_times_among_files_whose_times_are_rounded() {
    let series = |name, first, last| {
        let times = format!(r#""first_seen":{first},"last_seen":{last}"#);
        format!(r#"{{"series":{{"tenant":"default","labels":{{"__name__":"{name}"}},{times}}}}}"#)
    };
    let shell = Shell::new();
    shell.write("a", "a 1 7");
    shell.write("b", series("b", 7, 8));
    shell.write("c", "c 1 7");
    shell.run("load --data index a b c").succeeds();
    let export = shell.run("export --data index").succeeds().stdout;
    let expected = [("a", 0, 3_600_000), ("b", 7, 8), ("c", 0, 3_600_000)];
    let expected = expected.map(|(name, first, last)| series(name, first, last));
    assert_eq!(Vec::from_iter(export.lines())[1..4], expected);
}

#[test]
fn a_block_longer_than_other_lines_is_loaded() -> Result<()> {
    let shell = Shell::new();
    let set = [("service_name", "x".repeat(1 << 10))];
    let dataset = NewDataset::new("shop", "cart", TIME).label_set(set);
    let block = Block::builder("01KJKZPXQ80000000000000001", TIME);
    let block = (0..8 << 10).fold(block, |block, _| block.dataset(dataset.clone()));
    (Index::open(shell.0.path().join("index"))?.catalog()).add_block(&block.build()?)?;
    let export = shell.run("export --data index").succeeds().stdout;
    assert!(export.len() > 8 << 20);
    shell.pipe(&export, "load --data new -").succeeds();
    assert!(shell.run("export --data new").stdout == export);
    Ok(())
}

#[test]
fn a_long_export_is_read_however_it_was_saved() {
    let shell = Shell::with_index(&many_series(40_000));
    let export = shell.run("export --data index").succeeds().stdout;
    assert!(export.len() > 4 << 20);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let windows = format!("\u{feff}{}", export.trim_end().replace('\n', " \r\n"));
    let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    gzip.write_all(&utf16).unwrap();
    shell.write("saved", gzip.finish().unwrap());
    shell.run("load --data new saved").succeeds();
    assert!(shell.run("export --data new").succeeds().stdout == export);
}

#[test]
fn bad_lines_and_a_missing_end_are_reported_and_the_rest_loads() -> Result<()> {
    let shell = with_every_model()?;
    let export = shell.run("export --data index").succeeds().stdout;
    let cut = &export[..export.rfind("{\"end\"").unwrap()];
    for (text, remark) in [
        (cut.into(), "cut short"),
        (format!("{cut}{export}"), "the one before is cut short"),
        (
            export.replace(r#""version":1"#, r#""version":2"#),
            "version 1, not 2",
        ),
        (
            export.replace(r#""name":"empty""#, r#""name":"""#),
            ":2: a tenant's name",
        ),
        (
            export.replace(r#""job":"api""#, r#""a":"1","a":"2""#),
            "\"a\"",
        ),
        (export.replace(r#""org":7"#, r#""org":0"#), "cannot be 0"),
        (
            export.replace(r#","partition""#, r#"000000000,"partition""#),
            "in seconds",
        ),
        (export.replace("last_seen", "seen"), "unknown field `seen`"),
        (export.replace("\"rate\"", "\"speed\""), "invalid mtype"),
        (export.replace("01KJKZ", "not-a-"), "not a ULID"),
    ] {
        shell
            .pipe(text, "load --data new -")
            .exits(1)
            .remarks(remark);
    }
    let again = shell.run("export --data new").succeeds().stdout;
    assert_eq!(sorted(&again), sorted(&export));
    Ok(())
}

//! Runs the real binary on folders that the library wrote.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use labeldex::{Batch, Index, Options};
use labeldex_format::block::{BlockMeta, Dataset, footer};
use serde_json::{Value, json};
use tempfile::TempDir;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const HOUR: i64 = 3_600_000;
const SERIES: u64 = 5000;

struct Folder(TempDir);

struct Ran {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

fn write(index: &Index, tenant: &str, numbers: std::ops::Range<u64>, time: i64) -> Outcome {
    let mut batch = Batch::new();
    for n in numbers {
        let (pod, job) = (
            format!("pod-{n:05}-with-a-long-name"),
            format!("j{}", n % 5),
        );
        batch.push("up", [("pod", pod), ("job", job)], time)?;
    }
    index.get_or_create(tenant, &batch)?;
    Ok(())
}

impl Folder {
    /// A segment with a patch, and a log of three entries.
    fn new() -> Outcome<Self> {
        let folder = TempDir::new()?;
        let index = Options::new().background(false).open(&folder)?;
        write(&index, "shop", 0..SERIES, 0)?;
        write(&index, "\x1b[2J", 0..1, 0)?;
        index.flush()?;
        index.delete("shop", &"{job='j1'}".parse()?)?;
        write(&index, "shop", 2..4, HOUR)?;
        index.flush()?;
        write(&index, "lab", 0..2, 0)?;
        index.delete("shop", &"{pod=~'pod-00000.*'}".parse()?)?;
        write(&index, "lab", 2..3, 0)?;
        Ok(Self(folder))
    }

    fn file(&self, ending: &str) -> Outcome<(String, PathBuf)> {
        let mut names = fs::read_dir(&self.0)?.flatten().map(|e| e.file_name());
        let name = names.find(|name| name.to_string_lossy().ends_with(ending));
        let name = name.ok_or(ending)?.to_string_lossy().into_owned();
        Ok((name.clone(), self.0.path().join(name)))
    }

    fn contents(&self) -> Outcome<BTreeMap<PathBuf, Vec<u8>>> {
        let paths = fs::read_dir(&self.0)?.flatten().map(|entry| entry.path());
        paths.map(|p| Ok((p.clone(), fs::read(p)?))).collect()
    }

    fn run(&self, words: &str) -> Outcome<Ran> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_labeldex-inspect"));
        let output = (command.current_dir(&self.0).args(words.split(' '))).output()?;
        Ok(Ran {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout)?,
            stderr: String::from_utf8(output.stderr)?,
        })
    }

    /// These fields of each line of JSON.
    #[track_caller]
    fn fields(&self, words: &str, status: i32, names: &str) -> Outcome<Value> {
        let ran = self.run(&format!("{words} -o json"))?;
        assert_eq!(ran.status, Some(status), "{}", ran.stderr);
        let pick = |line: &str| {
            let object: Value = serde_json::from_str(line)?;
            Ok(Value::from_iter(
                names.split(' ').map(|n| object[n].clone()),
            ))
        };
        ran.stdout.lines().map(pick).collect()
    }
}

#[test]
fn verify_names_each_fault_in_a_folder_or_a_file() -> Outcome {
    let folder = Folder::new()?;
    assert_eq!(folder.fields("verify .", 0, "file")?, json!([]));
    for (ending, at, offset, part) in [
        ("MANIFEST", 20, 0, "manifest"),
        (".ldxpatch", 30, 0, "patch"),
        (".ldxlog", 40, 24, "frame"),
        (".ldxseg", 100, 0, "RowBlocks"),
    ] {
        let (name, path) = folder.file(ending)?;
        let sound = fs::read(&path)?;
        let mut bytes = sound.clone();
        bytes[at] ^= 1;
        fs::write(&path, bytes)?;
        for place in [".", &name] {
            let faults = folder.fields(&format!("verify {place}"), 1, "file offset")?;
            assert_eq!(faults, json!([[name, offset]]));
            let table = folder.run(&format!("verify {place}"))?;
            assert!(table.stdout.contains(part) && table.stderr.contains("labeldex repair"));
        }
        fs::remove_file(&path)?;
        let faults = folder.fields("verify .", 1, "file fault")?;
        assert_eq!(faults, json!([[name, "it is missing"]]));
        fs::write(folder.0.path().join("copy"), &sound)?;
        assert_eq!(folder.fields("verify copy", 0, "file")?, json!([]));
        fs::write(&path, sound)?;
    }
    Ok(())
}

#[test]
fn dump_prints_what_was_written() -> Outcome {
    let folder = Folder::new()?;
    let dump = |words: &str, names| folder.fields(&format!("dump {words}"), 0, names);
    assert_eq!(dump("manifest .", "entry next_id")?[0], json!([4, 5002]));
    assert_eq!(
        dump("rows . --tenant shop --ids 2-3", "id deleted last_seen")?,
        json!([[2, true, 0], [3, false, HOUR]])
    );
    let pod = "pod-00007-with-a-long-name";
    assert_eq!(
        dump(&format!("rows . --label job=j2 --label pod={pod}"), "key")?,
        json!([[[["__name__", "up"], ["job", "j2"], ["pod", pod]]]])
    );
    assert_eq!(
        dump(
            "dictionary . --tenant shop --label job --limit 2",
            "value row_count"
        )?,
        json!([["j0", 1000], ["j1", 1000]])
    );
    assert_eq!(
        dump("postings . --tenant shop --label job=j1", "rows")?,
        json!([[[[1001, 2000]]]])
    );
    assert_eq!(
        dump("tombstones .", "change numbers")?,
        json!([
            ["deleted rows", [[1001, 2000]]],
            ["ids last seen", [[3, 4]]]
        ])
    );
    assert_eq!(
        dump("log . --entries -6", "entry command tenant count ids")?,
        json!([
            [5, "create", "lab", 2, null],
            [6, "delete", null, 1, [[1, 1]]]
        ])
    );
    assert_eq!(dump("log . --label job=j2", "entry")?, json!([[7]]));
    let table = folder.run("dump rows . --limit 1")?.stdout;
    assert!(table.contains(r"\u001b[2J") && table.contains(r#"up{job="j0","#));
    Ok(())
}

/// An org's first digit was once taken for a part of the space's kind.
#[test]
fn metrics_are_shown_and_chosen_by_their_org() -> Outcome {
    let folder = Folder(TempDir::new()?);
    let (index, mut batch) = (Index::open(&folder.0)?, labeldex::metrics::Batch::new());
    for (org, series) in [(1, "a"), (12, "b\u{200f}"), (12, "c;dc=east")] {
        index
            .metrics()
            .push_series(&mut batch, org, series, labeldex::metrics::UnixSeconds(1))?;
    }
    index.metrics().add_or_update(&batch)?;
    write(&index, "lab/1", 0..1, 0)?;
    assert!(
        folder
            .run("dump rows .")?
            .stderr
            .contains("only in the log")
    );
    index.close()?;
    assert_eq!(
        folder.fields("dump rows . --org 12 --tenant lab/1", 0, "space tenant")?,
        json!([["m", "12"], ["m/tagged", "12"], ["s", "lab/1"]])
    );
    let metrics = folder.run("dump rows . --model metrics,blocks")?;
    assert!(metrics.stdout.contains(r"b\u200f{") && metrics.stderr.is_empty());
    assert_eq!(metrics.stdout.lines().count(), 4);
    Ok(())
}

#[test]
fn layout_accounts_for_every_byte_and_report_ranks_labels() -> Outcome {
    let folder = Folder::new()?;
    let len = fs::metadata(folder.file(".ldxseg")?.1)?.len();
    for words in ["layout .", "layout . --total"] {
        let parts = folder.fields(words, 0, "part bytes")?;
        let last = parts.as_array().and_then(|parts| parts.last());
        assert_eq!(last, Some(&json!(["(all)", len])));
    }
    let report = folder.fields("report . --tenant shop", 0, "label rows values")?;
    let expected = [("pod", SERIES), ("job", 5), ("__name__", 1)];
    assert_eq!(report, json!(expected.map(|(l, n)| json!([l, SERIES, n]))));
    let share = folder.fields("report .", 0, "share")?[0][0].as_f64();
    assert!(share.is_some_and(|share| 0.5 < share && share < 1.0));
    assert!(folder.run("report .")?.stdout.contains('█'));
    Ok(())
}

#[test]
fn every_command_survives_damage_anywhere_and_changes_nothing() -> Outcome {
    let folder = Folder::new()?;
    let mut random = fastrand::Rng::with_seed(1);
    let endings = [".ldxseg", ".ldxseg", ".ldxlog", ".ldxpatch", "MANIFEST"];
    for ending in endings.into_iter().cycle().take(10) {
        let path = folder.file(ending)?.1;
        let sound = fs::read(&path)?;
        let (mut bytes, at) = (sound.clone(), random.usize(..sound.len()));
        bytes[at] ^= 1 << random.u8(..8);
        fs::write(&path, bytes)?;
        let before = folder.contents()?;
        assert_eq!(folder.run("verify .")?.status, Some(1), "{ending} {at}");
        for words in [
            "layout .",
            "report .",
            "dump manifest .",
            "dump log . --rows",
            "dump rows . --label job=j1",
            "dump postings . --label job",
            "dump tombstones .",
        ] {
            let ran = folder.run(words)?;
            let expected = i32::from(ran.stderr.contains("skipped"));
            assert_eq!(ran.status, Some(expected), "{words}: {}", ran.stderr);
        }
        assert!(folder.contents()? == before);
        fs::write(&path, sound)?;
    }
    Ok(())
}

#[test]
fn footer_prints_a_blocks_metadata_and_refuses_a_damaged_one() -> Outcome {
    let folder = Folder(TempDir::new()?);
    let meta = BlockMeta {
        id: "01HZX3V5Y8K2M4N6P8Q0R2S4T6".into(),
        tenant: 1,
        string_table: ["", "shop", "api", "service"].map(String::from).into(),
        datasets: vec![Dataset {
            name: 2,
            labels: vec![1, 3, 2],
            ..Dataset::default()
        }],
        ..BlockMeta::default()
    };
    let mut object = vec![7; 100];
    footer::put(&mut object, &meta, 100);
    fs::write(folder.0.path().join("block.bin"), &object)?;
    assert_eq!(
        folder.fields("footer block.bin", 0, "tenant metadata_offset name labels")?,
        json!([
            ["shop", 100, null, null],
            ["", null, "api", null],
            [null, null, null, [["service", "api"]]]
        ])
    );
    object[110] ^= 1;
    fs::write(folder.0.path().join("block.bin"), &object)?;
    let ran = folder.run("footer block.bin")?;
    assert!(ran.status == Some(1) && ran.stderr.contains("byte 100"));
    Ok(())
}

//! `backup`, `restore` and `repair`.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use labeldex::{Batch, Options};

use crate::export::with_every_model;
use crate::{SAMPLE, Shell, many_series};

fn file_ending(shell: &Shell, folder: &str, ending: &str) -> PathBuf {
    let entries = fs::read_dir(shell.0.path().join(folder)).expect("a folder");
    let mut paths = entries.flatten().map(|entry| entry.path());
    let found = paths.find(|path| path.to_string_lossy().ends_with(ending));
    found.expect("such a file")
}

#[test]
fn a_restored_backup_answers_as_the_index_did_and_overwrites_nothing() {
    let shell = Shell::with_index(SAMPLE);
    let all = |folder| {
        shell
            .run(&format!("query --data {folder} {{}}"))
            .succeeds()
            .stdout
    };
    shell.run("backup --data index copy").succeeds();
    (shell.run("backup --data index copy").succeeds()).remarks("copied 0 B in 0 files");
    shell.run("restore --data new copy").succeeds();
    assert_eq!([all("copy"), all("new")], [all("index"), all("index")]);

    (shell.run("restore --data index copy").exits(1)).remarks("already holds an index");
    (shell.run("backup --data index new").exits(1)).remarks("holds an index, not a backup");
    (shell.run("restore --data other index").exits(1)).remarks("holds no backup");
    (shell.pipe("up 1", "load --data copy -").exits(1)).remarks("labeldex restore");
    shell.run("backup --data missing other").exits(1);
    assert!(!shell.has("other"));

    shell.pipe("up 1", "load --data small -").succeeds();
    (shell.run("backup --data small copy").exits(1)).remarks("--replace");
    shell.run("backup --data small copy --replace").succeeds();
    assert_eq!(all("copy"), "up\n");
}

#[cfg(feature = "server")]
#[test]
fn a_folder_outranks_a_url_in_the_environment_and_clashes_with_one_that_is_typed() {
    let shell = Shell::with_index("up 1");
    let mut backup = shell.command("backup --data index copy");
    crate::Ran::of(backup.env("LABELDEX_URL", "unused://"), b"").succeeds();
    (shell
        .run("backup --data index --url unused:// copy")
        .exits(2))
    .remarks("not both");
}

#[test]
fn a_backup_beside_a_writer_holds_whole_batches() -> labeldex::Result<()> {
    const BATCH: u64 = 50;
    let shell = Shell::new();
    let index = (Options::new().head_size(20_000)).open(shell.0.path().join("index"))?;
    let write = |number: u64| {
        let mut batch = Batch::new();
        for n in number * BATCH..(number + 1) * BATCH {
            batch.push("m", [("n", n.to_string())], 0)?;
        }
        index.get_or_create("default", &batch).map(drop)
    };
    std::thread::scope(|scope| {
        scope.spawn(|| (0..300).try_for_each(write).expect("every write succeeds"));
        let mut count = 0;
        while count < 300 * BATCH {
            let least = index.reader("default").all().count()?;
            shell.run("backup --data index copy").succeeds();
            let copy = Options::new()
                .read_only(true)
                .open(shell.0.path().join("copy"))?;
            let ids = Vec::from_iter(copy.reader("default").all().id_iter()?);
            count = ids.len() as u64;
            assert!(count >= least && count % BATCH == 0 && ids.into_iter().eq(1..=count));
        }
        Ok(())
    })
}

#[test]
fn repair_shows_its_plan_then_keeps_the_originals_and_a_report() {
    let shell = Shell::with_index(&many_series(5000));
    (shell.run("repair --data index --apply").succeeds()).remarks("needs no repair");
    let segment = file_ending(&shell, "index", ".ldxseg");
    let mut bytes = fs::read(&segment).unwrap();
    let at = memchr::memmem::find(&bytes, b"0000250000002501").unwrap();
    bytes[at] ^= 1;
    fs::write(&segment, &bytes).unwrap();
    (shell.run("query --data index {}").exits(1)).remarks("labeldex repair");

    let plan = shell.run("repair --data index").exits(1).remarks("--apply");
    assert!(fs::read(&segment).unwrap() == bytes && !shell.has("index/before-repair-1"));
    let done = shell.run("repair --data index --apply").succeeds();
    assert_eq!(done.remarks("before-repair-1").stdout, plan.stdout);
    let kept = |ending| fs::read(file_ending(&shell, "index/before-repair-1", ending)).unwrap();
    assert!(kept(".ldxseg") == bytes && kept("REPORT.txt") == plan.stdout.as_bytes());

    let (_, ids) = plan.stdout.trim_end().rsplit_once("ids ").unwrap();
    let (first, last) = ids.split_once('-').unwrap();
    let lost = first.parse::<usize>().unwrap()..=last.parse().unwrap();
    assert!(lost.contains(&2501), "{ids}");
    let all = many_series(5000).replace(" 1\n", "\n");
    let left = (all.lines().zip(1..)).filter(|(_, id)| !lost.contains(id));
    (shell.run("query --data index {}")).answers(&Vec::from_iter(left.map(|(line, _)| line)));
}

#[test]
fn a_lost_manifest_points_to_repair_which_rebuilds_it_in_a_backup_too() {
    let shell = Shell::with_index(SAMPLE);
    let all = shell.run("query --data index {}").succeeds().stdout;
    shell.run("backup --data index copy").succeeds();
    for folder in ["index", "copy"] {
        fs::remove_file(file_ending(&shell, folder, "MANIFEST")).unwrap();
        let query = format!("query --data {folder} {{}}");
        shell.run(&query).exits(1).remarks("labeldex repair");
        let repaired = shell.run(&format!("repair --data {folder} --apply"));
        assert!(repaired.succeeds().stdout.contains("deleted rows are back"));
        assert_eq!(shell.run(&query).succeeds().stdout, all);
    }
    shell.run("restore --data new copy --skip-ids").succeeds();
    (shell.run("repair --data nowhere").exits(1)).remarks("holds no labeldex index");
}

#[test]
fn replaying_past_a_lost_entry_warns_of_the_catalog_and_cutting_does_not() -> labeldex::Result<()> {
    let shell = with_every_model()?;
    let index = (Options::new().background(false)).open(shell.0.path().join("index"))?;
    index.delete_tenant("shop")?;
    index.delete_tenant("empty")?;
    let log = file_ending(&shell, "index", ".ldxlog");
    let mut bytes = fs::read(&log).unwrap();
    bytes[labeldex_format::log::HEADER_LEN + 20] ^= 1;
    fs::write(log, bytes).unwrap();
    let copy = shell.0.path().join("copy");
    fs::create_dir(&copy).unwrap();
    for file in fs::read_dir(shell.0.path().join("index"))
        .unwrap()
        .flatten()
    {
        fs::copy(file.path(), copy.join(file.file_name())).unwrap();
    }
    for (flag, warns) in [("", false), ("--keep-later-entries", true)] {
        let plan = shell.run(&format!("repair --data copy {flag}")).exits(1);
        assert_eq!(plan.stdout.contains("--drop-blocks"), warns, "{plan:?}");
    }
    Ok(())
}

#[test]
fn every_model_survives_a_backup_and_a_repair_and_a_spoilt_catalog_can_go() -> labeldex::Result<()>
{
    let shell = with_every_model()?;
    let export = |flags| {
        shell
            .run(&format!("export --data {flags}"))
            .succeeds()
            .stdout
    };
    let (all, others) = (
        export("index"),
        export("index --model series --model metrics"),
    );
    let same = |left: String, right: &str| {
        let [left, right] = [&left, right].map(|text| BTreeSet::from_iter(text.lines()));
        assert_eq!(left, right);
    };
    shell.run("backup --data index copy").succeeds();
    shell.run("restore --data new copy").succeeds();
    same(export("new"), &all);
    fs::remove_file(file_ending(&shell, "index", "MANIFEST")).unwrap();
    shell.run("repair --data index --apply").succeeds();
    same(export("index"), &all);

    shell
        .run("delete --data index --tenant empty --all")
        .succeeds();
    fs::remove_file(file_ending(&shell, "index", ".ldxpatch")).unwrap();
    assert!(
        shell
            .run("repair --data index")
            .stdout
            .contains("--drop-blocks")
    );
    shell
        .run("repair --data index --drop-blocks --apply")
        .succeeds();
    same(export("index"), &others);
    Ok(())
}

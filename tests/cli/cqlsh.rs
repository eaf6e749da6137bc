//! `labeldex import cqlsh`, and the stores that were not built in.

use labeldex::metrics::Definition;

use super::Shell;

/// Written by cqlsh's own formatter.
const EXPORT: &str = include_str!("metric_idx.csv");

fn definitions(shell: &Shell, folder: &str) -> Vec<Definition> {
    let index = labeldex::Index::open(shell.0.path().join(folder)).expect("an index");
    let (metrics, mut all) = (index.metrics(), Vec::new());
    for org in metrics.orgs().expect("orgs") {
        let listed = metrics.reader(org).list().expect("a list");
        all.extend(listed.into_iter().map(|metric| metric.definition));
    }
    all
}

#[test]
fn an_export_keeps_its_ids_and_can_be_imported_again() {
    let shell = Shell::new();
    shell.write("export.csv", EXPORT);
    let import = || shell.run("import cqlsh --data index export.csv").succeeds();
    (import().remarks("5 new definitions"))
        .remarks("export.csv:5: warning: the id is not the hash of the row, and was kept (1 row");
    let first = definitions(&shell, "index");
    let spelled = |d: &Definition| format!("{} {} {}", d.partition, d.series_name(), d.unit);
    let mut spelled = Vec::from_iter(first.iter().map(spelled));
    spelled.sort();
    assert_eq!(
        spelled,
        [
            "0 disk.used;dc=east;host=h1 unknown",
            "0 web.a1.cpu unknown",
            "1 req;Z=y;a1=x;a=é ",
            "1 win.io;path=C:\\new \"x\", it's B\t/s",
            "2 dup.dot unknown",
        ]
    );
    let kept = first.iter().find(|d| d.name == "dup.dot").unwrap();
    assert_eq!(kept.id.to_string(), "1.3cc39a193805b0831ac043ee3c440630");
    assert_eq!(kept.last_update.0, 1_700_000_000 + 3 * 3600);

    import().remarks("0 new definitions, 5 known");
    assert_eq!(definitions(&shell, "index"), first);
    shell.write("export.csv", EXPORT.replace("1700000000", "1700050000"));
    import().remarks("0 new definitions, 5 known");
    let later = definitions(&shell, "index");
    assert!(
        later.iter().all(|d| d.last_update.0 >= 1_700_060_800),
        "{later:?}"
    );
}

#[test]
fn an_export_is_read_however_it_was_saved() {
    let shell = Shell::new();
    shell.pipe(EXPORT, "import cqlsh --data plain -").succeeds();
    let unix = EXPORT.replace("\r\n", "\n");
    let header = "partition,id,interval,lastupdate,mtype,name,orgid,tags,unit";
    let utf16 = format!("\u{feff}{header}\r\n{EXPORT}");
    let utf16 = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = Vec::from_iter(unix.chars().map(|c| c as u8));
    let moved = unix.lines().map(|line| format!("x,{line}\n"));
    for (number, (bytes, flags)) in [
        (unix.trim_end().into(), String::new()),
        (unix.replace('\n', "\r").into(), String::new()),
        (
            format!("\u{feff}{header}\n{unix}\n\u{feff}{header}\n").into(),
            String::new(),
        ),
        (utf16, String::new()),
        (latin1.clone(), "--encoding windows-1252".into()),
        (
            String::from_iter(moved).into(),
            format!("--columns extra,{header}"),
        ),
    ]
    .into_iter()
    .enumerate()
    {
        let (bytes, folder): (Vec<u8>, _) = (bytes, format!("index{number}"));
        (shell.pipe(bytes, &format!("import cqlsh --data {folder} {flags} -"))).succeeds();
        assert_eq!(definitions(&shell, &folder), definitions(&shell, "plain"));
    }
    (shell.pipe(latin1, "import cqlsh --data index -").exits(1))
        .remarks("<stdin>:3: the line is not UTF-8; name the file's code page with --encoding");
}

#[test]
fn bad_rows_are_named_and_the_rest_are_imported() {
    let shell = Shell::new();
    let damaged = (EXPORT.replacen("gauge", "\x1b[1m", 1))
        .replace("req,7", "req,-1")
        .replace("win.io", "win,io");
    shell.write("export.csv", damaged);
    (shell
        .run("import cqlsh --data index export.csv --report-limit 2")
        .exits(1))
    .remarks("export.csv:1: 1.00a5e105ea17923f142360aec9776292 (\"web.a1.cpu\"): invalid mtype")
    .remarks("export.csv:3: 7.862e7c638bba75de34de9e2440efe5d7 (\"req\"): the org is negative")
    .remarks("1 more bad row; raise --report-limit")
    .remarks("2 new definitions, 3 bad rows");
    (shell
        .run("import cqlsh --data index export.csv --public-org 99")
        .exits(1))
    .remarks("export.csv:4: expected 9 fields, found 10");
    assert_eq!(definitions(&shell, "index").last().unwrap().id.org(), 99);

    (shell.run("import cqlsh --data other absent.csv").exits(1)).remarks("cannot read absent.csv");
    assert!(!shell.has("other"));
}

#[test]
fn stale_and_archived_rows_stay_out_of_the_tree() {
    let shell = Shell::new();
    shell.write("rules.conf", b"[w\xe9b]\npattern = ^web\nmax-stale = 1d\n");
    (shell
        .pipe(
            EXPORT,
            "import cqlsh --data index --index-rules rules.conf --encoding latin1 -",
        )
        .succeeds())
    .remarks("4 new definitions, 1 stale");
    let archive =
        "0,1.00a5e105ea17923f142360aec9776292,1700000500,10,1700000000,gauge,web.a1.cpu,1,,unknown";
    (shell
        .pipe(archive, "import cqlsh --data index -")
        .succeeds())
    .remarks("0 new definitions, 1 archived");
    assert_eq!(definitions(&shell, "index").len(), 4);
}

#[test]
#[cfg(all(
    feature = "server",
    not(any(feature = "cassandra", feature = "bigtable"))
))]
fn a_store_that_was_not_built_in_is_refused_by_name() {
    let shell = Shell::new();
    let serve = "serve --listen 127.0.0.1:0";
    for (words, feature) in [
        ("import cassandra".to_owned(), "cassandra"),
        ("import bigtable".to_owned(), "bigtable"),
        (
            format!("{serve} --cassandra-keyspace metrictank"),
            "cassandra",
        ),
        (format!("{serve} --bigtable-project any"), "bigtable"),
    ] {
        (shell.run(&format!("{words} --data index")).exits(2))
            .remarks(&format!("built without the feature `{feature}`"));
        assert!(!shell.has("index"));
    }
}

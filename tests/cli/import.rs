//! `labeldex import` on other projects' files, and on sources that are no such thing.

use std::fs;
use std::process::Command;

use crate::Shell;

const BLOCK: &str = "source/01JWS713P2E4MQW7T643GYGD69";

impl Shell {
    fn unpack(&self, archive: &str, folder: &str) {
        let folder = self.0.path().join(folder);
        fs::create_dir_all(&folder).expect("a scratch folder");
        let archive = format!(
            "{}/../shared/data/{archive}.tar.gz",
            env!("CARGO_MANIFEST_DIR")
        );
        let tar = Command::new("tar")
            .args(["xzf", &archive])
            .current_dir(folder)
            .status();
        assert!(tar.expect("tar runs").success(), "{archive}");
    }

    fn lines(&self, words: &str) -> Vec<String> {
        self.run(words)
            .succeeds()
            .stdout
            .lines()
            .map(Into::into)
            .collect()
    }
}

#[test]
fn a_wrong_source_is_named_and_leaves_no_index() {
    let shell = Shell::new();
    fs::create_dir(shell.0.path().join("empty")).unwrap();
    shell.write("file", "");
    for kind in ["influxdb", "prometheus"] {
        for source in ["missing", "empty", "file"] {
            let ran = shell.run(&format!("import {kind} --data index {source}"));
            ran.exits(1)
                .remarks(&format!(" {source}: "))
                .remarks("nothing was imported");
        }
        let ran = shell.run(&format!("import {kind} --data empty/new/index empty"));
        ran.exits(2).remarks("inside the source");
    }
    assert!(!shell.has("index") && !shell.has("empty/new"));
}

#[test]
#[ignore = "needs ../shared/data"]
fn blocks_of_both_formats_give_their_counts_and_times_once() {
    let shell = Shell::new();
    shell.unpack("prometheus-block-v1", "source");
    shell.unpack("prometheus-block-v2", "source");
    for new in ["2,536", "0"] {
        let ran = shell
            .run("import prometheus --data index source")
            .succeeds();
        ran.remarks(&format!("2,536 series read, {new} new"))
            .remarks("imported 2 blocks");
    }
    let count = |flags: &str| shell.run(&format!("query --data index --count {{}} {flags}"));
    count("--end 1970-01-02").answers(&["102"]);
    count("--start 2025-06-02T20:00:00Z --end 2025-06-02T21:00:00Z").answers(&["2434"]);
    shell
        .run("values --data index foo")
        .answers(&["bar", "baz"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn an_index_that_cannot_be_written_stops_the_reading() {
    let shell = Shell::new();
    shell.unpack("influxdb-tsi1-small", "source");
    let _writer = labeldex::Index::open(shell.0.path().join("index")).unwrap();
    let ran = shell.run("import influxdb --data index source").exits(1);
    assert_eq!(ran.stderr.matches("error: ").count(), 1, "{ran:?}");
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_damaged_block_fails_the_import_but_not_its_neighbour() {
    let shell = Shell::new();
    shell.unpack("prometheus-block-v1", "source");
    shell.unpack("prometheus-block-v2", "source");
    let name = format!("{BLOCK}/index");
    let whole = fs::read(shell.0.path().join(&name)).unwrap();
    // The symbols, a label index or postings list, their table, and the table of contents.
    for at in [20, whole.len() * 3 / 4, whole.len() - 60, whole.len() - 1] {
        let mut bytes = whole.clone();
        bytes[at] ^= 1;
        shell.write(&name, bytes);
        let ran = shell.run("import prometheus --data index source").exits(1);
        ran.remarks(&format!("{name} is damaged"))
            .remarks("imported 1 block ");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn databases_give_the_series_of_their_line_protocol() {
    let shell = Shell::new();
    shell.unpack("influxdb-tsi1-small", "source");
    for new in [36, 0] {
        let ran = shell.run("import influxdb --data index source").succeeds();
        ran.remarks(&format!(": {new} new series"));
    }
    let mut counts = Vec::new();
    for size in ["low", "high"] {
        let query = |source: String| shell.lines(&format!("query {{}} {source}"));
        let imported = query(format!("--data index --tenant test-db-{size}-cardinality"));
        assert_eq!(
            imported,
            query(format!(
                "--input source/line-protocol-{size}-cardinality.txt"
            ))
        );
        counts.push(imported.len());
    }
    assert_eq!(counts, [5, 31]);

    let manifest = "source/test-db-low-cardinality/autogen/1/index/3/MANIFEST";
    shell.write(manifest, "");
    let ran = shell.run("import influxdb --data other source").exits(1);
    ran.remarks(&format!("{manifest} is damaged: it is empty"));
    shell
        .run("tenants --data other")
        .answers(&["test-db-high-cardinality"]);
}

#[test]
#[ignore = "needs ../shared/data"]
fn a_partition_without_its_series_file_is_an_error() {
    let shell = Shell::new();
    shell.unpack(
        "influxdb-tsi1-compacted-partition",
        "source/db/autogen/1/index",
    );
    let ran = shell.run("import influxdb --data index source").exits(1);
    ran.remarks("source/db/_series, is missing");
    let ran = shell
        .run("import influxdb --data index source/db/autogen/1/index")
        .exits(1);
    ran.remarks("holds no InfluxDB database");
    assert!(!shell.has("index"));
}

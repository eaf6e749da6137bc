//! Carbon files, and `labeldex find`.

use crate::{SAMPLE, Shell};

const CARBON: &str = "db 1 1700000000\nweb.a1.cpu 0.5 1700000000\nweb.b1.cpu 2 1600000000\n\
                      db.reads 3 1700000000\ndisk;host=h1;dc=east 4 1700000000\n";

#[test]
fn carbon_files_load_beside_other_formats() {
    let shell = Shell::new();
    shell.write("points", CARBON);
    shell.write("sample", SAMPLE);
    shell.write("schemas", "[all]\npattern = .\nretentions = 1m:1d");
    let load = "load --data index --storage-schemas schemas points sample points";
    shell
        .run(load)
        .succeeds()
        .remarks("5 new metric definitions");
    let find = |words| shell.run(&format!("find --data index {words}"));
    find("*").answers(&["db", "web"]);
    find("* --leaves-only").answers(&["db"]);
    find("web.*.cpu --start 2023-01-01").answers(&["web.a1.cpu"]);
    find("** --count").answers(&["7"]);
    find("--tag dc=~ea --tag host!=h2").answers(&["disk;dc=east;host=h1"]);
    let node = find("db -o json").json();
    assert_eq!([&node["leaf"], &node["branch"]], [true, true]);
    assert_eq!(node["definitions"][0]["interval"], 60);
    assert_eq!(node["definitions"][0]["lastUpdate"], 1_700_000_000);
    find("* --org 2")
        .succeeds()
        .prints(&[])
        .remarks("try --org 1");
    find("* --org shop").exits(2).remarks("not a number");
    find("--tag dc=").exits(2).remarks("non-empty");
    let names = shell.run("names --data index").succeeds().stdout;
    assert!(!names.is_empty() && !names.contains("web"));
}

#[test]
fn a_file_is_read_however_it_was_saved_and_bad_lines_are_named() {
    let shell = Shell::new();
    let windows = format!("\u{feff}{}", CARBON.trim_end().replace('\n', " \r\n"));
    let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
    for bytes in [windows.into_bytes(), utf16] {
        shell
            .pipe(bytes, "find --input - *.*")
            .answers(&["db.reads", "web.a1", "web.b1"]);
    }
    let text = format!("{CARBON}a.b;k= 1 1\na.c 1 1700000000000\nlast.one 1 1");
    let ran = shell
        .pipe(text, "find --input - l*.*")
        .exits(1)
        .prints(&["last.one"]);
    ran.remarks("<stdin>:6: a tag is not")
        .remarks("<stdin>:7: time must be");
}

#[test]
fn encoding_applies_to_the_schemas_too() {
    let shell = Shell::new();
    shell.write("schemas", b"[a]\npattern = \xe9$\nretentions = 7s:1d");
    shell.write("points", b"unit=caf\xe9 1 1700000000");
    let find = "find --input points --format carbon --storage-schemas schemas * -o json";
    shell
        .run(find)
        .exits(2)
        .remarks("schemas:2: ")
        .remarks("--encoding");
    let node = shell.run(&format!("{find} --encoding latin1")).json();
    assert_eq!(node["definitions"][0]["interval"], 7);
}

#[test]
fn names_without_dots_are_carbon_only_on_request() {
    let (shell, text) = (Shell::new(), "up 1 1700000000\n");
    shell
        .pipe(text, "find --input - *")
        .prints(&[])
        .remarks("no Graphite metrics");
    shell
        .pipe(text, "find --input - --format carbon *")
        .answers(&["up"]);
    shell
        .pipe(CARBON, "names --input -")
        .prints(&[])
        .remarks("labeldex find");
}

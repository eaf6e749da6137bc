//! `labeldex blocks`.

use labeldex::TimeRange;
use labeldex::catalog::{Block, NewDataset};

use crate::Shell;

const BLOCKS: &str = include_str!("../../docs/blocks.jsonl");
const SHARED: &str = "segments/1/anonymous/01KJKZPXQ80000000000000001/block.bin  level 0  \
                      2026-03-01T06:00:01Z to 2026-03-01T06:00:05Z";

fn with_blocks() -> Shell {
    let shell = Shell::new();
    let added = shell.pipe(BLOCKS, "blocks add --data index -");
    added.succeeds().remarks("added 2 new blocks");
    shell
}

fn whole(shell: &Shell, folder: &str) -> String {
    let words = format!("blocks query --data {folder} --whole -o json");
    shell.run(&words).succeeds().stdout
}

fn block(number: u8, datasets: usize) -> Block {
    let time = TimeRange::new(0, 1);
    let block = Block::builder(&format!("{number:026}"), time).tenant("red");
    let datasets = (0..datasets)
        .map(|n| NewDataset::new("red", "app", time).label_set([("n", format!("{n:099}"))]));
    let block = datasets.fold(block.level(1), |block, dataset| block.dataset(dataset));
    block.build().expect("a block")
}

fn object(block: &Block) -> Vec<u8> {
    [b"data".into(), block.footer(4)].concat()
}

#[test]
fn blocks_are_found_by_label_tenant_and_time() {
    let shell = with_blocks();
    let mail = r#"  "ops" "mail"  2026-03-01T06:00:03Z to 2026-03-01T06:00:05Z  {kind="cpu"}"#;
    (shell.run(r#"blocks query --data index {service_name="mail"} --label kind"#))
        .answers(&[SHARED, mail]);
    (shell.run("blocks labels --data index service_name kind")).answers(&[
        "cart\tcpu",
        "cart\theap",
        "mail\tcpu",
    ]);
    (shell.run("blocks labels --data index kind --tenant shop --end 2026-03-01T06:00:00Z -o json"))
        .answers(&[r#"{"kind":"cpu"}"#]);
    (shell.run(r#"blocks labels --data index service_name --match {kind="heap"}"#))
        .answers(&["cart"]);
    let unknown = shell.run("blocks query --data index --tenant shp");
    unknown.succeeds().prints(&[]).remarks("has no blocks");
    shell.run("blocks query --data index {a=}").exits(2);
}

#[test]
fn what_is_printed_can_be_added_again_however_it_was_saved() {
    let shell = with_blocks();
    let printed = whole(&shell, "index");
    let spread = printed
        .replace(",\"", ",\r\n  \"")
        .replace("{\"id", "{\r\n\"id");
    let utf16 = format!("\u{feff}{spread}");
    let utf16: Vec<u8> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let array = format!("[{}]", printed.trim().replace('\n', ","));
    for (folder, bytes) in [
        ("a", printed.as_bytes()),
        ("b", &utf16[..]),
        ("c", array.as_bytes()),
    ] {
        let words = format!("blocks add --data {folder} -");
        shell.pipe(bytes, &words).succeeds();
        assert_eq!(whole(&shell, folder), printed);
    }
}

#[test]
fn a_code_page_is_refused_by_line_or_read_by_name() {
    let shell = Shell::new();
    let legacy = BLOCKS.replace("cart", "caf~").into_bytes().into_iter();
    let legacy = legacy.map(|byte| if byte == b'~' { 0xe9 } else { byte });
    shell.write("saved", Vec::from_iter(legacy));
    let refused = shell.run("blocks add --data index --report-limit 1 saved");
    let refused = refused.exits(1).remarks("saved:1: ").remarks("--encoding");
    assert!(!refused.remarks("2 could not").stderr.contains("saved:2"));
    (shell.run("blocks add --data index --encoding latin-1 saved")).succeeds();
    (shell.run("blocks labels --data index service_name")).answers(&["café", "mail"]);
}

#[test]
fn a_bad_block_is_named_and_the_others_are_added() {
    let shell = Shell::new();
    let bad = "{\"id\":\"abc\",\"min_time\":0,\"max_time\":0}\n{\"id\":\n{\"idd\":1}\n";
    shell.write("some.jsonl", format!("{bad}{BLOCKS}"));
    shell.write("meta.pb", block(1, 1).encode());
    shell.write("block.bin", object(&block(2, 1)));
    shell.write("CUT.BIN", &object(&block(3, 1))[..50]);
    (shell.run("blocks add --data index some.jsonl meta.pb block.bin CUT.BIN missing"))
        .exits(1)
        .remarks("some.jsonl:1: the block id \"abc\" is not a ULID")
        .remarks("some.jsonl:2: EOF")
        .remarks("some.jsonl:3: unknown field `idd`")
        .remarks("CUT.BIN: the object is damaged")
        .remarks("added 4 new blocks; 5 could not be read");
    shell.run("blocks add --data other missing").exits(1);
    assert!(!shell.has("other"));
}

#[cfg(feature = "server")]
#[test]
fn reindexing_reads_every_sound_footer() {
    let shell = Shell::new();
    let put = |path: String, bytes: &[u8]| {
        let path = shell.0.path().join("bucket").join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    };
    // The second footer takes more than one read.
    let sound = [block(1, 1), block(2, 1000)];
    sound.iter().for_each(|own| put(own.path(), &object(own)));
    put(block(3, 0).path(), b"");
    put(block(4, 0).path(), &object(&block(5, 0)));
    (shell.run("blocks reindex --data index --bucket bucket/../bucket"))
        .exits(1)
        .remarks("too few for a footer")
        .remarks("has the footer of")
        .remarks("added 2 new blocks; 2 could not be read");
    let index = labeldex::Index::open(shell.0.path().join("index")).unwrap();
    for bytes in sound.iter().map(object) {
        let expected = Block::from_footer(&bytes, bytes.len() as u64).unwrap();
        let found = index.catalog().get("red", 0, &[expected.id()]).unwrap();
        assert_eq!(found, [expected]);
    }
    (shell.run("blocks reindex --data other --bucket bucket/blocks")).remarks("bucket's root");
    (shell.run("blocks reindex --data other --bucket buckt"))
        .exits(1)
        .remarks("no folder buckt");
}

#[cfg(feature = "server")]
#[test]
fn a_footer_past_the_limit_is_refused_unread() {
    use std::io::{Seek, SeekFrom, Write};
    let (shell, object) = (Shell::new(), "bucket/blocks/block.bin");
    std::fs::create_dir_all(shell.0.path().join("bucket/blocks")).unwrap();
    let mut sparse = std::fs::File::create(shell.0.path().join(object)).unwrap();
    // With its length and checksum, it has one byte too many.
    let claimed: u32 = (100 << 20) - 7;
    sparse.seek(SeekFrom::Start(claimed.into())).unwrap();
    sparse
        .write_all(&[claimed.to_be_bytes(), [0; 4]].concat())
        .unwrap();
    for words in [&format!("add {object}"), "reindex --bucket bucket"] {
        let ran = shell.run(&format!("blocks {words} --data index")).exits(1);
        ran.remarks("the footer: it is longer than the limit of 100 MiB");
    }
}

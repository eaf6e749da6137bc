//! The golden data folder in a real node, and the same folder as a newer format would leave it.
//!
//! The library's tests check the folder against its listings.

use std::fs;
use std::path::Path;

use labeldex::{ErrorKind, Options};
use labeldex_format::{FileName, VERSION};
use serde_json::json;

use super::insist;
use super::nodes::{Nodes, assert_says, contents, refusal};
use crate::catalog::client::Client;
use crate::catalog::query;
use crate::harness::prometheus::samples;
use crate::harness::{assert_sound, files_of};

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/v1/data");

/// Node 1 has the golden folder, and node 4 the same as a single node's.
fn nodes() -> Nodes {
    let mut nodes = Nodes::planned("--meta-tag-support --block-retention off");
    nodes.founders = vec![1];
    for node in [1, 4] {
        fs::create_dir(nodes.data(node)).expect("a folder");
        for (name, bytes) in files_of(Path::new(GOLDEN)) {
            if node == 1 || name != FileName::Member {
                fs::write(nodes.data(node).join(name.to_string()), bytes).expect("a file");
            }
        }
    }
    nodes
}

#[test]
fn a_member_of_version_1_starts_applies_its_log_and_is_joined_by_another() {
    let mut nodes = nodes();
    nodes.start_all([1]);
    nodes.wait_for_members(1, "1 voter");
    // Its vote was in term 1.
    assert_eq!(nodes[1].metric("labeldex_raft_term"), 2.0);
    (nodes.operate(1, &format!("add {}", nodes.entry(1)))).unwrap();
    // This flushes, so that the newcomer never learns of the address that the folder had.
    insist(nodes[1].post("/api/v1/admin/tsdb/clean_tombstones")).is(204);
    let applied = nodes[1].metric("labeldex_raft_applied_index");
    nodes[1].wait_for_metric("labeldex_raft_snapshot_index", |index| index >= applied);
    nodes.start(2);
    (nodes.operate(1, &format!("add {}", nodes.entry(2)))).unwrap();

    for node in [&nodes[1], &nodes[2]] {
        let late = insist(node.series("{k='v'}").tenant("late"));
        assert_eq!(late.keys(), [r#"fits{k="v"}"#]);
        let tagged = insist(node.ask("/tags/findSeries expr=team=data"));
        assert_eq!(tagged.json(), json!(["disk;dc=east;dc=west;host=db1"]));
        // 83 segments and two compacted blocks.
        assert_eq!(Client::new(node.address).ids(query(&["blue"])).len(), 85);
    }
    insist(nodes[2].write(&samples(["new"])).tenant("new")).is(204);

    let mut held = nodes.stop_and_compare();
    let (id, ..) = held.remove(&("new".into(), "new".into())).unwrap();
    assert!(held == contents(&nodes.data(4)) && held.values().all(|old| old.0 < id));
    let expected = nodes.export(4);
    for node in [1, 2] {
        assert_sound(&nodes.data(node));
        let export = nodes.export(node);
        let old = export.iter().filter(|line| !line.contains(r#""new""#));
        assert!(old.eq(&expected), "node {node} differs");
    }
}

/// Gives a file the next version, under a sound checksum.
fn raise_version(name: FileName, bytes: &mut [u8]) {
    let len = bytes.len();
    let (version, covered) = match name {
        FileName::Segment(_) => {
            let trailer_len = bytes[len - 20..].first_chunk().expect("a footer");
            let trailer = len - 20 - u32::from_le_bytes(*trailer_len) as usize;
            (len - 16, trailer..len - 12)
        }
        FileName::Log(_) => (8, 0..20),
        _ => (8, 0..len - 4),
    };
    bytes[version..][..4].copy_from_slice(&(VERSION + 1).to_le_bytes());
    let crc = crc32fast::hash(&bytes[covered.clone()]);
    bytes[covered.end..][..4].copy_from_slice(&crc.to_le_bytes());
}

#[test]
fn a_newer_version_in_any_file_is_refused_by_name_and_nothing_is_changed() {
    let mut files = files_of(Path::new(GOLDEN));
    files.remove(&FileName::Lock);
    // A last log with only a header must not pass for one that a crash cut short.
    files.insert(FileName::Log(1000), labeldex_format::log::header(1000));
    for (name, mut bytes) in files {
        raise_version(name, &mut bytes);
        let (nodes, newer) = (nodes(), VERSION + 1);
        let expected =
            format!("{name} has format version {newer}; this build reads up to version {VERSION}");
        let refuses = |node: u64, attempt: &dyn Fn() -> String| {
            let folder = nodes.data(node);
            fs::write(folder.join(name.to_string()), &bytes).unwrap();
            // An opening that went through would remove this.
            fs::write(folder.join(FileName::NextManifest.to_string()), "").unwrap();
            let before = files_of(&folder);
            let said = attempt();
            assert_says(&said, &expected);
            assert!(!said.contains("damaged"), "{said}");
            assert!(files_of(&folder) == before, "{said}, after a change");
        };
        refuses(1, &|| refusal(nodes.serve(1)));
        for words in ["cluster recover", "repair --apply --leave-cluster"] {
            refuses(1, &|| {
                refusal(nodes.labeldex(&format!("{words} --data node1")))
            });
        }
        if name == FileName::Member {
            continue;
        }
        for words in ["compact", "export", "backup copy", "repair --apply"] {
            refuses(4, &|| {
                refusal(nodes.labeldex(&format!("{words} --data node4")))
            });
        }
        refuses(4, &|| {
            let error = Options::new().open(nodes.data(4)).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::UnsupportedVersion);
            error.to_string()
        });
    }
}

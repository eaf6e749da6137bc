//! Backing up and repairing members.

use super::nodes::Nodes;
use super::{names, store};
use crate::backup::run;
use crate::harness::{Server, folder_with, wait_for};

#[test]
fn any_members_backup_has_every_write_and_restores_to_a_single_server() {
    let mut nodes = Nodes::three("");
    let here = folder_with(&[]);
    let mut written = Vec::new();
    for (writer, source) in [(1, 2), (2, 3), (3, 1)] {
        written.push(format!("m{writer}"));
        store(&nodes[writer], written.last());
        let backup = format!("backup --url {} copy", nodes[source].url());
        wait_for("a backup", || run(&here, &backup).ok());
        let held = run(&here, "names --data copy").unwrap();
        assert_eq!(Vec::from_iter(held.lines()), written);
    }
    run(&here, "restore --data data copy").unwrap();

    nodes.kill(1);
    let member = nodes.data(1);
    std::fs::remove_file(member.join("MANIFEST")).unwrap();
    let repair = format!("repair --data {} --apply", member.display());
    assert!(run(&here, &repair).unwrap_err().contains("an empty folder"));
    run(&here, &format!("{repair} --leave-cluster")).unwrap();
    let held = run(&here, &format!("names --data {}", member.display())).unwrap();
    assert_eq!(Vec::from_iter(held.lines()), written);

    let alone = Server::start_in(here, "");
    store(&alone, ["m4"]);
    assert_eq!(names(&alone), ["m1", "m2", "m3", "m4"]);
}

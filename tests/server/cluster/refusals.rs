//! Peers, folders and addresses that a node must not accept.

use std::io::ErrorKind;
use std::net::TcpListener;

use super::nodes::{Nodes, assert_says, contents, refusal};
use super::{list_names, names, store};
use crate::harness::{Server, folder_with, wait_for};

const SECRET: &str = "--cluster-secret 0123456789abcdef";

#[test]
fn a_node_with_the_wrong_secret_gets_nothing_and_changes_nothing() {
    let mut nodes = Nodes::three(SECRET);
    store(&nodes[3], ["before"]);
    nodes.stop(3);
    store(&nodes[1], ["later"]);
    for flags in ["--cluster-secret fedcba9876543210", ""] {
        nodes.flags = format!("{flags} --quorum-timeout 200ms");
        nodes.start(3);
        wait_for("the status to name the cause", || {
            let problem = nodes.status(1)["members"][2]["problem"].to_string();
            problem.contains("cluster-secret").then_some(())
        });
        nodes[3].logs("the same cluster-secret");
        nodes[3].delete_series("before").send().is(503);
        let stale = list_names(&nodes[3]).param("stale", "true");
        assert_eq!(stale.send().strings(), ["before"]);
        nodes.kill(3);
    }
    nodes.flags = SECRET.into();
    nodes.start(3);
    assert_eq!(names(&nodes[3]), ["before", "later"]);
}

/// Node 3 once led a cluster of its own from such a folder, and acknowledged writes to it.
#[test]
fn a_peer_or_a_folder_of_another_cluster_is_refused() {
    let mut other = Nodes::planned("");
    other.founders = vec![3];
    let alone = other.serve_alone(3);
    Server::spawn(folder_with(&[]), alone).load(["theirs"]);
    other.start_all([3]);
    let mut nodes = Nodes::three("");
    store(&nodes[1], ["ours"]);
    nodes.wait_for_members(1, "1 voter, 2 voter, 3 voter");
    nodes.lose_disk(3);

    let add = format!("add {}", other.entry(3));
    assert_says(&nodes.operate(1, &add).unwrap_err(), "another cluster");
    let theirs = other.stop_and_compare();

    std::fs::rename(other.data(3), nodes.data(4)).unwrap();
    assert_says(&refusal(nodes.serve(4)), "that of node 3");
    std::fs::rename(nodes.data(4), nodes.data(3)).unwrap();
    assert_says(&refusal(nodes.serve(3)), "folder belongs to cluster");

    // It cannot know while its peers are down, but stops once they are up.
    nodes.kill(1);
    nodes.kill(2);
    nodes.start(3);
    nodes.start(1);
    nodes.start(2);
    nodes[3].logs("folder belongs to cluster");
    nodes.kill(3);
    assert_eq!(names(&nodes[2]), ["ours"]);
    assert_eq!(contents(&nodes.data(3)), theirs);
}

/// Only a node's own address used to be checked. 0.0.0.0 is not loopback, but with a port that the
/// test holds it can be neither bound nor used to reach anything else, should the check fail.
#[test]
fn an_address_beyond_loopback_needs_a_secret_before_anything_is_bound_or_dialled() {
    let held = TcpListener::bind("127.0.0.1:0").unwrap();
    let near = held.local_addr().unwrap();
    let far = format!("0.0.0.0:{}", near.port());
    let mut nodes = Nodes::planned("");
    for flags in [
        format!("--peers 1={far}"),
        format!("--peers 1={near},2={far}"),
        format!("--peers 1={near} --peer-listen {far}"),
        format!("--peers 1={far} --peer-listen {near}"),
    ] {
        let words = format!("serve --data node1 --listen {near} --node-id 1 {flags}");
        assert_says(&refusal(nodes.labeldex(&words)), "--cluster-secret");
        assert!(!nodes.data(1).exists());
    }

    nodes.start_all([3, 2, 1]);
    let refused = nodes.operate(2, &format!("add 4={far}"));
    assert_says(&refused.unwrap_err(), "--cluster-secret");
    held.set_nonblocking(true).unwrap();
    assert_eq!(held.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn the_cluster_command_trusts_the_certificates_of_ca_cert_and_no_others() {
    let [own, other] = [(); 2]
        .map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).expect("a certificate"));
    let mut nodes = Nodes::planned("--tls-cert cert.pem --tls-key key.pem");
    for (name, text) in [
        ("cert.pem", own.cert.pem()),
        ("key.pem", own.signing_key.serialize_pem()),
        ("other.pem", other.cert.pem()),
    ] {
        std::fs::write(nodes.data(1).with_file_name(name), text).unwrap();
    }
    nodes.founders = vec![1];
    nodes.start(1);
    let status = |trusted: &str| {
        let url = format!("https://{}", nodes.address(1));
        nodes.labeldex(&format!("cluster status --url {url} --ca-cert {trusted}"))
    };
    wait_for("the node to be listed", || {
        let printed = status("cert.pem").output().unwrap().stdout;
        String::from_utf8_lossy(&printed)
            .contains(&nodes.entry(1)[2..])
            .then_some(())
    });
    assert_says(&refusal(status("other.pem")), "certificate");
    assert_says(&refusal(status("absent.pem")), "absent.pem");
}

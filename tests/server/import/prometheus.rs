use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::import;
use crate::harness::{Peer, Request, folder_with, free_address, peer, wait_for};

/// In seconds. A block covers two hours.
const BLOCK: u64 = 2 * 3600;
const FIRST: u64 = 1_704_067_200;
const BLOCKS: u64 = 4;
const BACKFILLED: &str = r#"{n!=""}"#;

/// Series that each last for a run of blocks, with several chunks in each.
fn samples() -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = String::new();
    for n in 0..200 {
        let first = random.u64(..BLOCKS);
        let blocks = FIRST + first * BLOCK..FIRST + (random.u64(first..BLOCKS) + 1) * BLOCK;
        let labels = format!(r#"n="{n}",Group="{}",odd="é\"\n{}""#, n % 7, n % 3);
        for time in blocks.step_by(if n % 10 == 0 { 20 } else { 600 }) {
            text += &format!("m{}{{{labels}}} 1 {time}\n", n / 50);
        }
    }
    text + "# EOF\n"
}

/// A Prometheus with backfilled blocks, which scrapes itself.
fn prometheus() -> Peer {
    let address = free_address();
    let settings = format!(
        "global: {{scrape_interval: 1s}}\n\
         scrape_configs: [{{job_name: self, static_configs: [{{targets: ['{address}']}}]}}]"
    );
    let folder = folder_with(&[("prometheus.yml", &settings), ("samples", &samples())]);
    let backfill = "tsdb create-blocks-from openmetrics samples data".split(' ');
    let output = peer("promtool")
        .args(backfill)
        .current_dir(&folder)
        .output();
    assert!(
        output.as_ref().is_ok_and(|o| o.status.success()),
        "{output:?}"
    );
    let mut command = peer("prometheus");
    command.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--storage.tsdb.retention.time=100y",
        // No compaction may replace a block during an import.
        "--storage.tsdb.max-block-duration=2h",
        "--web.enable-admin-api",
        &format!("--web.listen-address={address}"),
    ]);
    Peer::start(folder, &mut command, address, "/-/ready")
}

/// From the start of one block to just before that of another.
fn during(request: Request, selector: &str, blocks: std::ops::Range<u64>) -> Request {
    (request.param("match[]", selector))
        .param("start", &(FIRST + blocks.start * BLOCK).to_string())
        .param("end", &format!("{}.999", FIRST + blocks.end * BLOCK - 1))
}

fn series(server: SocketAddr, selector: &str, blocks: std::ops::Range<u64>) -> BTreeSet<String> {
    let request = during(
        Request::new(server, "GET", "/api/v1/series"),
        selector,
        blocks,
    );
    let reply = request.send().is(200).json();
    let series = reply["data"].as_array().into_iter().flatten();
    series.map(ToString::to_string).collect()
}

#[test]
#[ignore = "needs Prometheus"]
fn blocks_with_tombstones_give_prometheus_own_series() {
    let peer = prometheus();
    let data = peer.folder.path().join("data");
    let admin = |action: &str| {
        Request::new(
            peer.address,
            "POST",
            &format!("/api/v1/admin/tsdb/{action}"),
        )
    };
    let compare = || {
        let (server, remarks) = import("prometheus", &data);
        for block in 0..BLOCKS {
            let [ours, theirs] =
                [server.address, peer.address].map(|at| series(at, BACKFILLED, block..block + 1));
            assert!(!theirs.is_empty());
            assert_eq!(ours, theirs, "block {block}");
        }
        (series(server.address, BACKFILLED, 0..BLOCKS).len(), remarks)
    };
    assert_eq!(compare().0, 200);

    for (group, blocks) in [(0, 0..BLOCKS), (1, 0..2), (2, 3..BLOCKS)] {
        let selector = format!(r#"{{Group="{group}"}}"#);
        during(admin("delete_series"), &selector, blocks)
            .send()
            .is(204);
    }
    let (left, _) = compare();
    assert!(left < 200 - 29, "{left}");
    admin("clean_tombstones").send().is(204);
    assert_eq!(compare().0, left);

    // What was scraped is only in the log, until a snapshot puts it in a block.
    let scraped = |server| series(server, "up", 0..1_000_000);
    wait_for("a scrape", || {
        (!scraped(peer.address).is_empty()).then_some(())
    });
    let (server, remarks) = import("prometheus", &data);
    assert!(remarks.contains("write-ahead log is not read"), "{remarks}");
    assert!(scraped(server.address).is_empty());
    let snapshot = admin("snapshot").send().is(200).json();
    let name = snapshot["data"]["name"].as_str().expect("a name");
    let (server, remarks) = import("prometheus", &data.join("snapshots").join(name));
    assert!(!remarks.contains("note"), "{remarks}");
    assert_eq!(scraped(server.address), scraped(peer.address));
    assert_eq!(series(server.address, BACKFILLED, 0..BLOCKS).len(), left);
}

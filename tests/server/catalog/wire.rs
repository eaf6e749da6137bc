//! Messages, their compression and limits, and refusals.

use std::io::Write;

use prost::Message;
use tonic::Code::{self, InvalidArgument as Invalid};

use super::client::{ADD, Client, DELETE, GET, LABELS, POLL, QUERY, framed};
use super::proto::metastore::v1::*;
use super::{T, addition, block, meta, query};
use crate::harness::{Reply, Server, wait_for};

/// Sends a body over HTTP/1, where a refusal's status is among the headers.
fn post(server: &Server, encoding: &str, body: Vec<u8>) -> Reply {
    let request = server.post(ADD).header("content-type", "application/grpc");
    let request = request.header("grpc-encoding", encoding);
    request.body(body).send().is(200)
}

#[test]
fn blocks_come_plain_gzipped_or_in_snappy_and_outlast_a_kill() {
    let mut server = Server::start("");
    let (client, blocks) = (
        Client::new(server.address),
        [0, 1, 2].map(|n| block("", n, &["red"])),
    );
    assert_eq!(client.code(ADD, addition(&blocks[0])), Code::Ok);
    assert_eq!(client.gzip().code(ADD, addition(&blocks[1])), Code::Ok);
    let mut snappy = snap::write::FrameEncoder::new(Vec::new());
    snappy
        .write_all(&addition(&blocks[2]).encode_to_vec())
        .unwrap();
    let reply = post(&server, "snappy", framed(1, &snappy.into_inner().unwrap()));
    assert_eq!(reply.body, framed(0, b""));
    assert_eq!(server.metric("labeldex_blocks_added_total"), 3.0);

    server.restart();
    let found = Client::new(server.address).ids(query(&["red"]));
    assert_eq!(found, blocks.map(|block| block.id().to_owned()));
}

#[test]
fn a_message_may_be_larger_than_an_http_body_unless_that_limit_is_set() {
    let mut large = addition(&block("", 0, &["red"]));
    (large.block.as_mut().unwrap().string_table).push("unused".repeat(6 << 20));
    let server = Server::start("");
    assert_eq!(Client::new(server.address).code(ADD, large), Code::Ok);

    let server = Server::start("--max-body-size 150 --max-results 1");
    let client = Client::new(server.address);
    let refusal = client.call::<()>(ADD, addition(&block("", 0, &["red"; 9])));
    assert!(refusal.unwrap_err().message().contains("max-body-size"));
    let small = (0..2).map(|number| client.code(ADD, addition(&block("", number, &["a"]))));
    assert!(small.eq([Code::Ok; 2]));
    assert_eq!(client.code(QUERY, query(&["a"])), Code::InvalidArgument);
}

#[test]
fn example_10_malformed_requests_are_invalid_and_nothing_is_logged() {
    let server = Server::start("");
    let (client, logged) = (
        Client::new(server.address),
        server.metric("labeldex_log_bytes"),
    );
    let mut codes = Vec::new();
    let spoilers: [fn(&mut labeldex_format::block::BlockMeta); 5] = [
        |block| block.id = "abc".into(),
        |block| block.id = "8".repeat(26),
        |block| block.datasets[0].name = 99,
        |block| block.datasets[0].labels[0] = 2,
        |block| block.string_table[0] = "x".into(),
    ];
    for spoil in spoilers {
        let mut bad = meta(&block("", 0, &["red"]));
        spoil(&mut bad);
        let update = CompactionJobStatusUpdate {
            status: CompactionJobStatus::CompactionStatusSuccess.into(),
            compacted_blocks: Some(CompactedBlocks {
                source_blocks: None,
                new_blocks: vec![bad.clone()],
            }),
            ..Default::default()
        };
        let poll = PollCompactionJobsRequest {
            status_updates: vec![update],
            job_capacity: 1,
        };
        // The worker's other reports must not be lost with this one.
        assert_eq!(client.code(POLL, poll), Code::Ok);
        codes.push(client.code(ADD, AddBlockRequest { block: Some(bad) }));
    }
    for method in [QUERY, LABELS] {
        codes.push(client.code(method, query(&[])));
        for selector in ["", r#"{svc=~"("}"#, "{} or {}"] {
            let query = QueryMetadataRequest {
                query: selector.into(),
                ..query(&["red"])
            };
            codes.push(client.code(method, query));
        }
    }
    codes.extend([ADD, GET, DELETE].map(|method| client.code(method, ())));
    assert_eq!(codes, [Code::InvalidArgument; 16]);
    server.logs("ignored a malformed result");

    for (encoding, body, code, text) in [
        ("identity", vec![], Invalid, "not one"),
        (
            "identity",
            [framed(0, b""), vec![0]].concat(),
            Invalid,
            "not one",
        ),
        ("identity", framed(0, b"\x0a\x05"), Invalid, "decode"),
        ("identity", framed(0, b"\x08\x05"), Invalid, "decode"),
        ("identity", framed(1, b""), Invalid, "not named"),
        ("gzip", framed(1, b"plain"), Invalid, "gzip"),
        ("zstd", framed(1, b""), Code::Unimplemented, "zstd"),
    ] {
        post(&server, encoding, body).refuses(code, text);
    }
    assert_eq!(
        client.code("/metastore.v1.IndexService/Other", ()),
        Code::Unimplemented
    );
    server.post(ADD).send().is(415);
    assert_eq!(server.metric("labeldex_log_bytes"), logged);
    let refused = r#"labeldex_http_requests_total{route="query_blocks",code="400"}"#;
    assert_eq!(server.metric(refused), 4.0);
}

#[test]
fn example_21_the_cleaner_expires_cells_and_workers_get_their_tombstones() {
    let settings = "block-cleaner-interval = '50ms'\nblock-deletion-delay = '1ms'\n\
                    block-retention = '1d'\n[tenants.blue]\nblock-retention = 'off'";
    let server = Server::with_settings(settings);
    let client = Client::new(server.address);
    let kept = labeldex::catalog::Block::builder(&super::id(0, 0), 0.into()).tenant("blue");
    for block in [block("red", 1, &["red"]), block("", 2, &["red"])] {
        assert_eq!(client.code(ADD, addition(&block)), Code::Ok);
    }
    assert_eq!(
        client.code(ADD, addition(&kept.level(3).build().unwrap())),
        Code::Ok
    );
    let mut cells = Vec::new();
    wait_for("two tombstones", || {
        let poll = PollCompactionJobsRequest {
            status_updates: Vec::new(),
            job_capacity: 1,
        };
        let answer: PollCompactionJobsResponse = client.call(POLL, poll).unwrap();
        let tombstones = answer
            .compaction_jobs
            .into_iter()
            .flat_map(|job| job.tombstones);
        cells.extend(tombstones.filter_map(|tombstone| tombstone.shard));
        (cells.len() == 2).then_some(())
    });
    cells.sort_by(|a, b| a.tenant.cmp(&b.tenant));
    let expected = [("", "anonymous"), ("red", "red")].map(|(tenant, name)| ShardTombstone {
        name: format!("2026-03-01 06:00:00 (6h0m0s)-T{name}-S1"),
        timestamp: T * 1_000_000,
        duration: 21_600_000_000_000,
        shard: 1,
        tenant: tenant.into(),
    });
    assert_eq!(cells, expected);
    let left: GetTenantsResponse = client.call(super::client::TENANTS, ()).unwrap();
    assert_eq!(left.tenant_ids, ["blue"]);
}

//! The limits of gRPC and of the block catalog.

use labeldex::catalog::{Block, NewDataset};
use labeldex_format::block::{BlockMeta, Dataset};
use prost::Message;
use tonic::Code::{self, InvalidArgument as Invalid};

use super::{capped, gzip};
use crate::catalog::client::{ADD, CHECK, Client, GET, LABELS, POLL, QUERY, TENANTS, framed};
use crate::catalog::proto::metastore::v1::*;
use crate::catalog::{T, addition, block, id, letter_path, meta, put, query};
use crate::harness::{Reply, Server};

/// A message's field that holds `len` bytes, up to where those begin.
fn opening(field: u8, len: usize) -> Vec<u8> {
    let mut bytes = vec![field << 3 | 2];
    prost::encode_length_delimiter(len, &mut bytes).expect("room in memory");
    bytes
}

/// Sends `piece`, `times` over, as the content of fields within one another, in a few kilobytes.
fn flood(server: &Server, method: &str, fields: &[u8], piece: &[u8], times: usize) -> Reply {
    let start = fields.iter().rev().fold(Vec::new(), |inner, &field| {
        [opening(field, inner.len() + piece.len() * times), inner].concat()
    });
    let body = framed(1, &[gzip(&start, 1), gzip(piece, times)].concat());
    let request = server.post(method).grpc(&());
    request.header("grpc-encoding", "gzip").body(body).send()
}

#[test]
fn a_message_is_limited_as_sent_as_decompressed_and_as_decoded() {
    let server = capped("");
    let past = (5 + (100 << 20) + 1).to_string();
    let announced = server.post(ADD).grpc(&()).header("content-length", &past);
    announced.send().refuses(Invalid, "max-body-size");
    let mebibyte = vec![0; 1 << 20];
    flood(&server, ADD, &[1, 11], &mebibyte, 128).refuses(Invalid, "max-decoded-size");

    // Decoded, each of these would pass the cap on memory.
    let (datasets, strings) = (b"\x52\x00".repeat(1 << 19), b"\x1a\x00".repeat(1 << 19));
    for (method, fields, piece, limit) in [
        (ADD, &[1][..], &datasets, "1000000 strings"),
        (POLL, &[1, 4, 2], &datasets, "1000000 strings"),
        (GET, &[1], &strings, "1000000 strings"),
        (POLL, &[1, 4, 1], &strings, "1000000 strings"),
        (ADD, &[1, 10, 5], &mebibyte, "8000000 numbers"),
    ] {
        flood(&server, method, fields, piece, 52).refuses(Invalid, limit);
    }
    for (strings, code) in [(1_000_000, Code::Ok), (1_000_001, Invalid)] {
        let ignored = framed(0, &b"\x1a\x00".repeat(strings));
        assert_eq!(
            server.post(TENANTS).grpc(&()).body(ignored).send().code(),
            code
        );
    }

    let check = |len| server.post(CHECK).grpc(&"x".repeat(len)).send();
    check(4093).refuses(Code::NotFound, "no such service");
    check(4094).refuses(Invalid, "4096");
    assert_eq!(server.metric("labeldex_http_buffered_bytes"), 0.0);
}

#[test]
fn a_calls_metadata_is_limited() {
    let server = capped("");
    let is_served = |len| {
        let client = Client::new(server.address).bearer(&"t".repeat(len));
        client.code(TENANTS, ()) == Code::Ok
    };
    assert_eq!([127 << 10, 128 << 10].map(is_served), [true, false]);
}

#[test]
fn a_block_is_limited_in_what_it_stands_for() {
    let server = capped("");
    let labelled = |labels| {
        vec![Dataset {
            labels,
            ..Dataset::default()
        }]
    };
    let offsets = Dataset {
        table_of_contents: vec![0; 2_000_001],
        ..Dataset::default()
    };
    for (datasets, limit) in [
        (vec![Dataset::default(); 100_001], "100000"),
        (labelled(vec![0; 500_001]), "500000"),
        (vec![offsets], "2000000"),
        (
            labelled([[1, 0, 2].repeat(128), vec![1, 0, 1]].concat()),
            "134217728",
        ),
        (labelled([vec![4097], vec![1; 2 * 4097]].concat()), "4096"),
        (labelled(vec![1, 1, 2]), "1048576"),
    ] {
        let string_table = vec![String::new(), "x".into(), "x".repeat(1 << 20)];
        let block = Some(BlockMeta {
            datasets,
            string_table,
            ..meta(&block("", 0, &[]))
        });
        let reply = server.post(ADD).grpc(&AddBlockRequest { block }).send();
        reply.refuses(Invalid, &format!("the limit is {limit}"));
    }
    let mut long = meta(&block("red", 0, &[]));
    long.string_table[1] = "t".repeat(256);
    let reply = server
        .post(ADD)
        .grpc(&AddBlockRequest { block: Some(long) });
    reply.send().refuses(Invalid, "255");
}

#[test]
fn a_block_of_thousands_of_tenants_takes_little_memory() {
    let server = capped("");
    let tenants = Vec::from_iter((0..2000).map(|number| number.to_string()));
    let shared = block("", 0, &Vec::from_iter(tenants.iter().map(String::as_str)));
    assert_eq!(
        server.post(ADD).grpc(&addition(&shared)).send().code(),
        Code::Ok
    );
}

/// One block with `sets` label sets, each with a million bytes under the name `k`.
fn add_heavy_block(server: &Server, sets: usize) {
    let value = "v".repeat(1_000_000);
    let dataset = (0..sets).fold(NewDataset::new("red", "", T.into()), |dataset, n| {
        dataset.label_set([("k", value.clone()), ("n", n.to_string())])
    });
    let block = Block::builder(&id(T, 0), T.into()).dataset(dataset);
    let added = server
        .post(ADD)
        .grpc(&addition(&block.build().expect("a block")));
    assert_eq!(added.send().code(), Code::Ok);
}

fn look_up(server: &Server, times: usize) -> Reply {
    let blocks = Some(BlockList {
        blocks: vec![id(T, 0); times],
        ..BlockList::default()
    });
    server
        .post(GET)
        .grpc(&GetBlockMetadataRequest { blocks })
        .send()
}

#[test]
fn an_answer_is_limited_before_it_is_all_in_memory() {
    let server = capped("");
    add_heavy_block(&server, 16);
    let ask = |method, names: usize| {
        let labels = [vec!["n".into()], vec!["k".into(); names - 1]].concat();
        let request = QueryMetadataRequest {
            labels,
            ..query(&["red"])
        };
        server.post(method).grpc(&request).send()
    };
    ask(LABELS, 32).refuses(Invalid, "100 MiB");
    ask(LABELS, 33).refuses(Invalid, "at most 32");
    ask(QUERY, 33).refuses(Invalid, "at most 32");
    look_up(&server, 10_000).refuses(Invalid, "100 MiB");
}

#[test]
fn queries_and_answers_keep_to_the_servers_settings() {
    let server = capped("--max-buffered-size 3MB --max-query-size 100");
    add_heavy_block(&server, 1);
    for _ in 0..2 {
        let answer = look_up(&server, 2);
        let found = GetBlockMetadataResponse::decode(&answer.body[5..]).unwrap();
        assert_eq!(found.blocks.len(), 2);
        server.wait_for_metric("labeldex_http_buffered_bytes", |bytes| bytes == 0.0);
    }
    look_up(&server, 3).refuses(Code::ResourceExhausted, "max-buffered-size");

    let of_len = |len: usize| query(&[&"t".repeat(1 + len - query(&["t"]).encoded_len())]);
    assert_eq!(
        server.post(QUERY).grpc(&of_len(100)).send().code(),
        Code::Ok
    );
    server
        .post(QUERY)
        .grpc(&of_len(101))
        .send()
        .refuses(Invalid, "max-query-size");
    let late = server.post(QUERY).grpc(&()).header("content-length", "99");
    late.header("grpc-timeout", "1m")
        .send()
        .refuses(Code::DeadlineExceeded, "deadline");
}

#[test]
fn a_dead_letter_past_a_limit_is_dropped_and_holds_up_no_other() {
    let server = capped("--bucket objects --dead-letter-interval 50ms");
    let bucket = server.folder.path().join("objects");
    let blocks = [0, 1, 2].map(|number| block("", number, &["red"]));
    put(
        &bucket,
        &letter_path(&blocks[0]),
        &b"\x52\x00".repeat(10_000_000),
    );
    put(&bucket, &letter_path(&blocks[1]), b"");
    let sparse = std::fs::File::create(bucket.join(letter_path(&blocks[1])));
    sparse.unwrap().set_len((100 << 20) + 1).unwrap();
    put(&bucket, &letter_path(&blocks[2]), &blocks[2].encode());
    server.wait_for_metric("labeldex_dead_letters_recovered_total", |count| {
        count == 1.0
    });
    server.logs("more than 1000000");
    server.logs("larger than a message");
}

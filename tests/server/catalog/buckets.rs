//! Dead letters, in a folder and in S3.

use super::client::Client;
use super::{block, id, letter_path, put, query};
use crate::harness::{Server, folder_with, labeldex, wait_for};

#[test]
fn example_24_sound_letters_are_added_whatever_lies_beside_them() {
    let folder = folder_with(&[]);
    let bucket = folder.path().join("data/bucket");
    let letter = |number| format!("dlq/0/red/{}/meta.pb", id(0, number));
    let mut bad_ref = super::meta(&block("", 9, &["red"]));
    bad_ref.tenant = 99;
    let malformed = [Vec::new(), b"\xff\xff".into(), bad_ref.to_bytes()];
    for (number, bytes) in (0..).zip(&malformed) {
        put(&bucket, &letter(number), bytes);
    }
    let strangers = ["dlq/1/notes", "dlq/0/red/abc/meta.pb", "dlq/0/\x07/bell"];
    (strangers.iter()).for_each(|path| put(&bucket, path, b"kept"));
    let blocks = Vec::from_iter((0..20).map(|number| block("", number, &["red"])));
    for (shard, block) in blocks.iter().enumerate() {
        let path = letter_path(block).replace("dlq/1/", &format!("dlq/{shard}/"));
        put(&bucket, &path, &block.encode());
    }

    let server = Server::start_in(folder, "--dead-letter-interval 50ms");
    server.wait_for_metric("labeldex_dead_letters_recovered_total", |count| {
        count == 20.0
    });
    server.wait_for_metric("labeldex_dead_letters_dropped_total", |count| count == 3.0);
    let found = Client::new(server.address).ids(query(&["red"]));
    assert!(found.iter().eq(blocks.iter().map(|block| block.id())));
    assert!(strangers.iter().all(|path| bucket.join(path).exists()));
    assert!((0..3).all(|number| !bucket.join(letter(number)).exists()));
    assert_eq!(
        bucket.join("dlq/1/anonymous").read_dir().unwrap().count(),
        0
    );
}

#[test]
fn a_bucket_may_appear_later_and_an_unknown_scheme_is_refused() {
    let server = Server::start("--bucket objects --dead-letter-interval 20ms");
    let (client, late) = (Client::new(server.address), block("", 0, &["red"]));
    let bucket = server.folder.path().join("objects");
    put(&bucket, &letter_path(&late), &late.encode());
    wait_for("the block", || client.ids(query(&["red"])).pop());

    let mut refused = labeldex(&server.folder, "serve --data other --bucket ftp://host");
    let said = String::from_utf8(refused.output().unwrap().stderr).unwrap();
    assert!(said.contains("a URL starts with s3://"), "{said}");
}

#[cfg(feature = "s3")]
#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn s3_gives_up_its_dead_letters_and_its_footers() {
    use crate::harness::{Peer, Request, free_address, peer};

    let address = free_address();
    let mut moto = peer("python");
    moto.args(["-m", "moto.server", "-H", "127.0.0.1", "-p"]);
    moto.arg(address.port().to_string());
    let s3 = Peer::start(folder_with(&[]), &mut moto, address, "/moto-api/data.json");
    let upload = |path: &str, bytes: Vec<u8>| {
        let request = Request::new(address, "PUT", &format!("/profiles{path}"));
        let request = request.header("content-type", "application/octet-stream");
        request.body(bytes).send().is(200);
    };
    let (sent, stored) = (block("", 0, &["red"]), block("red", 1, &["red"]));
    upload("", Vec::new());
    upload(&format!("/v2/{}", letter_path(&sent)), sent.encode());
    upload(&format!("/v2/{}", letter_path(&stored)), b"\xff".into());
    upload(
        &format!("/v2/{}", stored.path()),
        [b"data".into(), stored.footer(4)].concat(),
    );

    let folder = folder_with(&[]);
    let with_s3 = |words: &str| {
        let words = format!("{words} --data data --bucket s3://profiles/v2");
        let mut command = labeldex(&folder, &words);
        command.env_clear().envs([
            ("AWS_ENDPOINT", &*format!("http://{address}")),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
        ]);
        command
    };
    let reindexed = with_s3("blocks reindex").output().unwrap();
    assert!(reindexed.status.success(), "{reindexed:?}");
    let serve = with_s3("serve --listen 127.0.0.1:0 --dead-letter-interval 100ms");
    let server = Server::spawn(folder, serve);
    wait_for("the letters to go", || {
        let listing = s3.get("/profiles?list-type=2").send().is(200).text();
        (!listing.contains("meta.pb")).then_some(())
    });
    let found = Client::new(server.address).ids(query(&["red"]));
    assert_eq!(found, [sent.id(), stored.id()]);
}

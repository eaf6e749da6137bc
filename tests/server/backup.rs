//! `labeldex backup` of a running server.

use std::io::{Read, Write};
use std::net::TcpListener;

use tempfile::TempDir;

use crate::harness::prometheus::samples;
use crate::harness::{Server, folder_with, labeldex};

/// What the command printed: its stdout, or if it failed, its stderr.
pub fn run(folder: &TempDir, words: &str) -> Result<String, String> {
    let output = labeldex(folder, words).output().expect("the binary runs");
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    match output.status.success() {
        true => Ok(text(&output.stdout) + &text(&output.stderr)),
        false => Err(text(&output.stderr)),
    }
}

fn write_many(server: &Server, name: &str) {
    let keys = (0..20_000).map(|n| format!("{name}{{n='{n}'}}"));
    server.write(&samples(keys)).send().is(204);
}

#[test]
fn a_backup_has_every_acknowledged_write_and_the_next_fetches_only_new_files() {
    // No query could run in this time, and the transfer is not one.
    let server = Server::start("--query-timeout 1ms");
    let (here, backup) = (
        &server.folder,
        format!("backup --url {} copy", server.url()),
    );
    write_many(&server, "first");
    run(here, &backup).unwrap();
    assert_eq!(
        run(here, "query --data copy {} --count").unwrap(),
        "20000\n"
    );

    let compact = server.post("/api/v1/admin/tsdb/clean_tombstones");
    compact.send().is(204);
    run(here, &backup).unwrap();
    assert!(
        run(here, &backup)
            .unwrap()
            .contains("copied 0 B in 0 files")
    );
    server.write(&samples(["second"])).send().is(204);
    let summary = run(here, &backup).unwrap();
    assert!(summary.contains("in 1 file, of"), "{summary}");

    run(here, "restore --data new copy").unwrap();
    assert_eq!(run(here, "names --data new").unwrap(), "first\nsecond\n");
}

#[test]
fn a_transfer_that_breaks_off_leaves_the_earlier_backup() {
    let server = Server::start("");
    let here = &server.folder;
    server.write(&samples(["early"])).send().is(204);
    run(here, &format!("backup --url {} copy", server.url())).unwrap();
    write_many(&server, "late");
    let answer = server.post("/-/backup").send().is(200).body;

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let backup = format!("backup --url {} copy", listener.local_addr().unwrap());
    let mut flipped = answer.clone();
    flipped[answer.len() / 2] ^= 1;
    for (body, cause) in [
        (&answer[..answer.len() - 1], "broke off"),
        (&answer[..10], "broke off"),
        (b"\x01\0\0\0x", "did not send a backup"),
        (&flipped, "checksum"),
    ] {
        let failure = std::thread::scope(|scope| {
            scope.spawn(|| {
                let (mut client, _) = listener.accept().unwrap();
                client.write_all(b"HTTP/1.0 200 OK\r\n\r\n").unwrap();
                client.write_all(body).unwrap();
                client.shutdown(std::net::Shutdown::Write).unwrap();
                client.read_to_end(&mut Vec::new()).ok();
            });
            run(here, &backup).unwrap_err()
        });
        assert!(failure.contains(cause), "{failure}");
        assert_eq!(run(here, "names --data copy").unwrap(), "early\n");
    }
}

#[test]
fn a_backup_needs_an_administrator_of_every_tenant_and_a_trusted_certificate() {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let settings = r#"
        tls-cert = "cert.pem"
        tls-key = "key.pem"
        admin-token = "operator-secret"
        tokens = [{ secret = "tenant-secret", roles = ["admin"], tenants = ["default"] }]"#;
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let folder = folder_with(&[
        ("cert.pem", &issued.cert.pem()),
        ("key.pem", &issued.signing_key.serialize_pem()),
        ("other.pem", &stranger.cert.pem()),
        ("settings.toml", settings),
        ("up.prom", "up 1\n"),
    ]);
    run(&folder, "load --data data up.prom").unwrap();
    let server = Server::start_in(folder, "--config settings.toml");
    let backup = |flags| {
        let words = format!("backup --url https://{} {flags} copy", server.address);
        run(&server.folder, &words)
    };
    for (flags, cause) in [
        ("--ca-cert cert.pem", "401"),
        ("--ca-cert cert.pem --token tenant-secret", "403"),
        ("--ca-cert other.pem --token operator-secret", "certificate"),
    ] {
        let failure = backup(flags).unwrap_err();
        assert!(failure.contains(cause), "{failure}");
    }
    backup("--ca-cert cert.pem --token operator-secret").unwrap();
    assert_eq!(run(&server.folder, "names --data copy").unwrap(), "up\n");
}

//! Logging in, TLS and mistakes in the settings. Also checks our CQL server with a real driver.

use serde_json::json;

use super::rig::{Kind, Rig, Talker, python};
use super::scenarios::run;
use crate::cluster::nodes::{assert_says, refusal};
use crate::harness::{Server, folder_with, labeldex};

#[test]
#[ignore = "needs Python with cassandra-driver"]
fn datastaxs_driver_reads_back_from_the_cql_server_what_it_wrote() {
    let mut rig = Rig::start(Kind::Cassandra);
    let error = rig.order(json!({}))["error"].take();
    assert_says(error.as_str().unwrap(), "unconfigured table metric_idx");
    let tags = ["a=b", "c='"];
    let rows = Vec::from_iter((0..250).map(|n: usize| {
        json!({
            "id": format!("{n:03}"), "orgid": -1, "partition": n / 120, "name": "é", "interval": n,
            "unit": "", "mtype": "gauge", "tags": tags[..n % 3], "lastupdate": i32::MAX,
        })
    }));
    let tables = rig.order(json!({"create": true, "definitions": rows}));
    assert_eq!(tables["definitions"], json!(rows));
}

#[test]
#[ignore = "needs Python"]
fn cassandra_is_reached_with_a_password_and_a_checked_certificate() {
    let issue = || rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let (own, other) = (issue(), issue());
    let folder = folder_with(&[
        (
            "server.pem",
            &(own.signing_key.serialize_pem() + &own.cert.pem()),
        ),
        ("ca.pem", &own.cert.pem()),
        ("other.pem", &other.cert.pem()),
        ("password", "\u{feff}s3 cret\r\n"),
    ]);
    let mut command = python("server.py");
    command.args([
        "--login",
        "writer:s3 cret",
        "--login",
        "reader:look",
        "--tls",
    ]);
    let mut cassandra = Talker::start(command.arg(folder.path().join("server.pem")));
    let port = cassandra.address().port();
    let settings = format!(
        "[cassandra]\nhosts = ['localhost:{port}']\nca-cert = 'ca.pem'\nconsistency = 'any'\n\
         username = 'writer'\npassword-file = 'password'\n[store]\ntimeout = '20s'"
    );
    std::fs::write(folder.path().join("settings.toml"), settings).unwrap();
    let server = Server::start_in(folder, "--config settings.toml");
    server.wait_for_metric("labeldex_store_in_step", |value| value == 1.0);

    for (host, password, tls, expected) in [
        ("localhost", "look", "ca-cert ca.pem", "imported 0 rows"),
        (
            "localhost",
            "wrong",
            "ca-cert ca.pem",
            "password are incorrect",
        ),
        (
            "localhost",
            "look",
            "ca-cert other.pem",
            "invalid peer certificate",
        ),
        ("127.0.0.1", "look", "ca-cert ca.pem", "not valid for name"),
        (
            "127.0.0.1",
            "look",
            "tls --cassandra-host-verification false",
            "imported 0 rows",
        ),
        (
            "127.0.0.1",
            "look",
            "tls false --timeout 1s",
            "cannot connect to Cassandra",
        ),
    ] {
        let import = format!(
            "import cassandra --data copy --cassandra-hosts {host}:{port} \
             --cassandra-username reader --cassandra-password {password} --cassandra-{tls}"
        );
        let (status, said) = run(&server.folder, &import);
        assert_says(&said, expected);
        assert_eq!(
            status == Some(0),
            expected.starts_with("imported"),
            "{said}"
        );
    }
}

#[test]
#[ignore = "needs Python, Go and golang-google-cloud-dev"]
fn a_mistake_in_the_settings_stops_the_server_before_it_makes_a_folder() {
    let (cassandra, bigtable) = (Rig::start(Kind::Cassandra), Rig::start(Kind::Bigtable));
    let folder = folder_with(&[("text", "neither PEM nor JSON")]);
    for (rig, flags, expected) in [
        (&cassandra, &*bigtable.flags, "not both"),
        (
            &cassandra,
            "--cassandra-table a;b",
            "cassandra-table cannot be \"a;b\"",
        ),
        (&cassandra, "--cassandra-username me", "needs both"),
        (&cassandra, "--cassandra-ca-cert text", "no PEM certificate"),
        (
            &cassandra,
            "--store-read-only --store-create-tables true",
            "cannot create",
        ),
        (
            &bigtable,
            "--bigtable-credentials text",
            "service account's key",
        ),
    ] {
        let words = format!(
            "serve --data data --listen 127.0.0.1:0 {} {flags}",
            rig.flags
        );
        assert_says(&refusal(labeldex(&folder, &words)), expected);
        assert!(!folder.path().join("data").exists());
    }
}

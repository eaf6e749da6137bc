//! Tokens, web pages of other origins, and TLS.

use std::io::Write;
use std::net::TcpStream;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::backup::run;
use crate::harness::prometheus::samples;
use crate::harness::{Reply, Server, folder_with};

const TOKENS: &str = r#"
admin-token = "root"
tokens = [
    { secret = "reader", roles = ["read"], tenants = ["a"] },
    { secret = "writer", roles = ["write"], tenants = ["a", "b"], name = "agent" },
    { secret = "with:colon", roles = ["read", "write"], tenants = ["*"] },
    { secret = "owner", roles = ["admin"], tenants = ["b"] },
]"#;

#[test]
fn a_token_has_its_roles_in_its_tenants_only() {
    let server = Server::with_settings(TOKENS);
    for (secret, in_a, in_b) in [
        ("reader", "r", ""),
        ("writer", "w", "w"),
        ("with:colon", "rw", "rw"),
        ("owner", "", "rwd"),
        ("root", "rwdc", "rwdc"),
    ] {
        for (tenant, permitted) in [("a", in_a), ("b", in_b)] {
            for (action, request) in [
                ('r', server.series("up")),
                ('r', server.get("/api/v1/labels")),
                ('r', server.get("/api/v1/label/job/values")),
                ('r', server.get("/api/v1/status/tsdb")),
                ('r', server.get("/api/v1/explain?match[]=up")),
                ('r', server.get("/api/v1/search/metric_names")),
                ('r', server.get("/api/v1/search/label_names")),
                ('r', server.get("/api/v1/search/label_values?label=a")),
                ('w', server.write(&samples(["up"]))),
                ('d', server.delete_series("up")),
                ('c', server.post("/api/v1/admin/tsdb/clean_tombstones")),
            ] {
                let request = request.tenant(tenant);
                request.clone().send().is(401);
                let status = request.bearer(secret).send().status;
                let expected: &[u16] = match permitted.contains(action) {
                    true => &[200, 204],
                    false => &[403],
                };
                assert!(expected.contains(&status), "{secret} {action} {tenant}");
            }
        }
    }
    let refused = server.series("up").tenant("a").bearer("writer").send();
    refused.says("token agent lacks the read role");
}

#[test]
fn a_token_is_taken_in_every_clients_form() {
    let server = Server::with_settings(TOKENS);
    for (secret, status) in [
        ("with:colon", 200),
        ("root", 200),
        ("roo", 401),
        ("roots", 401),
        ("", 401),
    ] {
        let pair = format!("anybody:{secret}");
        for header in [
            format!("bearer {secret}"),
            format!("Basic {}", BASE64_STANDARD.encode(&pair)),
            format!("Token {secret}"),
            format!("Token {pair}"),
        ] {
            let request = server.series("up").header("authorization", &header);
            request.send().is(status);
        }
        let in_url = server.series("up").param("u", "anybody");
        in_url.param("p", secret).send().is(status);
    }
    let anonymous = server.get("/metrics").send().is(401);
    assert!(anonymous.header("www-authenticate").is_some());
    server.get("/metrics").bearer("writer").send().is(200);
    server.get("/-/ready").send().is(200);
}

#[test]
fn a_page_of_another_origin_cannot_change_the_index() {
    let server = Server::start("");
    server.load(["kept"]);
    for (header, value) in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "https://page.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("referer", "https://page.example/a"),
    ] {
        for change in [server.write(&samples(["x"])), server.delete_series("{}")] {
            let reply = change.header(header, value).send();
            reply.is(403).says("another origin");
        }
        // Without this header, the page cannot see the answer to a read.
        let read = server.series("kept").header(header, value).send();
        assert_eq!(read.header("access-control-allow-origin"), None);
        assert_eq!(read.keys(), ["kept"]);
    }
    assert_eq!(server.metric("labeldex_series"), 1.0);
    for (header, value) in [("sec-fetch-site", "same-origin"), ("origin", &server.url())] {
        let own_page = server.delete_series("kept").header(header, value);
        own_page.send().is(204);
    }
}

#[test]
fn an_open_server_answers_only_to_its_own_names() {
    let status = |server: &Server, host| {
        let request = server.series("up").bearer("root");
        request.header("host", host).send().status
    };
    let open = Server::start("");
    for host in ["localhost:1", "LOCALHOST.", "a.localhost", "[::1]:1"] {
        assert_eq!(status(&open, host), 200, "{host}");
    }
    for host in ["page.example", "localhost.example:1", "127.0.0.1.example"] {
        assert_eq!(status(&open, host), 403, "{host}");
    }
    for flags in ["--allow-host x,page.example", "--admin-token root"] {
        assert_eq!(status(&Server::start(flags), "page.example:1"), 200);
    }
}

#[test]
fn tls_serves_clients_that_trust_the_certificate_and_no_plain_ones() {
    let issued = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let folder = folder_with(&[
        ("cert.pem", &issued.cert.pem()),
        ("key.pem", &issued.signing_key.serialize_pem()),
    ]);
    let server = Server::start_in(folder, "--tls-cert cert.pem --tls-key key.pem");
    server.logs("https://");
    assert!(server.get("/-/ready").try_send().is_err());

    let mut roots = rustls::RootCertStore::empty();
    roots.add(issued.cert.der().clone()).unwrap();
    #[expect(
        deprecated,
        reason = "it is the provider that the server is built with"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = rustls::ClientConfig::builder_with_provider(provider);
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_root_certificates(roots);
    let config = Arc::new(config.with_no_client_auth());
    let client = rustls::ClientConnection::new(config, "localhost".try_into().unwrap());
    let socket = TcpStream::connect(server.address).unwrap();
    let mut stream = rustls::StreamOwned::new(client.unwrap(), socket);
    let mut send = |request: crate::harness::Request| {
        stream.write_all(&request.bytes()).unwrap();
        Reply::read(&mut stream).unwrap()
    };
    send(server.write(&samples(["up"]))).is(204);
    assert_eq!(send(server.series("up")).keys(), ["up"]);
}

#[test]
fn a_command_trusts_the_certificates_of_ca_cert_and_no_others() {
    let [own, other] = [(); 2]
        .map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).expect("a certificate"));
    let folder = folder_with(&[
        ("cert.pem", &own.cert.pem()),
        ("key.pem", &own.signing_key.serialize_pem()),
        ("other.pem", &other.cert.pem()),
    ]);
    let server = Server::start_in(folder, "--tls-cert cert.pem --tls-key key.pem");
    let back_up = |trusted: &str| {
        let url = format!("https://{}", server.address);
        run(
            &server.folder,
            &format!("backup --url {url} --ca-cert {trusted} copy"),
        )
    };
    for (trusted, cause) in [("other.pem", "certificate"), ("absent.pem", "absent.pem")] {
        let said = back_up(trusted).unwrap_err();
        assert!(said.contains(cause), "{said}");
    }
    back_up("cert.pem").unwrap();
}

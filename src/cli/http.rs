//! Makes one small request of a running server.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::http::Uri;
use clap::Args;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::failure::{Failure, Outcome};

const PATIENCE: Duration = Duration::from_secs(120);
const MAX_REPLY_BYTES: u64 = 1 << 20;
const SYSTEM_CERTIFICATES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

#[derive(Args)]
pub(super) struct Client {
    /// Any node's HTTP address
    #[arg(long, env = "LABELDEX_URL", default_value = "http://127.0.0.1:9470")]
    url: String,
    /// A token with the admin role in every tenant, if the node has tokens
    #[arg(long, env = "LABELDEX_ADMIN_TOKEN", value_name = "SECRET")]
    #[arg(alias = "admin-token", hide_env_values = true)]
    token: Option<String>,
    /// The PEM certificates to trust for HTTPS [default: the system's]
    #[arg(long, env = "LABELDEX_CA_CERT", value_name = "FILE")]
    ca_cert: Option<PathBuf>,
}

impl Client {
    /// Returns the status and the body.
    pub(super) fn request(&self, method: &str, path: &str) -> Outcome<(u16, String)> {
        let bad_url = || {
            let example = "write it as in http://127.0.0.1:9470";
            Failure::Usage(format!("cannot use the URL {:?}: {example}", self.url))
        };
        let scheme = if self.url.contains("://") {
            ""
        } else {
            "http://"
        };
        let url: Uri = (format!("{scheme}{}", self.url).parse()).map_err(|_| bad_url())?;
        let (is_secure, usual_port) = match url.scheme_str() {
            Some("http") => (false, 80),
            Some("https") => (true, 443),
            _ => return Err(bad_url()),
        };
        let (host, port) = (url.host().ok_or_else(bad_url)?, url.port_u16());
        let (prefix, port) = (url.path().trim_end_matches('/'), port.unwrap_or(usual_port));

        // Version 1.0 gets a reply that is not chunked, and ends with the connection.
        let mut head = format!("{method} {prefix}{path} HTTP/1.0\r\nHost: {host}:{port}\r\n");
        if let Some(token) = self.token.as_deref().map(str::trim) {
            if token.contains(char::is_control) {
                return Err(Failure::Usage("the token has a control character".into()));
            }
            head += &format!("Authorization: Bearer {token}\r\n");
        }
        head += "Content-Length: 0\r\n\r\n";

        let host = host.trim_matches(['[', ']']);
        let reply = TcpStream::connect((host, port)).and_then(|stream| {
            stream.set_read_timeout(Some(PATIENCE))?;
            match is_secure {
                true => exchange(StreamOwned::new(self.tls(host)?, stream), &head),
                false => exchange(stream, &head),
            }
        });
        reply.map_err(|why| Failure::Failed(format!("cannot ask {}: {why}", self.url)))
    }

    fn tls(&self, host: &str) -> io::Result<ClientConnection> {
        let system = || {
            SYSTEM_CERTIFICATES
                .map(Path::new)
                .into_iter()
                .find(|f| f.exists())
        };
        let file = (self.ca_cert.as_deref().or_else(system))
            .ok_or_else(|| io::Error::other("name the certificates to trust with --ca-cert"))?;
        let certificates = CertificateDer::pem_file_iter(file)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|why| io::Error::other(format!("cannot read {}: {why}", file.display())))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        #[expect(
            deprecated,
            reason = "the provider with post-quantum key exchange is a second C library"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        ClientConnection::new(Arc::new(config), name).map_err(io::Error::other)
    }
}

fn exchange(mut stream: impl Read + Write, head: &str) -> io::Result<(u16, String)> {
    stream.write_all(head.as_bytes())?;
    let mut reply = Vec::new();
    let read = stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply);
    if reply.is_empty() || reply.starts_with(b"HTTP/") {
        read?;
    }
    let reply = String::from_utf8_lossy(&reply);
    let parsed = reply.split_once("\r\n\r\n").and_then(|(head, body)| {
        let status = head.strip_prefix("HTTP/")?.split(' ').nth(1)?;
        Some((status.parse().ok()?, body.to_owned()))
    });
    parsed.ok_or_else(|| {
        io::Error::other("the answer is not HTTP; is this a port for peers, or for HTTPS?")
    })
}

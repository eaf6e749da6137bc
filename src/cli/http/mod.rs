//! Makes one request of a running server.

pub(super) mod reply;

use std::io::{self, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::http::Uri;
use clap::Args;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::failure::{Failure, Outcome};
use crate::syntax::pem;

const URL_VARIABLE: &str = "LABELDEX_URL";
const DEFAULT_URL: &str = "http://127.0.0.1:9470";
const PATIENCE: Duration = Duration::from_secs(120);
const SYSTEM_CERTIFICATES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

pub(super) type Body = Box<dyn Read>;

#[derive(Args)]
pub(super) struct Client {
    /// Any node's HTTP address
    #[arg(long, env = URL_VARIABLE, default_value = DEFAULT_URL)]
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
    /// The whole of a small body.
    pub(super) fn text_of(&self, body: Body) -> Outcome<String> {
        reply::read_text(body).map_err(|why| self.failure(&why))
    }

    pub(super) fn url(&self) -> &str {
        &self.url
    }

    /// Whether `--url` names another server than the environment or the default would.
    pub(super) fn has_own_url(&self) -> bool {
        self.url != std::env::var(URL_VARIABLE).unwrap_or_else(|_| DEFAULT_URL.into())
    }

    fn failure(&self, why: &io::Error) -> Failure {
        Failure::Failed(format!("cannot ask {}: {why}", self.url))
    }

    /// Sends an encoded `form`. Returns a status of success, and the body still to be read.
    pub(super) fn open(&self, method: &str, path: &str, form: &str) -> Outcome<(u16, Body)> {
        let (status, body) = self.send(method, path, form)?;
        if (200..300).contains(&status) {
            return Ok((status, body));
        }
        let said = self.text_of(body)?;
        let hint = if status == 401 { "; --token" } else { "" };
        Err(Failure::Failed(format!(
            "{} (HTTP {status}{hint})",
            said.trim_end()
        )))
    }

    fn send(&self, method: &str, path: &str, form: &str) -> Outcome<(u16, Body)> {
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
        head += "Content-Type: application/x-www-form-urlencoded\r\n";
        head += &format!("Content-Length: {}\r\n\r\n{form}", form.len());

        let host = host.trim_matches(['[', ']']);
        let reply = TcpStream::connect((host, port)).and_then(|stream| {
            stream.set_read_timeout(Some(PATIENCE))?;
            match is_secure {
                true => exchange(StreamOwned::new(self.tls(host)?, stream), &head),
                false => exchange(stream, &head),
            }
        });
        reply.map_err(|why| self.failure(&why))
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
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(pem::certificates(file).map_err(io::Error::other)?);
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

fn exchange(mut stream: impl Read + Write + 'static, request: &str) -> io::Result<(u16, Body)> {
    stream.write_all(request.as_bytes())?;
    let mut reply = BufReader::new(stream);
    Ok((reply::read_head(&mut reply)?, Box::new(reply)))
}

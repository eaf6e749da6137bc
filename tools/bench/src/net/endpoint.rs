//! Where requests go: a server that this program started, or a URL that the user gave.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::Request;

const PATIENCE: Duration = Duration::from_secs(600);

pub trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

#[derive(Clone)]
pub struct Endpoint {
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
    /// The `Host` header.
    authority: String,
    /// Empty, or starting with a slash.
    path: String,
    parameters: String,
    headers: Vec<String>,
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self {
            host: address.ip().to_string(),
            port: address.port(),
            tls: None,
            authority: "localhost".to_owned(),
            path: String::new(),
            parameters: String::new(),
            headers: Vec::new(),
        }
    }
}

impl Endpoint {
    /// Errors do not quote the URL or a header, since either may hold a secret.
    pub fn parse(url: &str, headers: &[String]) -> Result<Self> {
        let (is_secure, rest) = match url.split_once("://") {
            Some(("http", rest)) => (false, rest),
            Some(("https", rest)) => (true, rest),
            _ => bail!("a URL starts with http:// or https://"),
        };
        ensure!(
            rest.bytes().all(|b| b.is_ascii_graphic() && b != b'#'),
            "a URL has no spaces, `#` or characters beyond ASCII: percent-encode them"
        );
        let (rest, parameters) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        ensure!(
            !authority.contains('@'),
            "give credentials with --header, not in the URL"
        );
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => {
                (host, port.parse().context("the URL's port is not valid")?)
            }
            _ => (authority, if is_secure { 443 } else { 80 }),
        };
        let host = host.trim_matches(['[', ']']);
        ensure!(!host.is_empty(), "the URL has no host");
        for header in headers {
            let name = header.split_once(':').map_or("", |(name, _)| name);
            let is_named = !name.is_empty() && name.bytes().all(|b| b.is_ascii_graphic());
            ensure!(
                is_named && !header.contains(char::is_control),
                "a header is one line, as in 'X-Scope-OrgID: bench'"
            );
        }
        Ok(Self {
            host: host.to_owned(),
            port,
            tls: is_secure.then(tls_settings).transpose()?,
            authority: authority.to_owned(),
            path: path.to_owned(),
            parameters: parameters.to_owned(),
            headers: headers.to_vec(),
        })
    }

    pub fn connect(&self) -> Result<Box<dyn Stream>> {
        let (host, port) = (self.host.as_str(), self.port);
        let mut stream = TcpStream::connect((host, port))
            .with_context(|| format!("connecting to {host}:{port}"))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let Some(settings) = &self.tls else {
            return Ok(Box::new(stream));
        };
        let name = ServerName::try_from(self.host.clone())?;
        let mut session = ClientConnection::new(Arc::clone(settings), name)?;
        // The handshake would otherwise count as part of the first request.
        (session.complete_io(&mut stream))
            .with_context(|| format!("starting TLS with {host}:{port}"))?;
        Ok(Box::new(StreamOwned::new(session, stream)))
    }

    /// `request`, with this endpoint's path before its own.
    pub fn under(&self, request: &Request) -> Request {
        let prefix = self.path.trim_end_matches('/');
        self.readdress(request, |path| format!("{prefix}{path}"))
    }

    /// `request`, with this endpoint's path in place of its own.
    pub fn exactly(&self, request: &Request) -> Request {
        self.readdress(request, |_| {
            format!("/{}", self.path.trim_start_matches('/'))
        })
    }

    fn readdress(&self, request: &Request, new_path: impl Fn(&str) -> String) -> Request {
        let retarget = |target: &str| {
            let (path, own) = target.split_once('?').unwrap_or((target, ""));
            let lists = [&*self.parameters, own].into_iter();
            let lists: Vec<_> = lists.filter(|list| !list.is_empty()).collect();
            let mark = if lists.is_empty() { "" } else { "?" };
            format!("{}{mark}{}", new_path(path), lists.join("&"))
        };
        request.readdressed(retarget, &self.authority, &self.headers)
    }
}

/// Trusts the system's certificates, or those that `SSL_CERT_FILE` names.
fn tls_settings() -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    ensure!(
        !roots.is_empty(),
        "no trusted certificates were found: name a PEM file in SSL_CERT_FILE"
    );
    #[expect(
        deprecated,
        reason = "the provider with post-quantum key exchange is a second C library"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let settings = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(Arc::new(settings.with_no_client_auth()))
}

//! TLS for the driver, as a loopback tunnel to each node.
//!
//! The driver's own TLS would bring a second C library, and checks certificates only against IP
//! addresses. A tunnel carries no credentials, so it grants nothing that the network does not.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsConnector;

use crate::stores::config::Tls;
use crate::syntax::pem;
use crate::{Error, Result};

#[derive(Clone)]
pub(in crate::stores) struct Tunnels {
    connector: TlsConnector,
    /// The driver sees only that its connection closed.
    failure: Arc<Mutex<Option<io::Error>>>,
}

impl Tunnels {
    pub(in crate::stores) fn new(tls: &Tls) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            let roots = tls.ca_file.as_ref().map(|file| file.display().to_string());
            let roots = roots.as_deref().unwrap_or("the system's certificates");
            Error::invalid(format!("cannot use {roots} for Cassandra's TLS: {why}"))
        };
        #[expect(deprecated, reason = "the other provider is a second C library")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier: Arc<dyn ServerCertVerifier> = if tls.verify {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(match &tls.ca_file {
                Some(file) => pem::certificates(file)?,
                None => rustls_native_certs::load_native_certs().certs,
            });
            let builder =
                WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
            (builder.build()).map_err(|_| refuse(&"no PEM certificate was found"))?
        } else {
            Arc::new(AnyCertificate(provider.signature_verification_algorithms))
        };
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|why| refuse(&why))?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_no_client_auth();
        Ok(Self {
            connector: Arc::new(config).into(),
            failure: Arc::default(),
        })
    }

    /// Returns a loopback address that leads to `node` for as long as the runtime lives.
    pub(super) fn open(&self, name: &str, node: SocketAddr) -> io::Result<SocketAddr> {
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let (entrance, listener) = (listener.local_addr()?, TcpListener::from_std(listener)?);
        let tunnels = self.clone();
        tokio::spawn(async move {
            // After a failure the driver is refused, and the next session has new tunnels.
            while let Ok((driver, _)) = listener.accept().await {
                tokio::spawn(tunnels.clone().carry(driver, name.clone(), node));
            }
        });
        Ok(entrance)
    }

    async fn carry(self, mut driver: TcpStream, name: ServerName<'static>, node: SocketAddr) {
        let carried = async {
            let plain = TcpStream::connect(node).await?;
            plain.set_nodelay(true)?;
            driver.set_nodelay(true)?;
            let mut secure = self.connector.connect(name, plain).await?;
            // The driver reports a connection that breaks later.
            let _ = tokio::io::copy_bidirectional(&mut driver, &mut secure).await;
            io::Result::Ok(())
        };
        if let Err(cause) = carried.await {
            *self.failure.lock() = Some(cause);
        }
    }

    pub(super) fn take_failure(&self) -> Option<io::Error> {
        self.failure.lock().take()
    }
}

/// Encrypts without asking who is there, as Metrictank does without `host-verification`.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

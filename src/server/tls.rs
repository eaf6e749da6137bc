//! Loads the certificate and key for HTTPS.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::{Error, Result};

pub(super) fn acceptor(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor> {
    let refuse = |what: &str, file: &Path, why: &dyn Display| {
        Error::invalid(format!("cannot use {} as {what}: {why}", file.display()))
    };
    let chain = CertificateDer::pem_file_iter(chain_file)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .map_err(|why| refuse("tls-cert", chain_file, &why))?;
    if chain.is_empty() {
        return Err(refuse("tls-cert", chain_file, &"it has no PEM certificate"));
    }
    let key =
        PrivateKeyDer::from_pem_file(key_file).map_err(|why| refuse("tls-key", key_file, &why))?;
    #[expect(
        deprecated,
        reason = "the provider with post-quantum key exchange is a second C library"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|why| refuse("the key of tls-cert", key_file, &why))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(TlsAcceptor::from(Arc::new(config)))
}

//! Loads the certificate and key for HTTPS.

use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio_rustls::TlsAcceptor;

use crate::syntax::pem;
use crate::{Error, Result};

pub(super) fn acceptor(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor> {
    let (chain, key) = (pem::certificates(chain_file)?, pem::private_key(key_file)?);
    #[expect(
        deprecated,
        reason = "the provider with post-quantum key exchange is a second C library"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|why| {
            let file = key_file.display();
            Error::invalid(format!("cannot use {file} as the key of tls-cert: {why}"))
        })?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(TlsAcceptor::from(Arc::new(config)))
}

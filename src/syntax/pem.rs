//! Reads certificates and keys from PEM files, however they were saved.

use std::fmt::Display;
use std::path::Path;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::ingest::read_plain;
use crate::{Error, Result};

/// The file's certificates, in order. There is at least one.
pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let text = read_unindented(path)?;
    let found = CertificateDer::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>();
    match found.map_err(|cause| refuse(path, cause))? {
        found if found.is_empty() => Err(refuse(
            path,
            "it has no PEM certificate; `openssl x509 -inform der` converts a binary one",
        )),
        found => Ok(found),
    }
}

/// The file's first private key.
pub(crate) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(&read_unindented(path)?).map_err(|cause| match cause {
        pem::Error::NoItemsFound => refuse(
            path,
            "it has no PEM private key without a password; `openssl pkey` converts one",
        ),
        other => refuse(path, other),
    })
}

/// The parser passes over a section whose first line has anything before it.
fn read_unindented(path: &Path) -> Result<Vec<u8>> {
    let (text, mut unindented) = (read_plain(path)?, Vec::new());
    for line in text.split(|&byte| byte == b'\n') {
        unindented.extend(line.trim_ascii());
        unindented.push(b'\n');
    }
    Ok(unindented)
}

fn refuse(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("cannot use {}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::ingest::ways_to_save;

    /// A byte-order mark once hid the first certificate of a chain.
    #[test]
    fn every_way_of_saving_gives_the_same_chain_and_key() -> Result<()> {
        let issue = || rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        let (leaf, issuer, file) = (issue(), issue(), tempfile::NamedTempFile::new().unwrap());
        let (chain, key) = (leaf.cert.pem() + &issuer.cert.pem(), &leaf.signing_key);
        let text = format!("{chain}# clé\n{}", key.serialize_pem());
        for bytes in ways_to_save(&text) {
            std::fs::write(&file, bytes).unwrap();
            let expected = [&leaf, &issuer].map(|issued| issued.cert.der().clone());
            assert_eq!(certificates(file.path())?, expected);
            assert_eq!(private_key(file.path())?.secret_der(), key.serialize_der());
        }
        std::fs::write(&file, leaf.cert.der()).unwrap();
        let error = certificates(file.path()).unwrap_err().to_string();
        assert!(error.contains("-inform der"), "{error}");
        let error = private_key(file.path()).unwrap_err().to_string();
        assert!(error.contains("no PEM private key"), "{error}");
        Ok(())
    }
}

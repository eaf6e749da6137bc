//! The wrapping of files that are read whole, and of a log's header: magic, version, body, CRC.

use crate::{Damage, VERSION, bits};

pub(crate) type Magic = [u8; 8];

const HEADER_LEN: usize = 12;
/// The bytes that an envelope adds to its body.
pub(crate) const OVERHEAD: usize = HEADER_LEN + 4;

pub(crate) fn seal(magic: &Magic, write_body: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = magic.to_vec();
    bytes.extend(VERSION.to_le_bytes());
    write_body(&mut bytes);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// Checks the envelope of a `kind` of file and decodes its body, which must be used up.
pub(crate) fn open<T>(
    file: &str,
    bytes: &[u8],
    magic: &Magic,
    kind: &str,
    read_body: impl FnOnce(&mut &[u8]) -> Option<T>,
) -> Result<T, Damage> {
    let Some((covered, crc)) = bytes.split_last_chunk().filter(|_| bytes.len() >= OVERHEAD) else {
        let cause = format!("{} bytes are too few for a {kind}", bytes.len());
        return Err(Damage::new(file, 0, cause));
    };
    if !covered.starts_with(magic) {
        return Err(Damage::new(file, 0, format!("not a labeldex {kind}")));
    }
    let what = format_args!("the {kind}");
    Damage::check_crc(file, 0, what, covered, u32::from_le_bytes(*crc))?;
    let version = bits::u32_at(covered, magic.len()).unwrap_or(0);
    Damage::check_version(file, magic.len(), version)?;
    let mut body = &covered[HEADER_LEN..];
    match read_body(&mut body) {
        Some(value) if body.is_empty() => Ok(value),
        _ => {
            let offset = covered.len() - body.len();
            Err(Damage::new(file, offset, format!("malformed {kind}")))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_version_is_refused_by_name_and_a_flipped_one_is_damage() {
        let open = |bytes: &[u8]| open("f", bytes, b"LDX-TEST", "test", |_| Some(()));
        let mut bytes = seal(b"LDX-TEST", |_| {});
        assert_eq!(open(&bytes), Ok(()));
        bytes[8] = 2;
        assert!(!open(&bytes).unwrap_err().is_newer_version());
        let crc = crc32fast::hash(&bytes[..12]);
        bytes[12..].copy_from_slice(&crc.to_le_bytes());
        assert_eq!(
            open(&bytes).unwrap_err().to_string(),
            "f has format version 2; this build reads up to version 1"
        );
    }
}

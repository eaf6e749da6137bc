//! A backup as it is sent: a manifest after its length as a little-endian `u32`, then each file
//! that it lists and the client lacks, in its order.

use std::io::{self, Read, Write};

use labeldex_format::Manifest;

use crate::{Error, ErrorKind, Result};

const MAX_MANIFEST_BYTES: u32 = 16 << 20;
pub(super) const PIECE_BYTES: usize = 256 << 10;

/// What comes before the files.
pub(in crate::server) fn opening(manifest: &Manifest) -> Vec<u8> {
    let manifest = manifest.encode();
    [&(manifest.len() as u32).to_le_bytes()[..], &manifest].concat()
}

/// The receiving end.
pub(crate) struct Transfer<'a, R> {
    stream: R,
    /// What messages call the sender.
    source: &'a str,
}

impl<'a, R: Read> Transfer<'a, R> {
    pub fn open(stream: R, source: &'a str) -> Result<(Manifest, Self)> {
        let mut transfer = Self { stream, source };
        let refuse = |why: String| Error::invalid(format!("{source} did not send a backup: {why}"));
        let mut len = [0; 4];
        transfer.fill(&mut len)?;
        let len = u32::from_le_bytes(len);
        if len > MAX_MANIFEST_BYTES {
            let most = MAX_MANIFEST_BYTES >> 20;
            return Err(refuse(format!(
                "its manifest passes the limit of {most} MiB"
            )));
        }
        let mut manifest = vec![0; len as usize];
        transfer.fill(&mut manifest)?;
        match Manifest::decode(&format!("the answer of {source}"), &manifest) {
            Ok(manifest) => Ok((manifest, transfer)),
            Err(damage) if damage.is_newer_version() => Err(damage.into()),
            Err(damage) => Err(refuse(damage.to_string())),
        }
    }

    /// Copies the next file. A failure to receive it holds an [`Error`]; any other is `out`'s.
    pub fn copy(&mut self, mut len: u64, out: &mut dyn Write) -> io::Result<()> {
        let mut buffer = vec![0; len.min(PIECE_BYTES as u64) as usize];
        while len > 0 {
            let piece = &mut buffer[..len.min(PIECE_BYTES as u64) as usize];
            self.fill(piece).map_err(io::Error::other)?;
            out.write_all(piece)?;
            len -= piece.len() as u64;
        }
        Ok(())
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.stream.read_exact(buffer).map_err(|why| {
            let source = self.source;
            let message = format!("the transfer from {source} broke off: {why}; run this again");
            Error::new(ErrorKind::Io, message)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(stream: impl Read) -> String {
        Transfer::open(stream, "there").err().unwrap().to_string()
    }

    #[test]
    fn an_opening_that_is_cut_short_or_too_long_is_told_from_a_damaged_one() {
        let whole = opening(&Manifest::EMPTY);
        assert_eq!(Transfer::open(&whole[..], "").unwrap().0, Manifest::EMPTY);
        for len in 0..whole.len() {
            assert!(refusal(&whole[..len]).contains("broke off"), "{len}");
        }
        let of_len = |len: u32| refusal((&len.to_le_bytes()[..]).chain(io::repeat(0)));
        assert!(of_len(MAX_MANIFEST_BYTES).contains("the answer of there"));
        assert!(of_len(MAX_MANIFEST_BYTES + 1).contains("the limit of 16 MiB"));
    }
}

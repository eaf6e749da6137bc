//! Reads a range of a file from its start to its end, in bounded memory.

use std::ops::Range;

use super::SourceFile;
use crate::error::Result;
use crate::import::fields::{Fields, MAX_VARINT_BYTES};

/// How much a [`Stream`] reads at a time.
const CHUNK_BYTES: usize = 256 << 10;

impl SourceFile {
    pub(in crate::import) fn stream(&self, offset: u64, len: u64) -> Result<Stream> {
        Ok(Stream {
            unread: self.range(offset, len)?,
            file: self.clone(),
            buffer: Vec::new(),
            at: 0,
        })
    }
}

pub(in crate::import) struct Stream {
    file: SourceFile,
    buffer: Vec<u8>,
    /// How much of the buffer has been passed.
    at: usize,
    /// What follows the buffer.
    unread: Range<u64>,
}

impl Stream {
    pub(in crate::import) fn file(&self) -> &SourceFile {
        &self.file
    }

    /// Where in the file the next byte is.
    #[inline]
    pub(in crate::import) fn offset(&self) -> u64 {
        self.unread.start - (self.buffer.len() - self.at) as u64
    }

    #[inline]
    pub(in crate::import) fn remaining(&self) -> u64 {
        self.unread.end - self.offset()
    }

    /// The next `len` bytes or more, unless the range ends sooner.
    #[inline]
    pub(in crate::import) fn peek(&mut self, len: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.at < len && !self.unread.is_empty() {
            self.refill(len)?;
        }
        Ok(&self.buffer[self.at..])
    }

    fn refill(&mut self, len: usize) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.at));
        let kept = self.buffer.len();
        let more = (len.max(CHUNK_BYTES) as u64).min(self.unread.end - self.unread.start);
        self.buffer.resize(kept + more as usize, 0);
        let start = self.unread.start;
        self.unread.start += more;
        self.file.read_into(start, &mut self.buffer[kept..])
    }

    #[inline]
    fn expect(&self, len: u64) -> Result<()> {
        if len > self.remaining() {
            return Err(self.file.damaged(self.offset(), "a record is cut short"));
        }
        Ok(())
    }

    #[inline]
    pub(in crate::import) fn take(&mut self, len: u64) -> Result<&[u8]> {
        self.expect(len)?;
        self.peek(len as usize)?;
        let start = self.at;
        self.at += len as usize;
        Ok(&self.buffer[start..self.at])
    }

    #[inline]
    pub(in crate::import) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N as u64)?);
        Ok(bytes)
    }

    #[inline]
    pub(in crate::import) fn skip(&mut self, len: u64) -> Result<()> {
        self.expect(len)?;
        let buffered = len.min((self.buffer.len() - self.at) as u64);
        self.at += buffered as usize;
        self.unread.start += len - buffered;
        Ok(())
    }

    #[inline]
    pub(in crate::import) fn varint(&mut self) -> Result<u64> {
        let mut fields = Fields(self.peek(MAX_VARINT_BYTES)?);
        let (value, left) = (fields.varint(), fields.0.len());
        let value = value.ok_or_else(|| self.file.damaged(self.offset(), "a number has no end"))?;
        self.at = self.buffer.len() - left;
        Ok(value)
    }

    /// Hands `visit` the next `len` bytes, a piece at a time.
    pub(in crate::import) fn pieces(
        &mut self,
        mut len: u64,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.expect(len)?;
        while len > 0 {
            let piece = len.min(self.peek(1)?.len() as u64);
            visit(self.take(piece)?);
            len -= piece;
        }
        Ok(())
    }

    /// Passes the rest, and says whether it was all zeros.
    pub(in crate::import) fn ends_in_zeros(&mut self) -> Result<bool> {
        let mut zeros = true;
        self.pieces(self.remaining(), |piece| {
            zeros &= piece.iter().all(|&byte| byte == 0);
        })?;
        Ok(zeros)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_stream_agrees_with_a_slice() -> Result<()> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 8 * CHUNK_BYTES];
        random.fill(&mut bytes);
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, &bytes).unwrap();
        let file = SourceFile::open(file.path())?;
        for _ in 0..10 {
            let (mut at, end) = (random.usize(..9), bytes.len() - random.usize(..9));
            let mut stream = file.stream(at as u64, (end - at) as u64)?;
            loop {
                let most = [20, 5_000, 2 * CHUNK_BYTES][random.usize(..3)];
                let len = random.usize(..most);
                if len > end - at {
                    assert!(stream.take(len as u64).is_err() && stream.skip(len as u64).is_err());
                    assert!(stream.peek(len)? == &bytes[at..end]);
                    break;
                }
                let expected = &bytes[at..at + len];
                match random.u8(..3) {
                    0 => assert!(stream.take(len as u64)? == expected),
                    1 => stream.skip(len as u64)?,
                    _ => {
                        let mut joined = Vec::new();
                        stream.pieces(len as u64, |piece| joined.extend_from_slice(piece))?;
                        assert!(joined == expected);
                    }
                }
                at += len;
                assert_eq!(stream.offset(), at as u64);
            }
        }
        Ok(())
    }

    #[test]
    fn a_file_that_shrinks_while_it_is_read_is_an_error() -> Result<()> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, vec![1; 2 * CHUNK_BYTES]).unwrap();
        let mut stream = SourceFile::open(file.path())?.stream(0, 2 * CHUNK_BYTES as u64)?;
        stream.take(1)?;
        file.as_file().set_len(10).unwrap();
        let error = stream.ends_in_zeros().unwrap_err().to_string();
        assert!(error.contains("shrank") && error.contains(file.path().to_str().unwrap()));
        Ok(())
    }
}

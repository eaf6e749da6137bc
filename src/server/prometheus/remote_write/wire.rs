//! Reads protobuf fields in place.

use std::ops::Range;

use crate::server::failure::Failure;

/// The offset in the body at which it stops being the expected message.
#[derive(Debug)]
pub(super) struct Malformed(pub usize);

impl From<Malformed> for Failure {
    #[cold]
    fn from(Malformed(at): Malformed) -> Self {
        Self::bad_request(format!(
            "the body is not a remote write request: its protobuf is malformed at byte {at}"
        ))
    }
}

pub(super) enum Value<'a> {
    Integer(u64),
    /// A message, a string or packed integers.
    Delimited(Fields<'a>),
    Fixed,
}

/// What is left of a message.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    /// The body up to the message's end, so that positions are offsets in the body.
    body: &'a [u8],
    at: usize,
}

impl<'a> Fields<'a> {
    pub fn new(body: &'a [u8]) -> Self {
        Self { body, at: 0 }
    }

    #[inline]
    pub fn range(&self) -> Range<usize> {
        self.at..self.body.len()
    }

    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        &self.body[self.at..]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.at == self.body.len()
    }

    pub fn malformed(&self) -> Malformed {
        Malformed(self.at)
    }

    /// The next field's number and value.
    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<(u64, Value<'a>)>, Malformed> {
        if self.is_empty() {
            return Ok(None);
        }
        let start = self.at;
        let tag = self.integer()?;
        let value = match (tag >> 3, tag & 7) {
            (1.., 2) => {
                let len = self.integer()?;
                Value::Delimited(self.take(len)?)
            }
            (1.., 0) => Value::Integer(self.integer()?),
            (1.., 1) => self.take(8).map(|_| Value::Fixed)?,
            (1.., 5) => self.take(4).map(|_| Value::Fixed)?,
            _ => return Err(Malformed(start)),
        };
        Ok(Some((tag >> 3, value)))
    }

    #[inline(always)]
    pub fn integer(&mut self) -> Result<u64, Malformed> {
        if let Some(&byte @ ..0x80) = self.body.get(self.at) {
            self.at += 1;
            return Ok(byte.into());
        }
        let mut value = 0;
        for (position, &byte) in self.bytes().iter().take(10).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * position);
            if byte < 0x80 {
                self.at += position + 1;
                return Ok(value);
            }
        }
        Err(self.malformed())
    }

    #[inline(always)]
    fn take(&mut self, len: u64) -> Result<Self, Malformed> {
        if len > (self.body.len() - self.at) as u64 {
            return Err(self.malformed());
        }
        let at = self.at;
        self.at += len as usize;
        let body = &self.body[..self.at];
        Ok(Self { body, at })
    }
}

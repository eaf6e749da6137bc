//! Receives and decompresses request bodies, within the limits on size and on stalling.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_ENCODING;
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::Server;
use super::failure::{Cause, Failure, Limit, Outcome};
use super::quota::Share;
use crate::syntax::ingest::excerpt;

/// Memory is taken by at most this much ahead of the bytes that fill it.
const STEP: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Identity,
    Gzip,
    /// The block format, not the framed one.
    Snappy,
    /// No header names it; a media type does.
    FramedSnappy,
}

impl Encoding {
    /// What `Content-Encoding` says, if it is there.
    pub fn of(headers: &HeaderMap) -> Outcome<Option<Self>> {
        let Some(name) = headers.get(CONTENT_ENCODING) else {
            return Ok(None);
        };
        match name.as_bytes().to_ascii_lowercase().as_slice() {
            b"" => Ok(None),
            b"identity" => Ok(Some(Self::Identity)),
            b"gzip" | b"x-gzip" => Ok(Some(Self::Gzip)),
            b"snappy" => Ok(Some(Self::Snappy)),
            other => {
                let name = excerpt(&String::from_utf8_lossy(other));
                let message = format!("Content-Encoding {name} is not snappy, gzip or identity");
                Err(Failure::new(Cause::UnsupportedMedia, message))
            }
        }
    }
}

/// A body that is yet to be read. If it never is, it is read in the background and thrown away:
/// closing on a client that is still sending would lose it the reply that says why.
pub(super) struct Unread {
    /// The lock is never contended. It lets a request be borrowed across an `await`.
    body: Mutex<Body>,
    patience: Duration,
}

impl Unread {
    pub fn new(body: Body, patience: Duration) -> Self {
        let body = Mutex::new(body);
        Self { body, patience }
    }

    pub fn is_empty(&mut self) -> bool {
        self.body.get_mut().is_end_stream()
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if let (false, Ok(runtime)) = (self.is_empty(), Handle::try_current()) {
            let (mut body, patience) = (std::mem::take(self.body.get_mut()), self.patience);
            let drain = async move { while let Some(Ok(_)) = body.frame().await {} };
            runtime.spawn(async move { tokio::time::timeout(patience, drain).await });
        }
    }
}

/// A whole body. Its bytes count against `max-buffered-size` until it is dropped.
pub(super) struct Payload {
    bytes: Vec<u8>,
    pub encoding: Encoding,
    max_decoded: usize,
    share: Share,
}

impl Payload {
    /// Receives at most `most` bytes, beyond which it names `limit`.
    pub async fn receive(
        server: &Server,
        unread: &mut Unread,
        encoding: Encoding,
        (limit, most): (Limit, usize),
    ) -> Outcome<Self> {
        let (limits, body) = (&server.config.limits, unread.body.get_mut());
        let too_large = || Failure::limit(limit, most, "the body has too many bytes");
        let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if announced > most {
            return Err(too_large());
        }
        let mut bytes = Vec::with_capacity(announced.min(STEP));
        let mut share = server.quotas.body_bytes.nothing();
        let timeout = limits.client_timeout;
        let stalled = |_| {
            let message = format!("the body stalled for {timeout:?} (client-timeout)");
            Failure::new(Cause::Stalled, message)
        };
        while let Some(frame) =
            (tokio::time::timeout(timeout, body.frame()).await).map_err(stalled)?
        {
            let frame = frame
                .map_err(|cause| Failure::bad_request(format!("cannot read the body: {cause}")))?;
            let Some(data) = frame.data_ref() else {
                continue;
            };
            if data.len() > most - bytes.len() {
                return Err(too_large());
            }
            share.grow(data.len())?;
            bytes.extend_from_slice(data);
        }
        *body = Body::empty();
        Ok(Self {
            bytes,
            encoding,
            max_decoded: limits.decoded_size,
            share,
        })
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The bytes, decompressed. That takes time, so call it within a job.
    pub fn decoded(&mut self) -> Outcome<&[u8]> {
        match self.encoding {
            Encoding::Identity => {}
            Encoding::Gzip => {
                let packed = std::mem::take(&mut self.bytes);
                self.bytes =
                    self.unpack(flate2::bufread::MultiGzDecoder::new(&packed[..]), "gzip")?;
            }
            Encoding::FramedSnappy => {
                let packed = std::mem::take(&mut self.bytes);
                self.bytes = self.unpack(
                    snap::read::FrameDecoder::new(&packed[..]),
                    "a Snappy stream",
                )?;
            }
            Encoding::Snappy => self.bytes = self.unsnap()?,
        }
        self.encoding = Encoding::Identity;
        Ok(&self.bytes)
    }

    /// Takes a header off the bytes as they were sent, and tells how many are left.
    pub fn take_prefix<const N: usize>(&mut self) -> Option<([u8; N], usize)> {
        let prefix = *self.bytes.first_chunk()?;
        self.bytes.drain(..N);
        Some((prefix, self.bytes.len()))
    }

    /// Counts memory that is about to be filled from the body.
    pub fn reserve(&mut self, bytes: usize) -> Outcome {
        self.share.grow(bytes)
    }

    /// Frees the bytes but keeps their share, which then stands for what was made of them.
    pub fn discard(&mut self) {
        self.bytes = Vec::new();
    }

    fn unsnap(&mut self) -> Outcome<Vec<u8>> {
        let corrupt =
            |cause| Failure::bad_request(format!("the body is not a Snappy block: {cause}"));
        let len = snap::raw::decompress_len(&self.bytes).map_err(corrupt)?;
        if len > self.max_decoded {
            return Err(too_large_decoded(self.max_decoded));
        }
        self.share.grow(len)?;
        (snap::raw::Decoder::new().decompress_vec(&self.bytes)).map_err(corrupt)
    }

    fn unpack(&mut self, mut decoder: impl Read, format: &str) -> Outcome<Vec<u8>> {
        let mut out = Vec::new();
        loop {
            let read =
                (decoder.by_ref().take(STEP as u64).read_to_end(&mut out)).map_err(|cause| {
                    Failure::bad_request(format!("the body is not {format}: {cause}"))
                })?;
            if out.len() > self.max_decoded {
                return Err(too_large_decoded(self.max_decoded));
            }
            self.share.grow(read)?;
            if read < STEP {
                return Ok(out);
            }
        }
    }
}

pub(super) fn too_large_decoded(most: usize) -> Failure {
    let what = "the body has too many bytes once decoded";
    Failure::limit(Limit::DecodedSize, most, what)
}

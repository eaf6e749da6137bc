//! Replies written by a job: whole if they fit one buffer, else streamed as the client reads.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::Response;
use http_body::Frame;
use tokio::runtime::Handle;
use tokio::sync::mpsc::error::{SendTimeoutError, TrySendError};
use tokio::sync::mpsc::{self, Receiver, Sender};

use super::failure::{Cause, Failure, Limit, Outcome};
use super::job::{CancelOnDrop, Job};
use crate::{NAME_LABEL, SeriesKey};

pub(super) const JSON: &str = "application/json";

/// A reply is sent in pieces of about this size.
const PIECE_BYTES: usize = 128 << 10;
/// A quick query may gather this much, rather than start again in order to stream.
const WHOLE_BYTES: usize = 2 << 20;
const QUEUED_PIECES: usize = 2;

struct Piece {
    bytes: Vec<u8>,
    is_last: bool,
}

/// A reply with status 200.
pub(super) fn whole(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    (response.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Appends `text` as a JSON string.
#[inline]
pub(super) fn push_json_string(out: &mut Vec<u8>, text: &str) {
    out.reserve(text.len() + 2);
    out.push(b'"');
    if needs_escapes(text) {
        push_escaped(out, text);
    } else {
        out.extend_from_slice(text.as_bytes());
    }
    out.push(b'"');
}

#[inline]
fn needs_escapes(text: &str) -> bool {
    let special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    // Without an early exit the loop is vectorised.
    text.bytes().fold(false, |any, byte| any | special(byte))
}

#[cold]
fn push_escaped(out: &mut Vec<u8>, text: &str) {
    for byte in text.bytes() {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            ..b' ' => out.extend(format!("\\u{byte:04x}").bytes()),
            _ => out.push(byte),
        }
    }
}

fn push_json_series(out: &mut Vec<u8>, key: &SeriesKey) {
    let name = Some((NAME_LABEL, key.name())).filter(|(_, name)| !name.is_empty());
    // One look at the whole key is much cheaper than one at each short string.
    let is_plain = !needs_escapes(key.text());
    let push = |out: &mut Vec<u8>, text: &str| match is_plain {
        true => out.extend_from_slice(text.as_bytes()),
        false => push_escaped(out, text),
    };
    out.extend_from_slice(b"{\"");
    name.into_iter()
        .chain(key.labels())
        .for_each(|(label, value)| {
            push(out, label);
            out.extend_from_slice(b"\":\"");
            push(out, value);
            out.extend_from_slice(b"\",\"");
        });
    // Every series has a name or a label, so this takes back the last `,"`.
    out.truncate(out.len() - 2);
    out.push(b'}');
}

/// Where a job writes its reply.
pub(super) struct Out<'a> {
    /// What has been written and not yet sent.
    pub buffer: Vec<u8>,
    job: &'a Job<'a>,
    /// With none, the reply must fit the buffer.
    pieces: Option<&'a Sender<Piece>>,
    has_sent: bool,
}

impl<'a> Out<'a> {
    fn new(job: &'a Job<'a>, pieces: Option<&'a Sender<Piece>>) -> Self {
        Self {
            buffer: Vec::with_capacity(1000),
            job,
            pieces,
            has_sent: false,
        }
    }

    #[inline]
    pub fn raw(&mut self, text: &str) -> &mut Self {
        self.buffer.extend_from_slice(text.as_bytes());
        self
    }

    /// Writes a JSON string.
    #[inline]
    pub fn string(&mut self, text: &str) -> &mut Self {
        push_json_string(&mut self.buffer, text);
        self
    }

    /// Writes a series as a flat JSON object, with its name under `__name__`.
    #[inline]
    pub fn series(&mut self, key: &SeriesKey) -> &mut Self {
        push_json_series(&mut self.buffer, key);
        self
    }

    /// Separates the item at `position` in a list from the one before.
    #[inline]
    pub fn comma_unless_first(&mut self, position: usize) -> &mut Self {
        self.raw(if position == 0 { "" } else { "," })
    }

    pub fn integer(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.raw(itoa::Buffer::new().format(number))
    }

    /// Whether the status, and the start of the reply, have gone to the client.
    pub fn has_sent(&self) -> bool {
        self.has_sent
    }

    /// Whether [`send_if_full`](Self::send_if_full) would send.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.buffer.len() >= self.pieces.map_or(WHOLE_BYTES, |_| PIECE_BYTES)
    }

    /// Call this between results. It fails if the client has left or stalled, or time is up.
    #[inline]
    pub fn send_if_full(&mut self) -> Outcome {
        if !self.is_full() {
            return Ok(());
        }
        self.job.check()?;
        let next = Vec::with_capacity(PIECE_BYTES + PIECE_BYTES / 16);
        let bytes = std::mem::replace(&mut self.buffer, next);
        self.has_sent = true;
        self.send(bytes, false)
    }

    fn send(&self, bytes: Vec<u8>, is_last: bool) -> Outcome {
        let left = || Failure::new(Cause::Cancelled, "the client left");
        let Some(pieces) = self.pieces else {
            let message = "the reply must be streamed";
            return Err(Failure::new(Cause::Limit(Limit::QueryTime), message));
        };
        let piece = match pieces.try_send(Piece { bytes, is_last }) {
            Ok(()) => return Ok(()),
            Err(TrySendError::Closed(_)) => return Err(left()),
            Err(TrySendError::Full(piece)) => piece,
        };
        let timeout = self.job.limits().client_timeout;
        let wait = || Handle::current().block_on(pieces.send_timeout(piece, timeout));
        match self.job.wait_for_client(wait)? {
            Ok(()) => Ok(()),
            Err(SendTimeoutError::Closed(_)) => Err(left()),
            Err(SendTimeoutError::Timeout(_)) => {
                let message = format!("the client stalled for {timeout:?} (client-timeout)");
                Err(Failure::new(Cause::Stalled, message))
            }
        }
    }
}

/// Runs `work` with nowhere to stream to. A reply that outgrows the buffer counts as too slow.
pub(super) fn in_one_buffer(
    job: &Job,
    work: impl FnOnce(&Job, &mut Out) -> Outcome,
) -> Outcome<Vec<u8>> {
    let mut out = Out::new(job, None);
    work(job, &mut out).map(|()| out.buffer)
}

/// The job's end of a reply.
pub(super) struct Outlet(Sender<Piece>);

/// The client's end.
pub(super) struct Reply {
    content_type: &'static str,
    first: Option<Piece>,
    rest: Receiver<Piece>,
    is_complete: bool,
    _job: CancelOnDrop,
}

pub(super) fn channel(content_type: &'static str, job: CancelOnDrop) -> (Outlet, Reply) {
    let (pieces, rest) = mpsc::channel(QUEUED_PIECES);
    let reply = Reply {
        content_type,
        first: None,
        rest,
        is_complete: false,
        _job: job,
    };
    (Outlet(pieces), reply)
}

/// How a job that wrote a reply ended.
pub(super) enum Filled {
    /// The reply fitted one buffer. The outlet stays open, so that the waiting task wakes once.
    Whole(Vec<u8>, Outlet),
    Streamed,
}

impl Outlet {
    pub fn fill(self, job: &Job, work: impl FnOnce(&Job, &mut Out) -> Outcome) -> Outcome<Filled> {
        let mut out = Out::new(job, Some(&self.0));
        let outcome = work(job, &mut out);
        if !out.has_sent {
            let bytes = out.buffer;
            return outcome.map(|()| Filled::Whole(bytes, self));
        }
        let last = std::mem::take(&mut out.buffer);
        (outcome.and_then(|()| out.send(last, true)))
            .map(|()| Filled::Streamed)
            .inspect_err(|failure| job.broke_off(failure))
    }
}

impl Reply {
    /// Waits until `job` ends or has filled a buffer.
    pub async fn of(mut self, job: impl Future<Output = Outcome<Filled>>) -> Outcome<Response> {
        tokio::select! {
            biased;
            Some(piece) = self.rest.recv() => self.first = Some(piece),
            filled = job => {
                if let Filled::Whole(bytes, Outlet(_open)) = filled? {
                    return Ok(whole(self.content_type, bytes));
                }
            }
        }
        Ok(whole(self.content_type, Body::new(self)))
    }
}

impl HttpBody for Reply {
    type Data = Bytes;
    type Error = Failure;

    /// An error makes the connection close without the chunk that ends a complete reply.
    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Outcome<Frame<Bytes>>>> {
        if self.is_complete {
            return Poll::Ready(None);
        }
        let piece = match self.first.take() {
            Some(first) => Some(first),
            None => ready!(self.rest.poll_recv(context)),
        };
        let Some(Piece { bytes, is_last }) = piece else {
            let failure = Failure::new(Cause::Internal, "the reply was broken off");
            return Poll::Ready(Some(Err(failure)));
        };
        self.is_complete = is_last;
        Poll::Ready(Some(Ok(Frame::data(bytes.into()))))
    }

    fn is_end_stream(&self) -> bool {
        self.is_complete
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn any_string_survives_a_json_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet: Vec<char> = "aaaaaaaaaaaa \"\\/\n\r\t\0\x1f\x7fé😀".chars().collect();
        for _ in 0..5_000 {
            let text: String = (0..random.usize(..40))
                .map(|_| alphabet[random.usize(..alphabet.len())])
                .collect();
            let mut json = Vec::new();
            push_json_string(&mut json, &text);
            assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);

            let labels = [(format!("l{text}"), "v"), ("z".into(), &text)];
            let key = SeriesKey::new(if random.bool() { &text } else { "" }, labels).unwrap();
            json.clear();
            push_json_series(&mut json, &key);
            let object: BTreeMap<String, String> = serde_json::from_slice(&json).unwrap();
            assert_eq!(SeriesKey::new("", object).unwrap(), key);
        }
    }
}

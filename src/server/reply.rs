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
use crate::SeriesKey;
use crate::syntax::json;

pub(super) const JSON: &str = "application/json";

/// A reply is sent in pieces of about this size.
const PIECE_BYTES: usize = 128 << 10;
/// A reply that is [gathered](Out::gather) is sent whole up to this size.
const GATHERED_BYTES: usize = 8 << 20;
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

/// Where a job writes its reply.
pub(super) struct Out<'a> {
    /// What has been written and not yet sent.
    pub buffer: Vec<u8>,
    job: &'a Job<'a>,
    /// With none, the reply must fit the buffer.
    pieces: Option<&'a Sender<Piece>>,
    piece_bytes: usize,
    has_sent: bool,
}

impl<'a> Out<'a> {
    fn new(job: &'a Job<'a>, pieces: Option<&'a Sender<Piece>>) -> Self {
        Self {
            buffer: Vec::with_capacity(1000),
            job,
            pieces,
            piece_bytes: PIECE_BYTES,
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
        json::push_string(&mut self.buffer, text);
        self
    }

    /// Writes a series as a flat JSON object, with its name under `__name__`.
    #[inline]
    pub fn series(&mut self, key: &SeriesKey) -> &mut Self {
        json::push_series(&mut self.buffer, key);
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

    /// Makes the next piece a large one. It suits results that are all in memory anyway, and would
    /// be costly to find again in order to stream them.
    pub fn gather(&mut self) {
        self.piece_bytes = GATHERED_BYTES;
    }

    /// Whether the status, and the start of the reply, have gone to the client.
    pub fn has_sent(&self) -> bool {
        self.has_sent
    }

    /// Whether [`send_if_full`](Self::send_if_full) would send.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.buffer.len() >= self.piece_bytes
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
        (self.has_sent, self.piece_bytes) = (true, PIECE_BYTES);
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

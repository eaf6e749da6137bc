//! gRPC's messages as bytes: their prefix, compression and size, and the status that ends a reply.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;

use crate::catalog::Shape;
use crate::server::body::{Encoding, Payload};
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::quota::Share;
use crate::server::{Server, reply};
use crate::syntax::ingest::excerpt;

pub(in crate::server) const MAX_MESSAGE_BYTES: usize = 100 << 20;
/// A flag for compression, and the message's length.
pub(super) const PREFIX_LEN: usize = 5;
pub(super) const MEDIA_TYPE: &str = "application/grpc";

/// A larger or compressed message would hold up a thread's other connections.
const DECODED_IN_PLACE: usize = 64 << 10;

/// What `grpc-encoding` says.
pub(super) fn encoding(headers: &HeaderMap) -> Outcome<Encoding> {
    match headers.get("grpc-encoding").map(HeaderValue::as_bytes) {
        None | Some(b"" | b"identity") => Ok(Encoding::Identity),
        Some(b"gzip") => Ok(Encoding::Gzip),
        Some(b"snappy") => Ok(Encoding::FramedSnappy),
        Some(other) => {
            let other = String::from_utf8_lossy(other);
            let message = format!("grpc-encoding {} is not gzip or snappy", excerpt(&other));
            Err(Failure::new(Cause::UnsupportedMedia, message))
        }
    }
}

pub(super) fn announce_encodings(response: &mut Response) {
    let known = HeaderValue::from_static("identity,gzip,snappy");
    (response.headers_mut()).insert("grpc-accept-encoding", known);
}

/// Reads the one message of a body. The body's share of the quota then stands for the message.
pub(super) fn decode<Q: Message + Default>(
    payload: &mut Payload,
    encoding: Encoding,
    shape: &Shape,
) -> Outcome<Q> {
    let (prefix, len) = payload.take_prefix::<PREFIX_LEN>().unzip();
    payload.encoding = match prefix {
        Some([flag, stated @ ..]) if Some(u32::from_be_bytes(stated) as usize) == len => {
            match (flag, encoding) {
                (0, _) => Encoding::Identity,
                (1, Encoding::Gzip | Encoding::FramedSnappy) => encoding,
                _ => {
                    let message = "the message's compression is not named";
                    return Err(Failure::bad_request(message));
                }
            }
        }
        _ => return Err(Failure::bad_request("the body is not one gRPC message")),
    };
    let is_quick = payload.encoding == Encoding::Identity && len < Some(DECODED_IN_PLACE);
    let mut decode = || {
        let weight = shape.weigh(payload.decoded()?)?;
        payload.reserve(weight)?;
        let message = Q::decode(payload.decoded()?);
        payload.discard();
        message.map_err(|cause| Failure::bad_request(cause.to_string()))
    };
    match is_quick {
        true => decode(),
        false => tokio::task::block_in_place(decode),
    }
}

/// A method's answer.
pub(super) trait Reply {
    fn into_frame(self) -> Bytes;
}

impl<M: Message> Reply for M {
    fn into_frame(self) -> Bytes {
        let mut bytes = Vec::with_capacity(PREFIX_LEN + self.encoded_len());
        bytes.extend([0; PREFIX_LEN]);
        // Writing to a `Vec` cannot fail.
        let _ = self.encode(&mut bytes);
        state_len(&mut bytes);
        bytes.into()
    }
}

fn state_len(frame: &mut [u8]) {
    let len = (frame.len() - PREFIX_LEN) as u32;
    frame[1..PREFIX_LEN].copy_from_slice(&len.to_be_bytes());
}

/// An answer that is only a list in field 1. Its items are encoded as they are found, so it takes
/// no more memory than its bytes, which count against `max-buffered-size` until they are sent.
pub(super) struct List {
    frame: Vec<u8>,
    share: Share,
}

impl List {
    pub fn new(server: &Server) -> Self {
        Self {
            frame: vec![0; PREFIX_LEN],
            share: server.quotas.body_bytes.nothing(),
        }
    }

    pub fn push(&mut self, item: &impl Message) -> Outcome {
        let before = self.frame.len();
        prost::encoding::message::encode(1, item, &mut self.frame);
        if self.frame.len() > PREFIX_LEN + MAX_MESSAGE_BYTES {
            let most = MAX_MESSAGE_BYTES >> 20;
            let message = format!("the answer passes the limit of {most} MiB; ask for less");
            return Err(Failure::bad_request(message));
        }
        self.share.grow(self.frame.len() - before)
    }
}

impl AsRef<[u8]> for List {
    fn as_ref(&self) -> &[u8] {
        &self.frame
    }
}

impl Reply for List {
    fn into_frame(mut self) -> Bytes {
        state_len(&mut self.frame);
        Bytes::from_owner(self)
    }
}

/// Sends [frames](Reply::into_frame), then the status OK.
pub(super) fn respond(messages: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", HeaderValue::from_static("0"));
    let frames = (messages.map(Frame::data)).chain(stream::iter([Frame::trailers(trailers)]));
    let body = Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>)));
    let mut response = reply::whole(MEDIA_TYPE, body);
    announce_encodings(&mut response);
    response
}

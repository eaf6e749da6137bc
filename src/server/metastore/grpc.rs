//! Unary gRPC over the server's own guards, quotas and telemetry.
//!
//! tonic's server would bring limits of its own, and cannot read the Snappy that clients may send.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri};
use axum::response::Response;
use axum::routing::{MethodRouter, post};
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint};
use tonic::{Code, Status};

use super::proto::raft_node::RaftNode;
use crate::server::body::{Encoding, Payload};
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Limit, Outcome};
use crate::server::{Server, operations, reply};
use crate::syntax::ingest::excerpt;

pub(in crate::server) const MAX_MESSAGE_BYTES: usize = 100 << 20;
/// A flag for compression, and the message's length.
pub(super) const PREFIX_LEN: usize = 5;
const MEDIA_TYPE: &str = "application/grpc";

/// An empty message takes two bytes to send, and up to a hundred times that once decoded.
const MAX_FIELDS: usize = 2 << 20;
/// From a poll down to a dataset.
const MAX_NESTING: u8 = 4;
/// A larger or compressed message would hold up a thread's other connections.
const DECODED_IN_PLACE: usize = 64 << 10;

/// A failure, with what only gRPC can say of it.
pub(super) struct Refusal {
    failure: Failure,
    code: Code,
    leader: Option<RaftNode>,
}

pub(super) type Answer<T> = Result<T, Refusal>;

impl<T: Into<Failure>> From<T> for Refusal {
    fn from(failure: T) -> Self {
        let failure = failure.into();
        let code = match failure.cause {
            Cause::Unauthenticated => Code::Unauthenticated,
            Cause::Forbidden => Code::PermissionDenied,
            Cause::NotFound => Code::NotFound,
            Cause::UnsupportedMedia => Code::Unimplemented,
            Cause::Cancelled => Code::Cancelled,
            Cause::Stalled | Cause::Limit(Limit::QueryTime) => Code::DeadlineExceeded,
            Cause::Unavailable => Code::Unavailable,
            Cause::Internal => Code::Internal,
            _ if failure.status() == StatusCode::SERVICE_UNAVAILABLE => Code::ResourceExhausted,
            // Pyroscope's client repeats a call after any other code.
            _ => Code::InvalidArgument,
        };
        Self {
            failure,
            code,
            leader: None,
        }
    }
}

/// `google.rpc.Status`.
#[derive(Message)]
struct RichStatus {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
    #[prost(message, repeated, tag = "3")]
    details: Vec<Any>,
}

/// `google.protobuf.Any`.
#[derive(Message)]
struct Any {
    #[prost(string, tag = "1")]
    type_url: String,
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

impl Refusal {
    pub fn with_code(self, code: Code) -> Self {
        Self { code, ..self }
    }

    /// Names the leader, if the call could succeed there.
    pub fn with_leader(self, leader: impl FnOnce() -> Option<RaftNode>) -> Self {
        let leader = (self.code == Code::Unavailable).then(leader).flatten();
        Self { leader, ..self }
    }

    pub fn into_response(self) -> Response {
        /// Clients refuse large headers.
        const MAX_TEXT_BYTES: usize = 1000;
        let mut message = self.failure.message;
        message.truncate(message.floor_char_boundary(MAX_TEXT_BYTES));
        let details = self.leader.map(|leader| RichStatus {
            code: self.code as i32,
            message: message.clone(),
            details: vec![Any {
                type_url: "type.googleapis.com/raft_node.RaftNode".into(),
                value: leader.encode_to_vec(),
            }],
        });
        let details = details.map_or_else(Vec::new, |details| details.encode_to_vec());
        let mut response = Status::with_details(self.code, message, details.into()).into_http();
        announce_encodings(&mut response);
        response
    }
}

fn announce_encodings(response: &mut Response) {
    let known = HeaderValue::from_static("identity,gzip,snappy");
    (response.headers_mut()).insert("grpc-accept-encoding", known);
}

pub(in crate::server) fn is_grpc(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let rest = media_type.and_then(|media_type| media_type.strip_prefix(MEDIA_TYPE.as_bytes()));
    matches!(rest, Some(b"" | b"+proto" | [b';', ..]))
}

pub(in crate::server) fn no_such_method(url: &Uri) -> Response {
    let refusal = Refusal::from(operations::no_such_route(url));
    refusal.with_code(Code::Unimplemented).into_response()
}

/// Routes a method to `handler`, as [`endpoint`](crate::server::endpoint::endpoint) does for HTTP.
/// Telemetry gets the HTTP status that a failure would have had.
pub(super) fn method<Q, R, F>(
    name: &'static str,
    handler: fn(Call, Q) -> F,
) -> MethodRouter<Arc<Server>>
where
    Q: Message + Default + 'static,
    R: Message + 'static,
    F: Future<Output = Answer<R>> + Send + 'static,
{
    post(
        move |State(server): State<Arc<Server>>, request: Request| async move {
            if !is_grpc(request.headers()) {
                let message = format!("this is a gRPC method, for {MEDIA_TYPE}");
                return Failure::new(Cause::UnsupportedMedia, message).into_text();
            }
            let started = Instant::now();
            let (status, response) = match answer(server.clone(), name, request, handler).await {
                Ok(message) => (StatusCode::OK, respond(stream::iter([message]))),
                Err(refusal) => {
                    server.metrics.failed(name, &refusal.failure);
                    (refusal.failure.status(), refusal.into_response())
                }
            };
            server.metrics.answered(name, status, started.elapsed());
            response
        },
    )
}

async fn answer<Q: Message + Default, R: Message, F: Future<Output = Answer<R>>>(
    server: Arc<Server>,
    name: &'static str,
    request: Request,
    handler: fn(Call, Q) -> F,
) -> Answer<Bytes> {
    let mut call = Call::admit(server, name, request)?;
    let patience = call.header("grpc-timeout")?.map(timeout).transpose()?;
    let exchange = async {
        let encoding = encoding(call.header("grpc-encoding")?)?;
        let most = call.config().catalog.message_size;
        let mut payload = call.body_within(most.saturating_add(PREFIX_LEN)).await?;
        let request = decode(&mut payload, encoding)?;
        // Its share of the quota now stands for the decoded message.
        payload.discard();
        let reply = handler(call, request).await?;
        check_reply_len(reply.encoded_len())?;
        Answer::Ok(frame(&reply))
    };
    let Some(patience) = patience else {
        return exchange.await;
    };
    // Dropping the exchange cancels its work.
    let timed = tokio::time::timeout(patience, exchange).await;
    timed.unwrap_or_else(|_| Err(Failure::new(Cause::Stalled, "the call's deadline passed").into()))
}

pub(super) fn check_reply_len(len: usize) -> Outcome {
    if len > MAX_MESSAGE_BYTES {
        let most = MAX_MESSAGE_BYTES >> 20;
        let message = format!("the answer passes the limit of {most} MiB; ask for less");
        return Err(Failure::bad_request(message));
    }
    Ok(())
}

fn timeout(text: &str) -> Outcome<Duration> {
    let parse = || {
        let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
        let unit = match unit {
            "H" => Duration::from_secs(3600),
            "M" => Duration::from_secs(60),
            "S" => Duration::from_secs(1),
            "m" => Duration::from_millis(1),
            "u" => Duration::from_micros(1),
            "n" => Duration::from_nanos(1),
            _ => return None,
        };
        unit.checked_mul(count.parse().ok()?)
    };
    parse().ok_or_else(|| Failure::bad_request(format!("{} is no grpc-timeout", excerpt(text))))
}

fn encoding(name: Option<&str>) -> Outcome<Encoding> {
    match name {
        None | Some("identity") => Ok(Encoding::Identity),
        Some("gzip") => Ok(Encoding::Gzip),
        Some("snappy") => Ok(Encoding::FramedSnappy),
        Some(other) => {
            let message = format!("grpc-encoding {} is not gzip or snappy", excerpt(other));
            Err(Failure::new(Cause::UnsupportedMedia, message))
        }
    }
}

fn decode<Q: Message + Default>(payload: &mut Payload, encoding: Encoding) -> Outcome<Q> {
    let (prefix, len) = payload.take_prefix::<PREFIX_LEN>().unzip();
    payload.encoding = match prefix {
        Some([flag, stated @ ..]) if Some(u32::from_be_bytes(stated) as usize) == len => {
            match (flag, encoding) {
                (0, _) => Encoding::Identity,
                (1, Encoding::Gzip | Encoding::FramedSnappy) => encoding,
                _ => {
                    return Err(Failure::bad_request(
                        "the message's compression is not named",
                    ));
                }
            }
        }
        _ => return Err(Failure::bad_request("the body is not one gRPC message")),
    };
    let is_quick = payload.encoding == Encoding::Identity && len < Some(DECODED_IN_PLACE);
    let mut decode = || {
        let bytes = payload.decoded()?;
        if bytes.len() / 2 > MAX_FIELDS && count_fields(bytes, MAX_NESTING) > MAX_FIELDS {
            let message = format!("the message has more than {MAX_FIELDS} strings and parts");
            return Err(Failure::bad_request(message));
        }
        Q::decode(bytes).map_err(|cause| Failure::bad_request(cause.to_string()))
    };
    match is_quick {
        true => decode(),
        false => tokio::task::block_in_place(decode),
    }
}

/// At least as many as the strings, lists and messages that decoding would make.
fn count_fields(mut bytes: &[u8], depth: u8) -> usize {
    let mut count = 0;
    while let Ok((_, kind)) = decode_key(&mut bytes) {
        let len = match kind {
            WireType::Varint => decode_varint(&mut bytes).map(|_| 0),
            WireType::LengthDelimited => decode_varint(&mut bytes),
            WireType::ThirtyTwoBit => Ok(4),
            WireType::SixtyFourBit => Ok(8),
            WireType::StartGroup | WireType::EndGroup => Ok(0),
        };
        let len = len.ok().and_then(|len| usize::try_from(len).ok());
        let Some((field, rest)) = len.and_then(|len| bytes.split_at_checked(len)) else {
            break;
        };
        if kind == WireType::LengthDelimited {
            count += 1 + depth.checked_sub(1).map_or(0, |d| count_fields(field, d));
        }
        bytes = rest;
    }
    count
}

pub(super) fn frame(message: &impl Message) -> Bytes {
    let len = message.encoded_len();
    let mut bytes = Vec::with_capacity(PREFIX_LEN + len);
    bytes.push(0);
    bytes.extend((len as u32).to_be_bytes());
    // Writing to a `Vec` cannot fail.
    let _ = message.encode(&mut bytes);
    bytes.into()
}

/// Sends [framed](frame) messages, then the status OK.
pub(super) fn respond(messages: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", HeaderValue::from_static("0"));
    let frames = (messages.map(Frame::data)).chain(stream::iter([Frame::trailers(trailers)]));
    let body = Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>)));
    let mut response = reply::whole(MEDIA_TYPE, body);
    announce_encodings(&mut response);
    response
}

//! Unary gRPC over the server's own guards, quotas and telemetry.
//!
//! tonic's server would bring limits of its own, and cannot read the Snappy that clients may send.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri};
use axum::response::Response;
use axum::routing::{MethodRouter, post};
use futures_util::stream;
use prost::Message;
use tonic::{Code, Status};

use super::framing::{self, MEDIA_TYPE, PREFIX_LEN, Reply, announce_encodings, respond};
use super::proto::raft_node::RaftNode;
use crate::catalog::Shape;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Limit, Outcome};
use crate::server::{Server, operations};
use crate::syntax::ingest::excerpt;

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

pub(in crate::server) fn is_grpc(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let rest = media_type.and_then(|media_type| media_type.strip_prefix(MEDIA_TYPE.as_bytes()));
    matches!(rest, Some(b"" | b"+proto" | [b';', ..]))
}

/// An HTTP client would take a status of 200 for success.
pub(super) fn not_grpc() -> Response {
    let message = format!("this is a gRPC method, for {MEDIA_TYPE}");
    Failure::new(Cause::UnsupportedMedia, message).into_text()
}

pub(in crate::server) fn no_such_method(url: &Uri) -> Response {
    let refusal = Refusal::from(operations::no_such_route(url));
    refusal.with_code(Code::Unimplemented).into_response()
}

/// What a call must pass before its message is read.
pub(super) type Guard = fn(&Call) -> Outcome;

/// Routes a method to `handler`, as [`endpoint`](crate::server::endpoint::endpoint) does for HTTP.
/// `shape` is the request's. Telemetry gets the HTTP status that a failure would have had.
pub(super) fn method<Q, R, F>(
    name: &'static str,
    guard: Guard,
    shape: &'static Shape,
    handler: fn(Call, Q) -> F,
) -> MethodRouter<Arc<Server>>
where
    Q: Message + Default + 'static,
    R: Reply + 'static,
    F: Future<Output = Answer<R>> + Send + 'static,
{
    post(
        move |State(server): State<Arc<Server>>, request: Request| async move {
            if !is_grpc(request.headers()) {
                return not_grpc();
            }
            let started = Instant::now();
            let answered = answer(server.clone(), name, request, guard, shape, handler).await;
            let (status, response) = match answered {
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

async fn answer<Q: Message + Default, R: Reply, F: Future<Output = Answer<R>>>(
    server: Arc<Server>,
    name: &'static str,
    request: Request,
    guard: Guard,
    shape: &Shape,
    handler: fn(Call, Q) -> F,
) -> Answer<Bytes> {
    let mut call = Call::admit(server, name, request)?;
    guard(&call)?;
    let patience = call.header("grpc-timeout")?.map(timeout).transpose()?;
    let exchange = async {
        let encoding = framing::encoding(&call.head.headers)?;
        let most = call.config().catalog.message_size;
        let mut payload = call.body_within(most.saturating_add(PREFIX_LEN)).await?;
        let request = framing::decode(&mut payload, encoding, shape)?;
        Answer::Ok(handler(call, request).await?.into_frame())
    };
    let Some(patience) = patience else {
        return exchange.await;
    };
    // Dropping the exchange cancels its work.
    let timed = tokio::time::timeout(patience, exchange).await;
    timed.unwrap_or_else(|_| Err(Failure::new(Cause::Stalled, "the call's deadline passed").into()))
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

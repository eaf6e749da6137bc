//! gRPC's health service. Like `/-/ready`, it needs no token.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::response::Response;
use futures_util::{StreamExt, stream};

use super::framing::{self, PREFIX_LEN, Reply, respond};
use super::grpc::{Refusal, is_grpc, not_grpc};
use super::proto::grpc::health::v1::health_check_response::ServingStatus;
use super::proto::grpc::health::v1::{HealthCheckRequest, HealthCheckResponse};
use crate::catalog::Shape;
use crate::server::Server;
use crate::server::body::{Encoding, Payload, Unread};
use crate::server::failure::{Cause, Failure, Limit, Outcome};

const SERVICES: [&str; 2] = ["", "pyroscope.metastore"];
const MAX_REQUEST_BYTES: usize = 4096;
const PAUSE: Duration = Duration::from_millis(200);

/// Whether the request names one of our services.
async fn is_known(server: &Server, request: Request) -> Outcome<bool> {
    let (head, body) = request.into_parts();
    let mut body = Unread::new(body, server.config.limits.client_timeout);
    let encoding = framing::encoding(&head.headers)?;
    let limit = (Limit::BodySize, PREFIX_LEN + MAX_REQUEST_BYTES);
    let received = Payload::receive(server, &mut body, Encoding::Identity, limit).await;
    let mut payload = received.map_err(|failure| match failure.cause {
        Cause::Limit(Limit::BodySize) => Failure::bad_request(format!(
            "a health check has at most {MAX_REQUEST_BYTES} bytes"
        )),
        _ => failure,
    })?;
    let request: HealthCheckRequest = framing::decode(&mut payload, encoding, &Shape::FLAT)?;
    Ok(SERVICES.contains(&&*request.service))
}

async fn status(server: &Server) -> ServingStatus {
    match server.backend.ready().await {
        Ok(()) => ServingStatus::Serving,
        Err(_) => ServingStatus::NotServing,
    }
}

fn message(status: ServingStatus) -> Bytes {
    let status = status.into();
    HealthCheckResponse { status }.into_frame()
}

pub(super) async fn check(State(server): State<Arc<Server>>, request: Request) -> Response {
    if !is_grpc(request.headers()) {
        return not_grpc();
    }
    let failure = match is_known(&server, request).await {
        Ok(true) => return respond(stream::iter([message(status(&server).await)])),
        Ok(false) => Failure::new(Cause::NotFound, "there is no such service"),
        Err(failure) => failure,
    };
    Refusal::from(failure).into_response()
}

/// A node that has once been ready stays so here until it stops: a client that left it during an
/// election would only be slower to learn of the new leader.
pub(super) async fn watch(State(server): State<Arc<Server>>, request: Request) -> Response {
    if !is_grpc(request.headers()) {
        return not_grpc();
    }
    let is_known = match is_known(&server, request).await {
        Ok(is_known) => is_known,
        Err(failure) => return Refusal::from(failure).into_response(),
    };
    let mut is_stopping = server.is_stopping.subscribe();
    let next_change = move |(server, told): (Arc<Server>, Option<ServingStatus>)| async move {
        let now = match told {
            None if is_known => status(&server).await,
            None => ServingStatus::ServiceUnknown,
            Some(ServingStatus::NotServing) => {
                while status(&server).await != ServingStatus::Serving {
                    tokio::time::sleep(PAUSE).await;
                }
                ServingStatus::Serving
            }
            Some(_) => std::future::pending().await,
        };
        Some((message(now), (server, Some(now))))
    };
    let stop = async move { is_stopping.wait_for(|&stopping| stopping).await.is_ok() };
    let changes = stream::unfold((server, None), next_change).take_until(stop);
    let farewell = is_known.then(|| message(ServingStatus::NotServing));
    respond(changes.chain(stream::iter(farewell)))
}

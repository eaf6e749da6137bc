//! gRPC's health service. Like `/-/ready`, it needs no token.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::Response;
use futures_util::stream;
use prost::Message;

use super::grpc::{PREFIX_LEN, Refusal, frame, respond};
use super::proto::grpc::health::v1::health_check_response::ServingStatus;
use super::proto::grpc::health::v1::{HealthCheckRequest, HealthCheckResponse};
use crate::server::Server;
use crate::server::failure::{Cause, Failure, Outcome};

const SERVICES: [&str; 2] = ["", "pyroscope.metastore"];
const MAX_REQUEST_BYTES: usize = 4096;
const PAUSE: Duration = Duration::from_millis(200);

async fn is_known(server: &Server, body: Body) -> Outcome<bool> {
    let reading = axum::body::to_bytes(body, MAX_REQUEST_BYTES);
    let read = tokio::time::timeout(server.config.limits.client_timeout, reading).await;
    let request = match read.ok().and_then(Result::ok).as_deref() {
        // A name is too short to be worth decompressing.
        Some([1, ..]) => return Ok(true),
        Some(bytes) => (bytes.get(PREFIX_LEN..)).and_then(|m| HealthCheckRequest::decode(m).ok()),
        None => None,
    };
    let request = request.ok_or_else(|| Failure::bad_request("the body is not a health check"))?;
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
    frame(&HealthCheckResponse { status })
}

pub(super) async fn check(State(server): State<Arc<Server>>, body: Body) -> Response {
    let failure = match is_known(&server, body).await {
        Ok(true) => return respond(stream::iter([message(status(&server).await)])),
        Ok(false) => Failure::new(Cause::NotFound, "there is no such service"),
        Err(failure) => failure,
    };
    Refusal::from(failure).into_response()
}

/// A node that has once been ready stays so here: a client that left it during an election would
/// only be slower to learn of the new leader.
pub(super) async fn watch(State(server): State<Arc<Server>>, body: Body) -> Response {
    let is_known = match is_known(&server, body).await {
        Ok(is_known) => is_known,
        Err(failure) => return Refusal::from(failure).into_response(),
    };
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
    respond(stream::unfold((server, None), next_change))
}

//! The routes for those who run the server: health, readiness and metrics.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::Uri;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::call::Call;
use super::endpoint::{GET, endpoint};
use super::failure::{Cause, Failure, Outcome};
use super::{Router, Server, reply};
use crate::cluster::Cluster;
use crate::syntax::ingest::excerpt;

pub(super) fn routes() -> Router {
    Router::new()
        .route("/-/healthy", get(async || "labeldex is healthy.\n"))
        .route("/-/ready", get(ready))
        .route(
            "/metrics",
            endpoint("metrics", GET, Failure::into_text, metrics),
        )
}

async fn ready(State(server): State<Arc<Server>>) -> Response {
    match server.backend.ready().await {
        Ok(()) => "labeldex is ready.\n".into_response(),
        Err(failure) => failure.into_text(),
    }
}

/// It takes no slot and no barrier: metrics matter most when requests are being refused.
async fn metrics(call: Call) -> Outcome<Response> {
    let server = call.server();
    let status = server.backend.status().await?;
    let cluster = server.backend.cluster.as_ref().map(Cluster::report);
    let mirror = server.backend.mirror.get().map(Arc::as_ref);
    let text = (server
        .metrics
        .render(&status, &server.quotas, cluster.as_ref(), mirror))
    .map_err(|_| Failure::new(Cause::Internal, "cannot write the metrics"))?;
    Ok(reply::whole(
        "text/plain; version=0.0.4; charset=utf-8",
        text,
    ))
}

/// Logs failed flushes and merges, which no request would report.
pub(super) async fn watch_storage(server: Arc<Server>) {
    const PAUSE: Duration = Duration::from_secs(2);
    let mut reported = 0;
    loop {
        tokio::time::sleep(PAUSE).await;
        if let Ok(status) = server.backend.status().await
            && let Some(error) = status.background_error
            && status.failures > reported
        {
            reported = status.failures;
            tracing::error!(%error, "a flush or merge failed, and will be retried");
        }
    }
}

pub(super) fn no_such_route(url: &Uri) -> Failure {
    let message = format!("labeldex has no route {}", excerpt(url.path()));
    Failure::new(Cause::NotFound, message)
}

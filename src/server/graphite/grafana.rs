//! What Grafana's Graphite data source asks besides, so that it accepts an index without samples.

use axum::response::Response;

use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::reply::{self, JSON};

/// Grafana offers tags from 1.1 on.
pub(super) async fn version(_: Call) -> Outcome<Response> {
    Ok(reply::whole("text/plain; charset=utf-8", "1.1.8\n"))
}

pub(super) async fn functions(_: Call) -> Outcome<Response> {
    Ok(reply::whole(JSON, "{}"))
}

/// Grafana tests a data source with a target that needs no samples.
pub(super) async fn render(mut call: Call) -> Outcome<Response> {
    match call.params().await?.get("target") {
        Some("constantLine(100)") => Ok(reply::whole(JSON, "[]")),
        _ => Err(Failure::bad_request(
            "labeldex is an index, and has no samples to render",
        )),
    }
}

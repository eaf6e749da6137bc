//! InfluxDB 1.x's HTTP API: writes of line protocol, and the InfluxQL that concerns series.

mod execute;
mod measurements;
mod multipart;
mod parameters;
mod query;
mod reply;
mod show;
mod write;

use axum::http::{HeaderValue, StatusCode, Uri};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::Router;
use super::endpoint::{GET_OR_POST, POST, endpoint};
use super::failure::Failure;
use super::params::Params;
use super::reply::{JSON, whole};
use crate::syntax::json::push_string;

/// Clients choose what to send by the first part. 1.8 is the release that added `/api/v2/write`.
const VERSION: &str = concat!("1.8.0+labeldex-", env!("CARGO_PKG_VERSION"));

pub(super) fn routes() -> Router {
    Router::new()
        .route("/ping", get(ping))
        .route("/health", get(health))
        .route(
            "/query",
            endpoint("influx_query", GET_OR_POST, error_v1, query::query),
        )
        .route(
            "/write",
            endpoint("influx_write", POST, error_v1, write::write_v1),
        )
        .route(
            "/api/v2/write",
            endpoint("influx_write_v2", POST, error_v2, write::write_v2),
        )
        .layer(map_response(identify))
}

/// As in InfluxDB, this needs no token.
async fn ping(url: Uri) -> Response {
    let params = Params::of_url(&url).unwrap_or_default();
    match params.get("verbose") {
        None | Some("0" | "false") => StatusCode::NO_CONTENT.into_response(),
        Some(_) => object(&[("version", VERSION)]),
    }
}

/// What the clients of InfluxDB 2 ask in place of `/ping`.
async fn health() -> Response {
    let health = serde_json::json!({
        "name": "influxdb",
        "message": "ready for queries and writes",
        "status": "pass",
        "checks": [],
        "version": VERSION,
    });
    whole(JSON, health.to_string())
}

async fn identify(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert("x-influxdb-version", HeaderValue::from_static(VERSION));
    headers.insert("x-influxdb-build", HeaderValue::from_static("labeldex"));
    response
}

fn error_v1(failure: Failure) -> Response {
    error(&failure, &[("error", &failure.message)])
}

/// Clients of InfluxDB 2 read `code` and `message`; 1.8 answers this route with `error`.
fn error_v2(failure: Failure) -> Response {
    let code = match failure.status() {
        StatusCode::UNAUTHORIZED => "unauthorized",
        StatusCode::FORBIDDEN => "forbidden",
        StatusCode::PAYLOAD_TOO_LARGE => "request too large",
        StatusCode::UNSUPPORTED_MEDIA_TYPE => "unsupported media type",
        StatusCode::SERVICE_UNAVAILABLE => "unavailable",
        status if status.is_server_error() => "internal error",
        _ => "invalid",
    };
    let message = &*failure.message;
    error(
        &failure,
        &[("code", code), ("message", message), ("error", message)],
    )
}

fn error(failure: &Failure, members: &[(&str, &str)]) -> Response {
    const MAX_HEADER_BYTES: usize = 1024;
    let mut response = object(members);
    *response.status_mut() = failure.status();
    let start = &failure.message[..failure.message.floor_char_boundary(MAX_HEADER_BYTES)];
    if let Ok(value) = HeaderValue::try_from(start.replace(char::is_control, " ")) {
        response.headers_mut().insert("x-influxdb-error", value);
    }
    response
}

fn object(members: &[(&str, &str)]) -> Response {
    let mut body = Vec::new();
    for (name, text) in members {
        body.push(if body.is_empty() { b'{' } else { b',' });
        push_string(&mut body, name);
        body.push(b':');
        push_string(&mut body, text);
    }
    body.extend(b"}\n");
    whole(JSON, body)
}

//! What happens around every adapter's handler: guards before it, telemetry after it.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter, on};

use super::Server;
use super::call::Call;
use super::failure::{Failure, Outcome};

pub(super) const GET: MethodFilter = MethodFilter::GET;
pub(super) const POST: MethodFilter = MethodFilter::POST;
pub(super) const GET_OR_POST: MethodFilter = GET.or(POST);

/// Routes `methods` to `handler`, which sees only requests with a known token, if the server has
/// tokens. `name` labels the route in metrics and logs; `render` is its protocol's error format.
pub(super) fn endpoint<F>(
    name: &'static str,
    methods: MethodFilter,
    render: fn(Failure) -> Response,
    handler: fn(Call) -> F,
) -> MethodRouter<Arc<Server>>
where
    F: Future<Output = Outcome<Response>> + Send + 'static,
{
    let serve = move |State(server): State<Arc<Server>>, request: Request| async move {
        let started = Instant::now();
        let outcome = match Call::admit(server.clone(), name, request) {
            Ok(call) => handler(call).await,
            Err(failure) => Err(failure),
        };
        let mut response = outcome.unwrap_or_else(|failure| {
            server.metrics.failed(name, &failure);
            render(failure)
        });
        let status = response.status();
        let mut set = |header, value| {
            let value = HeaderValue::from_static(value);
            response.headers_mut().entry(header).or_insert(value);
        };
        match status {
            StatusCode::UNAUTHORIZED => set(WWW_AUTHENTICATE, r#"Basic realm="labeldex""#),
            StatusCode::SERVICE_UNAVAILABLE => set(RETRY_AFTER, "1"),
            // An error may quote the request.
            _ if status.is_client_error() => set(X_CONTENT_TYPE_OPTIONS, "nosniff"),
            _ => {}
        }
        server.metrics.answered(name, status, started.elapsed());
        response
    };
    on(methods, serve)
}

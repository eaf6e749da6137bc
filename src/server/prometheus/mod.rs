//! Prometheus's HTTP API: remote write, and the routes that ask about series and labels.

mod admin;
mod grafana;
mod listing;
mod remote_write;
pub(super) mod scope;
mod search;
mod series;
mod status;

use axum::response::Response;
use axum::routing::{MethodFilter, any};

#[cfg(any(fuzzing, test))]
pub(super) use self::remote_write::fuzz;
use super::auth::Role;
use super::call::Call;
use super::endpoint::{GET, GET_OR_POST, POST, endpoint};
use super::failure::{Cause, Failure, Limit, Outcome};
use super::reply::{self, JSON, Out};
use super::{Router, operations};
use crate::syntax::json::push_string;

const POST_OR_PUT: MethodFilter = POST.or(MethodFilter::PUT);

#[rustfmt::skip]
pub(super) fn routes() -> Router {
    let no_samples = || endpoint("samples", GET_OR_POST, render, grafana::no_samples);
    Router::new()
        .route("/api/v1/write", endpoint("remote_write", POST, remote_write::render, remote_write::write))
        .route("/api/v1/series", endpoint("series", GET_OR_POST, render, series::series))
        .route("/api/v1/labels", endpoint("labels", GET_OR_POST, render, listing::labels))
        .route("/api/v1/label/{name}/values", endpoint("label_values", GET, render, listing::values))
        .route("/api/v1/status/tsdb", endpoint("status_tsdb", GET, render, status::tsdb))
        .route("/api/v1/explain", endpoint("explain", GET_OR_POST, render, status::explain))
        .route("/api/v1/search/metric_names", endpoint("search", GET_OR_POST, render, search::metric_names))
        .route("/api/v1/search/label_names", endpoint("search", GET_OR_POST, render, search::label_names))
        .route("/api/v1/search/label_values", endpoint("search", GET_OR_POST, render, search::label_values))
        .route("/api/v1/admin/tsdb/delete_series", endpoint("delete_series", POST_OR_PUT, render, admin::delete_series))
        .route("/api/v1/admin/tsdb/clean_tombstones", endpoint("clean_tombstones", POST_OR_PUT, render, admin::clean_tombstones))
        .route("/api/v1/status/buildinfo", endpoint("buildinfo", GET, render, grafana::build_info))
        .route("/api/v1/metadata", endpoint("metadata", GET, render, grafana::metadata))
        .route("/api/v1/rules", endpoint("rules", GET, render, grafana::rules))
        .route("/api/v1/query", endpoint("instant_query", GET_OR_POST, render, grafana::instant_query))
        .route("/api/v1/query_range", no_samples())
        .route("/api/v1/query_exemplars", no_samples())
        .route("/api/v1/read", no_samples())
        .route("/federate", no_samples())
        .route("/api/v1/{*rest}", any(async |url| render(operations::no_such_route(&url))))
}

/// The request's tenant, once the caller is known to have `role` in it.
fn tenant(call: &Call, role: Role) -> Outcome<String> {
    let tenant = named_tenant(call)?;
    call.authorize(role, tenant)?;
    Ok(tenant.into())
}

/// The tenant that the request names, or else the default one.
pub(super) fn named_tenant(call: &Call) -> Outcome<&str> {
    Ok((call.sole_header("x-scope-orgid")?).unwrap_or(&call.config().default_tenant))
}

const SUCCESS: &str = r#"{"status":"success","data":"#;

/// Closes a reply whose `data` is an open array. `next` is the `after` of the following page.
fn end_list(out: &mut Out, next: Option<&str>) {
    match next {
        None => out.raw("]}"),
        Some(next) => out
            .raw(r#"],"warnings":["results truncated due to limit"],"next":"#)
            .string(next)
            .raw("}"),
    };
}

fn render(failure: Failure) -> Response {
    let error_type = match failure.cause {
        Cause::NotFound => "not_found",
        Cause::Unauthenticated => "unauthorized",
        Cause::Forbidden => "forbidden",
        Cause::Cancelled => "canceled",
        Cause::Limit(Limit::Results) => "execution",
        Cause::Limit(Limit::QueryTime) | Cause::Stalled => "timeout",
        Cause::Internal => "internal",
        _ if failure.status().is_server_error() => "unavailable",
        _ => "bad_data",
    };
    let mut json =
        format!(r#"{{"status":"error","errorType":"{error_type}","error":"#).into_bytes();
    push_string(&mut json, &failure.message);
    json.push(b'}');
    let mut response = reply::whole(JSON, json);
    *response.status_mut() = failure.status();
    response
}

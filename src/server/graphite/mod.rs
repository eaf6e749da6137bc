//! The index's part of Metrictank's and graphite-web's HTTP APIs, and carbon.

pub(super) mod carbon;
mod change;
mod config;
mod find;
mod gateway;
mod grafana;
mod ingest;
mod meta;
mod packed;
pub(super) mod prune;
mod record;
mod request;
mod tags;

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub(super) use self::config::Config;
pub(super) use self::ingest::Counters;
use super::Router;
use super::endpoint::{GET, GET_OR_POST, POST, endpoint};
use super::failure::{Failure, Outcome};
use super::reply::{self, JSON};

/// Why a request is not served.
enum Refusal {
    Failure(Failure),
    /// A parameter is missing or of the wrong type: its name, the class of mistake, and the cause.
    Parameter(&'static str, &'static str, String),
    MetaTagsAreOff,
}

impl<E: Into<Failure>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::Failure(error.into())
    }
}

type Answer<T = Response> = Result<T, Refusal>;

/// Words the refusals that only these routes have, as Metrictank does.
async fn settle(answer: impl Future<Output = Answer>) -> Outcome<Response> {
    match answer.await {
        Ok(response) => Ok(response),
        Err(Refusal::Failure(failure)) => Err(failure),
        Err(Refusal::Parameter(name, class, message)) => {
            let body = json!([{"fieldNames": [name], "classification": class, "message": message}]);
            Ok((StatusCode::UNPROCESSABLE_ENTITY, object(&body)).into_response())
        }
        Err(Refusal::MetaTagsAreOff) => {
            let message = "meta tags are off: start the server with --meta-tag-support\n";
            Ok((StatusCode::NOT_IMPLEMENTED, message).into_response())
        }
    }
}

#[rustfmt::skip]
pub(super) fn routes(config: &Config) -> Router {
    let text = Failure::into_text;
    let routes = [
        ("/metrics", endpoint("metrics_ingest", POST, text, gateway::ingest)),
        ("/metrics/find", endpoint("metrics_find", GET_OR_POST, text, |call| settle(find::find(call)))),
        ("/metrics/expand", endpoint("metrics_expand", GET_OR_POST, text, |call| settle(find::expand(call)))),
        ("/metrics/index.json", endpoint("metrics_index", GET_OR_POST, text, |call| settle(find::index(call)))),
        ("/metrics/delete", endpoint("metrics_delete", POST, text, |call| settle(change::delete(call)))),
        ("/tags", endpoint("tags", GET_OR_POST, text, |call| settle(tags::keys(call)))),
        ("/tags/findSeries", endpoint("tags_find_series", GET_OR_POST, text, |call| settle(tags::find_series(call)))),
        ("/tags/autoComplete/tags", endpoint("tags_complete", GET_OR_POST, in_json, |call| settle(tags::complete_keys(call)))),
        ("/tags/autoComplete/values", endpoint("tags_complete", GET_OR_POST, in_json, |call| settle(tags::complete_values(call)))),
        ("/tags/terms", endpoint("tags_terms", GET_OR_POST, in_json, |call| settle(tags::terms(call)))),
        ("/tags/delSeries", endpoint("tags_delete", POST, in_json, |call| settle(change::delete_series(call)))),
        ("/tags/delByQuery", endpoint("tags_delete", GET_OR_POST, in_json, |call| settle(change::delete_by_query(call)))),
        ("/tags/tagSeries", endpoint("tags_register", POST, in_json, |call| settle(change::register(call, false)))),
        ("/tags/tagMultiSeries", endpoint("tags_register", POST, in_json, |call| settle(change::register(call, true)))),
        ("/metaTags", endpoint("meta_tags", GET, text, |call| settle(meta::list(call)))),
        ("/metaTags/upsert", endpoint("meta_tags", POST, text, |call| settle(meta::upsert(call)))),
        ("/metaTags/swap", endpoint("meta_tags", POST, text, |call| settle(meta::swap(call)))),
        ("/version", endpoint("graphite_version", GET, text, grafana::version)),
        ("/functions", endpoint("graphite_functions", GET, text, grafana::functions)),
        ("/render", endpoint("samples", GET_OR_POST, text, grafana::render)),
    ];
    let (mut router, mut ingest) = (Router::new(), Router::new());
    for (path, route) in routes {
        // The server's telemetry shares this path, and is not for other origins.
        let router = if path == "/metrics" { &mut ingest } else { &mut router };
        *router = std::mem::take(router).route(path, route.clone()).route(&format!("{path}/"), route);
    }
    router = router.route("/tags/{*key}", endpoint("tag_details", GET_OR_POST, text, |call| settle(tags::details(call))));
    if config.allows_any_origin {
        router = router.layer(axum::middleware::from_fn(allow_any_origin));
    }
    router.merge(ingest)
}

/// Lets any web page read the answers. A page of another origin still cannot change the index.
async fn allow_any_origin(request: axum::extract::Request, next: Next) -> Response {
    let mut response = match *request.method() {
        Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
        _ => next.run(request).await,
    };
    let allowed = [
        (ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
        (ACCESS_CONTROL_ALLOW_HEADERS, "authorization, *"),
    ];
    (response.headers_mut()).extend(allowed.map(|(name, v)| (name, HeaderValue::from_static(v))));
    response
}

fn object(body: &serde_json::Value) -> Response {
    reply::whole(JSON, body.to_string())
}

fn in_json(failure: Failure) -> Response {
    (failure.status(), object(&json!({"error": failure.message}))).into_response()
}

//! Serves the page's files from the binary. They hold no data, so they need no token.

use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, IF_NONE_MATCH, REFERRER_POLICY,
    X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use xxhash_rust::xxh3::xxh3_64;

use crate::server::Router;

/// Only these files and this server. With trusted types, no string can become markup or script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal,)*) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const PAGE: &str = "index.html";

const FILES: &[(&str, &str)] = files![
    "api.js",
    "app.js",
    "bars.js",
    "charts.css",
    "completion.js",
    "controls.css",
    "dom.js",
    "format.js",
    "icon.svg",
    "index.html",
    "keys.js",
    "layout.css",
    "overview.js",
    "panel.js",
    "plan.js",
    "selector-box.js",
    "selector.js",
    "series.js",
    "session.js",
    "state.js",
    "storage.js",
    "theme.css",
    "theme.js",
    "timeline.js",
];

pub(super) fn routes() -> Router {
    FILES.iter().fold(Router::new(), |router, &(name, text)| {
        let path = match name {
            PAGE => "/".into(),
            _ => format!("/-/explorer/{name}"),
        };
        let handler = move |request: HeaderMap| async move { serve(name, text, &request) };
        router.route(&path, get(handler))
    })
}

fn serve(name: &str, text: &'static str, request: &HeaderMap) -> Response {
    let content_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    let tag = format!("\"{:016x}\"", xxh3_64(text.as_bytes()));
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        // The browser asks each time, so it never mixes the files of two versions.
        (CACHE_CONTROL, "no-cache"),
        (ETAG, tag.as_str()),
    ];
    if request.get(IF_NONE_MATCH).is_some_and(|held| *held == tag) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, text).into_response()
}

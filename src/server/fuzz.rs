//! The server's targets of `tools/fuzz`. They open no socket.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

use std::sync::{Arc, LazyLock};

use axum::body::Body;
use axum::http::{Request, StatusCode};
use http_body_util::BodyExt;
use memchr::memmem;
use serde::de::IgnoredAny;
use tokio::runtime::{Builder, Runtime};
use tower_service::Service;

pub(crate) use super::prometheus::fuzz::remote_write;
use super::{Backend, Config, Metrics, Quotas, Router, Server, Settings, routes};
use crate::fuzz::{sample, text_of};

/// A settings file. It is only parsed: resolving it would read files and look up names.
pub(crate) fn settings(input: &[u8]) -> bool {
    toml::from_str::<Settings>(&text_of(input)).is_ok()
}

fn config() -> Config {
    let settings = "in-memory = true\nmeta-tag-support = true\nmax-decoded-size = '64KiB'";
    Config::resolve(toml::from_str(settings).unwrap()).unwrap()
}

fn new_server() -> Arc<Server> {
    let config = config();
    let index = sample::empty_index(config.graphite.options.clone());
    sample::add_series(&index, 0..4, sample::NOW).unwrap();
    sample::add_definitions(&index).unwrap();
    index.catalog().add_block(&sample::block(1, "")).unwrap();
    Arc::new(Server {
        backend: Backend::new(Arc::new(index), None),
        quotas: Quotas::new(&config.limits),
        metrics: Metrics::new(),
        is_stopping: tokio::sync::watch::Sender::new(false),
        config,
    })
}

/// A request to a new server. It may be refused, but not as the server's own fault.
pub(crate) fn request(input: &[u8]) -> bool {
    static ROUTES: LazyLock<Router> = LazyLock::new(|| routes(&config()));
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(1).enable_time().build().unwrap()
    });
    // The answer to a watch never ends.
    let Some(request) = parse(input).filter(|own| !own.uri().path().ends_with("/Watch")) else {
        return false;
    };
    let _context = RUNTIME.enter();
    let mut app: axum::Router = ROUTES.clone().with_state(new_server());
    let (head, body) = RUNTIME.block_on(app.call(request)).unwrap().into_parts();
    let Ok(body) = RUNTIME.block_on(body.collect()).map(|own| own.to_bytes()) else {
        return false;
    };
    let has = |name, value: &str| head.headers.get(name).is_some_and(|own| own == value);
    let is_own_fault = head.status == StatusCode::INTERNAL_SERVER_ERROR || has("grpc-status", "13");
    assert!(!is_own_fault, "{head:?} {body:?}");
    if has("content-type", "application/json") {
        let mut values = serde_json::Deserializer::from_slice(&body).into_iter::<IgnoredAny>();
        assert!(values.all(|value| value.is_ok()), "{body:?}");
    }
    head.status.is_success() && !head.headers.contains_key("grpc-message")
}

/// A method and a URL, headers, an empty line and a body. `snappy` or `grpc` after the URL packs
/// the body so, which the fuzzer would seldom get right.
fn parse(input: &[u8]) -> Option<Request<Body>> {
    let end = memmem::find(input, b"\n\n").unwrap_or(input.len());
    let (head, body) = (
        text_of(&input[..end]),
        input.get(end + 2..).unwrap_or_default(),
    );
    let mut lines = head.lines();
    let mut words = lines.next()?.split(' ');
    let mut request = Request::builder().method(words.next()?).uri(words.next()?);
    for (name, value) in lines.filter_map(|line| line.split_once(": ")) {
        request = request.header(name, value);
    }
    let body = match words.next() {
        Some("snappy") => snap::raw::Encoder::new().compress_vec(body).ok()?,
        Some("grpc") => [&[0][..], &(body.len() as u32).to_be_bytes(), body].concat(),
        _ => body.into(),
    };
    request.body(body.into()).ok()
}

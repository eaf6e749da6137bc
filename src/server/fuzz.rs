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

use super::auth::{Role, Token, authenticate};
use super::backup::stream::{Transfer, opening};
use super::graphite::carbon::framing::{Framing, lines};
pub(crate) use super::prometheus::fuzz::remote_write;
use super::{Backend, Config, Router, Server, Settings, routes};
use crate::fuzz::{sample, text_of};
use crate::syntax::ingest::carbon;

/// A settings file. It is only parsed: resolving it would read files and look up names.
pub(crate) fn settings(input: &[u8]) -> bool {
    toml::from_str::<Settings>(&text_of(input)).is_ok()
}

/// What a server sends for a backup, except that the manifest's checksum is made sound here.
pub(crate) fn backup_stream(input: &[u8]) -> bool {
    let mut input = input.to_vec();
    if let Some((len, rest)) = input.split_first_chunk_mut()
        && let Some(manifest) = rest.get_mut(..u32::from_le_bytes(*len) as usize)
        && let Some((covered, checksum)) = manifest.split_last_chunk_mut()
    {
        *checksum = crc32fast::hash(covered).to_le_bytes();
    }
    let receive = |stream: &[u8]| {
        let (manifest, mut transfer) = Transfer::open(stream, "").ok()?;
        let mut files = Vec::new();
        for (_, len) in manifest.files() {
            let before = files.len();
            transfer.copy(len, &mut files).ok()?;
            assert_eq!((files.len() - before) as u64, len);
        }
        Some((manifest, files))
    };
    let Some((manifest, files)) = receive(&input) else {
        return false;
    };
    let sent_again = [&opening(&manifest)[..], &files].concat();
    assert_eq!(receive(&sent_again), Some((manifest, files)));
    true
}

/// The size of each read, and what a carbon connection sends, in which a byte 1 stands for 3,000
/// letters. The points are the same as if it came in one read.
pub(crate) fn carbon_stream(input: &[u8]) -> bool {
    let Some((&size, input)) = input.split_first() else {
        return false;
    };
    let stream = Vec::from_iter(input.splitn(8, |&byte| byte == 1)).join(&[b'a'; 3000][..]);
    let points = |size: usize| {
        let (mut framing, mut points) = (Framing::default(), Vec::new());
        for read in stream.chunks(size).chain([&[][..]]) {
            let mut text = framing.resume();
            assert!(text.len() <= 2 * carbon::MAX_LINE_BYTES);
            text.extend_from_slice(read);
            framing.keep_whole_lines(&mut text, read.is_empty()).ok()?;
            let good = lines(&text).filter_map(|line| carbon::parse(line.ok()?).ok());
            points.extend(good.map(|(series, time)| (series.to_owned(), time)));
        }
        Some(points)
    };
    let whole = points(usize::MAX);
    // Tiny reads of a long line would take the fuzzer's time and show nothing more.
    assert_eq!(points(1 + usize::from(size) + stream.len() / 256), whole);
    whole.is_some_and(|points| !points.is_empty())
}

/// A request, as for [`request`], which is let in if it has the token `secret`.
pub(crate) fn credentials(input: &[u8]) -> bool {
    let token = |secret: &str| Token {
        name: String::new(),
        secret: secret.into(),
        roles: vec![Role::Read],
        tenants: None,
    };
    // Twice as long as the input, it cannot be in there.
    let tokens = [token(&"s".repeat(2 * input.len())), token("secret")];
    let found = parse(input).and_then(|own| authenticate(&tokens, &own.into_parts().0).ok());
    assert!(matches!(found, None | Some(Some(1))));
    found.is_some()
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
    Server::new(config, Backend::new(Arc::new(index), None))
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

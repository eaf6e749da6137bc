//! Keeps web pages from using a visitor's browser against the server.

use std::net::IpAddr;

use axum::http::Uri;
use axum::http::header::{HOST, ORIGIN, REFERER, USER_AGENT};
use axum::http::request::Parts;

use super::failure::{Cause, Failure, Outcome};
use crate::syntax::ingest::excerpt;

/// Refuses a change that a page of another origin asked for. Only browsers send these headers.
pub(super) fn check_same_origin(request: &Parts) -> Outcome {
    let header = |name: &str| request.headers.get(name).map(|value| value.as_bytes());
    let refuse = |message| Err(Failure::new(Cause::Forbidden, message));
    let source = header(ORIGIN.as_str()).or_else(|| header(REFERER.as_str()));
    let same = match (header("sec-fetch-site"), source) {
        (Some(site), _) => site == b"same-origin" || site == b"none",
        (None, Some(source)) => Uri::try_from(source).is_ok_and(|source| {
            (source.authority().zip(authority(request))).is_some_and(|(from, to)| *from == *to)
        }),
        (None, None) => {
            // A browser that loads an image or follows a link need not say from where.
            let agent = header(USER_AGENT.as_str()).unwrap_or_default();
            if request.method.is_safe() && agent.starts_with(b"Mozilla/") {
                return refuse("a browser must use POST to change the index");
            }
            true
        }
    };
    if !same {
        return refuse("a web page of another origin may not change the index");
    }
    Ok(())
}

/// Refuses a name that is not known to be ours. A page can point its own name at this machine,
/// and would then count as the same origin.
pub(super) fn check_host(allowed: &[String], request: &Parts) -> Outcome {
    let Some(authority) = authority(request) else {
        return Ok(());
    };
    let host = match authority.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => authority.split(':').next(),
    };
    let host = host.unwrap_or_default().trim_end_matches('.');
    let top_level = host.rsplit('.').next().unwrap_or_default();
    if host.parse::<IpAddr>().is_ok()
        || top_level.eq_ignore_ascii_case("localhost")
        || (allowed.iter()).any(|name| name == "*" || name.eq_ignore_ascii_case(host))
    {
        return Ok(());
    }
    let message = format!(
        "this server is not known as {}: call it by its address, or add the name to allow-host",
        excerpt(host)
    );
    Err(Failure::new(Cause::Forbidden, message))
}

/// The host and port that the client asked for.
fn authority(request: &Parts) -> Option<&str> {
    match request.uri.authority() {
        Some(authority) => Some(authority.as_str()),
        None => Some(request.headers.get(HOST)?.to_str().unwrap_or("?")),
    }
}

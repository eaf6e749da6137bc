//! Remote write 1.0 and 2.0. Samples give their series' times, and are dropped.

mod decode;
#[cfg(any(fuzzing, test))]
pub(crate) mod fuzz;
#[cfg(test)]
mod tests;
mod wire;

use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use self::decode::{Counts, Decoded, Version};
use crate::model::now;
use crate::server::auth::Role;
use crate::server::body::{Encoding, too_large_decoded};
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::job::Job;
use crate::syntax::ingest::excerpt;

const ROUTE: &str = "remote_write";

pub(super) async fn write(mut call: Call) -> Outcome<Response> {
    let tenant = super::tenant(&call, Role::Write)?;
    let version = version(call.header(CONTENT_TYPE.as_str())?)?;
    // On 415, a vmagent that tried its own zstd protocol falls back to this one.
    if !matches!(
        Encoding::of(&call.head.headers),
        Ok(None | Some(Encoding::Snappy))
    ) {
        let message = "remote write takes Content-Encoding: snappy";
        return Err(Failure::new(Cause::UnsupportedMedia, message));
    }
    let mut body = call.body().await?;
    body.encoding = Encoding::Snappy;
    let mut memory = call.server().quotas.body_bytes.nothing();

    let work = move |job: &Job| {
        let (most, mut expanded) = (job.limits().decoded_size, 0);
        let reserve = |bytes| {
            expanded += bytes;
            if expanded > most {
                return Err(too_large_decoded(most));
            }
            memory.grow(bytes)
        };
        let decoded = Decoded::of(body.decoded()?, version, now(), reserve)?;
        body.discard();
        let stored = job.store(&tenant, &decoded.batch)?;
        let counts = decoded.counts_without(&stored.refused);
        Ok((counts, decoded.invalid, stored.refusal))
    };
    let (counts, invalid, refusal) = call.write(work).await?;

    let metrics = &call.server().metrics;
    let mut problems: Vec<Failure> = refusal.into_iter().collect();
    if let Some(invalid) = invalid {
        metrics.series_invalid.inc_by(invalid.count);
        let error = invalid.to_string();
        // Prometheus accepts a 1.0 write whose bad series it skipped.
        if version == Version::Two || invalid.passes_limit {
            problems.push(Failure::bad_request(error));
        } else if metrics.may_warn() {
            tracing::warn!(route = ROUTE, error, "skipped series");
        }
    }
    problems.iter().for_each(|one| metrics.failed(ROUTE, one));
    let failure = problems
        .into_iter()
        .reduce(|first, second| Failure::new(first.cause, format!("{first}; {second}")));
    let response = failure.map_or(StatusCode::NO_CONTENT.into_response(), Failure::into_text);
    Ok(match version {
        Version::One => response,
        Version::Two => with_counts(response, counts),
    })
}

/// Senders log the body as it is, and under 2.0 look for counts even on a failure.
pub(super) fn render(failure: Failure) -> Response {
    with_counts(failure.into_text(), Counts::default())
}

fn with_counts(mut response: Response, counts: Counts) -> Response {
    let headers = response.headers_mut();
    for (name, count) in [
        ("x-prometheus-remote-write-samples-written", counts.samples),
        (
            "x-prometheus-remote-write-histograms-written",
            counts.histograms,
        ),
        (
            "x-prometheus-remote-write-exemplars-written",
            counts.exemplars,
        ),
    ] {
        headers.insert(name, HeaderValue::from(count));
    }
    response
}

/// The content type chooses the message; the version header plays no part.
fn version(content_type: Option<&str>) -> Outcome<Version> {
    let Some(content_type) = content_type else {
        return Ok(Version::One);
    };
    let mut parts = content_type.split(';').map(str::trim);
    let is_protobuf =
        (parts.next()).is_some_and(|t| t.eq_ignore_ascii_case("application/x-protobuf"));
    let message = (parts.filter_map(|part| part.split_once('=')))
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("proto"))
        .map(|(_, message)| message.trim().trim_matches('"'));
    match (is_protobuf, message) {
        (true, None | Some("prometheus.WriteRequest")) => Ok(Version::One),
        (true, Some("io.prometheus.write.v2.Request")) => Ok(Version::Two),
        _ => {
            let found = excerpt(message.filter(|_| is_protobuf).unwrap_or(content_type));
            let message = format!(
                "remote write takes Content-Type: application/x-protobuf, with \
                 proto=prometheus.WriteRequest or proto=io.prometheus.write.v2.Request, not {found}"
            );
            Err(Failure::new(Cause::UnsupportedMedia, message))
        }
    }
}

//! The route behind `labeldex backup`. The request's `have` names the files that the client has.

pub(super) mod stream;

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::body::Body;
use axum::http::header::CONTENT_LENGTH;
use axum::response::Response;
use futures_util::StreamExt;
use futures_util::stream::iter;
use labeldex_format::FileName;

use self::stream::PIECE_BYTES;
use super::call::Call;
use super::endpoint::{POST, endpoint};
use super::failure::{Failure, Outcome};
use super::{Router, reply};

pub(super) fn routes() -> Router {
    let backup = endpoint("backup", POST, Failure::into_text, backup);
    Router::new().route("/-/backup", backup)
}

/// The files are sent outside any job, as that may take longer than a query may. The connection
/// closes if the client stalls, which lets go of them.
async fn backup(mut call: Call) -> Outcome<Response> {
    call.authorize_operator()?;
    let params = call.params().await?;
    let held = params.all("have").flat_map(|names| names.split(','));
    let held = BTreeSet::from_iter(held.filter_map(FileName::parse));
    let image = Arc::new(call.read(|job| Ok(job.index.image()?)).await?);

    let opening = stream::opening(image.manifest());
    let wanted = Vec::from_iter((image.manifest().files()).filter(|file| !held.contains(&file.0)));
    let bytes = opening.len() as u64 + wanted.iter().map(|file| file.1).sum::<u64>();
    tracing::info!(files = wanted.len(), bytes, "sending a backup");

    let starts = |len| (0..len as usize).step_by(PIECE_BYTES);
    let pieces =
        (wanted.into_iter()).flat_map(move |(name, len)| starts(len).map(move |at| (name, at)));
    // Reading a mapped file may wait for the disk.
    let pieces = iter(pieces).then(move |(name, start)| {
        let image = image.clone();
        tokio::task::spawn_blocking(move || {
            let rest = &image.bytes(name)[start..];
            rest[..rest.len().min(PIECE_BYTES)].to_vec()
        })
    });
    let body = Body::from_stream(iter([Ok(opening)]).chain(pieces));
    let mut response = reply::whole("application/octet-stream", body);
    response.headers_mut().insert(CONTENT_LENGTH, bytes.into());
    Ok(response)
}

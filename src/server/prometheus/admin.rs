//! Deleting series, and returning their space.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::scope::{Matches, Scope};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::Outcome;
use crate::server::job::Job;

/// Prometheus deletes the samples in the range, so a series goes only if it has none outside.
pub(super) async fn delete_series(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Admin).await?;
    let range = scope.ordered_range()?;
    // Stored times are rounded outward, so without this a range that ends now would hold nothing.
    let step = call.config().update_interval.as_millis().max(1) as i64;
    let range = range.rounded_outward(step);
    let work = move |job: &Job| {
        let selector = scope.selector(Matches::ForDeletion)?;
        let reader = job.index.reader(&scope.tenant);
        let count = (job.index).delete_found(job.bound(reader.select(&selector)), range)?;
        job.deleted(&scope.tenant, count, &selector);
        Ok(StatusCode::NO_CONTENT.into_response())
    };
    call.write(work).await
}

/// Tenants share their files, so this is for an administrator of them all.
pub(super) async fn clean_tombstones(call: Call) -> Outcome<Response> {
    call.authorize_operator()?;
    call.write(|job| Ok(job.index.compact()?)).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

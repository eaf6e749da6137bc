//! What the caller's token lets the page show.

use axum::response::Response;
use serde_json::json;

use super::question::reply_with;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::Outcome;
use crate::server::prometheus::named_tenant;

/// Any token may ask. It learns only of the tenants that it may read.
pub(super) async fn session(mut call: Call) -> Outcome<Response> {
    // The only one that counts is `stale`.
    call.params().await?;
    reply_with(call, |call, job| {
        let may_read = |tenant: &str| call.authorize(Role::Read, tenant).is_ok();
        let (tenant, mut tenants) = (named_tenant(call)?, job.index.tenants()?);
        tenants.retain(|tenant| may_read(tenant));
        tenants.truncate(job.limits().results);
        Ok(json!({
            "version": env!("CARGO_PKG_VERSION"),
            "tenant": tenant,
            "tenants": tenants,
            "hasTokens": !call.config().tokens.is_empty(),
        }))
    })
    .await
}

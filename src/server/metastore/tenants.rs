//! The tenant service.

use super::grpc::{Answer, Refusal};
use super::proto::metastore::v1::{
    DeleteTenantRequest, DeleteTenantResponse, GetTenantRequest, GetTenantResponse,
    GetTenantsRequest, GetTenantsResponse, TenantStats,
};
use super::{authorize, nodes};
use crate::server::auth::Role;
use crate::server::call::Call;

pub(super) async fn list(call: Call, _: GetTenantsRequest) -> Answer<GetTenantsResponse> {
    let mut tenant_ids = call.read(|job| Ok(job.index.catalog().tenants()?)).await?;
    tenant_ids.retain(|tenant| call.authorize(Role::Read, tenant).is_ok());
    Ok(GetTenantsResponse { tenant_ids })
}

pub(super) async fn get(call: Call, request: GetTenantRequest) -> Answer<GetTenantResponse> {
    authorize(&call, Role::Read, &request.tenant_id)?;
    let time = call.read(move |job| Ok(job.index.catalog().tenant_time(&request.tenant_id)?));
    let stats = time.await?.map(|time| TenantStats {
        data_ingested: true,
        oldest_profile_time: time.start(),
        newest_profile_time: time.end(),
    });
    let stats = Some(stats.unwrap_or_default());
    Ok(GetTenantResponse { stats })
}

pub(super) async fn delete(
    call: Call,
    request: DeleteTenantRequest,
) -> Answer<DeleteTenantResponse> {
    let tenant = request.tenant_id;
    call.authorize(Role::Admin, &tenant)?;
    let deleted = call.write(move |job| {
        let blocks = job.index.catalog().delete_tenant(&tenant)?;
        tracing::info!(tenant, blocks, "deleted a tenant from the block catalog");
        Ok(DeleteTenantResponse {})
    });
    // A busy leader can overtake every plan that a follower makes.
    let hint = |failure| Refusal::from(failure).with_leader(|| nodes::leader(call.server()));
    deleted.await.map_err(hint)
}

//! Adding blocks, looking them up and querying them.

use std::collections::BTreeSet;

use labeldex_format::block::BlockMeta;
use prost::Message;

use super::grpc::{Answer, check_reply_len};
use super::proto::metastore::v1::{
    AddBlockRequest, AddBlockResponse, GetBlockMetadataRequest, GetBlockMetadataResponse,
    QueryMetadataLabelsRequest, QueryMetadataLabelsResponse, QueryMetadataRequest,
    QueryMetadataResponse,
};
use super::proto::types::v1::{LabelPair, Labels};
use super::{authorize, nodes};
use crate::catalog::{Block, BlockQuery};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Limit, Outcome};
use crate::syntax::parse_prometheus;
use crate::{Selector, TimeRange};

/// The tenants to whom a block shows something. The empty one stands for all.
fn audience(block: &Block) -> BTreeSet<&str> {
    let mut tenants: BTreeSet<_> = block.datasets().map(|own| own.tenant()).collect();
    if !block.tenant().is_empty() || tenants.is_empty() {
        tenants.remove("");
        tenants.insert(block.tenant());
    }
    tenants
}

fn authorize_block(call: &Call, block: &Block) -> Outcome {
    (audience(block).into_iter()).try_for_each(|tenant| authorize(call, Role::Write, tenant))
}

pub(super) async fn add(call: Call, request: AddBlockRequest) -> Answer<AddBlockResponse> {
    let meta = (request.block).ok_or_else(|| Failure::bad_request("the request has no block"))?;
    let block = Block::from_meta(meta)?;
    authorize_block(&call, &block)?;
    if call.authorize_everywhere(Role::Write).is_err() {
        // Replacing a block removes its datasets, which may be other tenants'.
        let new = block.clone();
        let old = call.read(move |job| {
            Ok((job.index.catalog()).get(new.tenant(), new.shard(), &[new.id()])?)
        });
        (old.await?.iter()).try_for_each(|old| authorize_block(&call, old))?;
    }
    let added = nodes::as_leader(&call, move |job, _| {
        Ok(job.index.catalog().add_block(&block)?)
    });
    call.server().metrics.catalog.added(added.await?);
    Ok(AddBlockResponse {})
}

fn into_messages(blocks: Vec<Block>) -> Outcome<Vec<BlockMeta>> {
    let mut len = 0;
    let messages = blocks.into_iter().map(|block| {
        let meta = block.into_meta();
        len += meta.encoded_len();
        check_reply_len(len).map(|()| meta)
    });
    messages.collect()
}

pub(super) async fn get(
    call: Call,
    request: GetBlockMetadataRequest,
) -> Answer<GetBlockMetadataResponse> {
    let list = (request.blocks).ok_or_else(|| Failure::bad_request("the request has no list"))?;
    authorize(&call, Role::Read, &list.tenant)?;
    let found = nodes::as_leader(&call, move |job, _| {
        into_messages((job.index.catalog()).get(&list.tenant, list.shard, &list.blocks)?)
    });
    // In Pyroscope a failed read names no leader.
    let blocks = (found.await).map_err(|refusal| refusal.with_leader(|| None))?;
    Ok(GetBlockMetadataResponse { blocks })
}

async fn ask<T: Send + 'static>(
    call: Call,
    request: QueryMetadataRequest,
    answer: fn(BlockQuery<'_>, &[&str]) -> Outcome<T>,
) -> Answer<T> {
    (request.tenant_id.iter()).try_for_each(|tenant| authorize(&call, Role::Read, tenant))?;
    let most = call.config().limits.query_size;
    if request.encoded_len() > most {
        return Err(Failure::limit(Limit::QuerySize, most, "the query has too many bytes").into());
    }
    let answered = call.read(move |job| {
        job.describe(&request.tenant_id.join("|"), &request.query);
        let selector = parse_prometheus([&*request.query]).next().transpose()?;
        let selector = selector.unwrap_or(Selector::all());
        let query = job.index.catalog().select(request.tenant_id, &selector);
        let query = query.during(TimeRange::new(request.start_time, request.end_time));
        let names: Vec<&str> = request.labels.iter().map(String::as_str).collect();
        answer(job.bound_blocks(query), &names)
    });
    Ok(answered.await?)
}

pub(super) async fn query(
    call: Call,
    request: QueryMetadataRequest,
) -> Answer<QueryMetadataResponse> {
    let blocks = ask(call, request, |query, names| {
        into_messages(query.blocks(names)?)
    })
    .await?;
    Ok(QueryMetadataResponse { blocks })
}

pub(super) async fn labels(
    call: Call,
    request: QueryMetadataLabelsRequest,
) -> Answer<QueryMetadataLabelsResponse> {
    let request = QueryMetadataRequest {
        tenant_id: request.tenant_id,
        start_time: request.start_time,
        end_time: request.end_time,
        query: request.query,
        labels: request.labels,
    };
    let rows = ask(call, request, |query, names| {
        let rows = query.labels(names)?;
        let names_len: usize = names.iter().map(|name| name.len()).sum();
        check_reply_len(rows.len().saturating_mul(names_len))?;
        let rows = rows.into_iter().map(|values| {
            let pairs = names.iter().map(|&name| name.into()).zip(values);
            let labels = (pairs.map(|(name, value)| LabelPair { name, value })).collect();
            Labels { labels }
        });
        Ok(rows.collect())
    });
    let labels = rows.await?;
    Ok(QueryMetadataLabelsResponse { labels })
}

//! Adding blocks, looking them up and querying them.

use std::collections::BTreeSet;

use prost::Message;

use super::framing::List;
use super::grpc::Answer;
use super::proto::metastore::v1::{
    AddBlockRequest, AddBlockResponse, GetBlockMetadataRequest, QueryMetadataLabelsRequest,
    QueryMetadataRequest,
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
    // Its object has the path of a shared block's, which a worker would hand to it and then delete.
    if block.level() == 0 && !block.tenant().is_empty() {
        tenants.insert("");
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
        let old = nodes::as_leader(&call, move |job, _| {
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

pub(super) async fn get(call: Call, request: GetBlockMetadataRequest) -> Answer<List> {
    let list = (request.blocks).ok_or_else(|| Failure::bad_request("the request has no list"))?;
    authorize(&call, Role::Read, &list.tenant)?;
    let found = nodes::as_leader(&call, move |job, _| {
        let (catalog, mut blocks) = (job.index.catalog(), List::new(job.server()));
        catalog.for_each_of((&list.tenant, list.shard), &list.blocks, |block| {
            job.check().and_then(|()| blocks.push(&block.into_meta()))
        })?;
        Ok(blocks)
    });
    // In Pyroscope a failed read names no leader.
    (found.await).map_err(|refusal| refusal.with_leader(|| None))
}

async fn ask(
    call: Call,
    request: QueryMetadataRequest,
    answer: fn(BlockQuery<'_>, &[&str], &mut List) -> Outcome,
) -> Answer<List> {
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
        let mut list = List::new(job.server());
        answer(job.bound_blocks(query), &names, &mut list).map(|()| list)
    });
    Ok(answered.await?)
}

pub(super) async fn query(call: Call, request: QueryMetadataRequest) -> Answer<List> {
    let blocks = ask(call, request, |query, names, list| {
        query.for_each_block(names, |block| list.push(&block.into_meta()))
    });
    blocks.await
}

pub(super) async fn labels(call: Call, request: QueryMetadataLabelsRequest) -> Answer<List> {
    let request = QueryMetadataRequest {
        tenant_id: request.tenant_id,
        start_time: request.start_time,
        end_time: request.end_time,
        query: request.query,
        labels: request.labels,
    };
    let rows = ask(call, request, |query, names, list| {
        query.for_each_row(names, |values| {
            let pairs = names.iter().map(|&name| name.into()).zip(values);
            let labels = (pairs.map(|(name, value)| LabelPair { name, value })).collect();
            list.push(&Labels { labels })
        })
    });
    rows.await
}

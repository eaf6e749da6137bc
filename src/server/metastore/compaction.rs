//! Workers' polls.

use tonic::Code;

use super::grpc::{Answer, Refusal};
use super::nodes;
use super::proto::metastore::v1::{
    BlockTombstones, CompactedBlocks, CompactionJob, CompactionJobAssignment, CompactionJobStatus,
    PollCompactionJobsRequest, PollCompactionJobsResponse, ShardTombstone, Tombstones,
};
use crate::Result;
use crate::catalog::{Block, Compacted, PARTITION, Poll, Tombstone};
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure};
use crate::server::job::for_log;

pub(super) async fn poll(
    call: Call,
    request: PollCompactionJobsRequest,
) -> Answer<PollCompactionJobsResponse> {
    let polled = nodes::as_leader(&call, move |job, term| {
        Ok((job.index.catalog().in_term(term)).poll_in_term(&read_poll(request))?)
    });
    let assignments = polled.await?.ok_or_else(|| {
        let failure = Failure::new(Cause::Unavailable, "the leader changed during the poll");
        Refusal::from(failure).with_code(Code::FailedPrecondition)
    })?;

    let mut response = PollCompactionJobsResponse::default();
    for held in assignments {
        response
            .compaction_jobs
            .extend(held.job.map(|job| CompactionJob {
                name: held.name.clone(),
                shard: job.shard,
                tenant: job.tenant,
                compaction_level: job.level,
                source_blocks: job.sources,
                tombstones: job.tombstones.into_iter().map(write_tombstone).collect(),
            }));
        response.assignments.push(CompactionJobAssignment {
            name: held.name,
            token: held.token,
            lease_expires_at: nanoseconds(held.lease_end),
        });
    }
    let counters = &call.server().metrics.catalog;
    (counters.jobs_assigned).inc_by(response.compaction_jobs.len() as u64);
    Ok(response)
}

/// A report that says nothing, or is malformed, is ignored, and so frees its worker for another job.
/// Refusing the poll would cost the worker its other jobs too.
fn read_poll(request: PollCompactionJobsRequest) -> Poll {
    let (count, mut reports) = (request.status_updates.len(), Vec::new());
    for update in request.status_updates {
        let result = match update.status() {
            CompactionJobStatus::CompactionStatusUnspecified => continue,
            CompactionJobStatus::CompactionStatusInProgress => Ok(None),
            CompactionJobStatus::CompactionStatusSuccess => {
                read_result(update.compacted_blocks.unwrap_or_default()).map(Some)
            }
        };
        match result {
            Ok(result) => reports.push((update.name, update.token, result)),
            Err(error) => {
                let job = for_log(&update.name);
                tracing::warn!(job, %error, "ignored a malformed result of a compaction");
            }
        }
    }
    let poll = Poll::new((request.job_capacity as usize).saturating_add(count - reports.len()));
    (reports.into_iter()).fold(poll, |poll, (name, token, result)| match result {
        None => poll.in_progress(&name, token),
        Some(result) => poll.completed(&name, token, result),
    })
}

fn read_result(result: CompactedBlocks) -> Result<Compacted> {
    let sources = result.source_blocks.unwrap_or_default();
    let outputs = result.new_blocks.into_iter().map(Block::from_meta);
    let outputs = outputs.collect::<Result<_>>()?;
    Compacted::new(&sources.tenant, sources.shard, sources.blocks, outputs)
}

fn nanoseconds(milliseconds: i64) -> i64 {
    milliseconds.saturating_mul(1_000_000)
}

fn write_tombstone(own: Tombstone) -> Tombstones {
    let (tenant, shard) = (own.tenant, own.shard);
    let Some(end) = own.created_before else {
        let blocks = BlockTombstones {
            name: own.name,
            shard,
            tenant,
            compaction_level: own.level,
            blocks: own.blocks,
        };
        let (blocks, shard) = (Some(blocks), None);
        return Tombstones { blocks, shard };
    };
    let start = end - PARTITION;
    let when = jiff::Timestamp::from_millisecond(start).unwrap_or(jiff::Timestamp::MAX);
    let whose = if tenant.is_empty() {
        "anonymous"
    } else {
        &tenant
    };
    let cell = ShardTombstone {
        name: format!("{} (6h0m0s)-T{whose}-S{shard}", when.strftime("%F %T")),
        timestamp: nanoseconds(start),
        duration: nanoseconds(PARTITION),
        shard,
        tenant,
    };
    let (blocks, shard) = (None, Some(cell));
    Tombstones { blocks, shard }
}

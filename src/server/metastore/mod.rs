//! The block catalog behind the gRPC services of Pyroscope's metastore.

mod blocks;
mod cleaner;
mod compaction;
mod dead_letters;
mod framing;
mod grpc;
mod health;
mod nodes;
mod tenants;

#[allow(dead_code, clippy::all, reason = "generated from the .proto files")]
mod proto {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}

use std::sync::Arc;
use std::time::Duration;

use axum::routing::post;
use prometheus_client::metrics::counter::Counter;

pub(super) use self::framing::MAX_MESSAGE_BYTES;
use self::grpc::{Guard, method};
pub(super) use self::grpc::{is_grpc, no_such_method};
use super::auth::Role;
use super::call::Call;
use super::failure::Outcome;
use super::telemetry::Page;
use super::{Router, Server};
use crate::bucket::Bucket;
use crate::catalog::{self, Shape};

pub(super) struct Config {
    pub settings: catalog::Options,
    pub bucket: Option<Bucket>,
    pub dead_letter_interval: Option<Duration>,
    pub cleaner_interval: Option<Duration>,
    /// The most bytes of a request's message as sent.
    pub message_size: usize,
}

// The requests that hold other messages.
const ADDITION: Shape = Shape::holding(&[(1, Shape::BLOCK)]);
const LOOK_UP: Shape = Shape::holding(&[(1, Shape::FLAT)]);
const POLL: Shape = Shape::holding(&[(1, STATUS_UPDATE)]);
const STATUS_UPDATE: Shape = Shape::holding(&[(4, COMPACTED_BLOCKS)]);
const COMPACTED_BLOCKS: Shape = Shape::holding(&[(1, Shape::FLAT), (2, Shape::BLOCK)]);

const ANY_TOKEN: Guard = |_| Ok(());
const READER: Guard = |call| call.authorize_somewhere(Role::Read);
const WRITER: Guard = |call| call.authorize_somewhere(Role::Write);
const OWNER: Guard = |call| call.authorize_somewhere(Role::Admin);
const OPERATOR: Guard = Call::authorize_operator;

#[rustfmt::skip]
pub(super) fn routes() -> Router {
    Router::new()
        .route("/metastore.v1.IndexService/AddBlock", method("add_block", WRITER, &ADDITION, blocks::add))
        .route("/metastore.v1.IndexService/GetBlockMetadata", method("get_blocks", READER, &LOOK_UP, blocks::get))
        .route("/metastore.v1.MetadataQueryService/QueryMetadata", method("query_blocks", READER, &Shape::FLAT, blocks::query))
        .route("/metastore.v1.MetadataQueryService/QueryMetadataLabels", method("query_block_labels", READER, &Shape::FLAT, blocks::labels))
        .route("/metastore.v1.TenantService/GetTenants", method("block_tenants", ANY_TOKEN, &Shape::FLAT, tenants::list))
        .route("/metastore.v1.TenantService/GetTenant", method("block_tenants", READER, &Shape::FLAT, tenants::get))
        .route("/metastore.v1.TenantService/DeleteTenant", method("delete_block_tenant", OWNER, &Shape::FLAT, tenants::delete))
        .route("/metastore.v1.CompactionService/PollCompactionJobs", method("poll_jobs", OPERATOR, &POLL, compaction::poll))
        .route("/raft_node.RaftNodeService/ReadIndex", method("raft_node", OPERATOR, &Shape::FLAT, nodes::read_index))
        .route("/raft_node.RaftNodeService/NodeInfo", method("raft_node", OPERATOR, &Shape::FLAT, nodes::info))
        .route("/raft_node.RaftNodeService/AddNode", method("raft_node", OPERATOR, &Shape::FLAT, nodes::add))
        .route("/raft_node.RaftNodeService/RemoveNode", method("raft_node", OPERATOR, &Shape::FLAT, nodes::remove))
        .route("/raft_node.RaftNodeService/DemoteLeader", method("raft_node", OPERATOR, &Shape::FLAT, nodes::demote))
        .route("/raft_node.RaftNodeService/PromoteToLeader", method("raft_node", OPERATOR, &Shape::FLAT, nodes::promote))
        .route("/grpc.health.v1.Health/Check", post(health::check))
        .route("/grpc.health.v1.Health/Watch", post(health::watch))
}

/// The leader's work that no request asks for.
pub(super) async fn upkeep(server: Arc<Server>) {
    tokio::join!(cleaner::run(&server), dead_letters::run(&server));
}

/// The empty tenant holds what all tenants share, so it takes a token for all of them.
fn authorize(call: &Call, role: Role, tenant: &str) -> Outcome {
    match tenant {
        "" => call.authorize_everywhere(role),
        _ => call.authorize(role, tenant),
    }
}

#[derive(Default)]
pub(super) struct Counters {
    blocks_added: Counter,
    blocks_repeated: Counter,
    jobs_assigned: Counter,
    cells_expired: Counter,
    dead_letters_recovered: Counter,
    dead_letters_dropped: Counter,
    dead_letter_failures: Counter,
}

impl Counters {
    fn added(&self, added: catalog::Added) {
        self.blocks_added.inc_by(added.new);
        self.blocks_repeated.inc_by(added.replaced + added.retired);
    }

    #[rustfmt::skip]
    pub fn add_to(&self, page: &mut Page) {
        page.add("blocks_added", "New blocks from writers and dead letters", self.blocks_added.clone());
        page.add("blocks_repeated", "Blocks that were sent again", self.blocks_repeated.clone());
        page.add("compaction_jobs_assigned", "Jobs handed to workers", self.jobs_assigned.clone());
        page.add("block_cells_expired", "Cells removed by retention", self.cells_expired.clone());
        page.add("dead_letters_recovered", "Dead letters that were added", self.dead_letters_recovered.clone());
        page.add("dead_letters_dropped", "Malformed dead letters that were deleted", self.dead_letters_dropped.clone());
        page.add("dead_letter_failures", "Dead letters and listings left for a later sweep", self.dead_letter_failures.clone());
    }
}

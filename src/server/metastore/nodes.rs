//! The cluster as Pyroscope's clients know it: leader hints, node information and membership.

use std::time::Duration;

use super::grpc::{Answer, Refusal};
use super::proto::raft_node::node_info::{Peer, Stats};
use super::proto::raft_node::{
    AddNodeRequest, AddNodeResponse, DemoteLeaderRequest, DemoteLeaderResponse, NodeInfo,
    NodeInfoRequest, NodeInfoResponse, PromoteToLeaderRequest, PromoteToLeaderResponse, RaftNode,
    ReadIndexRequest, ReadIndexResponse, RemoveNodeRequest, RemoveNodeResponse,
};
use crate::cluster::{Change, Report, Role, parse_peer};
use crate::server::Server;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::job::Job;
use crate::syntax::ingest::excerpt;

/// How long a call waits for an added node to catch up. It goes on doing so afterwards.
const PATIENCE: Duration = Duration::from_secs(3);

fn without_port(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host)
}

/// Clients tell nodes apart by their ids less the port. So an id is the node's address for peers,
/// with `node` and its number for a host that it shares.
fn identify(report: &Report, node: u64) -> Option<RaftNode> {
    let address = report.member(node)?.address.clone();
    let host = without_port(&address);
    let mut others = report.members.iter().filter(|member| member.node != node);
    let id = match others.any(|other| without_port(&other.address) == host) {
        true => format!("node{node}{}", &address[host.len()..]),
        false => address.clone(),
    };
    Some(RaftNode { id, address })
}

pub(super) fn leader(server: &Server) -> Option<RaftNode> {
    let report = server.backend.cluster.as_ref()?.report();
    identify(&report, report.leader?)
}

/// Passes the read barrier on the leader, and gives its term, which a single node does not have.
pub(super) async fn lead(server: &Server) -> Outcome<Option<u64>> {
    let Some(cluster) = &server.backend.cluster else {
        return Ok(None);
    };
    let follows = || Failure::new(Cause::Unavailable, "this node is not the leader");
    cluster.lead().await?.ok_or_else(follows).map(Some)
}

/// The term, if this node takes itself for the leader. It asks nobody.
pub(super) fn own_term(server: &Server) -> Option<u64> {
    let Some(cluster) = &server.backend.cluster else {
        return Some(0);
    };
    let report = cluster.report();
    (report.leader == Some(report.node)).then_some(report.term)
}

/// Runs `work` with the term if this node leads, and otherwise says which does.
pub(super) async fn as_leader<T: Send + 'static>(
    call: &Call,
    work: impl FnOnce(&Job, Option<u64>) -> Outcome<T> + Send + 'static,
) -> Answer<T> {
    let done = async {
        let term = lead(call.server()).await?;
        call.run(move |job| work(job, term)).await
    };
    (done.await).map_err(|failure| Refusal::from(failure).with_leader(|| leader(call.server())))
}

pub(super) async fn read_index(call: Call, _: ReadIndexRequest) -> Answer<ReadIndexResponse> {
    let read = as_leader(&call, |job, term| {
        let (applied, _) = job.index.replica().applied();
        Ok(ReadIndexResponse {
            commit_index: applied.index,
            term: term.unwrap_or(applied.term),
        })
    });
    read.await
}

pub(super) async fn info(call: Call, _: NodeInfoRequest) -> Answer<NodeInfoResponse> {
    let (applied, members) = call.run(|job| Ok(job.index.replica().applied())).await?;
    let node = match &call.server().backend.cluster {
        Some(cluster) => describe(&cluster.report()),
        None => {
            let own = call.head.uri.authority();
            let own = own.map_or_else(|| call.config().listen.to_string(), ToString::to_string);
            NodeInfo {
                server_id: own.clone(),
                advertised_address: own.clone(),
                state: "Leader".into(),
                leader_id: own.clone(),
                commit_index: applied.index,
                applied_index: applied.index,
                last_index: applied.index,
                peers: vec![Peer {
                    server_id: own.clone(),
                    server_address: own,
                    suffrage: "Voter".into(),
                }],
                current_term: applied.term,
                ..NodeInfo::default()
            }
        }
    };
    let stats = [
        ("applied_index", node.applied_index.to_string()),
        ("commit_index", node.commit_index.to_string()),
        ("last_log_index", node.last_index.to_string()),
        ("num_peers", node.peers.len().saturating_sub(1).to_string()),
        ("state", node.state.clone()),
        ("term", node.current_term.to_string()),
    ];
    let (name, value) = (stats
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value)))
    .unzip();
    let node = Some(NodeInfo {
        stats: Some(Stats { name, value }),
        configuration_index: members.map_or(0, |(position, _)| position.index),
        build_version: concat!("labeldex ", env!("CARGO_PKG_VERSION")).into(),
        ..node
    });
    Ok(NodeInfoResponse { node })
}

fn describe(report: &Report) -> NodeInfo {
    let named = |node| identify(report, node).unwrap_or_default();
    let peers = report.members.iter().map(|member| Peer {
        server_id: named(member.node).id,
        server_address: member.address.clone(),
        suffrage: match member.role {
            Role::Voter => "Voter".into(),
            Role::Learner => "Nonvoter".into(),
            Role::Joining => "Staging".into(),
        },
    });
    NodeInfo {
        server_id: named(report.node).id,
        advertised_address: named(report.node).address,
        state: match report.leader {
            Some(leader) if leader == report.node => "Leader".into(),
            Some(_) => "Follower".into(),
            None => "Candidate".into(),
        },
        leader_id: report.leader.map(named).unwrap_or_default().id,
        commit_index: report.committed_index,
        applied_index: report.applied_index,
        last_index: report.last_index,
        peers: peers.collect(),
        current_term: report.term,
        ..NodeInfo::default()
    }
}

/// The member with this id, with or without its port.
fn find(report: &Report, id: &str) -> Outcome<u64> {
    let is_it = |&node: &u64| {
        identify(report, node).is_some_and(|own| [&*own.id, without_port(&own.id)].contains(&id))
    };
    let found = report.members.iter().map(|member| member.node).find(is_it);
    found.ok_or_else(|| Failure::bad_request(format!("no member has the id {}", excerpt(id))))
}

/// Makes the change that `choose` gives, on the leader, unless the caller's term is past.
async fn change(
    call: &Call,
    callers_term: u64,
    choose: impl FnOnce(&Report) -> Outcome<Change>,
) -> Answer<()> {
    let server = call.server();
    let changed = async {
        let (Some(cluster), Some(term)) = (&server.backend.cluster, lead(server).await?) else {
            return Err(Failure::bad_request("this server is in no cluster"));
        };
        if callers_term < term {
            let message = format!("the request is of term {callers_term}, not {term}");
            return Err(Failure::bad_request(message));
        }
        cluster.change(choose(&cluster.report())?, PATIENCE).await?;
        Ok(())
    };
    (changed.await).map_err(|failure| Refusal::from(failure).with_leader(|| leader(server)))
}

pub(super) async fn add(call: Call, request: AddNodeRequest) -> Answer<AddNodeResponse> {
    let added = change(&call, request.current_term, |_| {
        let mut listed = call.config().cluster.iter().flat_map(|own| &own.peers);
        let (number, address) = match listed.find(|(_, address)| **address == request.server_id) {
            Some((&number, address)) => (number, address.clone()),
            None => parse_peer(&request.server_id)?,
        };
        Ok(Change::AddVoter(number, address))
    });
    added.await.map(|()| AddNodeResponse {})
}

/// Another member than the leader.
fn find_other(report: &Report, id: &str, refusal: &str) -> Outcome<u64> {
    let other = Some(find(report, id)?).filter(|&node| node != report.node);
    other.ok_or_else(|| Failure::bad_request(refusal))
}

pub(super) async fn remove(call: Call, request: RemoveNodeRequest) -> Answer<RemoveNodeResponse> {
    let removed = change(&call, request.current_term, |report| {
        find_other(report, &request.server_id, "demote the leader first").map(Change::Remove)
    });
    removed.await.map(|()| RemoveNodeResponse {})
}

pub(super) async fn demote(
    call: Call,
    request: DemoteLeaderRequest,
) -> Answer<DemoteLeaderResponse> {
    let demoted = change(&call, request.current_term, |report| {
        match find(report, &request.server_id)? == report.node {
            true => Ok(Change::Transfer(None)),
            false => Err(Failure::bad_request("that node is not the leader")),
        }
    });
    demoted.await.map(|()| DemoteLeaderResponse {})
}

pub(super) async fn promote(
    call: Call,
    request: PromoteToLeaderRequest,
) -> Answer<PromoteToLeaderResponse> {
    let promoted = change(&call, request.current_term, |report| {
        let node = find_other(report, &request.server_id, "that node already leads")?;
        Ok(Change::Transfer(Some(node)))
    });
    promoted.await.map(|()| PromoteToLeaderResponse {})
}

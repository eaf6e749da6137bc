//! The routes behind `labeldex cluster`, and a cluster's metrics.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};

use super::call::Call;
use super::endpoint::{GET, POST, endpoint};
use super::failure::{Cause, Failure, Outcome};
use super::params::Params;
use super::telemetry::Page;
use super::{Router, reply};
use crate::cluster::{Change, Cluster, Report, Role, parse_peer};
use crate::syntax::json;

/// How long a request waits for an added node to catch up. It goes on doing so afterwards.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) fn routes() -> Router {
    let text = Failure::into_text;
    Router::new()
        .route("/-/cluster", endpoint("cluster", GET, text, status))
        .route(
            "/-/cluster/add",
            endpoint("cluster", POST, text, |call| change(call, add)),
        )
        .route(
            "/-/cluster/remove",
            endpoint("cluster", POST, text, |call| change(call, remove)),
        )
        .route(
            "/-/cluster/transfer",
            endpoint("cluster", POST, text, |call| change(call, transfer)),
        )
}

fn cluster_of(call: &Call) -> Outcome<&Cluster> {
    call.server().backend.cluster.as_ref().ok_or_else(|| {
        let message = "this server is in no cluster: start it with --node-id and --peers";
        Failure::new(Cause::NotFound, message)
    })
}

async fn status(mut call: Call) -> Outcome<Response> {
    call.authorize_operator()?;
    let params = call.params().await?;
    let render = renderer(&params)?;
    Ok(render(&cluster_of(&call)?.overview().await?))
}

async fn change(mut call: Call, read: fn(&Params) -> Outcome<Change>) -> Outcome<Response> {
    call.authorize_operator()?;
    let params = call.params().await?;
    let (cluster, change, render) = (cluster_of(&call)?, read(&params)?, renderer(&params)?);
    let report = cluster.change(change.clone(), PATIENCE).await?;
    let mut response = render(&report);
    if !change.shows_in(&report) {
        *response.status_mut() = StatusCode::ACCEPTED;
    }
    Ok(response)
}

fn add(params: &Params) -> Outcome<Change> {
    let peer = params.read("peer", parse_peer)?;
    let (number, address) = peer.ok_or_else(|| Failure::bad_request("name a peer=ID=HOST:PORT"))?;
    Ok(match params.flag("learner")? {
        Some(true) => Change::AddLearner(number, address),
        _ => Change::AddVoter(number, address),
    })
}

fn remove(params: &Params) -> Outcome<Change> {
    (params.read("node", str::parse)?.map(Change::Remove))
        .ok_or_else(|| Failure::bad_request("name a node=ID"))
}

fn transfer(params: &Params) -> Outcome<Change> {
    params.read("node", str::parse).map(Change::Transfer)
}

fn renderer(params: &Params) -> Outcome<fn(&Report) -> Response> {
    match params.get("output") {
        None | Some("json") => Ok(|report| reply::whole(reply::JSON, json(report))),
        Some("text") => Ok(|report| reply::whole("text/plain; charset=utf-8", text(report))),
        Some(_) => Err(super::params::invalid("output", "it is json or text")),
    }
}

fn number_or(number: Option<u64>, none: &str) -> String {
    number.map_or(none.into(), |number| number.to_string())
}

fn json(report: &Report) -> String {
    let string = |text: Option<&String>| {
        let mut out = Vec::new();
        match text {
            Some(text) => json::push_string(&mut out, text),
            None => out.extend(b"null"),
        }
        String::from_utf8_lossy(&out).into_owned()
    };
    let members = report.members.iter().map(|member| {
        format!(
            r#"{{"node":{},"address":{},"role":"{}","lag":{},"silent_ms":{},"problem":{}}}"#,
            member.node,
            string(Some(&member.address)),
            member.role.name(),
            number_or(member.lag, "null"),
            number_or(member.silent_millis, "null"),
            string(member.problem.as_ref()),
        )
    });
    format!(
        "{{\"cluster\":{},\"seen_by\":{},\"leader\":{},\"term\":{},\"last_index\":{},\
         \"committed_index\":{},\"applied_index\":{},\"problem\":{},\"members\":[{}]}}\n",
        string(report.cluster.as_ref()),
        report.node,
        number_or(report.leader, "null"),
        report.term,
        report.last_index,
        report.committed_index,
        report.applied_index,
        string(report.problem.as_ref()),
        Vec::from_iter(members).join(","),
    )
}

fn text(report: &Report) -> String {
    let mut lines = Vec::new();
    if let Some(cluster) = &report.cluster {
        let (node, term, committed) = (report.node, report.term, report.committed_index);
        lines.push(format!(
            "cluster {cluster} as node {node} sees it: term {term}, {committed} entries committed"
        ));
    }
    lines.extend(report.problem.clone());
    let width = report.members.iter().map(|member| member.address.len());
    let width = width.max().unwrap_or(0);
    let mut row = |[node, address, role, lag, heard, problem]: [&str; 6]| {
        let row =
            format!("{node:<4}  {address:<width$}  {role:<7}  {lag:>6}  {heard:>10}  {problem}");
        lines.push(row.trim_end().into());
    };
    if !report.members.is_empty() {
        row(["node", "address", "role", "lag", "heard", ""]);
    }
    for member in &report.members {
        let leads = report.leader == Some(member.node);
        let heard = member.silent_millis.filter(|_| !leads);
        row([
            &member.node.to_string(),
            &member.address,
            if leads { "leader" } else { member.role.name() },
            &number_or(member.lag, "-"),
            &heard.map_or("-".into(), |ms| format!("{:.1}s ago", ms as f64 / 1000.0)),
            member.problem.as_deref().unwrap_or_default(),
        ]);
    }
    lines.join("\n") + "\n"
}

#[rustfmt::skip]
pub(super) fn add_metrics(page: &mut Page, report: &Report) {
    let gauge = |value: u64| ConstGauge::new(value as i64);
    let voters = report.members.iter().filter(|member| member.role == Role::Voter).count();
    page.add("raft_term", "The current term", gauge(report.term));
    page.add("raft_is_leader", "Whether this node leads", gauge((report.leader == Some(report.node)).into()));
    page.add("raft_has_leader", "Whether this node knows of a leader", gauge(report.leader.is_some().into()));
    page.add("raft_leader_changes", "Leaders that this node has seen", ConstCounter::new(report.leader_changes));
    page.add("raft_voters", "Members that vote", gauge(voters as u64));
    page.add("raft_learners", "Members that do not", gauge((report.members.len() - voters) as u64));
    page.add("raft_last_index", "The last entry in this node's log", gauge(report.last_index));
    page.add("raft_last_term", "The term of the last entry in this node's log", gauge(report.last_term));
    page.add("raft_committed_index", "The last entry known to be on a majority", gauge(report.committed_index));
    page.add("raft_applied_index", "The last entry that reads see", gauge(report.applied_index));
    page.add("raft_snapshot_index", "The last entry that has been flushed", gauge(report.snapshot_index));
    page.add("raft_purged_index", "The last entry dropped from the log", gauge(report.purged_index));
    page.add("raft_snapshots_received", "Snapshots installed", ConstCounter::new(report.snapshots_received));
    page.add("raft_snapshot_received_bytes", "Bytes of snapshots received", ConstCounter::new(report.snapshot_bytes_received));
    page.add("raft_disk_failing", "Whether the disk fails or stalls", gauge(report.is_disk_failing.into()));

    let [lags, silences] = [(); 2].map(|()| Family::<[(&str, u64); 1], Gauge>::default());
    for member in &report.members {
        for (family, value) in [(&lags, member.lag), (&silences, member.silent_millis)] {
            if let Some(value) = value {
                family.get_or_create(&[("node", member.node)]).set(value as i64);
            }
        }
    }
    page.add("raft_member_lag_entries", "On the leader, the entries that a member lacks", lags);
    page.add("raft_member_silence_milliseconds", "On the leader, the time since a member answered", silences);
}

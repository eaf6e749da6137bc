//! The routes behind `labeldex cluster`.

mod metrics;
mod report;

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;

pub(super) use self::metrics::add_metrics;
use self::report::{json, text};
use super::call::Call;
use super::endpoint::{GET, POST, endpoint};
use super::failure::{Cause, Failure, Outcome};
use super::params::Params;
use super::{Router, reply};
use crate::cluster::{Change, Cluster, Report, parse_peer};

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

//! Clusters of real processes.

mod backup;
mod catalog;
mod failures;
mod forming;
mod golden;
mod graphite;
mod members;
pub mod nodes;
mod refusals;
mod requests;
mod states;

use std::collections::BTreeSet;

use crate::harness::prometheus::samples;
use crate::harness::{Reply, Request, Server, wait_for};

/// Repeats a request for as long as it is told to. A busy machine can bring on an election.
#[track_caller]
pub fn insist(request: Request) -> Reply {
    wait_for("an answer other than 503", || {
        Some(request.clone().send()).filter(|reply| reply.status != 503)
    })
}

#[track_caller]
fn store(node: &Server, keys: impl IntoIterator<Item = impl AsRef<str>>) {
    insist(node.write(&samples(keys))).is(204);
}

#[track_caller]
fn delete(node: &Server, selector: &str) {
    insist(node.delete_series(selector)).is(204);
}

/// The default tenant's metric names, by a fresh read.
#[track_caller]
fn names(node: &Server) -> Vec<String> {
    insist(list_names(node)).strings()
}

fn list_names(node: &Server) -> Request {
    node.get("/api/v1/label/__name__/values")
}

/// The names in a folder that end like this.
fn files(folder: &std::path::Path, ending: &str) -> BTreeSet<String> {
    let entries = std::fs::read_dir(folder).expect("a folder");
    let names = entries.map(|entry| entry.expect("an entry").file_name());
    let names = names.map(|name| name.to_string_lossy().into_owned());
    names.filter(|name| name.ends_with(ending)).collect()
}

//! The state of this node's segments, its compaction and its place in a cluster.

use serde_json::{Value, json};

use super::question::Question;
use crate::query::Placement;
use crate::server::failure::Outcome;

/// It names no tenant. Paths and addresses are for operators only.
pub(super) fn storage(question: &Question) -> Outcome<Value> {
    let status = question.job.index.status();
    let is_operator = question.call.authorize_operator().is_ok();
    let failure = status.background_error.map(|error| match is_operator {
        true => error.to_string(),
        false => "the server's log has the cause".into(),
    });
    let describe = |part: Placement| {
        json!({
            "segment": part.file.map(|file| file.ulid.to_string()),
            "bytes": part.file.map(|file| file.len),
            "rows": part.rows,
            "deleted": part.deleted,
            "matches": part.matches,
        })
    };
    let parts = question.query.placement()?.into_iter().map(describe);
    let cluster = question.call.server().backend.cluster.as_ref();
    let cluster = cluster.map(|cluster| {
        let report = cluster.report();
        json!({
            "node": report.node,
            "leads": report.leader == Some(report.node),
            "term": report.term,
            "committed": report.committed_index,
            "applied": report.applied_index,
            "members": report.members.len(),
        })
    });
    Ok(json!({
        "parts": parts.collect::<Value>(),
        "logBytes": status.log_bytes,
        "flushes": status.flushes,
        "merges": status.merges,
        "failures": status.failures,
        "merging": status.merging,
        "failure": failure,
        "cluster": cluster,
        "isOperator": is_operator,
    }))
}
